"""Data in raw units: a success is right, however the variables are scaled or shifted."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_breast_cancer
from statsmodels.datasets import longley

import pqnm
from pqnm import L1, Box, LeastSquares, Logistic, Problem, Smooth
from pqnm.subproblem import projection
from pqnm.subproblem.conic import ConicRoute

DENSE = ["bfgs", "ss-bfgs", "h-bfgs", "newton"]
METHODS = [*DENSE, "l-bfgs", "pgm", "apg"]


@pytest.mark.parametrize("route", ["auto", "cvxpy"])
@pytest.mark.parametrize("method", DENSE)
def test_a_large_column_beside_an_intercept(method, route):
    fit = LeastSquares([[k * 1e7, 1] for k in range(1, 5)], [5, 4, 4, 2])
    run = pqnm.minimize(Problem([fit]), [0, 0], method, subproblem=route)
    assert run.success
    np.testing.assert_allclose([*run.x, *run.fun], [-9e-8, 6, 0.35], rtol=1e-5)


@pytest.mark.parametrize("method", DENSE)
def test_a_logistic_fit_with_a_large_column(method):
    fit = Logistic([[k * 1e8, 1] for k in range(1, 7)], [0, 0, 1, 0, 1, 1])
    run = pqnm.minimize(Problem([fit]), [0, 0], method)
    assert run.success
    assert run.fun[0] == pytest.approx(0.4129978, rel=1e-6)


@pytest.mark.parametrize("method", DENSE)
def test_longleys_data_as_shipped(method):
    data = longley.load_pandas()
    fit = LeastSquares(data.exog.assign(intercept=1.0), data.endog)
    run = pqnm.minimize(Problem([fit]), np.zeros(7), method)
    assert run.success
    assert run.fun[0] == pytest.approx(418_212.03, rel=1e-6)  # half of NIST's certified sum


@pytest.mark.parametrize("origin", [2020, 1.7e9])
def test_a_year_or_a_unix_time_beside_an_intercept(origin):
    t = np.arange(12.0) * (1 if origin < 1e4 else 86_400)
    y = np.sin(np.arange(12)) + t / t[-1]
    fit = LeastSquares(np.column_stack([origin + t, np.ones(12)]), y)
    run = pqnm.minimize(Problem([fit]), [0, 0])
    assert run.success
    assert run.x[0] == pytest.approx(np.polyfit(t, y, 1)[0], rel=1e-5)


def test_fronts_in_raw_units_do_not_collapse():
    A = [[k * 1e6, 1] for k in (1, 2, 3)]
    front = pqnm.pareto_front(Problem([LeastSquares(A, [3, 4, 5]), LeastSquares(A, [6, 5, 4])]), 9)
    np.testing.assert_allclose(np.sqrt(front.F / 5.5).sum(axis=1), np.ones(9), atol=1e-5)
    np.testing.assert_allclose(front.F[[0, -1]], [[0, 5.5], [5.5, 0]], atol=1e-4)

    s = np.array([1e-4, 1e4])
    fits = [LeastSquares(np.diag(1 / s), b) for b in ([1, 1], [2, 3])]
    front = pqnm.pareto_front(Problem(fits, subject_to=Box(0, 5 * s)), 9)
    np.testing.assert_allclose(front.X[[0, -1]] / s, [[1, 1], [2, 3]], atol=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_rescaling_each_variable_leaves_the_front_alone(method):
    rng = np.random.default_rng(1)
    A, b = rng.standard_normal((2, 12, 4)), rng.standard_normal((2, 12))

    def front(s):
        fits = [LeastSquares(A[0] / s, b[0]) + L1(0.3 / s), Logistic(A[1] / s, b[1] > 0)]
        return pqnm.pareto_front(Problem(fits, subject_to=Box(-s, s)), 8, method=method).F

    plain, scaled = front(np.ones(4)), front(np.array([1e-8, 3e-3, 7e2, 1e8]))
    np.testing.assert_allclose((scaled - plain) / np.ptp(plain, axis=0), 0, atol=1e-3)


def test_an_infinite_slope_at_a_bound():
    terms = [Smooth(lambda x: x[0] ** 2), Smooth(lambda x: (x[0] - 1) ** 2 + x[1] ** 0.25)]
    front = pqnm.pareto_front(Problem(terms, subject_to=Box(0, 1), n=2), 10)
    np.testing.assert_allclose(front.F[[0, -1]], [[0, 1], [1, 0]], atol=1e-4)


def test_an_infimum_that_is_not_reached():
    """The classes can be separated, so the loss falls for ever as the weights grow."""
    X, y = load_breast_cancer(return_X_y=True)
    loss, size = Logistic(np.column_stack([X, np.ones(len(X))]), y), L1([1] * 30 + [0])
    with pytest.warns(RuntimeWarning, match="no optimum.*limits"):
        front = pqnm.pareto_front(Problem({"loss": loss, "size": size}), 10)
    assert front.F[-1] == pytest.approx([0.660, 0], abs=1e-3)
    assert np.all(np.diff(front.F[:, 1]) < 0)
    for run in front.results:
        assert not np.any(np.all(run.fun < front.F * (1 - 1e-6), axis=1))


def test_the_papers_stop_claims_only_a_short_direction():
    flat = Problem([pqnm.Quadratic(1e-6 * np.eye(2))] * 2)
    run = pqnm.minimize(flat, [1, 1], **pqnm.paper.SETTINGS)
    assert (run.status, run.x.tolist()) == ("converged", [1, 1])
    assert "‖d‖ < tol" in run.message
    assert "optimal" not in run.message


def test_a_labelled_gradient_follows_the_labels_of_the_start():
    term = Smooth(
        lambda x: (x[0] - 1) ** 2 + (x[1] - 5) ** 2,
        lambda x: pd.Series({"b": 2 * (x[1] - 5), "a": 2 * (x[0] - 1)}),
    )
    run = pqnm.minimize(Problem([term]), pd.Series({"a": 0.0, "b": 0.0}))
    np.testing.assert_allclose(run.x, [1, 5], atol=1e-6)


@pytest.mark.parametrize("residue", [1e-100, 1e-25, 1e-17])
@pytest.mark.parametrize("method", ["bfgs", "pgm"])
@pytest.mark.parametrize("cost", [None, pqnm.Norm(1e-3)])
def test_a_start_that_is_zero_but_for_rounding_does_not_freeze_its_variable(cost, method, residue):
    problem = Problem([pqnm.Linear([1, 0]), LeastSquares(np.eye(2), [-1, 2])], [None, cost])
    run = pqnm.minimize(problem, [residue, 1], method)
    assert run.success
    assert run.x[0] < -0.99  # until then, lowering it helps both objectives


@pytest.mark.parametrize("method", ["bfgs", "pgm", "newton"])
@pytest.mark.parametrize("far", [1e7, 1e9, 1e11])
def test_a_start_beside_a_distant_kink_goes_onto_it(method, far):
    run = pqnm.minimize(pqnm.Problem([pqnm.L1(1, center=far)]), [far + 0.5], method)
    assert run.success and run.x[0] == far


@pytest.mark.parametrize("unit", [1e-3, 1e-6, 1e-9])
def test_differences_find_a_slope_at_a_residue_of_rounding(unit):
    """A step in proportion to x changes nothing, and the usual step crosses the whole bend."""
    slope = pqnm.Smooth(lambda x: np.tanh(x[0] / unit) + 1).gradient(np.array([[1e-13 * unit]]))
    assert slope[0, 0] * unit == pytest.approx(1, rel=1e-4)


def test_differences_follow_a_quartic_to_its_minimum():
    """Newton's method takes a third off the error at each step, if its Hessian is right."""
    quartic = pqnm.Smooth(lambda x: (x[0] - 1) ** 4 + 2 * (x[1] - 2) ** 4)
    run = pqnm.minimize(pqnm.Problem([quartic]), [0, 0], "auto")
    assert run.success and run.nit < 150
    assert run.x == pytest.approx([1, 2], abs=1e-6)


