"""The conic route, with each variable in its own unit and far from zero.

A case is stated twice: to pqnm in x = origin + unit·y, and to cvxpy in y, where it can be trusted.
"""

import itertools

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pqnm
from pqnm import L1, Box, Convex, ConvexSet, Ellipsoid, Linear, Polyhedron, Problem, WorstCase
from pqnm.subproblem.projection import is_inside, projected
from pqnm.subproblem.question import Subproblem
from pqnm.subproblem.routes import Routes

N = 3
SIGNS = np.array(list(itertools.product([-1.0, 1.0], repeat=N)))


def largest(y):
    t = cp.Variable()
    return t, [t >= y, t >= -y]


def matrix_of(y):
    return cp.bmat([[y[0], y[1]], [y[1], y[2]]])


FUNCTIONS = {
    "norm": lambda y: cp.norm(y - 0.1),
    "squares": lambda y: cp.sum_squares(y - 1),
    "huber": lambda y: cp.sum(cp.huber(3 * y)) / 3,
    "3-norm": lambda y: cp.norm(y + 0.2, 3),
    "cubes": lambda y: cp.sum(cp.power(cp.abs(y), 3)),
    "variation": lambda y: cp.tv(y) + cp.maximum(y[0], cp.norm(y[1:]), -1e20),
    "soft max": cp.log_sum_exp,
    "entropy": lambda y: -cp.sum(cp.entr(y + 1)),
    "eigenvalue": lambda y: cp.lambda_max(matrix_of(y)),
}
CONDITIONS = {
    "norm ball": lambda y: [cp.norm(y) <= 0.6],
    "squares ball": lambda y: [cp.sum_squares(y) <= 0.4],
    "diamond": lambda y: [cp.norm1(y) <= 0.8],
    "exponential": lambda y: [cp.sum(cp.exp(y)) <= 4, y >= -1],
}
BOUNDED = ["box", "polygon", "huge box", "simplex", "ellipsoid", "ball and box", *CONDITIONS]
SETS = ["free", "cone", *BOUNDED]
TERMS = ["l1", "own variables", "indicator", *FUNCTIONS, *(f"worst {name}" for name in BOUNDED)]


class Case:
    def __init__(self, seed, spread=8, far=0):
        self.rng = rng = np.random.default_rng(seed)
        self.unit = 10 ** rng.uniform(-spread, spread, N)
        self.origin = self.unit * rng.choice([-1, 1], N) * 10 ** rng.uniform(0, far, N) * (far > 0)

    def y(self, x):
        return (x - self.origin) / self.unit

    def set(self, name, unit, origin):
        """pqnm's sets for origin + unit·y, and cvxpy's constraints on y. They hold y = 0."""
        A = np.vstack([SIGNS[[0, 3, 5, 6]], self.rng.standard_normal((3, N))])
        E = np.eye(N) / 2 + 0.15 * self.rng.standard_normal((N, N))
        sides = Polyhedron(A / unit, 0.7 + A @ (origin / unit))
        ball, low = Ellipsoid(unit[:, None] * E, origin), origin - 0.3 * unit
        total = Polyhedron(A_eq=[1 / unit], b_eq=[np.sum(origin / unit)])

        def in_ball(y):
            return [cp.norm(np.linalg.inv(E) @ y) <= 1]

        if name in ("cone", *CONDITIONS):
            rule = CONDITIONS.get(name, lambda y: [cp.norm(y[1:]) <= y[0]])
            return ConvexSet(lambda x: rule((x - origin) / unit)), rule
        return {
            "free": (None, lambda y: []),
            "box": (Box(low, origin + unit), lambda y: [y >= -0.3, y <= 1]),
            "polygon": (sides, lambda y: [A @ y <= 0.7]),
            "huge box": ([sides, Box(-1e30, 1e25)], lambda y: [A @ y <= 0.7]),
            "simplex": ([Box(low, None), total], lambda y: [y >= -0.3, cp.sum(y) == 0]),
            "ellipsoid": (ball, in_ball),
            "ball and box": ([ball, Box(low, 1e20)], lambda y: [*in_ball(y), y >= -0.3]),
        }[name]

    def term(self, name):
        """pqnm's term, and cvxpy's as (expression, constraints)."""
        if name == "l1":
            return L1(0.5 / self.unit, self.origin), lambda y: (cp.norm1(y) / 2, [])
        if name == "own variables":
            return Convex(lambda x: largest(self.y(x))), largest
        if name == "indicator":
            ours = Convex(lambda x: cp.transforms.indicator([cp.norm(self.y(x)) <= 0.7]))
            return ours, lambda y: (0, [cp.norm(y) <= 0.7])
        if name in FUNCTIONS:
            return Convex(lambda x: FUNCTIONS[name](self.y(x))), lambda y: (FUNCTIONS[name](y), [])
        sets, rule = self.set(name.removeprefix("worst "), 1 / self.unit, 0 * self.origin)
        u = cp.Variable(N)
        support = cp.suppfunc(u, rule(u))
        return WorstCase(sets), lambda y: (support(y + self.origin / self.unit), [])


