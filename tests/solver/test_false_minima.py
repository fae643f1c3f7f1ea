"""A point that is stationary only by a local model is no success, if one nearby is lower."""

import numpy as np
import pytest

import pqnm
from pqnm import Problem, Smooth

HILLS = {
    "a maximum": (lambda x: (x @ x - 1) ** 2, lambda x: 4 * (x @ x - 1) * x, [0, 0], 0),
    "a saddle that the run slides into": (
        lambda x: x[0] ** 2 - x[1] ** 2 + x[1] ** 4,
        lambda x: np.array([2 * x[0], 4 * x[1] ** 3 - 2 * x[1]]),
        [1, 0],
        -0.25,
    ),
    "a saddle between the axes": (
        lambda x: x[0] * x[1] + np.sum(x**4),
        lambda x: x[::-1] + 4 * x**3,
        [0, 0],
        -0.125,
    ),
}


@pytest.mark.parametrize("method", ["bfgs", "auto", "pgm"])
@pytest.mark.parametrize("has_gradient", [True, False])
@pytest.mark.parametrize("hill", HILLS)
def test_a_run_goes_on_down_from_a_hill(hill, has_gradient, method):
    fun, grad, x0, least = HILLS[hill]
    run = pqnm.minimize(Problem([Smooth(fun, grad if has_gradient else None)]), x0, method)
    assert run.success
    assert run.fun == pytest.approx([least], abs=1e-8)


@pytest.mark.parametrize("x0", [[5, 2], [-3, 4], [0, 0], [9, -7]])
def test_a_kink_is_no_success_short_of_the_minimiser(x0):
    kinked = Smooth(lambda x: 3 * abs(x[0] - x[1]) + np.sum((x - [1.3, -0.7]) ** 2) / 2)
    run = pqnm.minimize(Problem([kinked]), x0)
    assert run.status == "stalled" or run.x == pytest.approx([0.3, 0.3], abs=1e-2)


def test_entropy_leaves_a_corner_of_the_simplex():
    def logarithm(x):
        return np.log(np.maximum(x, 1e-300))

    entropy = Smooth(lambda x: x @ logarithm(x), lambda x: logarithm(x) + 1)
    run = pqnm.minimize(Problem([entropy], None, pqnm.Simplex()), [1, 0, 0])
    assert run.fun == pytest.approx([-np.log(3)])


@pytest.mark.parametrize("seed", range(3))
def test_a_front_that_only_few_starts_lead_to_is_not_taken_for_one_point(seed):
    front = pqnm.pareto_front(pqnm.problems.get("ZDT2", "robust"), 10, seed=seed)
    assert len(front) == 10
    assert front.X[[0, -1], 0] == pytest.approx([0, 1])


def test_two_slow_functions_have_their_ends_and_a_middle_after_few_calls():
    distances = [Smooth(lambda x, c=c: np.sum((x - c) ** 2)) for c in (0, 1)]
    with pytest.warns(RuntimeWarning, match="max_evals"):  # as 3 s, at 2 ms for each function
        front = pqnm.pareto_front(Problem(distances, n=4), max_evals=700)
    assert len(front) >= 3
    np.testing.assert_allclose(front.X[[0, -1]], [[0] * 4, [1] * 4], atol=1e-3)


@pytest.mark.parametrize("start", np.eye(3))
def test_a_root_leaves_a_vertex_where_its_slopes_are_infinite(start):
    utility = Smooth(lambda w: -np.sqrt(w) @ [1, 2, 3], convex=True)
    run = pqnm.minimize(Problem([utility], None, pqnm.Simplex()), start)
    assert run.success
    assert run.fun == pytest.approx([-np.sqrt(14)])


@pytest.mark.parametrize(
    ("loss", "upper", "least"),
    [
        (lambda x: 0.329 * np.linalg.norm(x) - 0.25 * x.sum(), 1, 0.329 * 2**0.5 - 0.5),
        (lambda x: x.sum() - 10 * (x[0] * x[1]) ** 0.3, 100, -4 / 3 * 3**2.5),
    ],
    ids=["value at risk", "Cobb-Douglas"],
)
def test_a_corner_from_which_only_a_joint_move_leads_down_is_no_front(loss, upper, least):
    goals = [Smooth(loss, convex=True), pqnm.Linear([1, 1])]
    front = pqnm.pareto_front(Problem(goals, None, pqnm.Box(0, upper)), 5)
    assert len(front) == 5
    assert front.F[0, 0] == pytest.approx(least)


TIMES = np.linspace(0, 10, 40)
RANK_ONE = np.outer([1, 2], [3, 1, 2])


@pytest.mark.parametrize(
    ("loss", "n"),
    [
        (lambda x: (x[0] * x[1] - 1) ** 2, 2),
        (lambda x: (np.prod(x) - 1) ** 2, 3),
        (lambda x: np.sum((x[0] * np.expm1(-x[1] * TIMES) - 3 * np.expm1(-TIMES / 2)) ** 2), 2),
        (lambda x: np.sum((np.outer(x[:2], x[2:]) - RANK_ONE) ** 2), 5),
    ],
    ids=["a product", "a product of three", "a saturation curve", "a factorisation"],
)
def test_a_fit_without_a_gradient_leaves_its_saddle_at_zero(loss, n):
    run = pqnm.minimize(Problem([Smooth(loss)]), np.zeros(n))
    assert run.fun == pytest.approx([0], abs=1e-10)


def test_a_saddle_in_a_corner_is_left_along_an_axis_that_the_bounds_allow():
    saddle = Smooth(lambda x: x[0] ** 2 + x[1] ** 2 + 9 * x[0] * x[1] - x[2] ** 2)
    run = pqnm.minimize(Problem([saddle], None, pqnm.Box(0, 1)), np.zeros(3))
    assert run.x == pytest.approx([0, 0, 1])


def test_a_singular_matrix_is_outside_the_domain():
    """The A-optimal design for a parabola on [−1, 1] has the weights ¼, ½ and ¼."""
    V = np.vander(np.linspace(-1, 1, 9), 3)
    variance = Smooth(lambda w: np.trace(np.linalg.inv(V.T @ (w[:, None] * V))))
    run = pqnm.minimize(Problem([variance], None, pqnm.Simplex()), np.ones(9) / 9)
    assert run.x[[0, 4, 8]] == pytest.approx([0.25, 0.5, 0.25], abs=1e-4)


def test_a_start_on_a_plateau_is_said_to_be_one():
    peak = Smooth(lambda x: 1 - np.exp(-((x[0] - 550) ** 2)))
    assert "flat around the start" in pqnm.minimize(Problem([peak]), [1]).message


def test_the_papers_own_stop_is_left_as_it_is():
    fun, grad, x0, _ = HILLS["a maximum"]
    assert pqnm.minimize(Problem([Smooth(fun, grad)]), x0, omega=5.0).x.tolist() == x0


@pytest.mark.parametrize("other", [lambda x: 50 - x, lambda x: (x - 50) ** 2, lambda x: np.exp(-x)])
def test_a_front_over_twenty_decades_reaches_both_ends(other):
    def both(x):
        return [np.exp(x[0]), other(x[0])]

    problem = pqnm.Problem.from_function(both, subject_to=pqnm.Box(0, 50), n=1)
    np.testing.assert_allclose(pqnm.pareto_front(problem, 10).X[[0, -1], 0], [0, 50], atol=1e-4)