@pytest.mark.parametrize("far", [1e4, 1e7, 1e9])
def test_a_front_beside_a_distant_bound_is_not_taken_for_one_point(far):
    """The price's slope, times the distance from the origin, is far more than its range."""
    fit, price = pqnm.LeastSquares(np.eye(2), [far + 1, far + 2]), pqnm.Linear([1, 1], -2 * far)
    front = pqnm.pareto_front(pqnm.Problem([fit, price], None, pqnm.Box(far, None)), 5)
    assert len(front) == 5
    assert front.X[[0, -1]] - far == pytest.approx(np.array([[1, 2], [0, 0]]), abs=1e-3)


@pytest.mark.parametrize("weight", [1e6, 1e12])
@pytest.mark.parametrize("method", ["bfgs", "pgm", "apg"])
def test_a_steep_penalty_on_one_variable_does_not_loosen_the_others(method, weight):
    fit = LeastSquares([[1, 1, 0], [0.1, -0.1, 0]], [2, 0])
    run = pqnm.minimize(Problem([fit + L1([0, 0, weight], center=[0, 0, 1])]), [5, -3, 1], method)
    assert run.success, run.message
    np.testing.assert_allclose(run.x, 1, atol=1e-4)


@pytest.mark.parametrize("tol", [0.1, 1, 100])
def test_no_tol_is_so_loose_that_any_start_passes(tol):
    problem = Problem([LeastSquares([[1]], [10])])
    assert pqnm.minimize(problem, [100], tol=tol, max_iter=0).status == "max_iter"


