"""pqnm.reference: the paper's algorithms as printed."""

import subprocess
import sys
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pqnm
from pqnm import paper, reference

BOWLS = [pqnm.Quadratic([[3, 1], [1, 2]], [-4, 1]), pqnm.Quadratic([[9, -2], [-2, 4]], [1, -6])]


def test_it_fits_on_a_page():
    assert len(Path(reference.__file__).read_text(encoding="utf-8").splitlines()) <= 180


def test_it_loads_on_first_use():
    code = "import sys, pqnm; assert 'cvxpy' not in sys.modules; pqnm.reference.iterates"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_steps_that_can_be_worked_by_hand():
    """On 3x², with ω = 1: d = −6x/2, and (11) rejects λ = 1. Then B = 6, and d = −6x/7."""
    path = reference.iterates(pqnm.Problem([pqnm.Quadratic([[6]])]), [1], omega=1, max_iter=2)
    assert_allclose(path.ravel(), [1, 0.25, 0.25 / 7], rtol=1e-9)


@pytest.mark.parametrize("line_search", [True, False])
@pytest.mark.parametrize("method", paper.METHODS)
def test_the_fast_solver_takes_the_same_steps_to_the_end(method, line_search):
    problem, x0 = paper.instance(0.5), paper.starts(1)[0]
    path = reference.iterates(problem, x0, method, line_search=line_search)
    run = pqnm.minimize(problem, x0, method, line_search=line_search, history=True, omega=5)
    assert run.success
    assert_allclose(path, run.history.x, atol=1e-7)


@pytest.mark.parametrize(
    ("nonsmooth", "subject_to"),
    [
        (None, pqnm.Box(-1, 0.2)),
        (pqnm.L1(0.3), pqnm.Simplex()),
        (None, pqnm.Ellipsoid(0.5)),
        (pqnm.WorstCase(pqnm.Ellipsoid([0.2, 0.4])), None),
        (pqnm.Convex(lambda x: cp.max(x)), pqnm.Box(-5, 5)),
    ],
)
def test_other_terms_and_sets_from_a_start_that_may_be_outside(nonsmooth, subject_to):
    problem = pqnm.Problem(BOWLS, nonsmooth, subject_to)
    path, run = reference.iterates(problem, [2, 3]), pqnm.minimize(problem, [2, 3], omega=5)
    assert run.success
    assert len(path) < 200
    assert_allclose(path[-1], run.x, atol=1e-4)


def test_a_feasible_start_is_the_first_row_as_given():
    problem = pqnm.Problem(BOWLS, None, pqnm.Box(0, 1))
    assert reference.iterates(problem, [1, 0.3], max_iter=0).tolist() == [[1, 0.3]]


def test_unit_steps_cycle_at_half_of_L_and_fail_clearly_below_it():
    problem = pqnm.Problem([pqnm.Quadratic([[10]])])
    cycle = reference.iterates(problem, [1], "pgm", line_search=False, max_iter=3)
    assert_allclose(cycle.ravel(), [1, -1, 1, -1], rtol=1e-9)
    with pytest.raises(RuntimeError, match="diverging"):
        reference.iterates(problem, [1], "pgm", line_search=False, omega=1)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (pqnm.Linear([1]), "strongly convex"),
        (pqnm.Smooth(lambda x: x @ x, lambda x: -2 * x), "Check each gradient"),
        (pqnm.Smooth(lambda x: x @ x, lambda x: np.nan * x), "not finite"),
    ],
)
def test_a_step_that_cannot_be_taken_is_an_error(term, message):
    with pytest.raises(RuntimeError, match=message):
        reference.iterates(pqnm.Problem([term]), [1])


def steep(weight):
    """weight·eˣ + 250x + x²/20, which is strongly convex."""
    return pqnm.Smooth(
        lambda x: weight * np.exp(x[0]) + 250 * x[0] + x[0] ** 2 / 20,
        lambda x: weight * np.exp(x) + 250 + x / 10,
    )


@pytest.mark.parametrize("m", [1, 2])
def test_as_printed_huangs_update_can_leave_the_subproblem_without_a_minimum(m):
    """After the step to −75, B = 1/10 − 200·(2·75 − 6)/75² = −5.02."""
    problem = pqnm.Problem([steep(200)] * m)
    with pytest.raises(RuntimeError, match=r"eigenvalue -5\.02 ≤ −ω.*no minimum"):
        reference.iterates(problem, [0], "h-bfgs", safeguard=False)
    path = reference.iterates(problem, [0], "h-bfgs", max_iter=2).ravel()
    assert_allclose(path, [0, -75, -75 - 242.5 / (5 + 207.5 / 75)], rtol=1e-8)


def test_as_printed_a_negative_B_above_minus_omega_is_used():
    """The step to −50 gives B = 1/10 − 50·(2·50 − 6)/50² = −1.78."""
    problem = pqnm.Problem([steep(50)])
    path = reference.iterates(problem, [0], "h-bfgs", max_iter=2, safeguard=False).ravel()
    assert_allclose(path, [0, -50, -50 - 245 / (5 - 1.78)], rtol=1e-8)


def test_as_printed_the_line_search_is_not_eased_for_a_negative_B():
    """The step to −65 gives B = −4.01. Then τθ is steeper than g, so no step passes (11)."""
    with pytest.raises(RuntimeError, match=r"No step satisfies \(11\)"):
        reference.iterates(pqnm.Problem([steep(140)]), [0], "h-bfgs", max_iter=2, safeguard=False)


@pytest.mark.parametrize(
    "bad",
    [
        {"method": "newton"},
        {"omega": 0},
        {"omega": "auto"},
        {"zeta": 1},
        {"max_iter": -1},
        {"safeguard": "maybe"},
    ],
)
def test_a_bad_argument_is_named(bad):
    with pytest.raises((ValueError, TypeError), match=next(iter(bad))):
        reference.iterates(pqnm.Problem(BOWLS), [0, 0], **bad)
