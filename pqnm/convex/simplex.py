"""HiGHS's simplex method, which sets out from its last vertex while only the cost changes."""

from typing import Any

import highspy
import numpy as np
from scipy import sparse

from pqnm.convex.question import INFEASIBLE, SOLVED
from pqnm.convex.solvers import NOTHING, Solution, Task
from pqnm.support import evaluations
from pqnm.support.arrays import Array

STALLED = 5  # pivots for each row and column, after which another solver is likely to be quicker
TYPICAL_COST = 1e3  # HiGHS's tolerance is absolute, and this puts it at 1e-10 of the costs
AS_WRITTEN = 1e-7  # HiGHS's own leeway on a row, which is absolute too
RESCALED = 1e-10  # its least: in units of x's size, more could hide a plain violation far from zero
CHOOSE = 0  # the `simplex_strategy` that takes the primal method after a change of cost


class Simplex:
    """A solver for linear tasks. It keeps a state, so it serves one thread."""

    def __init__(self, leeway: float) -> None:
        self._leeway = leeway
        self._A: Any = None

    def __call__(self, task: Task) -> Solution:
        if task.A is not self._A:
            self._load(task)
        sizes = abs(task.cost[task.cost != 0])
        unit = np.median(sizes) / TYPICAL_COST if len(sizes) else 1.0
        highs = self._highs
        highs.changeColsCost(len(task.cost), np.arange(len(task.cost)), task.cost / unit)
        highs.setOptionValue(
            "time_limit", highs.getRunTime() + evaluations.current().seconds_left()
        )
        highs.run()
        status = highs.getModelStatus()
        if status == highspy.HighsModelStatus.kTimeLimit:
            raise evaluations.OutOfTime
        if status != highspy.HighsModelStatus.kOptimal:
            is_infeasible = status == highspy.HighsModelStatus.kInfeasible
            failure = self._proof(task) if is_infeasible else NOTHING
            highs.clearSolver()
            return failure
        found = highs.getSolution()
        z = np.array(found.col_value)
        dual = unit * self._dual(np.array(found.row_dual), np.array(found.col_dual))
        slack = np.maximum(task.b - task.A @ z, 0)
        is_equation = task.cones.is_equation
        return Solution(
            SOLVED,
            z,
            np.where(is_equation, 0, slack),
            np.where(is_equation, dual, np.maximum(dual, 0)),
            highs.getInfoValue("simplex_iteration_count")[1],
        )

    def _proof(self, task: Task) -> Solution:
        """That the task is infeasible. The bounds make up for what the rows' multipliers leave."""
        _, has_ray, ray = self._highs.getDualRay()
        if not has_ray:
            return NOTHING
        dual = self._dual(ray, -(sparse.csr_array(task.A)[self._is_row].T @ ray))
        dual = np.where(task.cones.is_equation, dual, np.maximum(dual, 0))
        return Solution(INFEASIBLE, 0 * task.cost, 0 * task.b, dual)

    def _load(self, task: Task) -> None:
        """An inequality with one entry becomes a bound, which keeps it out of the basis."""
        A = sparse.csr_array(task.A)
        n = A.shape[1]
        self._A = task.A
        self._is_row = (np.diff(A.indptr) != 1) | task.cones.is_equation
        bounds = A[~self._is_row]
        edges = task.b[~self._is_row] / bounds.data
        is_upper = bounds.data > 0
        lower = np.full(n, -np.inf)
        upper = np.full(n, np.inf)
        np.maximum.at(lower, bounds.indices[~is_upper], edges[~is_upper])
        np.minimum.at(upper, bounds.indices[is_upper], edges[is_upper])

        # Of the bounds on one side of a column, only the tightest has a multiplier.
        is_tight = edges == np.where(is_upper, upper[bounds.indices], lower[bounds.indices])
        sides = 2 * bounds.indices[is_tight] + is_upper[is_tight]
        tight = np.flatnonzero(is_tight)[np.unique(sides, return_index=True)[1]]
        self._bounds = np.flatnonzero(~self._is_row)[tight]
        self._columns = bounds.indices[tight]
        self._entries = bounds.data[tight]

        rows = A[self._is_row]
        most = task.b[self._is_row]
        least = np.where(task.cones.is_equation[self._is_row], most, -np.inf)
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("primal_feasibility_tolerance", self._leeway)
        self._highs.setOptionValue("simplex_strategy", CHOOSE)
        self._highs.setOptionValue("simplex_iteration_limit", STALLED * (len(most) + n))
        self._highs.addVars(n, lower, upper)
        self._highs.addRows(
            len(most), least, most, rows.nnz, rows.indptr[:-1], rows.indices, rows.data
        )

    def _dual(self, of_rows: Array, of_columns: Array) -> Array:
        dual = np.zeros(len(self._is_row))
        dual[self._is_row] = -of_rows if len(of_rows) == self._is_row.sum() else 0
        dual[self._bounds] = -of_columns[self._columns] / self._entries
        return dual


def release_threads() -> None:
    """HiGHS keeps its first count of threads, and would refuse a user's call with another."""
    highspy.Highs.resetGlobalScheduler(True)
