"""The table of terms and constraints that the kernel reads."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pqnm.model.kinks import Kinks, merge_rows
from pqnm.model.region import Region
from pqnm.support.arrays import Array, dense


class Table(NamedTuple):
    """All nonsmooth terms and constraints, as piecewise linear functions of rows t.

    Row r < n is the variable x[r], and row n + r is K[r] @ x. Piece k of a row runs from
    knots[r, k] to knots[r, k + 1]. Only the pieces first[r] to last[r] are feasible.
    """

    K: Array  # (rows - n, n)
    knots: Array  # (rows, pieces + 1), from -inf to +inf
    slopes: Array  # (rows, pieces, m): the slope of each h_i
    first: Array
    last: Array

    def rescaled(self, unit: Array, scale: Array) -> "Table":
        """For the variables x / unit and the objectives F / scale."""
        of_rows = np.append(unit, np.ones(len(self.K)))
        knots = self.knots / of_rows[:, None]
        slopes = self.slopes * of_rows[:, None, None] / scale
        return Table(self.K * unit, knots, slopes, self.first, self.last)


def empty_table(n: int, m: int) -> Table:
    """No kinks and no constraints."""
    knots = np.tile([-np.inf, np.inf], (n, 1))
    only_piece = np.zeros(n, np.int64)
    return Table(np.zeros((0, n)), knots, np.zeros((n, 1, m)), only_piece, only_piece)


def table_of(region: Region, terms: Sequence[Kinks | None]) -> Table:
    """Put the constraints and each objective's kinks on common rows and knots."""
    n = region.n
    kinks = {i: _without_constants(term) for i, term in enumerate(terms) if term is not None}
    blocks = [region.K, *(term.K for term in kinks.values() if term.K is not None)]
    K, index, factor = merge_rows(np.vstack(blocks))

    used = len(region.K)
    bounded = np.append(np.arange(n), index[:used])
    lower = np.full(n + len(K), -np.inf)
    upper = np.full(n + len(K), np.inf)
    lower[bounded] = region.lower
    upper[bounded] = region.upper

    # A column for each kink: its row, place and objective, and the slopes on its two sides.
    columns = []
    for bound in lower, upper:
        rows = np.flatnonzero(np.isfinite(bound))
        columns.append(np.stack(np.broadcast_arrays(rows, bound[rows], 0, 0, 0)))
    for i, term in kinks.items():
        rows = np.arange(n)
        stretch = np.ones(n)
        if term.K is not None:
            rows = index[used : used + len(term.K)]
            stretch = factor[used : used + len(term.K)]
            used += len(term.K)
        left, right = np.sort([term.left * stretch, term.right * stretch], axis=0)
        own = np.stack(np.broadcast_arrays(rows, term.center / stretch, i, left, right))
        columns.append(own[:, (left != 0) | (right != 0)])

    knots, slopes = _knots_and_slopes(np.hstack(columns), lower, upper, len(terms))
    first = (knots < lower[:, None]).sum(axis=1, dtype=np.int64)
    last = (knots < upper[:, None]).sum(axis=1, dtype=np.int64) - 1
    return Table(np.array(K, float, order="C"), knots, slopes, first, last)


def _knots_and_slopes(kinks: Array, lower: Array, upper: Array, m: int) -> tuple[Array, Array]:
    """Kinks in one place share a knot. One with the same slope on both sides needs none."""
    by_row_and_place = np.lexsort((kinks[1], kinks[0]))
    row, place, owner, left, right = kinks[:, by_row_and_place]
    row = row.astype(int)
    owner = owner.astype(int)

    is_new_place = (np.diff(row, prepend=-1) != 0) | (np.diff(place, prepend=0) != 0)
    bends = (left != right) | (place == lower[row]) | (place == upper[row])
    place_number = np.cumsum(is_new_place) - 1
    is_knot = np.isin(place_number, place_number[bends])
    is_new_knot = is_new_place & is_knot
    knots_so_far = np.cumsum(is_new_knot)
    in_earlier_rows = (knots_so_far - is_new_knot)[np.searchsorted(row, row)]
    rank = knots_so_far - in_earlier_rows

    knots = np.full((len(lower), rank.max(initial=0) + 2), np.inf)
    knots[:, 0] = -np.inf
    knots[row[is_knot], rank[is_knot]] = place[is_knot]
    jumps = np.zeros((len(lower), knots.shape[1] - 1, m))
    np.add.at(jumps, (row, 0, owner), left)
    np.add.at(jumps, (row, rank, owner), right - left)
    return knots, jumps.cumsum(axis=1)


def _without_constants(term: Kinks) -> Kinks:
    """The term with a dense K, less the rows of zeros."""
    if term.K is None:
        return term
    K = dense(term.K)
    is_used = K.any(axis=1)
    return Kinks(K[is_used], term.center[is_used], term.left[is_used], term.right[is_used])
