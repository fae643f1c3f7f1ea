"""Algorithms 1 and 2 on the paper's problem, and omega="auto"."""

import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from scipy import fft

import pqnm
from pqnm import paper, problems

ALL_METHODS = [*paper.METHODS, "newton", "apg"]


def dominance(x, delta, seed=0):
    """How far both objectives can fall together. With strict convexity, 0 means Pareto optimal."""
    Q, q, B = paper.data(seed)

    def objectives(z):
        robust = cp.norm1(z), cp.norm1(np.linalg.inv(B).T @ z)
        return cp.hstack([cp.quad_form(z, Q[i]) / 2 + q[i] @ z + delta * robust[i] for i in (0, 1)])

    gains = objectives(cp.Constant(x)).value - objectives(cp.Variable(5))
    return cp.Problem(cp.Maximize(cp.min(gains))).solve(
        cp.CLARABEL, tol_feas=1e-7, tol_gap_abs=1e-7
    )


def test_instance_and_starts_follow_their_recipe():
    rng = np.random.default_rng(4)
    M1, M2, q1, q2, B = (rng.standard_normal(s) for s in ((5, 5), (5, 5), 5, 5, (5, 5)))
    x = np.random.default_rng([4, 1]).standard_normal((3, 5))[2]
    expected = [
        x @ M1 @ M1.T @ x / 2 + q1 @ x + 0.1 * np.abs(x).sum(),
        x @ M2 @ M2.T @ x / 2 + q2 @ x + 0.1 * np.abs(np.linalg.solve(B.T, x)).sum(),
    ]
    np.testing.assert_allclose(paper.instance(0.1, 4)(paper.starts(3, 4)[2]), expected, rtol=1e-13)


@pytest.mark.parametrize("line_search", [True, False])
@pytest.mark.parametrize("method", paper.METHODS)
def test_iterates_are_those_of_a_literal_reading_of_the_algorithm(method, line_search):
    A = np.array([[1.0, 2, 0], [0, 1, -1], [-1, 0, 1]])
    g = [lambda x: np.exp(A @ x).sum() + x @ x, lambda x: np.sum((x - 1) ** 4) + x @ x]
    grad = [lambda x: A.T @ np.exp(A @ x) + 2 * x, lambda x: 4 * (x - 1) ** 3 + 2 * x]
    problem = pqnm.Problem([pqnm.Smooth(*pair) for pair in zip(g, grad, strict=True)], pqnm.L1(0.2))
    omega, x = 0.5 if line_search else 40.0, np.array([1.5, -0.5, 2.0])
    options = {"omega": omega, "line_search": line_search, "tau": 0.3, "zeta": 0.6}
    run = pqnm.minimize(problem, x, method, history=True, **options)
    printed = pqnm.reference.iterates(problem, x, method, max_iter=6, **options)
    np.testing.assert_allclose(run.history.x[:7], printed, rtol=1e-8, atol=1e-9)
    first = pqnm.direction(problem, x, [np.eye(3) * (method != "pgm")] * 2, omega)
    assert run.history.theta[0] == pytest.approx(first.theta)
    lengths = np.linalg.norm(np.diff(printed, axis=0), axis=1)
    assert (run.history.step * run.history.norm_d)[:6] == pytest.approx(lengths)
    assert (run.history.step.min() < 1) == line_search


@pytest.mark.parametrize("delta", paper.DELTAS)
@pytest.mark.parametrize("method", paper.METHODS)
def test_end_points_are_pareto_optimal(method, delta):
    front = pqnm.multistart(paper.instance(delta), paper.starts(4), method=method, **paper.SETTINGS)
    assert [run.stationarity < 1e-6 and run.success for run in front.results] == [True] * 4
    assert max(dominance(x, delta) for x in front.X) < 2e-6


def test_that_check_rejects_a_run_stopped_early():
    early = pqnm.minimize(paper.instance(0.1), paper.starts(1)[0], max_iter=10, **paper.SETTINGS)
    assert dominance(early.x, 0.1) > 1e-3


