"""Kinds of problem that have tripped up other solvers, each with its known answer."""

import math

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pqnm
from pqnm import L1, Box, Ellipsoid, Linear, Polyhedron, Problem, Quadratic, Simplex, Smooth, paper
from pqnm.convex import minimax

METHODS = ["pgm", "bfgs", "ss-bfgs", "h-bfgs", "l-bfgs", "newton", "apg"]
every_method = pytest.mark.parametrize("method", METHODS)
both_routes = pytest.mark.parametrize("route", ["compiled", "cvxpy"])


def bowl(center, scale=1.0):
    """scale·‖x − center‖², as a Quadratic."""
    center = np.atleast_1d(center).astype(float)
    return Quadratic(2 * scale * np.eye(len(center)), -2 * scale * center, scale * center @ center)


def called_bowl(center, scale=1.0, constant=0.0):
    """The same as callables, about which the solver knows nothing."""
    return Smooth(
        lambda x: scale * np.sum((x - center) ** 2) + constant,
        lambda x: 2 * scale * (x - center),
        lambda x: 2 * scale * np.eye(len(x)),
    )


def assert_between(result, low, high, slack=1e-5):
    assert result.status == "converged", result.message
    assert np.all(result.x >= low - slack), result.x
    assert np.all(result.x <= high + slack), result.x


# An objective with a limited domain

LOGS = {
    "nan": np.log,
    "raises": math.log,
    "inf": lambda t: math.log(t) if t > 0 else -math.inf,
}


def barriers(log=np.log, derivatives=True):
    """10x − log x and 20x − log x, whose Pareto set is [0.05, 0.1]."""

    def term(a):
        given = (lambda x: a - 1 / x, lambda x: np.diag(1 / x**2)) if derivatives else ()
        return Smooth(lambda x: a * x[0] - log(x[0]), *given)

    return Problem([term(10), term(20)], n=1)


@every_method
@pytest.mark.parametrize("log", LOGS)
@pytest.mark.parametrize("x0", [1, 1e-6, 1e4])
def test_a_step_out_of_the_domain_is_shortened(method, log, x0):
    assert_between(pqnm.minimize(barriers(LOGS[log]), x0, method), 0.05, 0.1)


@both_routes
@pytest.mark.parametrize("omega", ["auto", 5.0])
@pytest.mark.parametrize("derivatives", [True, False])
def test_a_limited_domain_on_either_route(route, omega, derivatives):
    problem = barriers(derivatives=derivatives)
    assert_between(pqnm.minimize(problem, 1, omega=omega, subproblem=route), 0.05, 0.1)


def test_finite_differences_beside_the_edge_of_the_domain():
    assert_between(pqnm.minimize(barriers(derivatives=False), 1e-8), 0.05, 0.1)


@every_method
def test_entropy_on_the_simplex(method):
    """Cross-entropies to p and q: the Pareto set is the segment from p to q."""
    p, q = np.array([0.7, 0.29, 0.01]), np.array([0.1, 0.88, 0.02])
    terms = [
        Smooth(
            lambda x, t=t: t @ np.log(t / x),
            lambda x, t=t: -t / x,
            lambda x, t=t: np.diag(t / x**2),
        )
        for t in (p, q)
    ]
    result = pqnm.minimize(Problem(terms, subject_to=Simplex()), [0.1, 0.1, 0.8], method)
    assert result.success, result.message
    assert_allclose(result.x, result.weights @ [p, q], atol=1e-4)


def test_a_front_with_a_limited_domain():
    front = pqnm.pareto_front(barriers(), 10)
    assert len(front) == 10
    assert_allclose(front.X[[0, -1], 0], [0.1, 0.05], atol=1e-5)


def test_a_unit_step_out_of_the_domain_is_a_named_failure():
    result = pqnm.minimize(barriers(), 1, "pgm", line_search=False, omega=1.0)
    assert (result.status, result.success) == ("not_finite", False)
    assert np.isfinite(result.fun).all()


@pytest.mark.parametrize("log", LOGS)
@pytest.mark.parametrize("x0", [-1, 0])
def test_a_start_outside_the_domain_names_the_objective(log, x0):
    problem = Problem([bowl(0), barriers(LOGS[log]).smooth[0]])
    with pytest.raises(ValueError, match=r"smooth\[1\] is not finite at the start"):
        pqnm.minimize(problem, x0)


