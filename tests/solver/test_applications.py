"""Real problems, each against an answer that pqnm had no part in."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_diabetes
from sklearn.linear_model import Lasso

import pqnm
from pqnm import L1, Box, LeastSquares, Linear, Problem, Quadratic, Simplex, Smooth

OR_LIBRARY = Path(__file__).parents[3] / "shared" / "data"
R2 = np.sqrt(2)


@pytest.mark.parametrize("method", ["pgm", "bfgs", "ss-bfgs", "h-bfgs", "newton", "apg"])
@pytest.mark.parametrize("alpha", [0.01, 0.5, 10])
def test_one_objective_is_the_lasso(method, alpha):
    A, y = load_diabetes(return_X_y=True)
    expected = Lasso(alpha, fit_intercept=False, tol=1e-14, max_iter=10**6).fit(A, y).coef_
    problem = Problem([LeastSquares(A, y, 1 / len(y))], L1(alpha))
    result = pqnm.minimize(problem, np.ones(10), method)
    assert result.success, result.message
    assert_allclose(result.x, expected, atol=1e-3)
    assert (np.abs(result.x) < 1e-9).tolist() == (expected == 0).tolist()


@pytest.mark.parametrize("scaled", [True, False], ids=["scaled", "raw units"])
def test_each_point_of_the_fair_front_is_a_weighted_lasso(scaled):
    X, y = load_diabetes(return_X_y=True, scaled=scaled)
    first, X = X[:, 1] == X[:, 1].min(), np.delete(X, 1, axis=1)
    A, groups = np.c_[X, np.ones(len(y))], (first, ~first)
    errors = [LeastSquares(A[rows], y[rows], 1 / rows.sum()) for rows in groups]
    front = pqnm.pareto_front(Problem(errors, L1([0.1] * 9 + [0])), 12)
    assert len(front) == 12
    assert_allclose(front.weights[[0, -1]], np.eye(2), atol=1e-4)
    for x, weights in zip(front.X, front.weights, strict=True):
        shares = np.where(first, *(weights / np.sum(groups, axis=1)))
        fit = Lasso(0.1, tol=1e-14, max_iter=10**6).fit(X, y, shares)
        assert_allclose(x, [*fit.coef_, fit.intercept_], atol=1e-3)


@pytest.mark.skipif(
    not (OR_LIBRARY / "portef1.txt").exists(),
    reason="needs OR-Library's port1.txt and portef1.txt in ../shared/data",
)
@pytest.mark.parametrize("method", ["auto", "bfgs"])
def test_the_published_hang_seng_frontier(method):
    numbers = np.array((OR_LIBRARY / "port1.txt").read_text().split(), dtype=float)
    n = int(numbers[0])
    mean, deviation = numbers[1 : 2 * n + 1].reshape(n, 2).T
    correlation = np.zeros((n, n))
    for i, j, value in numbers[2 * n + 1 :].reshape(-1, 3):
        correlation[int(i) - 1, int(j) - 1] = correlation[int(j) - 1, int(i) - 1] = value
    covariance = correlation * np.outer(deviation, deviation)
    returns, variances = np.loadtxt(OR_LIBRARY / "portef1.txt")[::-1].T

    problem = Problem([Quadratic(2 * covariance), Linear(-mean)], subject_to=Simplex())
    X = pqnm.pareto_front(problem, 100, method=method).X
    assert len(X) == 100
    assert X.min() >= 0
    assert_allclose(X.sum(axis=1), 1, atol=1e-9)
    found = np.sum(X @ covariance * X, axis=1)
    assert_allclose(found, np.interp(X @ mean, returns, variances), rtol=1e-4)
    assert_allclose(found[[0, -1]], variances[[0, -1]], rtol=1e-4)
    assert_allclose(X[[0, -1]] @ mean, returns[[0, -1]], rtol=1e-3)


def truss(gradients):
    a, b = np.array([400, 200 * R2, 0, 200]), 0.02 * np.array([1, R2, -R2, 1])
    volume = [lambda x: a @ x + 200 * np.sqrt(x[2]), lambda x: a + np.eye(4)[2] * 100 / np.sqrt(x)]
    displacement = [lambda x: b @ (1 / x), lambda x: -b / x**2]
    terms = [Smooth(fun, grad if gradients else None) for fun, grad in (volume, displacement)]
    return Problem(terms, subject_to=Box([1, R2, R2, 1], 3))


# The Pareto set is the broken line through these: see notebooks/11-truss.ipynb.
CORNERS = np.array([[1, R2, R2, 1], [1, R2, R2, R2], [3 / R2, 3, R2, 3], [3, 3, R2, 3]])


def exact_designs(volumes):
    knots = 200 * (CORNERS @ [2, R2, 0, 1] + np.sqrt(R2))
    return np.column_stack([np.interp(volumes, knots, bar) for bar in CORNERS.T])


@pytest.mark.parametrize("gradients", [True, False])
def test_the_truss_front_is_the_derived_one(gradients):
    front = pqnm.pareto_front(truss(gradients), 30)
    assert len(front) == 30
    assert_allclose(front.X, exact_designs(front.F[:, 0]), atol=1e-4)
    assert_allclose(front.X[[0, -1]], CORNERS[[0, -1]], atol=1e-4)
    gaps = np.linalg.norm(np.diff(front.F / np.ptp(front.F, axis=0), axis=0), axis=1)
    assert gaps.max() <= 1.5 * gaps.mean()


@pytest.mark.parametrize("method", ["pgm", "bfgs", "ss-bfgs", "h-bfgs", "apg"])
def test_every_truss_run_ends_on_the_derived_set(method):
    starts = np.random.default_rng(0).uniform([1, R2, R2, 1], 3, (10, 4))
    front = pqnm.multistart(truss(gradients=True), starts, method=method)
    assert len(front) == 10
    assert_allclose(front.X, exact_designs(front.F[:, 0]), atol=1e-4)
