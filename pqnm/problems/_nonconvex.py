"""Test problems with a nonconvex objective. docs/problems.md has the formulas."""

import numpy as np

from pqnm.problems._convex import HUBAND, ROOT2, ZDT_FLOOR, truss, zdt
from pqnm.problems._parts import Array, Definition, Objective, distance, quartic, squares


def ap3() -> Definition:
    valley = Objective(
        lambda x: (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2,
        lambda x: 2 * (x[1] - x[0] ** 2) * np.array([-2 * x[0], 1]) - [2 * (1 - x[0]), 0],
    )
    g = [quartic(np.array([0.25, 0.5])), valley]
    return Definition("Ansary and Panda (2015)", 2, -100, 100, g)


def dtlz2() -> Definition:
    """An eighth of the unit sphere: x₁ and x₂ are angles, and the rest set the radius."""

    def coordinate(i: int) -> Objective:
        def sphere(x: Array) -> tuple[float, ...]:
            """Coordinate i of the unit vector, and its derivatives by the two angles."""
            c1, c2 = np.cos(np.pi / 2 * x[:2])
            s1, s2 = np.sin(np.pi / 2 * x[:2])
            coordinates = [
                (c1 * c2, -s1 * c2, -c1 * s2),
                (c1 * s2, -s1 * s2, c1 * c2),
                (s1, c1, 0),
            ]
            return coordinates[i]

        def radius(x: Array) -> float:
            return 1 + np.square(x[2:] - 0.5).sum()

        def grad(x: Array) -> Array:
            value, *slopes = sphere(x)
            return np.append(np.pi / 2 * radius(x) * np.array(slopes), value * (2 * x[2:] - 1))

        return Objective(lambda x: radius(x) * sphere(x)[0], grad)

    def pareto_set(w: Array) -> Array:
        angles = np.arctan2([w[2], w[1]], [np.hypot(w[0], w[1]), w[0]])
        return np.append(2 / np.pi * angles, np.full(5, 0.5))

    source = "Deb, Thiele, Laumanns and Zitzler (2005)"
    return Definition(source, 7, 0, 1, [coordinate(i) for i in range(3)], pareto_set)


def hil1() -> Definition:
    swing = np.radians([40, 25])

    def coordinate(phase: float) -> Objective:
        def polar(x: Array) -> tuple[float, float]:
            angle = np.pi / 4 + swing @ np.sin(2 * np.pi * x) - phase
            return 1 + np.cos(2 * np.pi * x[0]) / 2, float(angle)

        def fun(x: Array) -> float:
            radius, angle = polar(x)
            return radius * np.cos(angle)

        def grad(x: Array) -> Array:
            radius, angle = polar(x)
            by_radius = np.array([-np.pi * np.sin(2 * np.pi * x[0]), 0])
            by_angle = 2 * np.pi * swing * np.cos(2 * np.pi * x)
            return np.cos(angle) * by_radius - radius * np.sin(angle) * by_angle

        return Objective(fun, grad)

    return Definition("Hillermeier (2001)", 2, 0, 1, [coordinate(0), coordinate(np.pi / 2)])


def mop2(n: int = 4) -> Definition:
    """Fonseca and Fleming's two wells. Far from them both objectives are almost flat."""

    def well(a: float) -> Objective:
        return Objective(
            lambda x: -np.expm1(-(x - a) @ (x - a)),
            lambda x: 2 * (x - a) * np.exp(-(x - a) @ (x - a)),
        )

    a = 1 / np.sqrt(n)
    return Definition(HUBAND, n, -4, 4, [well(a), well(-a)], lambda w: np.full(n, w @ [a, -a]))


def mop3() -> Definition:
    """Poloni's problem, with a front in two pieces."""
    S = np.array([[0.5, 1], [1.5, 2]])
    C = np.array([[2, 1.5], [1, 0.5]])
    target = S @ np.sin([1, 2]) - C @ np.cos([1, 2])

    def miss(x: Array) -> Array:
        return S @ np.sin(x) - C @ np.cos(x) - target

    g = Objective(
        lambda x: 1 + np.square(miss(x)).sum(),
        lambda x: 2 * miss(x) @ (S * np.cos(x) + C * np.sin(x)),
    )
    return Definition(HUBAND, 2, -np.pi, np.pi, [g, distance([-3, -1])])


def mop5() -> Definition:
    """Viennet's problem, with ripples in the first objective."""
    g = [
        Objective(lambda x: x @ x / 2 + np.sin(x @ x), lambda x: (1 + 2 * np.cos(x @ x)) * x),
        squares([[3, -2], [1, -1]], [-4, -1], [1 / 8, 1 / 27], 15),
        Objective(
            lambda x: 1 / (x @ x + 1) - 1.1 * np.exp(-x @ x),
            lambda x: 2 * x * (1.1 * np.exp(-x @ x) - 1 / (x @ x + 1) ** 2),
        ),
    ]
    return Definition(HUBAND, 2, -30, 30, g)


def pnr() -> Definition:
    g = Objective(
        lambda x: (x**4).sum() - x[0] ** 2 + x[1] ** 2 - 10 * x[0] * x[1] + 20,
        lambda x: 4 * x**3 + [-2 * x[0], 2 * x[1]] - 10 * x[::-1],
    )
    return Definition("Preuss, Naujoks and Rudolph (2006)", 2, -2, 2, [g, distance(0)])


def re21() -> Definition:
    """The four-bar truss: volume in the thousands, displacement in hundredths."""
    c = 0.01 * np.array([2, 2 * ROOT2, -2 * ROOT2, 2])
    volume = Objective(
        lambda x: 200 * (2 * x[0] + ROOT2 * x[1] + np.sqrt(x[2]) + x[3]),
        lambda x: 200 * np.array([2, ROOT2, 0.5 / np.sqrt(x[2]), 1]),
    )
    g = [volume, Objective(lambda x: c @ (1 / x), lambda x: -c / x**2)]
    return truss("Tanabe and Ishibuchi (2020)", g, [1, ROOT2, 0, ROOT2])


def vu1() -> Definition:
    g = Objective(lambda x: 1 / (x @ x + 1), lambda x: -2 * x / (x @ x + 1) ** 2)

    def pareto_set(w: Array) -> list[float]:
        # Out along the cheap axis to the bound, then along that edge to the corner.
        return [min(6 * w[0], 3), max(6 * w[0] - 3, 0)]

    return Definition(HUBAND, 2, -3, 3, [g, distance(0, [1, 3], 1)], pareto_set)


def zdt2(n: int = 30) -> Definition:
    shape = Objective(
        lambda v: v[1] - v[0] ** 2 / v[1],
        lambda v: np.array([-2 * v[0] / v[1], 1 + (v[0] / v[1]) ** 2]),
    )
    return zdt(n, shape, 0.0)


def zdt3(n: int = 30) -> Definition:
    """ZDT1 with a wave that breaks the front into five pieces."""

    def fun(v: Array) -> float:
        return v[1] - np.sqrt(v[0] * v[1]) - v[0] * np.sin(10 * np.pi * v[0])

    def grad(v: Array) -> Array:
        angle = 10 * np.pi * v[0]
        wave = np.sin(angle) + angle * np.cos(angle)
        return np.array([-np.sqrt(v[1] / v[0]) / 2 - wave, 1 - np.sqrt(v[0] / v[1]) / 2])

    return zdt(n, Objective(fun, grad), ZDT_FLOOR)
