"""Constraints as functions, budgets of calls, and what is left when a search is stopped."""

import itertools
import pickle
import time
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import pqnm
from benchmarks.designs import SUSPENSION_BOUNDS, suspension
from pqnm import Box, Linear, Problem

OUTSIDE = NonlinearConstraint(lambda x: x @ x, 1, np.inf)


class Recorded:
    """A function that keeps its calls, and raises `stop` after so many."""

    def __init__(self, fun, stop=None, after=np.inf):
        self.fun, self.stop, self.after = fun, stop, after
        self.X, self.F = [], []

    def __call__(self, x):
        if len(self.X) >= self.after:
            raise self.stop
        self.X.append(x.copy())
        self.F.append(self.fun(x))
        return self.F[-1]

    def beats(self, F, is_feasible=lambda x: True):
        known = np.array([f for x, f in zip(self.X, self.F, strict=True) if is_feasible(x)])
        return any(((known <= f).all(axis=1) & (known < f).any(axis=1)).any() for f in F)


def quarter_circle(fun=lambda x: x, constraint=OUTSIDE):
    """Its front is the unit circle, which is concave."""
    return Problem.from_function(fun, subject_to=[Box(0, 2), constraint], n=2, names=["a", "b"])


def wells(x):
    return 1 - np.exp(-np.sum((x - np.array([[0.5], [-0.5]])) ** 2, axis=1))


@pytest.mark.parametrize("seed", range(3))
def test_a_front_on_a_nonconvex_constraint_is_feasible_whole_and_even(seed):
    front = pqnm.pareto_front(quarter_circle(), 20, seed=seed)
    radius = np.linalg.norm(front.X, axis=1)
    gaps = np.linalg.norm(np.diff(front.F, axis=0), axis=1)
    assert len(front) == 20 and all(point.success for point in front)
    assert np.all((front.X * front.X).sum(axis=1) >= 1) and radius.max() < 1 + 1e-4
    np.testing.assert_allclose(front.X[[0, -1]], [[0, 1], [1, 0]], atol=1e-3)
    assert gaps.max() <= 1.6 * gaps.mean()
    assert front.error is None


@pytest.mark.parametrize("unit", [1, 1e-6, 1e7])
@pytest.mark.parametrize("has_slopes", [True, False])
def test_a_chosen_point_and_its_rate_in_any_units(unit, has_slopes):
    slopes = (lambda x: 2 * x) if has_slopes else "2-point"
    outside = NonlinearConstraint(lambda x: x @ x, unit**2, np.inf, slopes)
    problem = Problem({"a": Linear([1, 0]), "b": Linear([0, 1])}, None, [Box(0, 2 * unit), outside])
    point = pqnm.pareto_point(problem, limits={"a": 0.6 * unit})
    assert point.success
    np.testing.assert_allclose(point.x / unit, [0.6, 0.8], atol=1e-5)
    assert point.rates().loc["a", "b"] == pytest.approx(0.75, rel=1e-3)
    np.testing.assert_allclose(pqnm.pareto_point(problem).x / unit, 0.5**0.5, atol=1e-3)


def test_equations_linear_rows_and_a_maximised_objective_with_no_box():
    goals = {"height": pqnm.Maximize(Linear([0, 0, 1], 5)), "east": Linear([1, 0, 0])}
    sets = [NonlinearConstraint(lambda x: [x @ x], 1, 1), LinearConstraint([[0, 1, 0]], 0.6, 1)]
    front = pqnm.pareto_front(Problem(goals, None, sets), 9, x0=[0.3, 0.7, 0.3])
    assert len(front) == 9
    np.testing.assert_allclose(np.linalg.norm(front.X, axis=1), 1, atol=1e-6)
    np.testing.assert_allclose(front.X[:, 1], 0.6, atol=1e-5)
    np.testing.assert_allclose(front.F[[0, -1]], [[5, -0.8], [5.8, 0]], atol=1e-2)


def test_a_front_in_two_pieces_has_both():
    hole = NonlinearConstraint(lambda x: (x[0] - 0.5) ** 2, 0.04, np.inf)
    problem = Problem([Linear([1, 0]), Linear([-1, 1], 1)], None, [Box(0, 1), hole])
    x = pqnm.pareto_front(problem, 20).X
    assert len(x) == 20 and x[:, 1].max() < 1e-4
    left, right = x[x[:, 0] < 0.5, 0], x[x[:, 0] > 0.5, 0]
    np.testing.assert_allclose(
        [left[0], left[-1], right[0], right[-1]], [0, 0.3, 0.7, 1], atol=0.03
    )


