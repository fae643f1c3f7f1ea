"""HiGHS's simplex method, on a linear form whose numbers are near 1.

The model is built once. Each solve sets out from the last vertex, and so needs few pivots.
"""

from typing import Any

import numpy as np
from scipy import sparse

from pqnm._base import evaluations
from pqnm._base.arrays import Array
from pqnm._forms.backend import INFEASIBLE, SOLVED, UNBOUNDED, UNKNOWN, Outcome
from pqnm._forms.cones import ZERO, Form

TOLERANCE = 1e-10  # the least that HiGHS takes
LARGEST_COST = 1e4  # its rounding stays below the tolerance, and far smaller costs still count
_STATUS = {"kOptimal": SOLVED, "kInfeasible": INFEASIBLE, "kUnbounded": UNBOUNDED}
_OPTIONS = {
    "output_flag": False,
    "presolve": "off",  # a warm start has no use for it
    "simplex_strategy": 0,  # primal after a change of cost, and dual after one of b
    "primal_feasibility_tolerance": TOLERANCE,
    "dual_feasibility_tolerance": TOLERANCE,
    "small_matrix_value": 1e-12,
    "simplex_scale_strategy": 0,  # the form is scaled already
    "simplex_dual_edge_weight_strategy": 1,  # Devex, whose weights cost nothing to set up
}


class Simplex:
    """Only the last `moving` entries of b may change from one solve to the next."""

    def __init__(self, form: Form, moving: int = 0) -> None:
        import highspy

        self.form, self.highs, size = form, highspy.Highs(), len(form.cost)
        for option in _OPTIONS.items():
            self.highs.setOptionValue(*option)
        # A row with one entry is a bound, which keeps it out of the basis.
        M, equal = sparse.csr_array(form.matrix()), form.layout.kind == ZERO
        alone = (np.diff(M.indptr) == 1) & ~equal & (np.arange(len(equal)) < len(equal) - moving)
        self.rows, self.bounds = np.flatnonzero(~alone), np.flatnonzero(alone)
        self.column, self.entry = M.indices[M.indptr[:-1][alone]], M.data[M.indptr[:-1][alone]]
        self.edge, below = -form.b[alone] / self.entry, self.entry > 0
        low, high = np.full(size, -np.inf), np.full(size, np.inf)
        np.maximum.at(low, self.column[below], self.edge[below])
        np.minimum.at(high, self.column[~below], self.edge[~below])
        tight = np.flatnonzero(self.edge == np.where(below, low[self.column], high[self.column]))
        self.tight = tight[np.unique(2 * self.column[tight] + below[tight], return_index=True)[1]]
        self.low = np.append(low, -form.b[~alone])  # of the columns, and then of the rows
        self.high = np.append(high, np.where(equal, -form.b, np.inf)[~alone])
        self.moving, M = np.arange(len(self.low) - moving, len(self.low)), M[self.rows]
        self.highs.addVars(size, low, high)
        sides = self.low[size:], self.high[size:]
        self.highs.addRows(len(self.rows), *sides, M.nnz, M.indptr[:-1], M.indices, M.data)

    def solve(self, cost: Array, b: Array | None = None) -> Outcome:
        """Minimise cost·z. An infinite b frees its row."""
        if b is not None and len(self.moving):
            self.low[self.moving] = -b[-len(self.moving) :]
            self._bound(self.moving, self.low, self.high)
        status, z, prices = self._minimize(cost)
        if status != SOLVED:
            return Outcome(status)
        self._z = z
        self._prices = prices * (abs(prices) > TOLERANCE * abs(cost).max() / LARGEST_COST)
        dual, tight = np.zeros(len(self.form.b)), self.tight
        dual[self.rows] = prices[len(z) :]
        dual[self.bounds[tight]] = prices[self.column[tight]] / self.entry[tight]
        dual = np.where(self.form.layout.kind == ZERO, dual, np.maximum(dual, 0))
        return Outcome(SOLVED, z, dual, TOLERANCE)

    def among_the_best(self, cost: Array) -> Array:
        """The z of least cost among the last solve's minimisers: those on every priced side."""
        side = np.where(self._prices > 0, self.low, self.high)
        held = np.flatnonzero((self._prices != 0) & np.isfinite(side) & (self.low < self.high))
        self._bound(held, side, side)
        status, z, _ = self._minimize(cost)
        self._bound(held, self.low, self.high)
        return z if status == SOLVED else self._z

    def forget(self) -> None:
        """Start the next solve afresh, so that its rounding owes nothing to earlier ones."""
        self.highs.clearSolver()

    def _minimize(self, cost: Array) -> tuple[int, Array, Array]:
        """The status, z, and the multipliers of the columns and then of the rows."""
        highs, size = self.highs, abs(cost).max() / LARGEST_COST or 1.0
        highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost / size)
        seconds = evaluations.current().seconds_left()
        highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
        highs.run()
        status, found = highs.getModelStatus().name, highs.getSolution()
        if status == "kTimeLimit":
            raise evaluations.OutOfTime
        prices = size * np.array(found.col_dual + found.row_dual)
        return _STATUS.get(status, UNKNOWN), np.array(found.col_value), prices

    def _bound(self, which: Array, low: Array, high: Array) -> None:
        size: Any = len(self.form.cost)
        columns, rows = which[which < size], which[which >= size]
        if len(columns):
            self.highs.changeColsBounds(len(columns), columns, low[columns], high[columns])
        for row in rows.tolist():
            self.highs.changeRowBounds(row - size, low[row], high[row])
