"""A limit holds to a millionth of its own size, and the point is the best that meets it."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize
from statsmodels.datasets import longley

import pqnm
from pqnm import L1, Box, LeastSquares, Linear, Problem, Quadratic, Simplex, Smooth

ENGINES = pytest.mark.parametrize(
    "options", [{}, {"method": "newton"}, {"method": "bfgs"}], ids=str
)


def as_function(term):
    return Smooth(
        lambda x: term.value(x[None])[0], lambda x: term.gradient(x[None])[0], convex=True
    )


def plants(price=1e9, wrap=lambda term: term):
    goals = {"cost": wrap(Linear([10, 20, price])), "co2": wrap(Linear([9, 4, 0]))}
    return Problem(goals, subject_to=[Box(0, 100), Linear([1, 1, 1]) >= 100])


@ENGINES
@pytest.mark.parametrize("price", [50, 1e5, 1e9, 1e12])
@pytest.mark.parametrize("limits", [{"cost": 1500}, {"co2": 650}], ids=str)
def test_a_limit_far_below_the_range(price, limits, options):
    run = pqnm.pareto_point(plants(price), limits=limits, **options)
    assert run.success, run.message
    assert run.fun == pytest.approx([1500, 650], rel=1e-6)
    assert run.rates().loc["co2", "cost"] == pytest.approx(2, rel=1e-4)


@pytest.mark.parametrize("limits", [{"cost": 1500}, {"co2": 650}], ids=str)
def test_a_limit_on_a_users_function(limits):
    run = pqnm.pareto_point(plants(wrap=as_function), limits=limits)
    assert run.success, run.message
    assert run.fun == pytest.approx([1500, 650], rel=1e-6)


@ENGINES
def test_a_limit_below_the_least_value_is_refused(options):
    with pytest.raises(ValueError, match=r"limits\['cost'\] = 900 cannot be met.* is 1000\."):
        pqnm.pareto_point(plants(), limits={"cost": 900}, **options)


def longleys():
    data = longley.load_pandas()
    return np.column_stack([data.exog, np.ones(16)]), data.endog.to_numpy()


@pytest.mark.parametrize("sets", [None, pqnm.Norm() <= 1e8], ids=["kernel", "direct"])
@pytest.mark.parametrize(
    ("size", "limit", "fit"), [(L1(1), 0.01, 3.02474e10), (Quadratic(2 * np.eye(7)), 1, 3.27070e6)]
)
def test_longley(size, limit, fit, sets):
    problem = Problem({"fit": LeastSquares(*longleys()), "size": size}, subject_to=sets)
    run = pqnm.pareto_point(problem, limits={"size": limit})
    assert run.success, run.message
    assert run.fun[1] == pytest.approx(limit, rel=1e-6)
    assert run.fun[0] == pytest.approx(fit, rel=1e-5)


@pytest.mark.parametrize("kind", ["kernel", "direct", "functions"])
@pytest.mark.parametrize("limit", np.logspace(-6, 6, 5))
def test_ridge_over_twelve_orders_of_magnitude(limit, kind):
    A, b = longleys()
    U, s, _ = np.linalg.svd(A, full_matrices=False)
    log = optimize.brentq(
        lambda t: np.sum((s * (b @ U) / (s * s + np.exp(t))) ** 2) - limit, -30, 60
    )
    residual = b - U @ (s * s * (b @ U) / (s * s + np.exp(log)))
    goals = [LeastSquares(A, b), Quadratic(2 * np.eye(7))]
    goals = list(map(as_function, goals)) if kind == "functions" else goals
    problem = Problem(goals, None, pqnm.Norm() <= 1e8 if kind == "direct" else None, n=7)
    run = pqnm.pareto_point(problem, limits={"F2": limit})
    assert run.success, run.message
    assert run.fun[1] <= limit * (1 + 1e-6)
    assert run.fun[0] == pytest.approx(residual @ residual / 2, rel=3e-6)


def portfolio(*sets):
    goals = {
        "var": Quadratic(np.diag([0.02, 0.08, 0.18])),
        "ret": pqnm.Maximize(Linear([0.03, 0.06, 0.1])),
    }
    return Problem(goals, subject_to=[Simplex(), *sets])


def distances():
    return Problem([pqnm.Norm(center=c) + L1(0.1) for c in np.eye(3)])


def test_limits_that_only_an_end_meets():
    run = pqnm.pareto_point(portfolio(), limits={"var": 0.09, "ret": 0.1})
    assert run.success
    assert run.x == pytest.approx([0, 0, 1], abs=1e-6)


@pytest.mark.parametrize(
    "problem", [portfolio(), portfolio(pqnm.Norm() <= 0.9), plants(), distances()]
)
@pytest.mark.parametrize("count", [1, None])
def test_every_point_of_a_front_is_accepted_as_limits(problem, count):
    front = pqnm.pareto_front(problem, 6)
    for values in front.F:
        limits = dict(list(zip(problem.names, values, strict=True))[count:])
        run = pqnm.pareto_point(problem, limits=limits)
        assert run.success, run.message
        worse = problem.signs * (run.fun - values)
        assert np.all(worse[count:] <= 1e-6 * abs(values[count:]) + 1e-12)
        assert np.all(worse <= 1e-4 * np.ptp(front.F, axis=0))


def test_a_limit_of_zero():
    problem = Problem({"fit": pqnm.Norm(center=[3, 4]), "size": L1(1)})
    run = pqnm.pareto_point(problem, limits={"size": 0})
    assert run.success
    assert run.x.tolist() == [0, 0]


@pytest.mark.parametrize("options", [{}, {"method": "newton"}], ids=str)
def test_a_zoomed_front_runs_from_limit_to_limit(options):
    front = pqnm.pareto_front(plants(), 5, limits={"cost": 1800, "co2": 800}, **options)
    np.testing.assert_allclose(front.F[:, 0], np.linspace(1200, 1800, 5), rtol=1e-6)
    assert [run.rates().loc["co2", "cost"] for run in front] == pytest.approx([2] * 5, rel=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_a_zoom_into_a_concave_front(seed):
    problem = Problem.from_function(lambda x: [x[0], 1 - x[0] ** 2], subject_to=Box(0, 1), n=1)
    front = pqnm.pareto_front(problem, 8, limits={"F1": 0.6, "F2": 0.91}, seed=seed)
    assert len(front) == 8
    assert front.X[[0, -1], 0] == pytest.approx([0.3, 0.6], abs=1e-5)


@pytest.mark.parametrize("options", [{}, {"method": "newton"}], ids=str)
def test_a_zoom_of_three_objectives_is_whole(options):
    problem = Problem(
        [LeastSquares(np.eye(3), c) for c in np.eye(3)],
        None,
        pqnm.Norm() <= 5 if not options else None,
    )
    front = pqnm.pareto_front(problem, 40, limits={"F1": 0.3, "F2": 0.6}, **options)
    assert len(front) == 40
    assert np.all(front.F[:, :2] <= np.array([0.3, 0.6]) * (1 + 1e-6))
    x, span = cp.Variable(3), np.ptp(front.F, axis=0)
    F = cp.hstack([cp.sum_squares(x - c) / 2 for c in np.eye(3)])
    for w in np.random.default_rng(0).dirichlet([0.5] * 3, 15):
        best = cp.Problem(cp.Minimize(w / span @ F), [F[:2] <= [0.3, 0.6]]).solve(cp.CLARABEL)
        assert -1e-5 <= (front.F @ (w / span)).min() - best <= front.error < 0.04


def test_limits_give_an_unbounded_front_its_ends():
    problem = Problem({"a": Linear([1]), "b": Linear([-1])})
    front = pqnm.pareto_front(problem, 4, limits={"a": 2, "b": 1})
    assert front.X.ravel() == pytest.approx([-1, 0, 1, 2])


@pytest.mark.parametrize("calls", [30, 300, 1500])
def test_a_front_that_is_cut_short_keeps_to_its_limits_and_so_does_its_sequel(calls):
    left = [calls]

    def fun(x):
        left[0] -= 1
        if left[0] == 0:
            raise KeyboardInterrupt
        return [x @ x, (x - 1) @ (x - 1)]

    problem, limits = pqnm.Problem.from_function(fun, n=2, names=["a", "b"]), {"a": 0.5}
    with pytest.raises(KeyboardInterrupt):
        pqnm.pareto_front(problem, 20, limits=limits)
    assert np.all(pqnm.interrupted_front().F[:, 0] <= 0.5 + 1e-6)
    front = pqnm.pareto_front(problem, 40, limits=limits, start=pqnm.interrupted_front())
    np.testing.assert_allclose(front.F[[0, -1], 0], [0, 0.5], atol=1e-5)


def test_a_start_that_leaves_no_room_for_an_end_draws_a_warning():
    problem = pqnm.Problem([pqnm.LeastSquares([[1]], [centre]) for centre in (0, 2)])
    part = pqnm.pareto_front(problem, 5, limits={"F1": 0.5})
    with pytest.warns(RuntimeWarning, match="does not reach the best value of F2"):
        pqnm.pareto_front(problem, 5, start=part)


@ENGINES
def test_an_objective_with_no_weight_still_breaks_ties(options):
    """F₁ is least wherever x₁ = 0, and F₂ then wants x₂ = 2."""
    goals = [Quadratic(np.diag([1, 0])), pqnm.Norm(1, [1, 2]) + Linear([0, 0])]
    problem = Problem(goals, subject_to=Box(-9, 5))
    run = pqnm.pareto_point(problem, weights=[1, 0], x0=[4, -7], **options)
    assert run.success, run.message
    assert run.fun == pytest.approx([0, 1], abs=1e-3)


@ENGINES
@pytest.mark.parametrize("price", [1e7, 1e9])
def test_a_forbidding_price_does_not_cut_off_the_cheapest_plan(price, options):
    """From the second plant to the first, the cost falls by 1e-6 of its range or less."""
    goals = [Linear([10, 20, price]), pqnm.Norm(1, matrix=[[9, 4, 0]]) + Linear(0)]
    problem = Problem(goals, subject_to=[Box(0, 100), Linear([1, 1, 1]) >= 100])
    assert pqnm.pareto_front(problem, 5, **options).F[0] == pytest.approx([1000, 900], rel=1e-2)


CO2 = {
    "linear": Linear([9, 4, 0, 0]),
    "norm": pqnm.Norm(1, matrix=[[9, 4, 0, 0]]) + Linear(0),
    "square": LeastSquares([[9, 4, 0, 0]], [0]),
}


@pytest.mark.parametrize("options", [{}, {"method": "bfgs"}], ids=str)
@pytest.mark.parametrize("co2", CO2)
@pytest.mark.parametrize("price", [1e7, 1e9])
@pytest.mark.parametrize("limits", [{"cost": 5000}, {"imports": 0}], ids=str)
def test_limits_that_rule_out_a_forbidding_price_leave_a_whole_front(limits, price, co2, options):
    goals = {"cost": Linear([10, 20, price, 2 * price]), "co2": CO2[co2]}
    goals |= {"imports": Linear([0, 0, 1, 1])} if "imports" in limits else {}
    problem = Problem(goals, subject_to=[Box(0, 100), Linear([1, 1, 1, 1]) >= 100])
    X = pqnm.pareto_front(problem, 5, limits=limits, **options).X
    assert len(X) == 5
    np.testing.assert_allclose(X[[0, -1], :2], [[100, 0], [0, 100]], atol=0.1)


def test_a_run_that_fails_short_of_a_limit_is_not_called_unbounded():
    problem = Problem([Linear([-1.0]), Quadratic([[2e-3]])])
    run = pqnm.pareto_point(problem, limits={"F2": 1e9}, weights=[1, 0], method="pgm", max_iter=0)
    assert run.status == "max_iter"


def test_nor_is_one_that_fails_short_of_a_far_bound():
    goals = [Smooth(lambda x: -np.log1p(x[0]), convex=True), Linear([1])]
    with pytest.warns(RuntimeWarning, match="max_iter"):
        pqnm.pareto_front(Problem(goals, None, Box(0, 1e18)), 2, x0=[1], method="pgm", max_iter=1)