def test_three_objectives_lie_on_their_sphere():
    problem = Problem.from_function(lambda x: x, subject_to=[Box(0, 2), OUTSIDE], n=3)
    front = pqnm.pareto_front(problem, 30)
    assert len(front) == 30
    np.testing.assert_allclose(np.linalg.norm(front.X, axis=1), 1, atol=1e-4)
    assert front.X.max(axis=0).min() > 0.99


@pytest.mark.parametrize("call", [pqnm.pareto_front, pqnm.pareto_point])
@pytest.mark.parametrize("max_evals", [None, 60])
def test_no_feasible_point_gives_the_least_violation(call, max_evals):
    too_far = NonlinearConstraint(lambda x: [x[0], x @ x], [0, 11], np.inf)
    words = (
        r"no point .* meets the constraints\. The least violation is 3, of entry 1 of subject_to"
    )
    with pytest.raises(ValueError, match=words):
        call(quarter_circle(constraint=too_far), max_evals=max_evals)


def test_a_limit_that_cannot_be_met_is_named():
    with pytest.raises(ValueError, match=r"limits\['a'\] = -1 cannot be met"):
        pqnm.pareto_point(quarter_circle(), limits={"a": -1})


@pytest.mark.parametrize(
    "call",
    [
        lambda p: pqnm.minimize(p, [1, 1]),
        lambda p: pqnm.multistart(p, [[1, 1]]),
        lambda p: pqnm.direction(p, [1, 1]),
        lambda p: next(pqnm.reference.iterates(p, [1, 1])),
        lambda p: pqnm.pareto_front(p, method="bfgs"),
        lambda p: pqnm.pareto_point(p, tol=1e-3),
        lambda p: pqnm.pareto_point(p, solver="SCS"),
        lambda p: pqnm.pareto_front(Problem(p.smooth, pqnm.L1(1), p.subject_to)),
        lambda p: pqnm.pareto_front(Problem(p.smooth, None, [*p.subject_to, pqnm.Ellipsoid(3)])),
    ],
)
def test_a_call_that_cannot_take_a_constraint_function_names_it(call):
    problem = Problem([Linear([1, 0]), Linear([0, 1])], None, [Box(0, 2), OUTSIDE])
    with pytest.raises(ValueError, match=r"subject_to\[1\] is a NonlinearConstraint"):
        call(problem)


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: pqnm.WorstCase(OUTSIDE), TypeError, "cannot be a NonlinearConstraint"),
        (lambda: NonlinearConstraint(np.sum, 2, 1), ValueError, r"empty: lb\[0\] is 2"),
        (lambda: NonlinearConstraint(np.sum, np.nan, 1), ValueError, "lb"),
        (lambda: NonlinearConstraint(np.sin, [0, 0, 0], 1), ValueError, "2 values, but lb has 3"),
        (lambda: NonlinearConstraint(lambda x: x[0] > 1, 0, 1), TypeError, "must return numbers"),
    ],
)
def test_a_bad_constraint_is_named(make, error, words):
    with pytest.raises(error, match=words):
        pqnm.pareto_front(quarter_circle(constraint=make()))


@pytest.mark.parametrize("options", [{}, {"method": "bfgs"}, {"n_jobs": 2, "tol": 1e-6}], ids=str)
@pytest.mark.parametrize("max_evals", [1, 2, 7, 40, 150])
def test_a_budget_is_kept_and_nothing_evaluated_beats_the_answer(max_evals, options):
    fun = Recorded(wells)
    problem = Problem.from_function(fun, subject_to=Box(-2, 2), n=3, names=["a", "b"])
    with pytest.warns(RuntimeWarning, match=f"max_evals = {max_evals}"):
        front = pqnm.pareto_front(problem, 30, max_evals=max_evals, **options)
    assert len(fun.X) <= max_evals
    assert len(front) > 0 and not fun.beats(front.F)
    np.testing.assert_array_equal(front.F, [wells(x) for x in front.X])
    for point in front:  # the Pareto set is where all three variables are equal
        assert point.status == "unconfirmed" or np.ptp(point.x) < 1e-2

    fun.X, fun.F = [], []
    with warnings.catch_warnings(record=True):  # a named method also says that its runs were cut
        warnings.simplefilter("always")
        point = pqnm.pareto_point(problem, weights=[1, 2], max_evals=max_evals, **options)
    assert len(fun.X) <= max_evals
    assert point.status in ("max_evals", "converged")
    assert point.fun @ [1, 2] <= np.min(np.array(fun.F) @ [1, 2]) + 1e-6


