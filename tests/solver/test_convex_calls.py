"""The arguments of a convex front, what it refuses, and what it keeps when it is stopped."""

import itertools
import pickle
import subprocess
import sys
import time

import cvxpy as cp
import joblib
import numpy as np
import pandas as pd
import pytest

import pqnm
from pqnm import Problem
from pqnm.pareto import proof


def dispatch(demand=(6, 9, 8), oil=99):
    power = cp.Variable((3, 3), nonneg=True, name="power")
    goals = {"cost": cp.sum([20, 45, oil] @ power), "co2": cp.sum([9, 4, 9] @ power)}
    return Problem.from_cvxpy(goals, [cp.sum(power, axis=0) >= np.array(demand), power <= 9])


def distances(m=2):
    x = cp.Variable(3, name="x")
    return Problem.from_cvxpy([cp.sum_squares(x - c) + cp.norm(x) / 4 for c in np.eye(3)[:m]])


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize(
    ("make", "place"),
    [
        (lambda x, data: ([x[0], x[1]], [x <= 9, x >= data]), r"constraints\[1\]"),
        (lambda x, data: ([x[0], x[1]], [data @ x == 1]), r"constraints\[0\]"),
        (lambda x, data: ({"a": x[0], "b": cp.norm(x - data)}, []), "objective 'b'"),
        (lambda x, data: ([cp.huber(x[0]), data @ x], []), r"objectives\[1\]"),
    ],
)
def test_data_that_are_not_finite_are_named(make, place, bad):
    with pytest.raises(ValueError, match=rf"{place} holds (NaN|-?inf) at \[1\]"):
        Problem.from_cvxpy(*make(cp.Variable(3), np.array([6, bad, 8])))


def test_nan_in_the_bounds_of_a_variable_is_refused():
    with pytest.raises(ValueError, match=r"(?i)nan"):
        Problem.from_cvxpy([cp.sum(cp.Variable(2, bounds=[np.array([0, np.nan]), 1]))])


def test_a_geometric_program_is_refused_with_advice():
    x = cp.Variable(2, pos=True)
    with pytest.raises(ValueError, match="take logarithms"):
        Problem.from_cvxpy([x[0] * x[1], 1 / x[0]], [x <= 2])


def test_hubers_threshold_keeps_its_value():
    x, threshold = cp.Variable(), cp.Parameter(nonneg=True, value=1.0)
    problem = Problem.from_cvxpy([cp.huber(x - 5, threshold), cp.abs(x)])
    threshold.value = 4.0
    assert pqnm.pareto_front(problem, 2).F[-1] == pytest.approx([9, 0], abs=1e-6)


@pytest.mark.parametrize("other", [{"demand": (9, 6, 8)}, {"oil": 10}], ids=str)
def test_a_front_of_other_data_is_refused_but_its_table_is_checked(other):
    front = pqnm.pareto_front(dispatch(), 5)
    with pytest.raises(ValueError, match="start is a front of another problem: its data differ"):
        pqnm.pareto_front(dispatch(**other), 5, start=front)
    checked = pqnm.pareto_front(dispatch(**other), 9, start=front.to_frame())
    fresh = pqnm.pareto_front(dispatch(**other), 9)
    np.testing.assert_allclose(checked.F[[0, -1]], fresh.F[[0, -1]])
    assert np.all(
        checked.X.reshape(-1, 3, 3).sum(axis=1) >= np.array(other.get("demand", 0)) - 1e-9
    )


@pytest.mark.parametrize("make", [dispatch, distances, lambda: distances(3)])
@pytest.mark.parametrize("index", [True, False])
def test_a_front_goes_on_from_a_saved_table(make, index, tmp_path):
    first = pqnm.pareto_front(make(), 6)
    first.to_frame().to_csv(tmp_path / "front.csv", index=index)
    finer = pqnm.pareto_front(make(), 15, start=pd.read_csv(tmp_path / "front.csv"))
    assert len(finer) == 15
    assert all(np.abs(finer.X - x).max(axis=1).min() < 1e-12 for x in first.X)


def test_the_same_model_stated_again_takes_its_own_stored_front():
    front = pickle.loads(pickle.dumps(pqnm.pareto_front(distances(), 4)))
    assert len(pqnm.pareto_front(distances(), 7, start=front)) == 7


def test_a_table_with_a_hole_or_without_a_column_is_refused():
    table = pqnm.pareto_front(distances(), 4).to_frame()
    with pytest.raises(ValueError, match=r"start has no column 'x\[1\]'"):
        pqnm.pareto_front(distances(), start=table.drop(columns="x[1]"))
    table.loc[2, "x[1]"] = np.nan
    with pytest.raises(ValueError, match=r"start.*(NaN|nan)"):
        pqnm.pareto_front(distances(), start=table)


