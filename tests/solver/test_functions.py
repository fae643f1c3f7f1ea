"""Objectives written as functions: dear, noisy, kinked, or undefined outside their bounds."""

from functools import partial

import numpy as np
import pytest
from scipy import optimize

import pqnm
from pqnm import Box, Problem, Smooth
from pqnm.support import differences
from pqnm.support.noise import noise_level

METHODS = ["pgm", "bfgs", "ss-bfgs", "h-bfgs", "l-bfgs", "apg"]


class Counted:
    """A function that keeps every point at which it is called."""

    def __init__(self, fun):
        self.fun, self.points = fun, []

    def __call__(self, x):
        self.points.append(tuple(x))
        return self.fun(x)


def two_wells(x):
    return [np.sum((x - i) ** 2 + 0.1 * (x - i) ** 4) for i in (0, 1)]


def off_the_segment(X, end):
    t = np.clip(X @ end / (end @ end), 0, 1)
    return np.linalg.norm(X - t[:, None] * end, axis=1)


@pytest.mark.parametrize("method", METHODS)
def test_no_call_leaves_the_box(method):
    def inside(x):
        assert np.all((x >= 0) & (x <= 1)), x
        return [x[0] + x[1] ** 1.5, (1 - x[0]) ** 2 + x[1]]

    problem = Problem.from_function(inside, subject_to=Box(0, 1), n=2)
    front = pqnm.pareto_front(problem, 10, method=method)
    np.testing.assert_allclose(front.F[:, 1], (1 - front.F[:, 0]) ** 2, atol=1e-6)
    np.testing.assert_allclose(front.F[[0, -1], 0], [0, 1], atol=1e-4)


@pytest.mark.parametrize("given", [True, False])
@pytest.mark.parametrize("method", METHODS)
def test_float32_converges_to_its_own_accuracy(method, given):
    centre = np.array([1, 2, 0.5])

    def term(c):
        def shifted(x):
            return x.astype(np.float32) - c.astype(np.float32)

        grad = (lambda x: np.sinh(shifted(x))) if given else None
        return Smooth(lambda x: np.cosh(shifted(x)).sum(), grad)

    starts = np.random.default_rng(0).uniform(-2, 3, (10, 3))
    problem = Problem([term(0 * centre), term(centre)])
    runs = pqnm.multistart(problem, starts, method=method, max_iter=300).results
    assert [run.status for run in runs] == ["converged"] * 10
    assert all("float32" in run.message for run in runs)
    for run in runs:  # Σ w_i sinh(x − c_i) = 0 has a closed form
        w = run.weights
        best = np.log((w[0] + w[1] * np.exp(centre)) / (w[0] + w[1] * np.exp(-centre))) / 2
        np.testing.assert_allclose(run.x, best, atol=5e-3)


@pytest.mark.parametrize("given", [True, False])
@pytest.mark.parametrize("method", METHODS)
def test_rounded_values_lead_close_to_the_segment(method, given):
    def term(c):
        grad = (lambda x: 2 * (x - c)) if given else None
        return Smooth(lambda x: round(np.sum((x - c) ** 2), 6), grad)

    starts = np.random.default_rng(0).uniform(-2, 3, (10, 3))
    front = pqnm.multistart(Problem([term(0), term(1)]), starts, method=method, max_iter=300)
    assert [run.status for run in front.results] == ["converged"] * 10
    assert off_the_segment(np.array([run.x for run in front.results]), np.ones(3)).max() < 0.003


@pytest.mark.parametrize(
    "spoil",
    [np.float32, lambda f: round(f, 6), lambda f: f + 1e-7 * np.sin(1e9 * f)],
    ids=["float32", "rounded", "noisy"],
)
def test_the_front_of_inexact_values_is_whole(spoil):
    problem = Problem.from_function(lambda x: [spoil(np.sum((x - c) ** 2)) for c in (0, 1)], n=3)
    front = pqnm.pareto_front(problem, 20)
    assert len(front.X) == 20
    assert off_the_segment(front.X, np.ones(3)).max() < 0.003
    np.testing.assert_allclose(front.X[[0, -1]], [[0] * 3, [1] * 3], atol=0.005)


@pytest.mark.parametrize("mean", [1e3, 1e5, 1e6])
@pytest.mark.parametrize("n", [2, 4])
def test_differences_follow_the_valley_beside_an_intercept(n, mean):
    rng = np.random.default_rng(0)
    Z, y = np.column_stack([rng.standard_normal((30, n - 1)), np.ones(30)]), rng.standard_normal(30)
    A = Z + np.append([mean] * (n - 1), 0)
    run = pqnm.minimize(Problem([Smooth(lambda x: np.sum((A @ x - y) ** 2))]), np.zeros(n), "auto")
    assert run.success or mean > 1e5
    assert not run.success or run.fun == pytest.approx(np.linalg.lstsq(Z, y)[1], rel=1e-7)


