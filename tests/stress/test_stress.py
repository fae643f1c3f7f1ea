"""A slice of `make stress`. To see one case: PYTHONPATH=tests python -m stress.run --only NAME"""

import numpy as np
import pytest

from stress import convex_problems, real_problems
from stress import run as stress


def test_a_slice_of_the_stress_run():
    outcomes = [stress.trial(stress.name_of(seed)) for seed in range(200)]
    assert [str(outcome) for outcome in outcomes if outcome.faults] == []
    failed = [str(outcome) for outcome in outcomes if outcome.failed]
    assert len(failed) <= (1 - stress.TARGETS["named methods"]) * len(outcomes), "\n".join(failed)
    assert {"compiled", "cvxpy"} <= {outcome.route for outcome in outcomes}


@pytest.mark.parametrize("kind", convex_problems.KINDS)
def test_a_slice_of_each_convex_kind(kind):
    outcomes = [stress.trial(f"{kind}/{seed}", patience=360) for seed in range(1, 5)]
    assert [str(outcome) for outcome in outcomes if outcome.faults] == []
    assert sum(outcome.failed for outcome in outcomes) <= 1


TRAPS = {
    "an end that passes a bound, by little beside its huge value": "260001029",
    "twin objectives, and a long step that ends beside a row": "250003870",
    "a gain that is less than the noise of an idle term": "240003043",
    "a weighted sum whose huge value hardly varies": "weighted/3375001",
    "a weighted sum whose front is far longer than its bend": "weighted/10006078",
    "a rival that is lower only for a move onto a kink": "weighted/10000673",
    "a vertex at which the kernel's step leads uphill": "300004216",
    "an exact fit whose tie only a later trial breaks": "300020071",
    "an end that the solve for its tie finds more exactly": "330030082",
    "a large gain that the rounding of gradients could feign": "360005587",
    "a cone solver that is stuck in units which noise fills": "360003039",
    "an exact fit whose residues differ from point to point": "370001129",
    "a valley beside a variable on a bound": "310084212",
    "a valley beside a variable that a cone solver leaves just off a bound": "370005813",
    "a real gain that is less than the bound on the gradient's rounding": "auto/370000635",
    "a huge constant that lengthens the differences of an exact gradient": "auto/410010715",
    "an exact fit whose long spacing overstates the noise": "310140372",
    "a budget that is a residue beside its bounds": "330035036",
    "two ends that all but coincide": "330024375",
    "a tie whose weight is lost in the solver's error": "prices/12001260",
}


@pytest.mark.parametrize("trap", TRAPS)
def test_a_trap_is_solved_or_fails_openly(trap):
    assert stress.trial(TRAPS[trap], patience=360).faults == ()


@pytest.mark.parametrize("job", ["bfgs", "newton", "lasso", "halves"])
@pytest.mark.parametrize("data", real_problems.DATA)
def test_real_data_in_raw_units(data, job):
    outcome = stress.trial(f"{data}/{job}", patience=360)
    assert (outcome.status, outcome.faults) == ("converged", ()), str(outcome)


@pytest.mark.parametrize("name", [*range(60), "longley-everyday/lasso", "cancer/ridge"])
def test_pqnm_and_the_judge_are_given_the_same_objectives(name):
    case = stress.load(name)
    X = [case.chart.x(y) for y in np.random.default_rng(0).standard_normal((2, case.chart.n))]
    theirs = case.build()(np.array(X)) * case.build().signs / case.units
    ours = np.array([case.judge.values(case.chart.y(x)) for x in X])
    change = ours[1] - ours[0]
    rounding = 1e-13 * np.abs(theirs).max(axis=0) + 1e-6 * np.maximum(np.abs(change), 1)
    assert np.all(np.abs(theirs[1] - theirs[0] - change) <= rounding)