def test_a_bad_start_among_many_is_named():
    with pytest.raises(ValueError, match=r"smooth\[0\] is not finite at starts\[2\]"):
        pqnm.multistart(barriers(), [[1], [2], [-1]])


def test_an_infinite_gradient_at_the_start_is_named():
    root = Smooth(lambda x: -np.sqrt(x[0]), lambda x: -0.5 / np.sqrt(x))
    with pytest.raises(ValueError, match=r"gradient of smooth\[1\] is not finite"):
        pqnm.minimize(Problem([bowl(0), root]), 0)


# A start outside the feasible set


@every_method
@both_routes
def test_an_infeasible_start_is_projected(method, route):
    problem = Problem([bowl([0, 0]), bowl([1, 1])], subject_to=Box(0, 1))
    result = pqnm.minimize(problem, [5, -3], method, subproblem=route, history=True)
    assert_between(result, 0, 1, slack=0)
    assert "projected" in result.message
    assert_allclose(result.history.x[0], [1, 0])
    assert result.x[0] == pytest.approx(result.x[1], abs=1e-4)


@pytest.mark.parametrize("far", [1, 1e6])
@pytest.mark.parametrize(
    ("feasible", "nearest", "outwards"),
    [
        (Simplex(), [1, 0], [4, -3]),
        (Polyhedron([[1, 1]], [1]), [2, -1], [1, 1]),
        (Polyhedron(A_eq=[[1, -1]], b_eq=[1]), [3, 2], [-1, 1]),
        (Ellipsoid(np.eye(2)), [0.6, -0.8], [3, -4]),
        (pqnm.ConvexSet(lambda x: [cp.norm1(x) <= 1]), [0, -1], [1, -4]),
        ([Simplex(), Box(0, 0.7)], [0.7, 0.3], [2, -1]),
    ],
    ids=["simplex", "halfplane", "line", "disc", "diamond", "intersection"],
)
def test_the_projection_is_the_nearest_point(feasible, nearest, outwards, far):
    problem = Problem([bowl([0, 0]), bowl([1, 1])], subject_to=feasible)
    result = pqnm.minimize(problem, nearest + far * np.array(outwards), history=True)
    assert result.success, result.message
    assert "projected" in result.message
    assert_allclose(result.history.x[0], nearest, atol=1e-4)


@pytest.mark.parametrize("feasible", [Box(0, 1), Simplex(), Ellipsoid(np.eye(2))], ids=repr)
@pytest.mark.parametrize("x0", [[0.3, 0.7], [1, 0]])
def test_a_feasible_start_is_left_alone(feasible, x0):
    problem = Problem([bowl([0, 0]), bowl([1, 1])], subject_to=feasible)
    result = pqnm.minimize(problem, x0, history=True)
    assert "projected" not in result.message
    assert result.history.x[0].tolist() == x0


def test_the_start_is_projected_before_it_is_evaluated():
    problem = Problem(barriers().smooth, subject_to=Box(0.01, 1))
    assert_between(pqnm.minimize(problem, -1), 0.05, 0.1)


# Objectives in different units


@every_method
@pytest.mark.parametrize("make", [bowl, called_bowl])
@pytest.mark.parametrize("scales", [(1e-6, 1e6), (1e8, 1e-8), (1e-8, 1e-8), (1e8, 1e8)], ids=str)
@pytest.mark.parametrize("x0", [5, -5])
def test_objectives_in_different_units(method, make, scales, x0):
    problem = Problem([make(0, scales[0]), make(1, scales[1])])
    assert_between(pqnm.minimize(problem, x0, method), 0, 1)


@both_routes
@pytest.mark.parametrize("scales", [(1e-6, 1e6), (1e8, 1e-8), (1e-8, 1e-8)], ids=str)
@pytest.mark.parametrize("x0", [[5, 2], [-5, 3]], ids=str)
def test_nonsmooth_objectives_in_different_units(route, scales, x0):
    """With L1(1), the bowl at (2, 0.2) has its minimum at (1.5, 0)."""
    smooth = [bowl([0, 0], scales[0]), bowl([2, 0.2], scales[1])]
    result = pqnm.minimize(Problem(smooth, [L1(s) for s in scales]), x0, subproblem=route)
    assert_between(result, 0, np.array([1.5, 0]), slack=1e-4)