def test_constraints_are_called_only_where_the_objectives_are():
    fun, constraint = Recorded(lambda x: x), Recorded(lambda x: x @ x)
    problem = quarter_circle(fun, NonlinearConstraint(constraint, 1, np.inf))
    with pytest.warns(RuntimeWarning, match="max_evals"):
        front = pqnm.pareto_front(problem, max_evals=200)
    assert (
        np.array_equal(fun.X, constraint.X) and len(np.unique(fun.X, axis=0)) == len(fun.X) == 200
    )
    assert np.min(fun.X) >= 0 and np.max(fun.X) <= 2
    assert not fun.beats(front.F, lambda x: x @ x >= 1)


def test_the_bar_counts_the_calls(capsys):
    with pytest.warns(RuntimeWarning, match="max_evals"):
        pqnm.pareto_front(quarter_circle(), max_evals=90, progress=True)
    assert "90/90" in (shown := capsys.readouterr().err) and "call" in shown


@pytest.mark.parametrize("options", [{"max_evals": 10_000}, {"method": "bfgs"}], ids=str)
@pytest.mark.parametrize("call", [pqnm.pareto_front, pqnm.pareto_point])
@pytest.mark.parametrize("stop", [KeyboardInterrupt, OSError])
@pytest.mark.parametrize("after", [3, 120])
def test_ctrl_c_or_an_error_leaves_the_points_within_reach(after, stop, call, options):
    fun = Recorded(wells, stop("the licence server is down"), after)
    problem = Problem.from_function(fun, subject_to=Box(-2, 2), n=3, names=["a", "b"])
    with pytest.raises(stop) as caught:
        call(problem, **options)
    front = pqnm.interrupted_front()
    assert caught.value.front is front
    assert len(front) > 0 and not fun.beats(front.F)


def test_a_short_time_gives_the_ends_and_a_point_between(monkeypatch):
    """Each call takes 2 ms by this clock."""
    fun = Recorded(lambda x: x @ x)
    monkeypatch.setattr(time, "monotonic", lambda: 0.004 * len(fun.X))
    problem = Problem([pqnm.Smooth(fun), pqnm.Smooth(lambda x: (x - 1) @ (x - 1))], n=4)
    with pytest.warns(RuntimeWarning, match="max_time"):
        front = pqnm.pareto_front(problem, max_time=3)
    assert len(front) >= 3
    np.testing.assert_allclose(front.F.min(axis=0), 0, atol=1e-3)


def test_a_front_goes_on_from_one_that_was_cut_short():
    with pytest.warns(RuntimeWarning, match="max_evals"):
        part = pqnm.pareto_front(quarter_circle(), 12, max_evals=150)
    for start in pickle.loads(pickle.dumps(part)), part.to_frame():
        front = pqnm.pareto_front(quarter_circle(), 25, start=start)
        assert len(front) == 25 and all(point.success for point in front)
        for point in filter(lambda point: point.success, part):
            assert np.abs(front.X - point.x).max(axis=1).min() < 1e-3
    with pytest.raises(ValueError, match="start has"):
        pqnm.pareto_front(quarter_circle(), start=part, max_evals=2)


def test_workers_give_the_same_front():
    alone, shared = (pqnm.pareto_front(quarter_circle(), 5, n_jobs=jobs) for jobs in (1, 2))
    assert np.array_equal(alone.X, shared.X)


def test_a_stored_problem_keeps_its_constraint():
    outside = NonlinearConstraint(np.linalg.norm, 1, np.inf)
    problem = pickle.loads(pickle.dumps(Problem([Linear([1, 2])], None, [Box(0, 2), outside])))
    assert "NonlinearConstraint(norm" in repr(problem)
    np.testing.assert_allclose(pqnm.pareto_point(problem).x, [1, 0], atol=1e-5)


@pytest.mark.parametrize("seed", range(2))
def test_a_noisy_suspension_takes_few_calls(seed):
    """SciPy's SLSQP, from the middle of the box, ends at 1.753."""
    fun = Recorded(suspension)
    problem = Problem.from_function(fun, subject_to=Box(*SUSPENSION_BOUNDS), names=["a", "travel"])
    point = pqnm.pareto_point(problem, limits={"travel": 9}, seed=seed)
    assert point.success and len(fun.X) < 600
    assert point.fun == pytest.approx([1.753, 9], abs=1e-3)