@pytest.mark.parametrize(("mean", "has_gradient"), [(1e7, False), (1e8, False), (1e9, True)])
def test_no_run_passes_halfway_down_one_of_several_valleys(mean, has_gradient):
    def loss(x, A, y):
        return np.hypot(1, A @ x - y).sum()

    def slope(x, A, y):
        return A.T @ ((A @ x - y) / np.hypot(1, A @ x - y))

    for seed in range(6):
        rng = np.random.default_rng(seed)
        Z = np.column_stack([rng.standard_normal((30, 3)), np.ones(30)])
        y = rng.standard_normal(30)
        means = mean * rng.uniform(0.3, 1, 3)
        A = Z + np.append(means, 0)
        best = optimize.minimize(loss, np.zeros(4), (Z, y), jac=slope, tol=1e-10)
        fit = Smooth(partial(loss, A=A, y=y), partial(slope, A=A, y=y) if has_gradient else None)
        near = best.x + 0.01 * rng.standard_normal(4)
        near[-1] -= means @ near[:-1]
        run = pqnm.minimize(Problem([fit]), near, "auto", max_iter=100)
        assert not run.success or run.fun == pytest.approx(best.fun, rel=5e-6)


@pytest.mark.parametrize("score", [-2, 1, 2])
@pytest.mark.parametrize("share", [1, 0.25])
def test_long_differences_along_a_valley_do_not_inflate_the_hessian(score, share):
    """Too large a Hessian shortens Newton's step, which the judge would take for convergence."""
    a, x, box = np.array([1.234, 3.968, -4.876]), np.full(3, 1e6), np.outer([-1, 1], [np.inf] * 3)
    steps = share * np.array([0.384, 0.264, 0.044])

    def sample(X):
        return np.logaddexp(0, (X - x) @ a + score)

    steps = differences.fitted_spacing(sample, box, x, x, 0.0, steps)
    H = differences.hessian(sample, box, x, steps, x, np.zeros(3, bool))
    assert 0.3 < np.linalg.norm(H) / (a @ a / (2 + 2 * np.cosh(score))) < 3


def test_a_cliff_at_a_bound_costs_few_calls():
    fun = Counted(lambda x: [x[0], (1 - x[0]) ** 2 + x[1:].sum() ** 0.25])
    front = pqnm.pareto_front(Problem.from_function(fun, subject_to=Box(0, 1), n=6), 30)
    assert not front.X[:, 1:].any()
    assert len(fun.points) < 20_000


def test_a_tensor_that_requires_a_gradient_is_accepted():
    class Tensor:
        """Like PyTorch's, it refuses to become an array until it is detached."""

        def __init__(self, value, attached=True):
            self.value, self.attached = value, attached

        def __array__(self, *_, **__):
            if self.attached:
                raise RuntimeError("Can't call numpy() on Tensor that requires grad.")
            return np.asarray(self.value)

        def detach(self):
            return Tensor(self.value, attached=False)

    term = Smooth(lambda x: Tensor(np.sum((x - 2) ** 2)), lambda x: Tensor(2 * (x - 2)))
    np.testing.assert_allclose(pqnm.minimize(Problem([term]), [0, 0]).x, 2, atol=1e-6)


def test_a_kink_costs_little_and_is_named():
    def design(x):
        return [x[0] + 120 * x[1], max(0, 6.4 / (x[0] * x[1]) - 1) + max(0, 4 / x[1] - 1)]

    fun = Counted(design)
    problem = Problem.from_function(fun, subject_to=Box([0.5, 0.5], [4, 50]))
    with pytest.warns(RuntimeWarning, match="kink"):
        front = pqnm.pareto_front(problem, 20)
    assert len(fun.points) < 40_000
    assert front.F[-1] == pytest.approx([481.6, 0], rel=0.02, abs=1e-6)


@pytest.mark.parametrize(
    ("n", "n_points", "budget"), [(2, 2, 3000), (2, 100, 16_000), (10, 100, 100_000)]
)
def test_calls_are_few_and_never_repeated(n, n_points, budget):
    funs = [Counted(lambda x, i=i: two_wells(x)[i]) for i in (0, 1)]
    front = pqnm.pareto_front(
        Problem(list(map(Smooth, funs)), subject_to=Box(-2, 2), n=n), n_points
    )
    assert sum(len(fun.points) for fun in funs) <= budget
    assert all(len(set(fun.points)) == len(fun.points) for fun in funs)
    assert len(front.X) == n_points
    assert off_the_segment(front.X, np.ones(n)).max() < 1e-5