@pytest.mark.parametrize("x0", [5, -5])
@pytest.mark.parametrize("scales", [(1e-6, 1e6), (1e8, 1e-8)], ids=str)
def test_different_units_with_finite_differences(scales, x0):
    problem = Problem([Smooth(called_bowl(c, s).fun) for c, s in zip((0, 1), scales, strict=True)])
    assert_between(pqnm.minimize(problem, x0), 0, 1)


@every_method
@pytest.mark.parametrize("constant", [1e8, -1e12])
def test_a_large_constant_changes_nothing(method, constant):
    problem = Problem([called_bowl(0, constant=constant), called_bowl(1)])
    result = pqnm.minimize(problem, [5, -3], method)
    assert_between(result, 0, 1)
    assert result.x[0] == pytest.approx(result.x[1], abs=1e-4)


@every_method
@pytest.mark.parametrize("size", [1e-8, 1e8])
def test_variables_in_small_or_large_units(method, size):
    result = pqnm.minimize(Problem([called_bowl(0), called_bowl(size)]), [5 * size], method)
    assert_between(result, 0, size, slack=1e-4 * size)


def test_weights_are_in_the_users_units():
    """At x = 0.5, w₁·1e-6 = w₂·1e6."""
    weights = pqnm.minimize(Problem([bowl(0, 1e-6), bowl(1, 1e6)]), 0.5).weights
    assert_allclose(weights, [1, 1e-12], rtol=1e-6)


# Large gradients


@both_routes
@pytest.mark.parametrize("size", [1e5, 1e10, 1, 1e-5])
def test_the_direction_for_gradients_of_any_size(route, size):
    problem = Problem([Linear([3 * size, 0]), Linear([0, 4 * size])])
    found = pqnm.direction(problem, [0, 0], omega=1, subproblem=route)
    assert_allclose(found.weights, [0.64, 0.36], rtol=1e-5)
    assert_allclose(found.d, [-1.92 * size, -1.44 * size], rtol=1e-5)
    assert found.theta == pytest.approx(-5.76 * size**2, rel=1e-5)
    assert found.beta == pytest.approx(-2.88 * size**2, rel=1e-5)


@both_routes
def test_the_direction_for_three_large_gradients(route):
    """Orthogonal gradients get weights in proportion to 1/‖∇g_i‖²."""
    sizes = np.array([1e6, 2e6, 4e6])
    weights = sizes**-2 / np.sum(sizes**-2)
    problem = Problem([Linear(q) for q in np.diag(sizes)])
    found = pqnm.direction(problem, [1, 2, 3], omega=2, subproblem=route)
    assert_allclose(found.weights, weights, rtol=1e-5)
    assert_allclose(found.d, -weights * sizes / 2, rtol=1e-5)


# A tolerance out of reach


@every_method
@both_routes
@pytest.mark.parametrize("max_iter", [0, 3])
def test_max_iter_is_not_a_success(method, route, max_iter):
    options = {**paper.SETTINGS, "tol": 1e-300, "max_iter": max_iter, "subproblem": route}
    result = pqnm.minimize(paper.instance(0.1), paper.starts()[0], method, **options)
    assert (result.status, result.success, result.nit) == ("max_iter", False, max_iter)
    assert "max_iter" in result.message


@every_method
@pytest.mark.parametrize("tol", [1e-2, 1e-8])
def test_the_papers_run_stops_at_the_first_short_direction(method, tol):
    options = {"omega": 5.0, "tol": tol, "history": True}
    result = pqnm.minimize(paper.instance(0.1), paper.starts()[0], method, **options)
    assert result.success
    assert result.stationarity < tol
    assert method == "apg" or result.history.norm_d.min() >= tol


@every_method
@pytest.mark.parametrize("omega", ["auto", 5.0])
def test_a_tolerance_finer_than_floats_is_no_success(method, omega):
    options = {"omega": omega, "tol": 1e-300, "max_iter": 200}
    result = pqnm.minimize(paper.instance(0.1), paper.starts()[0], method, **options)
    assert result.status in ("stalled", "max_iter")
    assert np.isfinite(result.fun).all()


# A start that is already optimal