TIMES, TARGETS = np.random.default_rng(12).standard_normal((2, 31)) - [[0], [1]]


@pytest.mark.parametrize("method", ["auto", "bfgs", "pgm"])
@pytest.mark.parametrize("mean", [1e4, 1e5, 1e6, 1e7])
@pytest.mark.parametrize("loss", [L1, pqnm.Norm])
def test_a_start_of_zero_beside_a_column_far_from_zero(loss, mean, method):
    y, norm = cp.Variable(2), cp.norm1 if loss is L1 else cp.norm
    centred = y[0] ** 2 / 2 + norm(y[0] * TIMES + y[1] - TARGETS)
    best = cp.Problem(cp.Minimize(centred)).solve(cp.CLARABEL)
    fit = loss(1, TARGETS, np.column_stack([TIMES + mean, np.ones(31)]))
    problem = Problem([pqnm.Quadratic(np.diag([1, 0])) + fit])
    run = pqnm.minimize(problem, [0, 0], method, max_iter=60)
    assert run.success or loss is pqnm.Norm or method == "pgm"
    assert not run.success or run.fun[0] == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("method", ["auto", "bfgs"])
@pytest.mark.parametrize("price", [1e5, 1e7, 1e9])
@pytest.mark.parametrize("loss", [L1, pqnm.Norm, LeastSquares])
def test_a_start_of_zero_where_a_bound_holds_back_a_high_price(loss, price, method):
    A, cost = np.tile([0.0, 1], (31, 1)), pqnm.Quadratic(np.diag([1, 0]), [price, 0])
    fit = LeastSquares(A, TARGETS) if loss is LeastSquares else loss(1, TARGETS, A)
    run = pqnm.minimize(Problem([cost + fit], None, Box([0, None], None)), [0, 0], method)
    centre = np.median(TARGETS) if loss is L1 else TARGETS.mean()
    assert run.success
    np.testing.assert_allclose(run.x, [0, centre], atol=1e-3)