@pytest.mark.parametrize("noise", [1e-7, 1e-4])
def test_random_noise_is_allowed_for(noise):
    rng = np.random.default_rng(0)
    problem = Problem.from_function(
        lambda x: [x @ x, (x - 1) @ (x - 1)] + noise * rng.normal(size=2),
        subject_to=Box(-1, 2),
        n=3,
    )
    point = pqnm.pareto_point(problem, weights=[1, 3])
    np.testing.assert_allclose(point.x, 0.75, atol=10 * noise**0.5)


def test_a_steep_objective_is_followed_to_its_least_value():
    problem = Problem.from_function(lambda x: [np.exp(x[0]), 50 - x[0]], subject_to=Box(0, 50), n=1)
    assert pqnm.pareto_point(problem, weights=[1, 1e-3]).x == pytest.approx([0], abs=1e-4)
    assert pqnm.pareto_point(problem, weights=[1, 100]).x == pytest.approx([np.log(100)], abs=1e-2)


def test_a_point_on_a_kink_is_not_called_stationary_unless_it_is_the_minimiser():
    def fun(x):
        return [3 * abs(x[0] - x[1]) + np.sum((x - [1.3, -0.7]) ** 2) / 2]

    problem = Problem.from_function(fun, subject_to=Box(-5, 5), n=2)
    for seed, start in zip(range(6), itertools.cycle([None, [5, 2]])):
        point = pqnm.pareto_point(problem, x0=start, seed=seed)
        assert point.status == "unconfirmed" or point.x == pytest.approx([0.3, 0.3], abs=1e-2)


@pytest.mark.parametrize("limit", [{"a": 0}, {"b": 0}])
def test_a_limit_at_the_least_value_is_met(limit):
    problem = Problem.from_function(
        lambda x: [x[0], (x[0] - 0.7) ** 2 + (x[1] - 0.2) ** 2],
        subject_to=Box(0, 1),
        n=2,
        names=["a", "b"],
    )
    point = pqnm.pareto_point(problem, limits=limit)
    np.testing.assert_allclose(point.x, [0.7 * ("b" in limit), 0.2], atol=1e-3)


@pytest.mark.parametrize("options", [{}, {"max_evals": 5000}], ids=str)
def test_a_fit_that_is_flat_wherever_it_looks_is_not_one_point_in_silence(options):
    t = np.arange(0, 1000, 5.0)

    def fun(x):
        peak = np.exp(-((t - 550) ** 2) / 800)
        return [np.sum((x[0] * np.exp(-((t - x[1]) ** 2) / 800) - 3 * peak) ** 2), x[0] ** 2]

    with pytest.warns(RuntimeWarning, match="give x0, or bounds"):
        pqnm.pareto_front(Problem.from_function(fun, subject_to=Box(-9, 9), n=2), 10, **options)


def two_bowls(x):
    return [(x[0] - 1) ** 2 + x[1] ** 2, x[0] ** 2 + (x[1] - 2) ** 2]


@pytest.mark.parametrize("width", [1e4, 1e9])
def test_a_generous_box_changes_no_answer(width):
    sets = [Box(-width, width), NonlinearConstraint(lambda x: x @ x, -np.inf, 2)]
    problem = Problem.from_function(two_bowls, subject_to=sets, n=2)
    even = pqnm.pareto_point(problem, weights=[1, 1], x0=[0.5, 0.5])
    limited = pqnm.pareto_point(problem, limits={"F1": 0.7}, x0=[0.5, 0.5])
    assert even.success and limited.success
    np.testing.assert_allclose(even.x, [0.5, 1], atol=1e-4)
    np.testing.assert_allclose(limited.fun, [0.7, (np.sqrt(5) - np.sqrt(0.7)) ** 2], rtol=1e-5)


@pytest.mark.parametrize("x0", [None, [48, 11]])
def test_a_site_between_two_others_is_found_on_the_globe(x0):
    sites = np.array([[48.137, 11.575], [48.138, 11.577]])
    problem = Problem.from_function(
        lambda x: np.sum(((x - sites) * [111e3, 74e3]) ** 2, axis=1),
        subject_to=Box([-90, -180], [90, 180]),
        n=2,
    )
    point = pqnm.pareto_point(problem, x0=x0)
    assert point.success
    np.testing.assert_allclose(point.x, sites.mean(axis=0), rtol=0, atol=1e-6)