@every_method
@both_routes
@pytest.mark.parametrize("x0", [0.5, 0, 1])
@pytest.mark.parametrize("omega", ["auto", 5.0])
def test_an_optimal_start_takes_no_step(method, route, x0, omega):
    result = pqnm.minimize(Problem([bowl(0), bowl(1)]), x0, method, omega=omega, subproblem=route)
    assert (result.status, result.nit, result.x.tolist()) == ("converged", 0, [x0])


@both_routes
@pytest.mark.parametrize(
    ("problem", "x0"),
    [
        (Problem([called_bowl(0), called_bowl(1)]), [0.25, 0.25]),
        (Problem([Smooth(called_bowl(0).fun), Smooth(called_bowl(1).fun)]), [0.25, 0.25]),
        (Problem([bowl([1, 1]), bowl([-1, 2])], L1(10)), [0, 0]),
        (Problem([Linear([1, 2]), Linear([3, 1])], subject_to=Box(0, 1)), [0, 0]),
        (Problem([Linear([0, 0]), bowl([1, 1])]), [1, 1]),
        (Problem([bowl([0, 0]), bowl([1, 1])], subject_to=Box(2, 2)), [2, 2]),
    ],
    ids=["callables", "differences", "kink", "corner", "constant", "one point"],
)
def test_other_optimal_starts(problem, x0, route):
    result = pqnm.minimize(problem, x0, subproblem=route, max_iter=0)
    assert (result.status, result.nit) == ("converged", 0)


@every_method
def test_restarting_from_an_answer_stays_there(method):
    first = pqnm.minimize(paper.instance(0.1), paper.starts()[1], method)
    again = pqnm.minimize(paper.instance(0.1), first.x, method)
    assert again.success
    assert_allclose(again.x, first.x, atol=1e-4)


# A wrong gradient


def miswritten(change, which=(0, 1)):
    right = [called_bowl(0), called_bowl(1)]
    return Problem(
        [
            Smooth(g.fun, lambda x, g=g: change(g.grad(x)), g.hess) if i in which else g
            for i, g in enumerate(right)
        ]
    )


@every_method
@both_routes
@pytest.mark.parametrize("omega", ["auto", 5.0])
def test_a_negated_gradient_is_suspected(method, route, omega):
    options = {"omega": omega, "subproblem": route, "max_iter": 20}
    result = pqnm.minimize(miswritten(np.negative), 3, method, **options)
    assert not result.success
    assert "gradient" in result.message


@every_method
@pytest.mark.parametrize(
    ("change", "x0"),
    [
        (np.negative, [30, -2, 7]),
        (lambda g: g[::-1], [3, -4]),
        (lambda g: g * [1, -1], [3, 4]),
        (lambda g: g - 20, [3]),
    ],
    ids=["negated", "swapped", "one sign", "shifted"],
)
def test_other_wrong_gradients_are_suspected(method, change, x0):
    result = pqnm.minimize(miswritten(change), x0, method, max_iter=100)
    assert not result.success
    assert "gradient" in result.message


@pytest.mark.parametrize(
    "problem",
    [miswritten(np.negative, which=[1]), miswritten(np.zeros_like)],
    ids=["one negated", "zero"],
)
def test_a_wrong_gradient_that_makes_the_start_look_stationary(problem):
    result = pqnm.minimize(problem, 3)
    assert not result.success
    assert "gradient" in result.message


# No minimum

UNBOUNDED = {
    "linear": Problem([Linear([1, 0]), Linear([1, 1])]),
    "tiny slopes": Problem([Linear([1e-9, 0]), Linear([1e-9, 1e-9])]),
    "callables": Problem([Smooth(lambda x: x[0]), Smooth(lambda x: x[0] + x[1])], n=2),
    "singular Q": Problem([Quadratic(np.diag([0, 1]), [1, 0]), Quadratic(np.diag([0, 2]), [2, 1])]),
    "weak L1": Problem([Linear([1, 0]), Linear([1, 1])], L1(0.5)),
    "open set": Problem([Linear([1, 0]), Linear([1, 1])], subject_to=Box(-np.inf, 1)),
    "concave": Problem([called_bowl(0, -1), called_bowl(0.1, -1)], n=2),
}


