"""The paper's 100 runs of BFGS, beside the same algorithm with (25) in plain cvxpy.

`pqnm.reference` would flatter the kernel, since it solves several programs a step for accuracy.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

import pqnm
from benchmarks.loop import Loop, shortfall
from benchmarks.report import Report
from compendium.accuracy import gaps
from compendium.model import Array, paper_model
from compendium.testbed.peers import Run
from compendium.testbed.timing import timed
from pqnm import paper

ACCURACY = 1e-9  # asked of Clarabel, and allowed for in the line search
POINTS = 100


def algorithm_1(delta: float) -> Callable[[Array], list[Run]]:
    """A function that runs from each of its starts. (25) is built here, once."""
    model, B = paper_model(delta), paper.data()[2]
    omega, tau, zeta, tol = (paper.SETTINGS[name] for name in ("omega", "tau", "zeta", "tol"))
    x, G, h = cp.Parameter(5), cp.Parameter((2, 5)), cp.Parameter(2)
    roots = [cp.Parameter((5, 5)) for _ in range(2)]
    d, mu, w = cp.Variable(5), cp.Variable(), cp.Variable((2, 10), nonneg=True)
    constraints = []
    for i, A in enumerate((np.eye(5), B)):
        bend = cp.sum_squares(roots[i] @ d) / 2
        constraints.append(G[i] @ d + bend + delta * cp.sum(w[i]) - h[i] <= mu)
        constraints.append(np.vstack([A, -A]).T @ w[i] == x + d)
    program = cp.Problem(cp.Minimize(mu + omega / 2 * cp.sum_squares(d)), constraints)
    tight = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), ACCURACY)

    def run(point: Array) -> Run:
        matrices = np.array([np.eye(5)] * 2)
        for k in range(5000):
            x.value, G.value, h.value = point, model.jacobian(point), model.nonsmooth(point)
            for root, matrix in zip(roots, matrices, strict=True):
                root.value = np.linalg.cholesky(matrix).T
            program.solve(solver=cp.CLARABEL, enforce_dpp=True, **tight)
            if np.linalg.norm(d.value) < tol:
                return Run(point, k, "converged")
            step, F = 1.0, model(point)
            while np.any(model(point + step * d.value) > F + tau * step * mu.value + ACCURACY):
                step *= zeta
            s = step * d.value
            for matrix, y in zip(matrices, model.jacobian(point + s) - G.value, strict=True):
                Bs = matrix @ s
                matrix += np.outer(y, y) / (s @ y) - np.outer(Bs, Bs) / (s @ Bs)
            point = point + s
        return Run(point, 5000, "max_iter")

    return lambda starts: [run(start) for start in starts]


def front() -> pd.DataFrame:
    """A whole front by each of pqnm's engines, beside weighted sums in cvxpy."""
    Q, q, B = paper.data()

    def ours(method: str) -> Array:
        return pqnm.pareto_front(paper.instance(0.1), POINTS, method=method, progress=False).F

    def theirs() -> Array:
        x = cp.Variable(5)
        worst_cases = 0.1 * cp.norm1(x), 0.1 * cp.norm1(np.linalg.inv(B).T @ x)
        goals = [cp.quad_form(x, Q[i] / 2) + q[i] @ x + worst_cases[i] for i in range(2)]
        return Loop((goals, [])).sweep(POINTS, ranges)

    ranges = np.ptp(ours("auto"), axis=0)
    rivals, their_seconds = timed(theirs, budget=2)
    rows = []
    for method in "auto", "bfgs":
        F, seconds = timed(partial(ours, method), budget=2)
        rows.append(
            {
                "a front by method": method,
                "speed-up": their_seconds / seconds,
                "our shortfall from its points": shortfall(F, rivals),
            }
        )
    return pd.DataFrame(rows)


def run() -> Report:
    problem = paper.instance(0.1)
    starts = paper.starts(100)

    def ours(X: Array) -> list[Run]:
        options: dict[str, Any] = {"method": "bfgs", **paper.SETTINGS}
        results = pqnm.multistart(problem, X, progress=False, **options).results
        return [Run(result.x, result.nit, result.status) for result in results]

    rows = []
    for name, solver in {"pqnm": ours, "cvxpy": algorithm_1(0.1)}.items():
        solver(starts[:1])
        runs, seconds = timed(partial(solver, starts), budget=2)
        ends = np.array([run.x for run in runs])
        rows.append(
            {
                "solver": name,
                "converged": sum(run.status == "converged" for run in runs),
                "iterations": sum(run.nit for run in runs),
                "largest gap": gaps(paper_model(0.1), ends, 100).max(),
                "time, over pqnm's": seconds,
            }
        )
    table = pd.DataFrame(rows)
    table["time, over pqnm's"] /= table["time, over pqnm's"][0]
    return Report([table, front()])