@pytest.mark.parametrize(("method", "delta"), [("pgm", 0.0), ("bfgs", 0.1)])
def test_the_cvxpy_route_reaches_the_tolerance_by_the_same_iterates(method, delta):
    problem, x0 = paper.instance(delta, 1), paper.starts(2)[1]
    kernel, conic = (
        pqnm.minimize(problem, x0, method, subproblem=route, **paper.SETTINGS)
        for route in ("compiled", "cvxpy")
    )
    assert (conic.status, conic.route) == ("converged", "cvxpy")
    assert abs(conic.nit - kernel.nit) <= 1
    np.testing.assert_allclose(conic.x, kernel.x, atol=2e-6)
    assert np.linalg.norm(pqnm.direction(problem, conic.x, None, 5.0).d) < 5e-6


@pytest.mark.parametrize(
    ("curvature", "status"), [(9, "converged"), (10, "max_iter"), (11, "diverged")]
)
def test_unit_steps_converge_cycle_or_diverge_as_omega_passes_half_of_L(curvature, status):
    problem = pqnm.Problem([pqnm.Quadratic([[curvature]])])
    run = pqnm.minimize(problem, [1], "pgm", line_search=False, omega=5, max_iter=400)
    assert run.status == status
    assert ("L/2" in run.message) == (not run.success)
    assert pqnm.minimize(problem, [1], "pgm", line_search=False).success


@pytest.mark.parametrize("omega", [5.0, "auto"])
@pytest.mark.parametrize("method", ALL_METHODS)
def test_a_run_does_not_depend_on_its_batch(method, omega):
    problem, starts = paper.instance(0.1, 1), paper.starts(12)
    together = pqnm.multistart(problem, starts, method=method, omega=omega).results
    for k in (0, 11):
        alone = pqnm.minimize(problem, starts[k], method, omega=omega)
        assert np.array_equal(alone.x, together[k].x)
        assert (alone.nit, alone.nfev) == (together[k].nit, together[k].nfev)


@pytest.mark.parametrize("method", ALL_METHODS)
@pytest.mark.parametrize(
    ("units", "shift"), [((1e-8, 1e8), 0), ((1e8, 1), 0), ((1e-8, 1e-8), 0), ((1, 1), 1e12)]
)
def test_units_and_constants_change_neither_the_answer_nor_the_cost(method, units, shift):
    Q, q, B = paper.data(1)

    def solve(units, shift):
        smooth = [
            pqnm.Smooth(
                lambda x, i=i: units[i] * (x @ Q[i] @ x / 2 + q[i] @ x) + shift,
                lambda x, i=i: units[i] * (Q[i] @ x + q[i]),
                lambda x, i=i: units[i] * Q[i],
            )
            for i in (0, 1)
        ]
        parallelotope = pqnm.Polyhedron(np.vstack([B, -B]), 0.1 * units[1])
        problem = pqnm.Problem(smooth, [pqnm.L1(0.1 * units[0]), pqnm.WorstCase(parallelotope)])
        return pqnm.minimize(problem, paper.starts(1)[0], method)

    plain, scaled = solve((1, 1), 0), solve(units, shift)
    assert scaled.success
    assert dominance(scaled.x, 0.1, 1) < 2e-6
    assert scaled.nit <= 1.25 * plain.nit + 2
    weights = scaled.weights * units
    np.testing.assert_allclose(weights / weights.sum(), plain.weights, atol=0.05 if shift else 1e-3)


@pytest.mark.parametrize("method", ALL_METHODS)
def test_a_flat_direction_beside_a_stiff_one_is_followed_to_its_end(method):
    Q = np.diag([1e8, 1e-2])  # the Pareto set is x₁ = 0, 1 ≤ x₂ ≤ 2
    problem = pqnm.Problem([pqnm.Quadratic(Q, [0, -1e-2]), pqnm.Quadratic(Q, [0, -2e-2])])
    run = pqnm.minimize(problem, [1, 50], method, max_iter=60)
    assert run.success
    assert run.x[0] == pytest.approx(0, abs=1e-8)
    assert 1 - 1e-4 < run.x[1] < 2 + 1e-4