@pytest.mark.parametrize("kind", UNBOUNDED)
@pytest.mark.parametrize("method", ["pgm", "bfgs", "ss-bfgs", "apg"])
def test_no_minimum_is_not_a_success(kind, method):
    result = pqnm.minimize(UNBOUNDED[kind], [0.5, 0.5], method, max_iter=200)
    assert result.status in ("diverged", "max_iter")
    assert "bounded" in result.message


@both_routes
@pytest.mark.parametrize("omega", ["auto", 5.0])
def test_no_minimum_on_either_route(route, omega):
    result = pqnm.minimize(UNBOUNDED["linear"], [0, 0], omega=omega, subproblem=route, max_iter=50)
    assert not result.success
    assert "bounded" in result.message


@pytest.mark.parametrize("kind", UNBOUNDED)
def test_pareto_front_refuses_an_unbounded_problem(kind):
    with pytest.raises(ValueError, match=r"smooth\[0\].* unbounded"):
        pqnm.pareto_front(UNBOUNDED[kind], 5)


@both_routes
@pytest.mark.parametrize(
    "falling",
    [Linear([1, 1]), Quadratic(np.diag([1, 0]), [0, 1e-3]), Smooth(lambda x: -np.log1p(x @ x))],
    ids=["linear", "singular Q", "logarithm"],
)
def test_pareto_front_says_which_objective_is_unbounded(falling, route):
    problem = Problem([bowl([0, 1]), falling], names=["cost", "risk"])
    with pytest.raises(ValueError, match=r"smooth\[1\] \(risk\) is unbounded"):
        pqnm.pareto_front(problem, 5, subproblem=route, max_iter=300)


# An inexact subproblem


def sabotage(monkeypatch, fault, after):
    """Make the solver misbehave from its solve number `after` on."""
    solve, calls = minimax.by_clarabel, []

    def faulty(task):
        calls.append(task)
        found = solve(task)
        if len(calls) <= after:
            return found
        if fault == "no step":  # the answer that looks like convergence
            return found._replace(z=0 * found.z)
        return found._replace(status=fault)

    monkeypatch.setattr(minimax, "by_clarabel", faulty)


every_fault = pytest.mark.parametrize("fault", ["no step", "infeasible", "unsettled"])


@every_fault
@pytest.mark.parametrize("after", [0, 2])
@pytest.mark.parametrize("omega", ["auto", 5.0])
def test_a_failing_cvxpy_never_gives_converged(monkeypatch, fault, after, omega):
    problem = paper.instance(0.1)
    sabotage(monkeypatch, fault, after)
    result = pqnm.minimize(problem, paper.starts()[0], omega=omega, subproblem="cvxpy")
    assert (result.status, result.success) == ("subproblem_failed", False)
    assert_allclose(result.fun, problem(result.x))


@every_fault
def test_a_failing_cvxpy_gives_no_direction(monkeypatch, fault):
    sabotage(monkeypatch, fault, 0)
    with pytest.raises(RuntimeError, match="cvxpy"):
        pqnm.direction(paper.instance(0.1), paper.starts()[0], subproblem="cvxpy")


@every_fault
def test_a_failing_cvxpy_gives_no_points(monkeypatch, fault):
    sabotage(monkeypatch, fault, 0)
    with pytest.warns(RuntimeWarning, match="runs failed"):
        front = pqnm.pareto_front(paper.instance(0.1), 2, subproblem="cvxpy")
    assert front.F.shape == (0, 2)
    assert "subproblem_failed" in repr(front)


@pytest.mark.parametrize("size", [1e-4, 1e2, 1e6])
@pytest.mark.parametrize("bounded", [False, True])
def test_cvxpy_solves_for_variables_of_any_size(size, bounded):
    rng = np.random.default_rng(0)
    A, centres = rng.standard_normal((2, 4, 4)), rng.standard_normal((2, 4)) * size
    smooth = [pqnm.LeastSquares(A[i], A[i] @ centres[i]) for i in range(2)]
    problem = Problem(smooth, pqnm.L1(0.1 * size), Box(-size, 2 * size) if bounded else None)
    result = pqnm.minimize(problem, rng.standard_normal(4) * size, subproblem="cvxpy", max_iter=100)
    assert result.success
    exact = pqnm.minimize(problem, result.x, "newton", subproblem="compiled")
    assert_allclose(result.x, exact.x, atol=1e-4 * size)
