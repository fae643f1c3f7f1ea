"""The table of terms and constraints that the kernel reads."""

from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from pqnm._base.arrays import Array, dense
from pqnm._forms.region import Kinks, Region, merge_rows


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


_LATEST: WeakKeyDictionary[Region, tuple[list[Kinks | None], Table]] = WeakKeyDictionary()


def table(region: Region, kinks: Sequence[Kinks | None]) -> Table:
    """It never changes, so the next run of the same problem gets the same."""
    known = _LATEST.get(region)
    if known is None or list(map(id, known[0])) != list(map(id, kinks)):
        known = _LATEST[region] = list(kinks), _table(region, kinks)
    return known[1]


def _table(region: Region, kinks: Sequence[Kinks | None]) -> Table:
    """Put the constraints and each objective's kinks on common rows and knots."""
    n, m, kinks = region.n, len(kinks), [term and _moving(term) for term in kinks]
    blocks = [region.K] + [term.K for term in kinks if term is not None and term.K is not None]
    K, index, factor = merge_rows(np.vstack(blocks))
    size, used = n + len(K), len(region.K)
    lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
    bounded = np.concatenate([np.arange(n), index[:used]])
    lower[bounded], upper[bounded] = region.lower, region.upper

    # One entry for each kink: its row, place and objective, and the slopes on its two sides.
    entries = []
    for bound in (lower, upper):
        rows = np.flatnonzero(np.isfinite(bound))
        entries.append(np.stack(np.broadcast_arrays(rows, bound[rows], 0, 0, 0)))
    for i, term in enumerate(kinks):
        if term is None:
            continue
        rows, f = np.arange(n), np.ones(n)
        if term.K is not None:
            rows, f = index[used : used + len(term.K)], factor[used : used + len(term.K)]
            used += len(term.K)
        left, right = np.sort([term.left * f, term.right * f], axis=0)
        entry = np.stack(np.broadcast_arrays(rows, term.center / f, i, left, right))
        entries.append(entry[:, (left != 0) | (right != 0)])
    flat = np.hstack(entries)
    row, place, owner, left, right = flat[:, np.lexsort(flat[1::-1])]
    row, owner = row.astype(int), owner.astype(int)

    is_new = (np.diff(row, prepend=-1) != 0) | (np.diff(place, prepend=0) != 0)
    is_kink = (left != right) | (place == lower[row]) | (place == upper[row])
    group = np.cumsum(is_new) - 1
    is_knot = np.bincount(group, is_kink)[group] > 0 if len(row) else is_kink
    seen = np.cumsum(is_new & is_knot)
    rank = seen - (seen - (is_new & is_knot))[np.searchsorted(row, row)]
    knots = np.full((size, rank.max(initial=0) + 2), np.inf)
    knots[:, 0] = -np.inf
    knots[row[is_knot], rank[is_knot]] = place[is_knot]
    jumps = np.zeros((size, knots.shape[1] - 1, m))
    np.add.at(jumps, (row, 0, owner), left)
    np.add.at(jumps, (row, rank, owner), right - left)
    first = (knots < lower[:, None]).sum(axis=1)
    last = (knots < upper[:, None]).sum(axis=1) - 1
    ends = np.array([first, last], np.int64)
    return Table(np.array(K, float, order="C"), knots, jumps.cumsum(axis=1), *ends)


def _moving(term: Kinks) -> Kinks:
    """The term with a dense K, less the rows of zeros, which only add a constant."""
    if term.K is None:
        return term
    used = (K := dense(term.K)).any(axis=1)
    return Kinks(K[used], term.center[used], term.left[used], term.right[used])
