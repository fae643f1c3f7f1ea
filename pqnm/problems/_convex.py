"""Test problems whose objectives are all convex. docs/problems.md has the formulas."""

import numpy as np
from numpy.linalg import solve

from pqnm.problems._parts import Array, Definition, Objective, distance, linear, quartic, squares

ROOT2 = np.sqrt(2.0)
# The slope of √x₁ is infinite at 0, so in ZDT1 and ZDT3 x₁ starts here.
ZDT_FLOOR = 1e-6
HUBAND = "Huband, Hingston, Barone and While (2006)"


def _quadratic(source: str, lower: float, upper: float, *g: Objective) -> Definition:
    """Strictly convex quadratics in the plane. No bound cuts their Pareto set, argmin Σ w_i g_i."""
    Q = np.array([each.hess(np.zeros(2)) for each in g if each.hess is not None])
    q = np.array([each.grad(np.zeros(2)) for each in g])
    return Definition(source, 2, lower, upper, g, lambda w: solve(np.tensordot(w, Q, 1), -w @ q))


def _exp_mean_plus_norm() -> Objective:
    return Objective(
        lambda x: np.exp(x.sum() / len(x)) + x @ x,
        lambda x: np.exp(x.sum() / len(x)) / len(x) + 2 * x,
    )


def _decay(weight: Array) -> Objective:
    return Objective(lambda x: weight @ np.exp(-x), lambda x: -weight * np.exp(-x))


def ap1() -> Definition:
    j = np.array([1.0, 2.0])
    g = [quartic(j / 4), _exp_mean_plus_norm(), _decay(j / 6)]
    return Definition("Ansary and Panda (2015)", 2, -10, 10, g)


def bk1() -> Definition:
    return _quadratic("Binh and Korn (1996)", -5, 10, distance(0), distance(5))


def fds(n: int = 10) -> Definition:
    j = np.arange(1.0, n + 1)
    g = [quartic(j / n**2), _exp_mean_plus_norm(), _decay(j * (n - j + 1) / (n * (n + 1)))]
    return Definition("Fliege, Graña Drummond and Svaiter (2009)", n, -2, 2, g)


def ikk1() -> Definition:
    g = [distance(0, [1, 0]), distance(20, [1, 0]), distance(0, [0, 1])]
    source = "Ikeda, Kita and Kobayashi (2001)"
    return Definition(source, 2, -50, 50, g, lambda w: [20 * w[1] + 10 * w[2], 0])


def jos1(n: int = 50) -> Definition:
    g = [distance(0, 1 / n), distance(2, 1 / n)]
    source = "Jin, Olhofer and Sendhoff (2001)"
    return Definition(source, n, -100, 100, g, lambda w: np.full(n, 2 * w[1]))


def lfr1(n: int = 10) -> Definition:
    """The linear function of rank 1: every objective depends on x through Σ j·x_j alone."""
    i = np.arange(1.0, 5)
    j = np.arange(1.0, n + 1)
    g = [squares([k * j], 1) for k in i]
    source = "Moré, Garbow and Hillstrom (1981)"
    return Definition(source, n, -1, 1, g, lambda w: j * (w @ (1 / i)) / (j @ j))


def lov1() -> Definition:
    g = distance(0, [1.05, 0.98]), distance([3, 2.5], [0.99, 1.03])
    return _quadratic("Lovison (2011)", -10, 10, *g)


def mgh16() -> Definition:
    """Brown and Dennis's function, one objective for each of five residuals."""
    g = [
        squares([[1, t, 0, 0], [0, 0, 1, np.sin(t)]], [np.exp(t), np.cos(t)])
        for t in np.arange(1, 6) / 5
    ]
    bound = np.array([25, 5, 5, 1])
    return Definition("Moré, Garbow and Hillstrom (1981)", 4, -bound, bound, g)


def mhhm2() -> Definition:
    return _quadratic(HUBAND, 0, 1, *map(distance, ([0.8, 0.6], [0.85, 0.7], [0.9, 0.6])))


def mop7() -> Definition:
    g = [
        distance([2, -1], [1 / 2, 1 / 13], 3),
        squares([[1, 1], [-1, 1]], [3, -2], [1 / 36, 1 / 8], -17),
        squares([[1, 2], [-1, 2]], [1, 0], [1 / 175, 1 / 17], -13),
    ]
    return _quadratic(HUBAND, -400, 400, *g)


def sd() -> Definition:
    c = np.array([2, 2 * ROOT2, 2 * ROOT2, 2])
    g = [linear([2, ROOT2, ROOT2, 1]), Objective(lambda x: c @ (1 / x), lambda x: -c / x**2)]
    return truss("Stadler and Dauer (1992)", g, [1, ROOT2, ROOT2, ROOT2])


def truss(source: str, g: list[Objective], ray: list[float]) -> Definition:
    """The four-bar truss. Its best cross-sections lie along a ray, cut off at their bounds."""
    lower = np.array([1, ROOT2, ROOT2, 1])

    def pareto_set(w: Array) -> Array:
        return np.clip((w @ [1 / ROOT2, 3]) * np.array(ray), lower, 3)

    return Definition(source, 4, lower, 3, g, pareto_set)


def sp1() -> Definition:
    g = squares([[1, 0], [1, -1]], [1, 0]), squares([[0, 1], [1, -1]], [3, 0])
    return _quadratic(HUBAND, -100, 100, *g)


def toi4() -> Definition:
    g = [distance(0, [1, 1, 0, 0], 1), squares([[1, -1, 0, 0], [0, 0, 1, -1]], 0, 0.5, 1)]
    return Definition("Toint (1983)", 4, -2, 5, g, lambda w: np.zeros(4))


def tridia() -> Definition:
    g = [squares([[2, 0, 0]], 1), squares([[2, -1, 0]], 0, 2), squares([[0, 2, -1]], 0, 3)]
    return Definition("Toint (1983)", 3, -1, 1, g)


def vu2() -> Definition:
    g = Objective(
        lambda x: x[0] ** 2 + 2 * x[1] - 1,
        lambda x: np.array([2 * x[0], 2]),
        lambda x: np.diag([2.0, 0.0]),
    )
    return Definition(HUBAND, 2, -3, 3, [linear([1, 1], 1), g], lambda w: [-3 * w[0], -3])


def zdt(n: int, shape: Objective, least: float) -> Definition:
    """F = (x₁, shape(x₁, u)) with u = 1 + 9·mean(x₂ … x_n), and x₁ ≥ least."""

    def pair(x: Array) -> Array:
        return np.array([x[0], 1 + 9 * x[1:].sum() / (n - 1)])

    def grad(x: Array) -> Array:
        by_x1, by_u = shape.grad(pair(x))
        gradient = np.full(n, 9 * by_u / (n - 1))
        gradient[0] = by_x1
        return gradient

    axis = np.eye(1, n)[0]
    g = [linear(axis), Objective(lambda x: shape.fun(pair(x)), grad)]
    source = "Zitzler, Deb and Thiele (2000)"
    return Definition(source, n, least * axis, 1, g, lambda w: (w @ [least, 1]) * axis)


def zdt1(n: int = 30) -> Definition:
    shape = Objective(
        lambda v: v[1] - np.sqrt(v[0] * v[1]),
        lambda v: np.array([-np.sqrt(v[1] / v[0]) / 2, 1 - np.sqrt(v[0] / v[1]) / 2]),
    )
    return zdt(n, shape, ZDT_FLOOR)