@pytest.mark.parametrize("size", [1e-9, 1e9])
def test_variables_in_tiny_or_huge_units(size):
    problem = pqnm.Problem([pqnm.Quadratic([[1]], [-size]), pqnm.Quadratic([[1]], [-2 * size])])
    run = pqnm.minimize(problem, [50 * size])
    assert run.success
    assert 1 - 1e-4 < run.x[0] / size < 2 + 1e-4


@pytest.mark.parametrize("method", ["bfgs", "ss-bfgs", "h-bfgs", "newton"])
def test_a_nonconvex_run_from_negative_curvature_ends_stationary_and_says_no_more(method):
    def well(centre):
        return pqnm.Smooth(
            lambda x: np.sum((x**2 - centre) ** 2),
            lambda x: 4 * x * (x**2 - centre),
            lambda x: np.diag(12 * x**2 - 4 * centre),
        )

    run = pqnm.minimize(pqnm.Problem([well(1), well(2)]), [0.1, -0.2], method)
    assert run.success
    assert "stationary" in run.message
    assert "optimal" not in run.message
    np.testing.assert_allclose(run.x**2, run.weights @ [1, 2], rtol=1e-5)


@pytest.mark.parametrize(("name", "start"), [("TRIDIA", 13), ("TRIDIA", 40), ("IKK1", 32)])
def test_a_solution_where_more_kinks_meet_than_there_are_variables(name, start):
    problem = problems.get(name, "robust")
    assert pqnm.minimize(problem, problem.starts(50)[start]).success


def test_rounding_does_not_make_the_kernel_cycle():
    run = pqnm.minimize(paper.instance(0.1), paper.starts(20)[13], "pgm", omega=1e-3, max_iter=120)
    assert run.status == "max_iter"


def test_a_start_is_projected_whatever_the_terms():
    smooth = [pqnm.Quadratic([[7e-9]], [-6e-9], 1.5e-3), pqnm.Quadratic([[2e-6]], [3e-6])]
    tiny = pqnm.Convex(lambda x: 1e-9 * cp.norm(x - 0.02))
    sets = [pqnm.Polyhedron([[-1.4], [-0.3], [1.4]], [0, 0.07, 0.55]), pqnm.Box(-0.8, 1.3)]
    problem = pqnm.Problem(smooth, [tiny, pqnm.WorstCase(pqnm.Box(-1e-4, 2e-4))], sets)
    run = pqnm.minimize(problem, [-0.17])
    assert run.success
    assert run.x == pytest.approx([0], abs=1e-7)  # the nearest feasible point minimises F₂


@pytest.mark.parametrize("method", ["bfgs", "newton"])
def test_a_coarse_solve_is_no_reason_to_stop(method):
    """Through cvxpy, at a condition number of 1e7, where a flat direction is hard to resolve."""
    n = 20
    centre, x0 = 1 + np.cos(np.arange(n)) / 2, 10 * np.sin(np.arange(n))
    root = np.logspace(-1.75, 1.75, n)[:, None] * fft.dct(np.eye(n), norm="ortho")
    fit, pull = pqnm.LeastSquares(root, root @ centre), pqnm.Convex(lambda x: cp.norm(x - centre))
    problem = pqnm.Problem([fit, fit], [None, pull], pqnm.Box(0, np.inf))  # both are least there
    run = pqnm.minimize(problem, x0, method, subproblem="cvxpy")
    assert run.success
    np.testing.assert_allclose(run.x, centre, atol=1e-4)


def test_importing_and_solving_load_neither_cvxpy_nor_matplotlib():
    code = (
        "import sys, pqnm; assert 'numba' not in sys.modules;"
        "assert pqnm.minimize(pqnm.paper.instance(0.1), [1] * 5).success;"
        "print({'cvxpy', 'matplotlib', 'pandas'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "set()"
