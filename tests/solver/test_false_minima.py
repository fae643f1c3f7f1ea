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


def test_the_papers_own_stop_is_left_as_it_is():
    fun, grad, x0, _ = HILLS["a maximum"]
    assert pqnm.minimize(Problem([Smooth(fun, grad)]), x0, omega=5.0).x.tolist() == x0


@pytest.mark.parametrize("other", [lambda x: 50 - x, lambda x: (x - 50) ** 2, lambda x: np.exp(-x)])
def test_a_front_over_twenty_decades_reaches_both_ends(other):
    def both(x):
        return [np.exp(x[0]), other(x[0])]

    problem = pqnm.Problem.from_function(both, subject_to=pqnm.Box(0, 50), n=1)
    np.testing.assert_allclose(pqnm.pareto_front(problem, 10).X[[0, -1], 0], [0, 50], atol=1e-4)