@pytest.mark.parametrize("method", ["auto", "bfgs"])
@pytest.mark.parametrize("mean", np.geomspace(1e6, 1e9, 10))  # the kernel tells rows apart to 1e-10
def test_a_start_of_zero_where_a_constraint_holds_back_a_steep_slope(mean, method):
    y, room = cp.Variable(2), 1 + np.abs(TARGETS)
    centred = cp.Problem(cp.Minimize(y[0] ** 2 / 2 + y[1]), [-y[0] * TIMES - y[1] <= room])
    rows = pqnm.Polyhedron(-np.column_stack([TIMES + mean, np.ones(31)]), room)
    problem = Problem([pqnm.Quadratic(np.diag([1, 0]), [mean, 1])], subject_to=rows)
    run = pqnm.minimize(problem, [0, 0], method, max_iter=600)
    assert not run.success or run.fun[0] == pytest.approx(centred.solve(cp.CLARABEL), rel=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_a_small_ball_far_from_zero(seed):
    rng = np.random.default_rng(seed)
    centre, slope = 1e8 * rng.standard_normal(4), rng.standard_normal(4)
    run = pqnm.minimize(
        Problem([pqnm.Linear(slope)], None, pqnm.Ellipsoid(np.eye(4), centre)), centre
    )
    assert run.success
    assert slope @ (run.x - centre) == pytest.approx(-np.linalg.norm(slope), rel=2e-6)


@pytest.mark.parametrize("residue", [1e-18, 1e-30])
@pytest.mark.parametrize("method", ["auto", "bfgs"])
def test_a_convex_term_feels_a_variable_that_is_zero_but_for_rounding(residue, method):
    distance = pqnm.Convex(lambda x: cp.norm(x - np.array([1, 2, 3])))
    problem = Problem([distance], subject_to=Box([-9, -9, -9], [9, 9, 2]))
    run = pqnm.minimize(problem, [1, residue, 2], method)
    assert run.success
    np.testing.assert_allclose(run.x, [1, 2, 2], atol=1e-4)


@pytest.mark.parametrize("residue", [1e-45, 1e-100, 1e-300])
def test_differences_feel_a_variable_however_near_to_zero_it_starts(residue):
    problem = Problem([Smooth(lambda x: np.sum((x - [1, 2]) ** 2) + 1)])
    run = pqnm.minimize(problem, [1, residue], "auto")
    assert run.success
    np.testing.assert_allclose(run.x, [1, 2], atol=1e-4)


def test_an_exact_fit_on_kinks_converges_on_the_conic_route():
    problem = Problem([L1(1, [1, 2, 3])], subject_to=L1(1) <= 20)
    run = pqnm.minimize(problem, [1, 0.5, 3], "auto")
    assert run.success
    np.testing.assert_allclose(run.x, [1, 2, 3], rtol=1e-12)


@pytest.mark.parametrize("is_solved", [False, True])
def test_a_point_outside_a_curved_set_is_no_success_if_its_projection_fails(monkeypatch, is_solved):
    """With an objective of 0 every point is stationary, so feasibility is all that counts."""
    ball = pqnm.ConvexSet(lambda x: [cp.norm(x - 5) <= 1])
    problem = Problem([pqnm.Linear([0, 0]), L1(1)], subject_to=ball)
    solve = ConicRoute.solve

    def fails_to_project(route, subproblem):
        step = solve(route, subproblem)
        if subproblem.mix.any():
            return step._replace(d=0 * step.d, theta=0.0, error=0.0, gain=0.0, dh=0 * step.dh)
        return step._replace(d=step.d / 2, is_exact=False) if is_solved else None

    monkeypatch.setattr(projection, "_nearest", lambda problem, x: x + 1)
    monkeypatch.setattr(ConicRoute, "solve", fails_to_project)
    run = pqnm.minimize(problem, [0, 0], "auto")
    assert not run.success or np.linalg.norm(run.x - 5) < 1.001


@pytest.mark.parametrize("residue", [1e-18, 1e-40])
def test_a_run_from_a_residue_of_zero_to_a_bound_has_not_diverged(residue):
    problem = pqnm.Problem([pqnm.Linear([0, 1])], subject_to=pqnm.Box(-1, 1))
    run = pqnm.minimize(problem, [0.5, residue])
    assert (run.status, run.x[1]) == ("converged", -1)