def least(cost, constraints):
    program = cp.Problem(cp.Minimize(cost), constraints)
    program.solve(cp.CLARABEL)
    assert program.status == cp.OPTIMAL
    return program.value


def step_in_units(instance, unit, x, G, B, h, omega):
    """(8) for the variables x / unit."""
    m = instance.m
    goal = np.eye(m), np.zeros(m), np.full(m, 1 / m)
    route = Routes.of(instance, "cvxpy").rescaled(unit, np.ones(m))
    return route.solve(Subproblem(x / unit, G, B, h, omega, *goal, 1.0))


def check_step(case, term, feasible, omega=0.3):
    """The step reaches the optimal value of (8), and its θ is the true one."""
    rng, unit, y = case.rng, case.unit, cp.Variable(N)
    (h, model), (sets, rule) = case.term(term), case.set(feasible, unit, case.origin)
    instance = Problem([Linear(unit)] * 2, [h, None], sets).instance(N)
    x = projected(instance, case.origin + unit * rng.uniform(-0.5, 0.5, N))[0]
    G, roots, start = rng.standard_normal((2, N)), rng.standard_normal((2, N, N)), case.y(x)
    G[1] += 2 * G[0]  # so that there is a long step to find
    values = instance.values(x[None])[1]
    step = step_in_units(instance, unit, x, G, roots.mT @ roots, values[0], omega)
    assert step.is_exact

    expression, own = model(y)
    end, blur = start + step.d, 1e-14 * np.abs(case.origin / unit).max()
    for point, value in (start, values[0, 0]), (end, values[0, 0] + step.dh[0]):
        near = cp.norm_inf(y - point) <= 1e-7 + blur
        assert value == pytest.approx(
            least(expression, [*own, *rule(y), near]), abs=1e-5 + 10 * blur
        )
    bends = [cp.sum_squares(root @ (y - start)) / 2 for root in roots]
    theta = cp.maximum(
        G[0] @ (y - start) + bends[0] + expression - values[0, 0], G[1] @ (y - start) + bends[1]
    )
    best = least(theta + omega / 2 * cp.sum_squares(y - start), own + rule(y))
    reached = step.theta + omega / 2 * np.sum((end - start) ** 2)
    assert reached == pytest.approx(best, abs=1e-6 + 10 * blur)
    assert step.error < 1e-6 + 100 * blur


@pytest.mark.parametrize("term", TERMS)
def test_the_step_for_each_term(term):
    case = Case(TERMS.index(term), far=0 if term.startswith("worst") else 8)
    check_step(case, term, "free")


@pytest.mark.parametrize("feasible", SETS)
def test_the_step_in_each_set(feasible):
    check_step(Case(SETS.index(feasible), far=8), "norm", feasible)


@pytest.mark.parametrize("feasible", SETS[1:])
def test_a_far_start_is_projected_into_each_set(feasible):
    check_projection(
        Case(SETS.index(feasible), far=3 if feasible == "exponential" else 8), feasible
    )


def check_projection(case, feasible):
    sets, rule = case.set(feasible, case.unit, case.origin)
    instance = Problem([Linear(case.unit)], None, sets).instance(N)
    region, blur = instance.region, 1e-12 * np.abs(case.origin / case.unit).max()
    starts = [0 * case.unit, np.ones(N), case.origin + case.unit * [-3, 2, 4]]
    X, moved = zip(*(projected(instance, start) for start in starts), strict=True)
    assert moved[2]
    for x in X:
        y = case.y(x)
        assert all(
            np.max(c.violation()) <= 1e-8 * (1 + abs(y).max()) + blur for c in rule(cp.Constant(y))
        )
    if feasible != "cone":
        assert np.all(region.width >= np.ptp(X, axis=0) - (1e-8 + blur) * case.unit)
        assert not is_inside(instance, X[2] + 1e-2 * (starts[2] - X[2]))


