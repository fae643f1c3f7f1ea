"""A whole problem in cone form, with its sums of squares taken out of their cones.

A solver handles a square far more quickly and accurately in the cost than in a cone.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from pqnm._base.arrays import Array
from pqnm._forms.cones import SQUARE, ZERO, Cone, Form, stack

FILL = 10  # times the entries of R: if RᵀR would have more, the residuals become variables


class Objectives:
    """F_i = costs[i]·z + constants[i] + ½‖roots[i]·z + shifts[i]‖², for z in `form`."""

    def __init__(self, region: Form, objectives: Sequence[Form]) -> None:
        self.whole, costs = stack([region, *objectives])
        self.form, self.costs, self.n = self.whole, costs[1:], region.n
        self.constants = np.array([form.constant for form in objectives])
        counts = [len(region.cost), *(len(form.cost) - self.n for form in objectives)]
        self.owner = np.repeat(np.arange(-1, len(objectives)), counts)  # of each variable, or -1
        self.roots: list[Any] = [sparse.csr_array((0, costs.shape[1])) for _ in objectives]
        self.shifts = [np.zeros(0) for _ in objectives]
        if SQUARE in self.whole.layout.kinds:
            self._take_out_squares()
            for i in range(len(objectives)):
                self._name_residuals(i)
        self.curved = np.array([root.nnz > 0 for root in self.roots])
        self.is_linear = self.form.is_linear and not self.curved.any()

    def _take_out_squares(self) -> None:
        """Find each cone (a·t + b)·q ≥ ‖r‖² with a constant q, whose t is only a cost."""
        form, layout, M = self.form, self.form.layout, sparse.csr_array(self.form.matrix())
        count = np.diff(M.indptr)
        heads = np.flatnonzero((layout.kind == SQUARE) & (layout.place == 0))
        heads = heads[count[heads] + count[heads + 1] == 1]
        moving, fixed = heads + count[heads + 1], heads + count[heads]
        t, a, q = M.indices[M.indptr[moving]], M.data[M.indptr[moving]], form.b[fixed]
        price = self.costs[:, t] / a  # of a·t + b, in each objective
        lone = (t >= form.n) & (np.bincount(form.column)[t] == 1)
        lone &= (q > 0) & (price.max(axis=0) > 0)
        blocks, t, price = layout.block[heads[lone]], t[lone], price[:, lone]
        self.constants = self.constants - price @ form.b[moving[lone]]

        kept = np.delete(np.arange(M.shape[1]), t)
        M, taken = M[:, kept], np.isin(layout.block, blocks)
        tails = np.flatnonzero(taken & (layout.place > 1))
        factors = np.sqrt(2 * price / q[lone])[:, np.searchsorted(blocks, layout.block[tails])]
        for i, factor in enumerate(factors):
            rows, factor = tails[factor > 0], factor[factor > 0]
            self.roots[i] = sparse.diags_array(factor) @ M[rows]
            self.shifts[i] = factor * form.b[rows]
        firsts = np.cumsum([0, *(cone.size for cone in form.cones)])[:-1]
        cones = [cone for cone, gone in zip(form.cones, taken[firsts], strict=True) if not gone]
        rest = Form.of(form.n, M[~taken], form.b[~taken], cones)
        self.form = replace(rest, group=np.searchsorted(kept, form.group[kept]))
        self.costs, self.owner = self.costs[:, kept], self.owner[kept]

    def _name_residuals(self, i: int) -> None:
        R, form, (rows, size) = self.roots[i], self.form, self.roots[i].shape
        if min(np.sum(np.diff(R.indptr) ** 2.0), len(np.unique(R.indices)) ** 2) <= FILL * R.nnz:
            return
        M = sparse.block_array([[form.matrix(), None], [R, -sparse.eye_array(rows)]])
        b = np.append(form.b, self.shifts[i])
        wider = Form.of(form.n, M, b, [*form.cones, Cone(ZERO, rows)])
        self.form = replace(wider, group=np.append(form.group, np.full(rows, size)))
        self.costs = np.pad(self.costs, ((0, 0), (0, rows)))
        self.owner = np.append(self.owner, np.full(rows, -1))
        for root in self.roots:
            root.resize((root.shape[0], size + rows))
        self.roots[i] = sparse.eye_array(rows, size + rows, k=size, format="csr")
        self.shifts[i] = np.zeros(rows)

    def priced(self, weights: Array) -> Array:
        """Which variables these weights hold in place. A solver lets the rest drift without end."""
        return np.asarray(np.append(weights > 0, True)[self.owner])

    def values(self, z: Array) -> Array:
        residuals = (R @ z + c for R, c in zip(self.roots, self.shifts, strict=True))
        return np.asarray(self.costs @ z + self.constants + [np.sum(r**2) / 2 for r in residuals])

    def gradients(self, z: Array) -> Array:
        return self.costs + [(R @ z + c) @ R for R, c in zip(self.roots, self.shifts, strict=True)]