@pytest.mark.parametrize("half_width", [1e5, 1e7, 1e9])
def test_a_narrow_resonance_in_a_wide_band_is_not_taken_for_noise(half_width):
    hertz = 1e9 + np.linspace(-5e3, 5e3, 60)

    def curve(x):
        return x[0] / (1 + ((hertz - x[1]) / x[2]) ** 2)

    measured = np.array([curve([1, 1e9 + 300, 800]), curve([1.1, 1e9 + 500, 900])])
    problem = Problem.from_function(
        lambda x: np.sum((curve(x) - measured) ** 2, axis=1),
        subject_to=Box([0, 1e9 - half_width, 1], [10, 1e9 + half_width, 1e4]),
        n=3,
    )
    front = pqnm.pareto_front(problem, 8, x0=[1, 1e9, 1e3], max_evals=10_000)
    np.testing.assert_allclose(front.X[[0, -1], 1] - 1e9, [300, 500], atol=1)


@pytest.mark.parametrize("starts_at_a_well", [False, True])
def test_a_limit_is_met_in_map_coordinates(starts_at_a_well):
    wells = np.array([[512_000, 5_412_000], [512_300, 5_412_100]])
    clear = NonlinearConstraint(lambda x: np.linalg.norm(x - wells[0] - [150, 30]), 60, np.inf)
    problem = Problem.from_function(
        lambda x: np.sum((x - wells) ** 2, axis=1),
        subject_to=[Box([1e5, 0], [9e5, 1e7]), clear],
        n=2,
    )
    x0 = wells[0] if starts_at_a_well else None
    point = pqnm.pareto_point(problem, limits={"F2": 1e4}, x0=x0)
    np.testing.assert_allclose(point.fun, [(np.sqrt(1e5) - 100) ** 2, 1e4], rtol=1e-5)


def test_a_fixed_cost_hides_no_gain_in_a_wide_box():
    problem = Problem.from_function(
        lambda x: 1e4 + np.sqrt(1 + np.sum((x - [[1e6, 1e6], [1e6 + 2, 1e6]]) ** 2, axis=1)),
        subject_to=Box(0, 2e6),
        n=2,
    )
    point = pqnm.pareto_point(problem, weights=[1, 1], x0=[1e6 - 1, 1e6 + 2])
    np.testing.assert_allclose(point.x - 1e6, [1, 0], atol=1e-2)


@pytest.mark.parametrize("width", [1e3, 1e4, 1e5])
def test_the_bend_of_an_equation_is_not_taken_for_noise(width):
    def residuals(x):
        return x[:2] - np.log(2 + (x[2] - np.array([1, 3])) ** 2)

    sets = [Box(0, width), NonlinearConstraint(residuals, 0, 0)]
    problem = Problem.from_function(lambda x: x[:2], subject_to=sets, n=3)
    point = pqnm.pareto_point(problem, limits={"F1": np.log(2.81)})
    np.testing.assert_allclose(point.x, [np.log(2.81), np.log(3.21), 1.9], atol=1e-5)


@pytest.mark.parametrize("width", [1e2, 1e3])
@pytest.mark.parametrize("side", [0, 1e-3])
def test_a_can_holds_its_litre_in_a_box_of_any_width(width, side):
    litre = NonlinearConstraint(lambda x: np.pi * x[0] ** 2 * x[1] - (1e-3 - side), side, side)
    problem = Problem.from_function(
        lambda x: [2 * np.pi * x[0] * x.sum(), x[1]],
        subject_to=[Box([1e-3, 0.02], width), litre],
        n=2,
    )
    front = pqnm.pareto_front(problem, 10)
    np.testing.assert_allclose(np.pi * front.X[:, 0] ** 2 * front.X[:, 1], 1e-3, rtol=1e-5)
    assert front.F[0, 0] == pytest.approx(3 * (2e-6 * np.pi) ** (1 / 3), rel=1e-4)


def test_the_southern_tip_of_a_small_disc_on_a_map():
    centre = np.array([452_000, 5_411_000])
    disc = NonlinearConstraint(lambda x: np.sum((x - centre) ** 2), -np.inf, 2500)
    problem = Problem.from_function(lambda x: x, subject_to=disc, n=2)
    point = pqnm.pareto_point(problem, weights=[0, 1], x0=centre + 10)
    np.testing.assert_allclose(point.x - centre, [0, -50], atol=0.01)