@pytest.mark.parametrize(
    ("make", "solver"),
    [(distances, "SCS"), (dispatch, "scs"), (dispatch, "CLARABEL"), (dispatch, "SCIPY")],
)
def test_another_solver_finds_the_same_front(make, solver):
    ours, theirs = pqnm.pareto_front(make(), 6), pqnm.pareto_front(make(), 6, solver=solver)
    assert {run.route for run in theirs.results} == {solver.lower()}
    np.testing.assert_allclose(theirs.F[[0, -1]], ours.F[[0, -1]], rtol=1e-4)
    limits = {ours.names[0]: ours.F[2, 0]}
    point = pqnm.pareto_point(make(), limits=limits, solver=solver)
    assert point.success
    np.testing.assert_allclose(point.fun, ours.F[2], rtol=1e-4)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"solver": "SIMPLEX"}, "solver must be one that cvxpy has installed"),
        ({"solver": "OSQP"}, "solver 'OSQP' cannot take this problem"),
        ({"solver": "SCS", "method": "bfgs"}, "solver and method do not go together"),
        ({"n_points": 10**9}, "n_points must be at most 100,000"),
    ],
)
def test_a_bad_option_is_named(options, words):
    with pytest.raises(ValueError, match=words):
        pqnm.pareto_front(distances(), **options)


def test_threads_give_the_same_front():
    with joblib.parallel_config(backend="threading"):
        shared = pqnm.pareto_front(distances(), 30, n_jobs=2)
    assert np.array_equal(shared.X, pqnm.pareto_front(distances(), 30).X)


def test_highs_may_have_other_threads_afterwards():
    script = """
import cvxpy as cp, pqnm
x = cp.Variable(2, nonneg=True)
pqnm.pareto_front(pqnm.Problem.from_cvxpy([x[0], x[1]], [cp.sum(x) >= 1]), 3)
assert cp.Problem(cp.Minimize(cp.sum(x)), [x >= 1]).solve(solver="HIGHS", threads=7) == 2
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_failed_result_is_not_assigned(monkeypatch):
    problem, clock = distances(), itertools.count()
    monkeypatch.setattr(time, "monotonic", lambda: next(clock))
    with pytest.raises(ValueError, match="its status is 'max_time'"):
        problem.assign(pqnm.pareto_point(problem, max_time=1))


@pytest.mark.parametrize("make", [dispatch, distances, lambda: distances(3)])
def test_a_huge_front_keeps_to_its_time(make, monkeypatch):
    problem, clock = make(), itertools.count()
    monkeypatch.setattr(time, "monotonic", lambda: next(clock))
    with pytest.warns(RuntimeWarning, match="max_time = 300"):
        front = pqnm.pareto_front(problem, 100_000, max_time=300)
    assert 2 < len(front) <= 300


@pytest.mark.parametrize("make", [dispatch, distances, lambda: distances(3)])
def test_ctrl_c_at_any_answer_keeps_points_from_which_to_go_on(make, monkeypatch):
    problem = make()
    whole = pqnm.pareto_front(problem, 8)
    check_the_time = pqnm.support.evaluations.Cache.check_the_time
    for last in 0, 3, 7, 12:
        calls = itertools.count()

        def stop(cache, last=last, calls=calls):
            if next(calls) == last:
                raise KeyboardInterrupt
            check_the_time(cache)

        monkeypatch.setattr(pqnm.support.evaluations.Cache, "check_the_time", stop)
        with pytest.raises(KeyboardInterrupt):
            pqnm.pareto_front(problem, 8)
        assert len(pqnm.interrupted_front()) >= (last > 3)
        front = pqnm.pareto_front(problem, 8, start=pqnm.interrupted_front())
        assert len(front) == 8
        np.testing.assert_allclose(front.F.min(axis=0), whole.F.min(axis=0), atol=1e-6)


def test_ctrl_c_while_the_error_is_worked_out_keeps_this_calls_points(monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    whole = pqnm.pareto_front(dispatch(), 7)
    monkeypatch.setattr(proof, "proven_error", stop)
    with pytest.raises(KeyboardInterrupt):
        pqnm.pareto_front(dispatch(), 7)
    assert np.array_equal(pqnm.interrupted_front().X, whole.X)


@pytest.mark.parametrize("options", [{}, {"method": "newton"}], ids=str)
@pytest.mark.parametrize("cost", [pqnm.Linear([10, 20]), pqnm.Quadratic(np.eye(2))], ids=repr)
def test_a_limit_that_does_not_bind_has_a_rate_of_zero(cost, options):
    problem = Problem({"cost": cost, "co2": pqnm.Linear([9, 4])}, subject_to=pqnm.Simplex())
    rates = pqnm.pareto_point(problem, limits={"co2": 15}, **options).rates()
    assert rates.loc["co2", "cost"] == 0
    assert np.isnan(rates.loc["cost", "co2"])


def test_a_hypervolume_that_would_take_minutes_is_refused():
    goals = [pqnm.LeastSquares(np.eye(10), centre) for centre in np.eye(10)]
    starts = np.random.default_rng(0).dirichlet(np.ones(10), 100)
    front = pqnm.multistart(Problem(goals), starts)
    with pytest.raises(ValueError, match=r"at most 60 points in 10 objectives.*hv_approx"):
        front.hypervolume(np.full(10, 2))