def test_nfev_counts_the_points_of_the_differences():
    fun = Counted(two_wells)
    run = pqnm.minimize(Problem.from_function(fun, names=["a", "b"]), [3, -1, 2])
    assert run.success
    assert run.nfev == len(fun.points) == len(set(fun.points))


def test_late_binding_draws_a_warning():
    terms = [Smooth(lambda x: two_wells(x)[i]) for i in range(2)]  # noqa: B023
    with pytest.warns(RuntimeWarning, match="identical.*from_function"):
        pqnm.pareto_front(Problem(terms, n=2), 5)


def test_a_jacobian_and_a_nonsmooth_term_give_the_front_of_the_terms():
    centres = np.array([[0.0, 2.0], [1.0, -1.0]])
    fun, jac = (lambda x: ((x - centres) ** 2).sum(axis=1) / 2), (lambda x: x - centres)
    ours = Problem.from_function(fun, jac, nonsmooth=pqnm.L1(0.3), n=2, convex=True)
    front = pqnm.pareto_front(ours, 9)
    mean = front.weights @ centres
    np.testing.assert_allclose(front.X, np.sign(mean) * (abs(mean) - 0.3).clip(0), atol=1e-5)


def test_convex_spares_the_random_starts():
    calls = {}
    for convex in (True, False):
        fun = Counted(two_wells)
        front = pqnm.pareto_front(Problem.from_function(fun, n=3, convex=convex), 10)
        calls[convex] = len(fun.points)
        assert (front.error is not None) == convex
    assert calls[True] < calls[False] / 2


def test_a_false_word_of_convexity_draws_a_warning():
    wavy = Smooth(lambda x: np.cos(x[0]) + 0.01 * x[0] ** 2, convex=True)
    with pytest.warns(RuntimeWarning, match="negative curvature"):
        run = pqnm.minimize(Problem([wavy]), [0.3])
    assert "Pareto optimal" not in run.message


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_the_doubt_about_convexity_outlasts_the_round_that_raised_it(n_jobs):
    """The first steps cross the hump of the cosine, and later ones see only the valley."""
    hump = Smooth(lambda x: (1 + np.cos(x[0])) ** 2, convex=True)
    with pytest.warns(RuntimeWarning, match="negative curvature"):
        runs = pqnm.multistart(Problem([hump]), [[0.3]] * 2, method="auto", n_jobs=n_jobs)
    assert runs.results[0].success
    assert "Pareto optimal" not in runs.results[0].message


@pytest.mark.parametrize(
    ("fun", "jac", "error", "words"),
    [
        (3, None, TypeError, "fun must be a function"),
        (two_wells, 3, TypeError, "jac must be a function"),
        (lambda x: [], None, ValueError, "no values"),
        (lambda x: ["a", "b"], None, TypeError, "must return numbers"),
        (two_wells, lambda x: np.ones((3, 2)), ValueError, r"jac returned shape \(3, 2\)"),
    ],
)
def test_a_bad_function_is_named(fun, jac, error, words):
    with pytest.raises(error, match=words):
        pqnm.minimize(Problem.from_function(fun, jac), [1.0, 2.0, 3.0])


def test_only_the_part_of_a_sum_that_has_no_gradient_is_differenced():
    """The quadratic's values are 1e13 times what is left to gain, and its gradient is exact."""
    far, Q = np.array([3e6, -2e6]), np.array([[2.0, 1], [1, 3]])
    bowl = pqnm.Smooth(lambda x: np.sum((x - far - 1) ** 2) / 2)
    run = pqnm.minimize(pqnm.Problem([pqnm.Quadratic(Q, -Q @ far) + bowl]), far + 5)
    assert run.success
    np.testing.assert_allclose(run.x - far, np.linalg.solve(Q + np.eye(2), [1, 1]), atol=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_an_exact_fit_with_flat_directions_converges_without_a_gradient(seed):
    rng = np.random.default_rng(seed)
    A, b = rng.standard_normal((3, 8)), rng.standard_normal(3)
    run = pqnm.minimize(Problem([Smooth(lambda x: np.sum((A @ x - b) ** 2))]), np.zeros(8))
    assert run.success, run.message
    np.testing.assert_allclose(A @ run.x, b, atol=1e-8)


def test_the_stairs_of_one_large_rounding_never_pass_for_a_straight_line():
    def stairs(X):
        return (1.37 * X[:, 0] + 1e6) - 1e6

    anywhere = np.array([[-np.inf], [np.inf]])
    starts = np.random.default_rng(0).uniform(1, 2, (500, 1))
    levels = [noise_level(stairs, x, x, anywhere) for x in starts]
    assert min(levels) > np.spacing(1e6) / 100