def test_noise_that_was_measured_far_away_excuses_nothing():
    sets = [Box(1e-3, 1e4), NonlinearConstraint(np.prod, 1e-4, 1e-4)]
    problem = Problem.from_function(lambda x: x, subject_to=sets, n=2)
    np.testing.assert_allclose(pqnm.pareto_point(problem, weights=[1, 1]).x, 0.01, rtol=1e-3)


def test_a_front_reaches_an_end_that_lies_along_a_flat_tail():
    room = NonlinearConstraint(lambda x: 5e3 - (x[0] + x[1]) ** 1.2, 0, np.inf)
    problem = Problem.from_function(
        lambda x: [5e4 / x[0] + x[0] + 2 * x[1], 100 * np.exp(-x[1] / 20) * 100 / x[0]],
        subject_to=[Box([1, 0], 1e9), room],
        n=2,
    )
    with warnings.catch_warnings(record=True):  # a point so far out may be unconfirmed
        warnings.simplefilter("always")
        front = pqnm.pareto_front(problem, 8, x0=[100, 10])
    assert front.F[:, 1].min() < 1e-3 * front.F[:, 1].max()


@pytest.mark.parametrize("seed", range(4))
def test_a_tuned_circuit_has_its_whole_front_in_henries_and_farads(seed):
    def cost_and_impedance(x):
        return [1e3 * x[0] + 1e7 * x[1], -np.sqrt(x[0] / x[1])]

    tuned = NonlinearConstraint(lambda x: 1 / (2 * np.pi * np.sqrt(x.prod())), 1e5, 1e5)
    sets = [Box([1e-6, 1e-12], [1e-2, 1e-6]), tuned]
    problem = Problem.from_function(cost_and_impedance, subject_to=sets, n=2)
    front = pqnm.pareto_front(problem, 12, seed=seed)
    ideal, nadir = np.array([[1 / np.pi, -2000 * np.pi], [10.0025, -100]])
    np.testing.assert_allclose((front.F.min(axis=0) - ideal) / (nadir - ideal), 0, atol=1e-3)


def test_an_equation_with_a_small_side_holds_in_a_wide_box():
    def volume(x):
        return np.pi * x[0] ** 2 * x[1]

    def area_and_height(x):
        return [2 * np.pi * x[0] * x.sum(), x[1]]

    sets = [Box(0.01, 10), NonlinearConstraint(volume, 1e-3, 1e-3)]
    front = pqnm.pareto_front(Problem.from_function(area_and_height, subject_to=sets, n=2), 12)
    np.testing.assert_allclose([volume(x) for x in front.X], 1e-3, rtol=1e-6)
    assert front.F[0, 0] == pytest.approx(3 * (2e-6 * np.pi) ** (1 / 3), rel=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_an_equation_may_be_stated_twice(seed):
    twice = NonlinearConstraint(lambda x: [x @ x, 2 * x @ x], [2, 4], [2, 4])
    problem = Problem.from_function(two_bowls, subject_to=[Box(-3, 3), twice], n=2)
    best = [(np.sqrt(2) - 1) ** 2, (2 - np.sqrt(2)) ** 2]
    front = pqnm.pareto_front(problem, 10, seed=seed)
    np.testing.assert_allclose(front.F.min(axis=0), best, atol=1e-4)


def test_a_constraints_labelled_sides_are_matched_by_name():
    sides = pd.Series({"b": -1, "a": -2})
    floor = NonlinearConstraint(lambda x: pd.Series({"a": x[0], "b": x[1]}), sides, np.inf)
    problem = Problem([Linear([1, 0]), Linear([0, 1])], None, [Box(-3, 3), floor])
    np.testing.assert_allclose(pqnm.pareto_point(problem, weights=[1, 1]).x, [-2, -1], atol=1e-5)


def test_an_earlier_front_is_kept_when_there_is_no_time_for_more():
    earlier = pqnm.pareto_front(quarter_circle(), 10)
    with pytest.warns(RuntimeWarning, match="time ran out"):
        front = pqnm.pareto_front(quarter_circle(), 20, start=earlier, max_time=1e-9)
    np.testing.assert_array_equal(front.X, earlier.X)
    assert all(point.success for point in front)
