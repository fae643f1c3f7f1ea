"""One chosen point, fronts that are cut short, and the bound on a front's error."""

import itertools
import time

import cvxpy as cp
import numpy as np
import pytest
from scipy.spatial import KDTree

import pqnm
from pqnm import LeastSquares, Problem

RNG = np.random.default_rng(0)
A, B = RNG.standard_normal((3, 8, 4)), RNG.standard_normal((3, 8))
UNITS = np.array([1e-3, 1, 1e4])
FITS = {name: u * LeastSquares(a, b) for name, u, a, b in zip("abc", UNITS, A, B, strict=True)}
NEAR = Problem({"a": LeastSquares([[1]], [0]), "b": LeastSquares([[1]], [2])})


def by_cvxpy(goal, limits=lambda f: []):
    """The fits, in like units, where `goal` of them is least."""
    x = cp.Variable(4)
    f = [cp.norm(a @ x - b) ** 2 / 2 for a, b in zip(A, B, strict=True)]
    cp.Problem(cp.Minimize(goal(f)), limits(f)).solve(cp.CLARABEL)
    return np.array([term.value for term in f])


def test_weights_are_in_the_users_units():
    run = pqnm.pareto_point(Problem(FITS), weights={"a": 2e3, "c": 1e-4})
    assert run.success
    np.testing.assert_allclose(run.fun / UNITS, by_cvxpy(lambda f: 2 * f[0] + f[2]), rtol=1e-4)


def test_limits_are_met_and_bind():
    middle = by_cvxpy(sum)
    limits = dict(zip("ab", (middle * UNITS)[:2] * 1.02, strict=True))
    run = pqnm.pareto_point(Problem(FITS), limits=limits)
    best = by_cvxpy(lambda f: f[2], lambda f: [f[i] <= 1.02 * middle[i] for i in (0, 1)])
    assert run.success
    assert np.all(run.fun[:2] <= list(limits.values()))
    assert run.fun[2] / UNITS[2] == pytest.approx(best[2], rel=1e-6)


def test_the_compromise_has_equal_shortfalls():
    ends = np.array([by_cvxpy(lambda f, i=i: f[i])[[0, 2]] for i in (0, 2)])
    run = pqnm.pareto_point(Problem({name: FITS[name] for name in "ac"}))
    ideal, span = ends.min(axis=0), np.ptp(ends, axis=0)
    best = by_cvxpy(lambda f: cp.maximum(*((f[2 * i] - ideal[i]) / span[i] for i in (0, 1))))
    np.testing.assert_allclose(run.fun / UNITS[[0, 2]], best[[0, 2]], rtol=1e-4)


def test_a_limit_on_a_maximised_objective_is_a_floor():
    gain = pqnm.Maximize(pqnm.Linear([1.0, 3.0]))
    problem = Problem({"risk": pqnm.Quadratic(np.eye(2)), "gain": gain}, subject_to=pqnm.Simplex())
    run = pqnm.pareto_point(problem, limits={"gain": 2.5})
    np.testing.assert_allclose(run.x, [0.25, 0.75], atol=1e-6)
    with pytest.raises(ValueError, match=r"limits\['gain'\] = 4 cannot be met.* is 3\."):
        pqnm.pareto_point(problem, limits={"gain": 4})


def test_a_limit_reaches_into_a_concave_front():
    problem = Problem.from_function(lambda x: [x[0], 1 - x[0] ** 2], subject_to=pqnm.Box(0, 1), n=1)
    run = pqnm.pareto_point(problem, limits={problem.names[0]: 0.4})
    np.testing.assert_allclose(run.fun, [0.4, 0.84], atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"limits": {"a": 0.1, "b": 0.1}}, ValueError, "together with the limit on 'a'"),
        ({"limits": {"z": 1}}, ValueError, "limits names 'z'"),
        ({"limits": [1, 2]}, TypeError, "limits must map names"),
        ({"weights": [1, -1]}, ValueError, "weights must be ≥ 0"),
        ({"weights": [1, 1, 1]}, ValueError, "weights has 3 entries"),
    ],
)
def test_a_bad_choice_is_named(arguments, error, words):
    with pytest.raises(error, match=words):
        pqnm.pareto_point(NEAR, **arguments)


def test_the_chosen_point_is_marked():
    run = pqnm.pareto_point(NEAR)
    ax = pqnm.pareto_front(NEAR, 4).plot(mark=run)
    drawn = [line.get_xydata() for line in ax.lines] + [c.get_offsets() for c in ax.collections]
    assert any(np.shape(xy) == (1, 2) and np.allclose(xy, run.fun) for xy in drawn)


@pytest.mark.parametrize("n_points", [2, 5, 40])
def test_the_error_bounds_the_distance_to_the_true_front(n_points):
    front = pqnm.pareto_front(NEAR, n_points)
    t = np.linspace(0, 1, 2001)
    line = [np.linspace(p, q, 20_000) for p, q in itertools.pairwise(front.F / 2)]
    distance = KDTree(np.vstack(line)).query(np.column_stack([t**2, (1 - t) ** 2]))[0].max()
    assert distance - 1e-8 <= front.error <= 3 * distance


def test_three_objectives_without_a_proof_have_no_error_and_are_even():
    problem = Problem.from_function(Problem(FITS), n=4, names=list(FITS))
    front = pqnm.pareto_front(problem, 60)
    f = front.F / np.ptp(front.F, axis=0)
    nearest = KDTree(f).query(f, 2)[0][:, 1]
    assert front.error is None
    assert nearest.max() / nearest.min() <= 2


def wells(after, then):
    """Two wells at 0 and 1. `then` is run at every call past a number of calls."""
    calls = itertools.count()

    def fun(x):
        if next(calls) > after:
            then()
        return [np.sum((x - c) ** 2 + (x - c) ** 4) for c in (0, 1)]

    return Problem.from_function(fun, n=2, convex=True)


def assert_part_of_the_segment(front):
    assert 2 <= len(front.X) < 500
    np.testing.assert_allclose(front.X[[0, -1]], [[0, 0], [1, 1]], atol=1e-4)
    np.testing.assert_allclose(front.X[:, 0], front.X[:, 1], atol=1e-5)


def test_a_front_out_of_time_spans_its_range(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    with pytest.warns(RuntimeWarning, match="max_time = 10"):
        front = pqnm.pareto_front(wells(1000, lambda: now.__setitem__(0, 11.0)), 500, max_time=10)
    assert_part_of_the_segment(front)


def test_ctrl_c_carries_the_points_so_far():
    def interrupt():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        pqnm.pareto_front(wells(1000, interrupt), 500)
    assert_part_of_the_segment(caught.value.front)
