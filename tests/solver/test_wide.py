"""Working sets and limited memory."""

import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse
from sklearn.linear_model import Lasso, LogisticRegression

import pqnm
from pqnm import L1, Box, LeastSquares, Problem, Simplex
from pqnm.methods import LimitedBFGS


def regression(rows, n, density=None):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((rows, n))
    if density:
        A = sparse.csr_array(A * (rng.random((rows, n)) < density))
    return A, A[:, :8] @ np.arange(1.0, 9.0) + rng.standard_normal(rows)


@pytest.mark.parametrize(
    "terms",
    [{}, {"nonsmooth": L1(0.2)}, {"subject_to": Box(-0.1, 0.3)}, {"subject_to": Simplex()}],
    ids=["plain", "l1", "box", "simplex"],
)
def test_with_full_memory_the_steps_are_those_of_bfgs(terms):
    rng = np.random.default_rng(0)
    A, y = rng.standard_normal((2, 30, 6)), rng.random((2, 30)) < 0.5
    problem = Problem([LeastSquares(A[0], y[0]), pqnm.Logistic(A[1], y[1])], **terms)
    options = {"omega": 2.0, "max_iter": 6, "history": True}
    full, limited, short = (
        pqnm.minimize(problem, [0.3, 0.3, 0.2, 0.1, 0.1, 0], method, **options).history.x
        for method in ("bfgs", LimitedBFGS(50), LimitedBFGS(1))
    )
    np.testing.assert_allclose(limited[:5], full[:5], atol=1e-7)
    assert np.abs(short[3] - full[3]).max() > 1e-7


@pytest.mark.parametrize("density", [None, 0.2])
def test_a_wide_front_is_the_lasso_path(density):
    A, b = regression(40, 400, density)
    front = pqnm.pareto_front(Problem([LeastSquares(A, b), L1(1.0)]), 12)
    assert len(front.X) == 12
    for x, w in zip(front.X[1:-1], front.weights[1:-1], strict=True):
        dense = A if density is None else A.toarray()
        lasso = Lasso(w[1] / w[0] / 40, fit_intercept=False, tol=1e-12, max_iter=10**6)
        np.testing.assert_allclose(x, lasso.fit(dense, b).coef_, atol=1e-5)


@pytest.mark.parametrize("method", ["bfgs", "l-bfgs", "newton", "pgm"])
def test_a_wide_logistic_fit_is_scikit_learns(method):
    A, b = regression(60, 300)
    run = pqnm.minimize(Problem([pqnm.Logistic(A, b > 0) + L1(0.08)]), np.zeros(300), method)
    model = LogisticRegression(
        C=1 / (0.08 * 60),
        l1_ratio=1,
        solver="liblinear",
        fit_intercept=False,
        tol=1e-7,
        max_iter=10**4,
        random_state=0,
    )
    assert run.success
    np.testing.assert_allclose(run.x, model.fit(A, b > 0).coef_[0], atol=1e-4)


def test_a_variable_that_matters_only_late_joins_the_set():
    """The last column is orthogonal to b, so it has no pull at the start."""
    A, b = regression(30, 300)
    A[:, 0] = 10 * (b + (extra := A[:, -1] - A[:, -1] @ b / (b @ b) * b) * 5)
    A[:, -1] = 50 * extra
    run = pqnm.minimize(Problem([LeastSquares(A, b) + L1(1.0)]), np.zeros(300))
    assert run.success
    assert np.abs(A.T @ (A @ run.x - b)).max() <= 1 + 1e-4
    assert run.x[-1] != 0


def test_a_large_portfolio_is_cvxpys():
    rng = np.random.default_rng(0)
    factors, mean = rng.standard_normal((250, 5)), rng.random(250)
    Q = factors @ factors.T + np.diag(1 + rng.random(250))
    gain = pqnm.Maximize(pqnm.Linear(mean))
    front = pqnm.pareto_front(Problem([pqnm.Quadratic(Q), gain], subject_to=Simplex()), 5)
    for risk, level in front.F[:-1]:
        x = cp.Variable(250, nonneg=True)
        peer = cp.Problem(cp.Minimize(cp.quad_form(x, Q) / 2), [cp.sum(x) == 1, mean @ x >= level])
        assert risk == pytest.approx(peer.solve(cp.CLARABEL), rel=1e-5)


def test_limited_memory_stays_linear_in_n():
    n = 20_000
    scale = np.logspace(0, 2, n)
    term = pqnm.Smooth(lambda x: scale @ (x - 1) ** 2 / 2, lambda x: scale * (x - 1))
    problem = Problem([term + L1(2.0)])
    pqnm.minimize(problem, np.zeros(n), "l-bfgs", max_iter=2)  # compiling takes memory too
    tracemalloc.start()
    run = pqnm.minimize(problem, np.zeros(n), "l-bfgs")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert run.success
    np.testing.assert_allclose(run.x, np.maximum(1 - 2 / scale, 0), atol=1e-4)
    assert peak < 500 * 8 * n
