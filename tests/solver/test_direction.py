"""The direction (8): the kernel against cvxpy, and both against closed forms."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import pqnm
from pqnm import paper, problems

ROUTES = ["compiled", "cvxpy"]


@st.composite
def subproblems(draw):
    """A problem, x, B, ω, and (8) in plain cvxpy. Whole numbers make ties, zeros and kinks at x."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n, m, whole = draw(st.integers(1, 6)), draw(st.integers(1, 4)), draw(st.booleans())

    def numbers(*shape):
        return rng.integers(-1, 2, shape).astype(float) if whole else rng.standard_normal(shape)

    G, x = numbers(m, n), numbers(n)
    G[-1] = draw(st.sampled_from([G[-1], G[0], -G[0], 3 * G[0], 0 * G[0]]))
    roots = numbers(m, draw(st.integers(0, n)), n)
    S, weight, centre = numbers(n, n) + 4 * np.eye(n), np.abs(numbers(n)), numbers(n)
    terms = [
        (None, lambda z: cp.Constant(0)),
        (pqnm.L1(weight, centre), lambda z: weight @ cp.abs(z - centre)),
        (pqnm.WorstCase(pqnm.Box(-1, weight)), lambda z: weight @ cp.pos(z) + cp.sum(cp.neg(z))),
        (
            pqnm.WorstCase(pqnm.Polyhedron(np.vstack([S, -S]), np.tile(weight, 2))),
            lambda z: weight @ cp.abs(np.linalg.inv(S).T @ z),
        ),
    ]
    terms = [draw(st.sampled_from(terms)) for _ in range(m)]
    A = numbers(2 * n, n)
    b, E = A @ x + np.abs(numbers(2 * n)), A[[0, 0, 1]]
    sets = [
        (pqnm.Box(x - weight, x + 1), lambda z: [z >= x - weight, z <= x + 1]),
        (pqnm.Polyhedron(A, b), lambda z: [A @ z <= b]),
        (pqnm.Polyhedron(A_eq=E, b_eq=E @ x), lambda z: [E @ z == E @ x]),
    ]
    sets = [pair for pair in sets if draw(st.booleans())]
    omega = draw(st.sampled_from([1e-3, 1.0, 5.0]))

    d = cp.Variable(n)
    bends = [cp.sum_squares(root @ d) / 2 if len(root) else 0 for root in roots]
    models = [
        G[i] @ d + bends[i] + h(x + d) - h(cp.Constant(x)).value for i, (_, h) in enumerate(terms)
    ]
    cost = cp.max(cp.hstack(models)) + omega / 2 * cp.sum_squares(d)
    program = cp.Problem(cp.Minimize(cost), [c for _, rule in sets for c in rule(x + d)])
    problem = pqnm.Problem([pqnm.Linear(g) for g in G], [t for t, _ in terms], [s for s, _ in sets])
    return problem, x, [root.T @ root for root in roots], omega, program, d


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(subproblems())
def test_kernel_solves_random_and_degenerate_subproblems(case):
    problem, x, B, omega, program, d = case
    found = pqnm.direction(problem, x, B, omega, "compiled")
    best = program.solve(cp.CLARABEL, tol_gap_abs=1e-7, tol_gap_rel=1e-7, tol_feas=1e-7)
    assert found.beta == pytest.approx(best, rel=1e-5, abs=1e-5)
    d.value = found.d
    assert program.objective.value == pytest.approx(found.beta, rel=1e-9, abs=1e-9)
    assert all(np.max(constraint.violation()) < 1e-9 for constraint in program.constraints)
    assert found.weights.min() >= 0
    assert found.weights.sum() == pytest.approx(1)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(subproblems())
def test_the_routes_agree(case):
    problem, x, B, omega, *_ = case
    kernel, conic = (pqnm.direction(problem, x, B, omega, route) for route in ROUTES)
    assert conic.beta == pytest.approx(kernel.beta, rel=1e-7, abs=1e-7)
    # Strong convexity turns that agreement in value into this much in d.
    assert np.linalg.norm(conic.d - kernel.d) <= np.sqrt(2e-7 * (1 - kernel.beta) / omega)


