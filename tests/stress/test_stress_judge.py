"""The stress run can be believed: it draws every kind, and its judge tells right from wrong."""

from dataclasses import replace

import numpy as np
import pytest

import pqnm
from stress import random_problems, real_problems
from stress import run as stress
from stress.cases import Case, Chart
from stress.judge import ALLOWED, Judge, Objective, Rows, Squares
from stress.random_problems import random_case


def test_the_seeds_draw_every_kind():
    words = {w.strip(",;") for seed in range(600) for w in random_case(seed).about.split()}
    tables = random_problems.SMOOTH + random_problems.NONSMOOTH + random_problems.SETS
    assert {kind.__name__ for kind, _, _ in tables} - words == {"none"}


def test_the_quick_bound_is_never_below_the_gain_that_cvxpy_finds():
    gains = []
    for seed in range(40):
        case = random_case(seed)
        judge, y = case.judge.alone(0), np.cos(np.arange(case.chart.n)) / 2
        w = 1 / judge.slopes(y)
        gains.append(judge.gain(y, w))
        assert judge.bound(y, w) >= gains[-1] - ALLOWED / 10
    assert np.median(gains) > 1000 * ALLOWED


@pytest.mark.parametrize("data", sorted(real_problems.DATA.keys() - {"cancer", "spector"}))
def test_the_judge_accepts_lstsq_on_standardised_columns_and_not_a_point_nearby(data):
    case, table = stress.load(f"{data}/bfgs"), real_problems.table(data)
    mean, deviation = table.mean(axis=0), table.std(axis=0)
    Z = (table - mean) / deviation
    slopes = np.linalg.lstsq(Z[:, :-1], Z[:, -1])[0] * deviation[-1] / deviation[:-1]
    x = np.append(slopes, mean[-1] - mean[:-1] @ slopes)
    assert not list(stress.point_faults(case, x, np.ones(1)))
    x[-1] += deviation[-1] / 100
    assert list(stress.point_faults(case, x, np.ones(1)))


def segment(*conditions):
    """½‖y − c‖² for two centres, so that the Pareto set is the segment from (0, 0) to (1, 0)."""
    centres = np.array([[0.0, 0], [1, 0]])
    return Case(
        "",
        lambda: pqnm.Problem([pqnm.LeastSquares(np.eye(2), c) for c in centres]),
        Chart(np.ones(2), np.zeros(2)),
        Judge([Objective(Squares(np.eye(2), c)) for c in centres], conditions),
        np.ones(2),
        None,
        n_points=3,
    )


@pytest.mark.parametrize("weights", [(0.5, 0.5), (1, 0), (0, 0), (np.nan, 1)])
def test_the_verdict_does_not_depend_on_the_weights_that_pqnm_reports(weights):
    judge, weights = segment().judge, np.array(weights)
    assert judge.excess(np.array([0.5, 0]), weights) <= ALLOWED
    assert judge.excess(np.array([0.5, 0.01]), weights) > ALLOWED


def test_an_infeasible_point_is_refuted():
    judge = segment(Rows(np.eye(2), np.full(2, 0.499))).judge
    assert judge.excess(np.array([0.5, 0]), np.ones(2)) == pytest.approx(0.001)


@pytest.mark.parametrize(
    ("points", "fault"),
    [
        ([[0, 0], [0.5, 0], [1, 0]], None),
        ([[0.5, 0]], "the end of objective 0"),
        ([[0, 0], [0.5, 0], [0.9, 0]], "the end of objective 1"),
        ([[0, 0], [1, 0]], "2 distinct points"),
        ([[0, 0], [1, 0], [1, 0]], "2 distinct points"),
        ([[0, 0], [0.5, 0.1], [1, 0]], "from optimal"),
        ([[0, 0], [1, 0], [1, 1]], "own runs dominates"),
    ],
)
def test_a_front_is_refuted_for_each_kind_of_fault(points, fault):
    case = segment()
    problem = case.build()
    run = pqnm.minimize(problem, [0.5, 0])
    runs = [replace(run, x=np.array(x, float), fun=problem(x)) for x in points]
    faults = "; ".join(stress.front_faults(case, pqnm.Front(runs, problem.names)))
    assert fault in faults if fault else not faults


@pytest.mark.parametrize(
    ("offset", "size", "y", "is_slight"),
    [
        (0, 1, [0.5, 0.01], False),
        (0, 1e6, [0.5, 0.01], True),
        (0, 1e6, [0.5, 1], False),
        (0, 1e6, [0.6001, 0], False),
        (1e7, 1e6, [0.6001, 0], True),
        (1e7, 1e6, [0.61, 0], False),
    ],
)
def test_only_the_last_digits_of_huge_numbers_are_a_blemish(offset, size, y, is_slight):
    case = segment(Rows(np.eye(1, 2), np.array([0.6])))
    case.chart = Chart(np.ones(2), np.full(2, offset))
    y, w = np.array(y), np.ones(2)
    assert case.judge.excess(y, w) > ALLOWED
    assert stress.is_in_the_last_digits(case, y, w, np.full(2, size)) == is_slight


def test_a_case_that_never_ends_is_stopped():
    with pytest.raises(stress.TooSlow), stress.time_limit(0.05):
        while True:
            pass
