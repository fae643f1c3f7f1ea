"""The cone form of a term or a set, in plain arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pqnm._base.arrays import Array
from pqnm._base.tolerances import EPS

# ZERO: s = 0. NONNEG: s ≥ 0. NORM: s₀ ≥ ‖s₁…‖. SQUARE: s₀s₁ ≥ ‖s₂…‖². POWER: Π s_i^α_i ≥ |s_last|.
# EXP: s₁·exp(s₀/s₁) ≤ s₂. PSD: a matrix's upper triangle, by columns, √2 times off the diagonal.
ZERO, NONNEG, NORM, SQUARE, POWER, EXP, PSD = range(7)

SWEEPS = 4  # carry a bound through this many rows, as from t ≤ 1 through ‖x‖ ≤ t to x


class Cone(NamedTuple):
    kind: int
    size: int
    powers: tuple[float, ...] = ()


class Layout:
    """Where each row stands. A block is one curved cone, or one linear row."""

    def __init__(self, cones: Sequence[Cone]) -> None:
        sizes = np.array([cone.size for cone in cones], int)
        firsts = np.cumsum(sizes) - sizes
        self.kind = np.repeat([cone.kind for cone in cones], sizes)
        self.kinds = {cone.kind for cone in cones}
        self.place = (np.arange(sizes.sum()) - np.repeat(firsts, sizes)) * (self.kind > NONNEG)
        self.starts, self.block = np.flatnonzero(self.place == 0), np.cumsum(self.place == 0) - 1
        self.power = np.zeros(sizes.sum())
        for first, cone in zip(firsts, cones, strict=True):
            self.power[first : first + len(cone.powers)] = cone.powers

    def largest(self, values: Array) -> Array:
        """For each row, the largest value in its block."""
        return np.maximum.reduceat(values, self.starts)[self.block] if len(values) else values

    def total(self, values: Array) -> Array:
        """For each row, the sum over its block."""
        return np.bincount(self.block, values)[self.block]


@dataclass(frozen=True, eq=False)
class Form:
    """b + Mz lies in the cones, where z is x followed by the form's own variables.

    As a set, it is the x for which that can hold. As a term, it is the least cost·z + constant.
    """

    n: int
    row: Array  # M, as its entries
    column: Array
    entry: Array
    b: Array
    cones: tuple[Cone, ...]
    cost: Array
    constant: float
    group: Array  # for each column, the first of those that are known to have like sizes

    @classmethod
    def of(
        cls,
        n: int,
        M: Any,
        b: Array,
        cones: Sequence[Cone],
        cost: Array | None = None,
        constant: float = 0.0,
        alike: bool = False,
    ) -> "Form":
        """From a matrix, or from its rows, columns, entries and width.

        `alike` says that the form's own variables all have like sizes.
        """
        if isinstance(M, np.ndarray):
            M = *np.nonzero(M), M[M != 0], M.shape[1]
        elif not isinstance(M, tuple):
            M = M.tocoo()
            M = M.row, M.col, M.data, M.shape[1]
        kept, columns = M[2] != 0, np.arange(M[3])
        entries = M[0][kept].astype(int), M[1][kept].astype(int), M[2][kept]
        cost = np.zeros(len(columns)) if cost is None else cost
        group = np.minimum(columns, n) if alike else columns
        return cls(n, *entries, b, tuple(c for c in cones if c.size), cost, constant, group)

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.cones)

    @property
    def is_linear(self) -> bool:
        return self.layout.kinds <= {ZERO, NONNEG}

    def padded(self, x: Array) -> Array:
        """z, with the form's own variables at 0."""
        return np.append(x, np.zeros(len(self.cost) - self.n))

    def matrix(self) -> Any:
        shape = len(self.b), len(self.cost)
        return sparse.csc_array((self.entry, (self.row, self.column)), shape)

    def row_sums(self, values: Array) -> Array:
        """Sum over each row a value that is given for each entry."""
        return np.bincount(self.row, values, len(self.b)).astype(float)

    def row_maxima(self, values: Array, initial: float = 0.0) -> Array:
        found = np.full(len(self.b), initial)
        np.maximum.at(found, self.row, values)
        return found

    @cached_property
    def ranges(self) -> tuple[Array, Array]:
        """Bounds on z that the rows imply, by interval arithmetic."""
        layout, rising = self.layout, self.entry > 0
        low, high = np.full(len(self.cost), -np.inf), np.full(len(self.cost), np.inf)
        head = (layout.power > 0) | (layout.kind == NONNEG)
        head |= (layout.kind == EXP) & (layout.place > 0)
        head |= (layout.kind == NORM) & (layout.place == 0)
        weight = np.where(layout.kind == NORM, head, layout.power)
        for _ in range(SWEEPS):
            ends = np.sort(self.entry * [low[self.column], high[self.column]], axis=0)
            top = np.maximum(self.b + self.row_sums(ends[1]), np.finfo(float).tiny)
            reach = np.exp(layout.total(weight * np.log(np.where(weight > 0, top, 1))))
            reach = np.where(~head & (layout.total(weight) > 0), reach, np.inf)
            reach[layout.kind == ZERO] = 0
            below = np.where(head, 0, reach) + self.b
            least = -_upper_sum(below[self.row], self._others(ends[1]))
            most = _upper_sum((reach - self.b)[self.row], self._others(-ends[0]))
            np.maximum.at(low, self.column, np.where(rising, least, most) / self.entry)
            np.minimum.at(high, self.column, np.where(rising, most, least) / self.entry)
            low = np.minimum(low, high)
        return low, high

    def _others(self, values: Array) -> Array:
        """For each entry, the sum of the rest of its row, unharmed by one that is huge."""
        size, lead = abs(values), np.full(len(self.b), -1)
        largest = np.flatnonzero(size == self.row_maxima(size)[self.row])
        lead[self.row[largest]] = largest
        leads = lead[self.row] == np.arange(len(values))
        rest = self.row_sums(np.where(leads, 0, values))[self.row]
        return np.where(leads, rest, self.row_sums(values)[self.row] - np.nan_to_num(values))


def _upper_sum(a: Array, b: Array) -> Array:
    """a + b, rounded up, lest cancelling leave a bound that is only rounding error."""
    return np.asarray(a + b + 4 * EPS * np.minimum(abs(a), abs(b)))


def stack(forms: Sequence[Form]) -> tuple[Form, Array]:
    """All the forms at once, sharing only x; and each one's cost, as a row."""
    n, rows, end = forms[0].n, 0, forms[0].n
    costs = np.zeros((len(forms), n + sum(len(form.cost) - n for form in forms)))
    parts, groups = [], [np.arange(n)]
    for form, cost in zip(forms, costs, strict=True):
        moved = np.append(np.arange(n), np.arange(end, end + len(form.cost) - n))
        parts.append((form.row + rows, moved[form.column], form.entry, form.b))
        groups.append(moved[form.group[n:]])
        cost[moved] = form.cost
        rows, end = rows + len(form.b), end + len(form.cost) - n
    row, column, entry, b = map(np.concatenate, zip(*parts, strict=True))
    cones = tuple(cone for form in forms for cone in form.cones)
    return Form(n, row, column, entry, b, cones, np.zeros(end), 0.0, np.concatenate(groups)), costs