@pytest.mark.parametrize("feasible", BOUNDED)
def test_emptiness_does_not_depend_on_the_units(feasible):
    check_emptiness(Case(SETS.index(feasible), far=3), feasible)


def check_emptiness(case, feasible):
    (sets, rule), y = case.set(feasible, case.unit, case.origin), cp.Variable(N)
    a = case.rng.standard_normal(N)
    lowest = least(a @ y, rule(y)) + a @ (case.origin / case.unit)

    def cut(depth):
        half = Polyhedron([a / case.unit], [lowest + depth])
        return Problem([Linear(a)], None, [half, *(sets if isinstance(sets, list) else [sets])])

    cut(0.01)
    with pytest.raises(ValueError, match="is empty"):
        cut(-0.01)


def worst(sets, x):
    return Problem([Linear(np.zeros(len(x)))], WorstCase(sets))(x)[0]


def test_a_small_coefficient_counts():
    assert worst([Box(0, [1, 1e11]), Polyhedron([[1, 1e-9]], [1])], [0, 1]) == pytest.approx(1e9)
    sets = [Box(0, [1, np.inf]), Polyhedron([[-1, -1e-9], [1, -1]], [-2, 0])]
    result = pqnm.minimize(Problem([Linear([0, 1e-9])], None, sets), [1, 1e9])
    assert "projected" not in result.message
    assert_allclose(result.x, [1, 1e9])


@pytest.mark.parametrize("huge", [1e6, 1e14, 1e20, 1e300])
def test_a_huge_number_is_no_bound(huge):
    triangle = Polyhedron([[1, 1], [-1, 2], [1, -3]], [1, 1, 1])
    assert worst([Box(-huge, huge), triangle], [1, 2]) == pytest.approx(5 / 3, rel=1e-12)
    fit = pqnm.LeastSquares([[1, 2], [3, 1]], [4, 5])
    result = pqnm.minimize(Problem([fit], WorstCase(Ellipsoid(0.1)), Box(-huge, huge)), [0, 0])
    assert result.success
    assert result.fun == pytest.approx([0.183807], abs=1e-6)


def test_a_huge_bound_still_binds():
    assert worst([Box(-1e14, 1e14), Polyhedron([[1, 1]], [1])], [-1, -2]) == pytest.approx(3e14)


@pytest.mark.parametrize("seed", range(5))
def test_a_parallelotope_in_any_units(seed):
    case = Case(seed)
    S, y = (
        case.rng.standard_normal((N, N)) * [[1, 1, 0], [1, 1, 0], [0, 1, 1]],
        np.array([1, -2, 3]),
    )
    term = WorstCase(Polyhedron(np.vstack([S, -S]) * case.unit, 1)).sized("h", N)
    assert term.kinks is not None
    expected = np.abs(np.linalg.solve(S.T, y)).sum()
    assert term.value((y * case.unit)[None]) == pytest.approx([expected], rel=1e-10)


@pytest.mark.parametrize("form", [list, np.array, lambda v: pd.Series(v, ["a", "b"], object)])
def test_none_is_no_bound(form):
    box = Box(form([0, None]), form([None, 1]))
    assert (box.lower.tolist(), box.upper.tolist()) == ([0, -np.inf], [np.inf, 1])


def test_a_quadratic_form_keeps_its_small_eigenvalues():
    unit, Q = np.array([1e-8, 1, 1e8]), np.eye(N) + 0.5
    term = Convex(lambda x: cp.quad_form(x, Q / np.outer(unit, unit)))
    instance = Problem([Linear(unit)], term).instance(N)
    flat = np.zeros((1, 1, 1))
    step = step_in_units(instance, unit, np.zeros(N), np.ones((1, N)), flat, np.zeros(1), 1e-12)
    assert_allclose(step.d, -np.linalg.solve(2 * Q, np.ones(N)), atol=1e-5)


@pytest.mark.parametrize(
    "term", ["l1", "norm", "worst ellipsoid", "worst polygon", "worst diamond"]
)
def test_steepness_follows_the_units(term):
    case = Case(1)
    sized = case.term(term)[0].sized("h", N)
    slopes = sized.steepness(case.unit[None] / 2, case.unit[None]) * case.unit
    assert np.all((slopes > 0.1) & (slopes < 10))