@pytest.mark.parametrize("route", ROUTES)
def test_one_objective_with_l1_is_soft_thresholding(route):
    g, x = np.array([3.0, -0.5, 0.2, 1.0]), np.array([1.0, 0.0, -2.0, 0.3])
    found = pqnm.direction(pqnm.Problem([pqnm.Linear(g)], pqnm.L1(0.8)), x, None, 2.0, route)
    moved = x - g / 2
    expected = np.sign(moved) * np.maximum(np.abs(moved) - 0.4, 0)
    np.testing.assert_allclose(x + found.d, expected, atol=1e-8)
    assert found.route == route


@pytest.mark.parametrize("n", [60, 260])
def test_factor_updates_on_larger_ill_conditioned_problems(n):
    """Block pivots cycle here, so single pivots with Givens updates finish the job."""
    rng = np.random.default_rng(n)
    roots, G = rng.standard_normal((2, n // 3, n)), rng.standard_normal((2, n))
    problem = pqnm.Problem([pqnm.Linear(g) for g in G], pqnm.L1(0.3), pqnm.Box(-1, 1))
    x, B = rng.uniform(-1, 1, n), [root.T @ root for root in roots]
    d, theta, _, w = pqnm.direction(problem, x, B, 1e-4)
    # The optimality conditions: a proximal step on the weighted model leaves x + d in place.
    moved = x + d - (w @ G + np.tensordot(w, B, 1) @ d + 1e-4 * d)
    fixed = np.clip(np.sign(moved) * np.maximum(np.abs(moved) - 0.3, 0), -1, 1)
    np.testing.assert_allclose(x + d, fixed, atol=1e-9)
    models = G @ d + np.array(B) @ d @ d / 2 + 0.3 * (np.abs(x + d).sum() - np.abs(x).sum())
    assert w @ models == pytest.approx(models.max()) == pytest.approx(theta)


@pytest.mark.parametrize("extra_sides", [0, 6])
def test_worst_case_equals_the_linear_program_24_and_its_dual(extra_sides):
    rng = np.random.default_rng(3)
    B = paper.data()[2]
    A = np.vstack([B, -B, rng.standard_normal((extra_sides, 5))])
    b = rng.uniform(0.05, 0.1, len(A))
    problem = pqnm.Problem([pqnm.Linear(np.zeros(5))], pqnm.WorstCase(pqnm.Polyhedron(A, b)))
    for x in rng.standard_normal((5, 5)):
        primal = -linprog(-x, A, b, bounds=(None, None)).fun
        dual = linprog(b, A_eq=A.T, b_eq=x).fun
        assert problem(x)[0] == pytest.approx(primal, rel=1e-9) == pytest.approx(dual, rel=1e-9)
    assert pqnm.direction(problem, x).route == ("conic" if extra_sides else "compiled")


@pytest.mark.parametrize(
    ("name", "variant"), [("TRIDIA", "robust"), ("FDS", "robust"), ("PNR", "l1")]
)
@pytest.mark.parametrize("entry", [1e-22, 1e-20, 1e-17, 1e-16])
def test_within_rounding_of_a_stationary_origin_the_direction_is_zero(name, variant, entry):
    problem = problems.get(name, variant)
    found = pqnm.direction(problem, [entry] * problem.n)
    assert np.abs(found.d).max() < 1e-12 and abs(found.beta) < 1e-12


def test_a_direction_is_found_all_along_a_line_into_a_kink():
    problem = pqnm.paper.instance(5, 1)
    start = pqnm.paper.starts(1, 1)[0]
    for x in np.outer(np.arange(30, 41) / 40, start):
        found = pqnm.direction(problem, x, [np.eye(5)] * 2, 5)
        in_cvxpy = pqnm.direction(problem, x, [np.eye(5)] * 2, 5, "cvxpy")
        np.testing.assert_allclose(found.d, in_cvxpy.d, atol=1e-5)
