"""The harder test problems, the rival with a shared matrix, and the equal budgets."""

from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import LbfgsInvHessProduct, minimize, rosen

import pqnm
from compendium import testbed
from compendium.accuracy import ACCURATE, gap
from compendium.model import Model
from compendium.testbed import equal_budgets, shared_bfgs
from pqnm import problems

HARD = problems.names(hard=True)


def differences(function, x):
    steps = 1e-6 * np.eye(len(x))
    return np.array([function(x + h) - function(x - h) for h in steps]).T / 2e-6


def minimiser(g, n):
    return minimize(g.fun, np.full(n, 0.8), jac=g.grad, options={"gtol": 1e-8}).x


def test_the_harder_set_leaves_the_standard_one_as_it_is():
    assert len(problems.names()) == 27
    assert not set(HARD) & set(problems.names())
    assert problems.names(convex=False, hard=True) == ["ROSEN"]
    with pytest.raises(TypeError, match="hard"):
        problems.names(hard="yes")


def test_values_worked_from_the_formulas():
    x = np.array([0.3, -1.2, 0.7])
    assert problems.get("ROSEN", n=3)(x)[0] == pytest.approx(rosen(x))
    assert problems.get("ROSEN", n=3)([0.5] * 3)[1] == 0
    assert problems.get("WIRE", n=2)([1, 0]) == pytest.approx([8 + 5 * np.e, 8 + 5 / np.e])
    assert problems.get("LOGIT")(np.zeros(100)) == pytest.approx([np.log(2)] * 2)
    assert problems.get("LSE")(np.zeros(50))[1] == pytest.approx(np.log(200))
    assert problems.get("ILLQ")(np.cos(np.arange(1, 51)))[0] == pytest.approx(0, abs=1e-20)


@pytest.mark.parametrize("n", [2, None])
@pytest.mark.parametrize("name", HARD)
def test_the_gradients_are_those_of_the_values(name, n):
    problem = problems.get(name, n=n)
    model, x = Model.of(problem), problem.starts(1)[0] / 10
    J = model.jacobian(x)
    np.testing.assert_allclose(differences(model.smooth, x), J, atol=1e-6 * abs(J).max())


@pytest.mark.parametrize("name", HARD)
def test_each_is_badly_conditioned_and_has_a_trade_off_within_its_bounds(name):
    model = Model.of(problems.get(name))
    ends = np.array([minimiser(g, model.n) for g in model.objectives])
    assert (abs(ends) < model.upper).all()
    F = np.array([model(x) for x in ends])
    assert (F[1, 0] > F[0, 0] + 0.1) and (F[0, 1] > F[1, 1] + 0.1)
    for g, x in zip(model.objectives, ends, strict=True):
        assert np.linalg.cond(differences(g.grad, x)) > 500


@pytest.mark.parametrize("name", HARD)
def test_the_convex_ones_are_convex(name):
    problem = problems.get(name)
    model = Model.of(problem)
    hessians = [differences(g.grad, x / 10) for g in model.objectives for x in problem.starts(3)]
    assert (np.linalg.eigvalsh(hessians).min() > -1e-4) == problem.is_convex


@pytest.mark.parametrize("variant", problems.VARIANTS)
@pytest.mark.parametrize("name", HARD)
def test_bfgs_solves_each_but_not_at_once(name, variant):
    problem = problems.get(name, variant, n=10)
    run = pqnm.minimize(problem, problem.starts(1)[0])
    assert gap(Model.of(problem), run.x) <= ACCURATE
    assert run.nit > 2


def test_the_shared_matrix_is_scipys_limited_memory_inverse():
    rng = np.random.default_rng(0)
    S, rows = rng.standard_normal((2, 4, 6))
    U = S * np.arange(1, 7)
    found = shared_bfgs.inverse_times(list(map(shared_bfgs.Pair, S, U)), rows)
    np.testing.assert_allclose(found, rows @ LbfgsInvHessProduct(S, U).todense())


@pytest.mark.parametrize("n", [1, 2, 6])
def test_the_weights_are_cvxpys(n):
    J, w = 1 + np.random.default_rng(n).standard_normal((4, n)), cp.Variable(4, nonneg=True)
    least = cp.Problem(cp.Minimize(cp.sum_squares(w @ J)), [cp.sum(w) == 1]).solve(cp.CLARABEL)
    found = shared_bfgs.least_weights(J @ J.T)
    assert found.min() >= 0 and found.sum() == pytest.approx(1)
    assert np.sum((found @ J) ** 2) == pytest.approx(least, abs=1e-7)


@pytest.mark.parametrize("length", [1e-4, 1, 1e3])
def test_the_step_meets_wolfes_conditions_and_gives_a_positive_curvature(length):
    problem = problems.get("ROSEN", n=4)
    case = testbed.Case(problem, 10_000)
    for x in problem.starts(20):
        here = shared_bfgs.Point(x, case.g(x), case.jacobian(x))
        weights = shared_bfgs.least_weights(here.J @ here.J.T)
        there = shared_bfgs.wolfe(case, here, -length * weights @ here.J)
        s, u = shared_bfgs.secant_pair(here, there, weights)
        slope = (here.J @ s).max()
        assert (problem(there.x) - problem(x) <= 1e-4 * slope).all()
        assert (there.J @ s).max() >= 0.1 * slope
        assert s @ u > 0


def test_the_rival_solves_smooth_cases_and_refuses_kinks():
    methods = {"it": shared_bfgs.solve}
    found = testbed.compare(methods, ["SP1", "MOP7", "ROSEN"], ["plain", "l1"], 2, rivals={})
    solved = found.runs.groupby("variant")["solved"].sum()
    assert solved.to_dict() == {"l1": 0, "plain": 6}
    assert "for smooth objectives" in repr(found)


@pytest.mark.parametrize("solver", ["pgm", "zfista"])
def test_a_run_is_cut_at_its_budget_whoever_the_solver(solver):
    if solver == "zfista":
        pytest.importorskip("zfista")
    row = equal_budgets.point(solver, "WIRE", "plain", 0, budget=300)
    assert (row["status"], row["solved"]) == ("capped", False)
    assert 300 <= row["evaluations"] < 330


def test_a_front_is_cut_at_its_budget_and_keeps_its_points_so_far():
    case = problems.get("BK1")
    meter = equal_budgets.Meter(case, 300)
    assert 2 <= len(equal_budgets.our_front(meter)) < 100
    assert 300 <= meter.evaluations < 330
    assert len(equal_budgets.our_front(equal_budgets.Meter(case, 20_000))) == 100


def test_each_saved_run_is_solved_or_among_the_failures_shown():
    saved = equal_budgets.load_hard(Path(__file__).parents[2] / "figures/comparison")
    shown = saved.errors()["runs"].sum() + saved.failures()["runs"].sum()
    assert saved.runs["solved"].sum() + shown == len(saved.runs)
