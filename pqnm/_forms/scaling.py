"""Restate a cone form about a point, so that its numbers are near 1 whatever the units.

Sizes spread outwards from x: a row changes by as much as its columns do, and a column must be
able to answer its rows. A row with far more slack than that is divided by its slack, so a huge
number that stands for no bound leaves a row that is all but empty.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pqnm._base.arrays import Array
from pqnm._base.tolerances import EPS, ROUNDING
from pqnm._forms.cones import EXP, NONNEG, NORM, POWER, PSD, SQUARE, ZERO, Cone, Form

LAYERS = 32  # deeper than cvxpy nests its variables; any that lie beyond get the size 1
TOUCH = 1e-11  # a solver may leave a point this many of its units off a side that it is on
NARROW = 1e-2  # a cone is stretched once the part in view is less than this share of its size


class Equilibrated(NamedTuple):
    """A form in ẑ, where z = centre + scale·ẑ. Its cones are those that solvers know."""

    form: Form
    scale: Array
    rounding: Array  # of each entry of b


Frame = Equilibrated  # its name in released pickles


class _Sizes(NamedTuple):
    """For each row: its size, and two things of its block, as shares of that size."""

    size: Array
    change: Array
    gap: Array  # the distance inside the cone; negative outside
    shear: Array  # an exponential cone's first row is measured less this multiple of its second


def slack(form: Form, z: Array, z_error: Any = 0.0, share: float = 0.0) -> tuple[Array, Array]:
    """b + Mz, with 0 for what is within its error; and that error.

    It is rounding, or `share` of the row's terms if that is more, and what `z_error` in z causes.
    """
    terms = form.entry * z[form.column]
    s, size = form.b + form.row_sums(terms), abs(form.b) + form.row_sums(abs(terms))
    error = size * np.maximum(share, EPS * np.sqrt(1 + form.row_sums(terms != 0)))
    error += form.row_sums(abs(form.entry) * z_error[form.column]) if np.ndim(z_error) else 0
    return np.where(abs(s) > error, s, 0), error


def holds(form: Form, z: Array, solved_in: Any = 0.0) -> bool:
    """Whether z is feasible, as far as rounding and a solver that worked in these units allow."""
    s, error = slack(form, z, _solver_error(form, z, solved_in), ROUNDING)
    size, _, gap, _ = _measure(form, s, 0 * s, s != s)
    allowed = form.layout.largest(error / np.where(size > 0, size, np.inf))
    return bool(np.all((gap >= -allowed) | (size == 0)))


def own_units(form: Form, z: Array, typical: bool = False, solved_in: Any = 0.0) -> Array:
    """How far each x_j goes from z to the nearest side of the set, or to a typical side.

    A side that z touches does not count. `solved_in` is the unit in which a solver found z.
    """
    (low, high), s = form.ranges, slack(form, z, _solver_error(form, z, solved_in), ROUNDING)[0]
    found = _spread(form, s, np.nan * z, typical, curving=True)
    return np.where(high - low > ROUNDING * abs(z), np.minimum(found, high - low), found)[: form.n]


def _solver_error(form: Form, z: Array, solved_in: Any) -> Array:
    return TOUCH * np.append(np.zeros(form.n) + solved_in, abs(z[form.n :]) * np.any(solved_in))


def shortfall(form: Form, z: Array, unit: Array) -> float:
    """At least how many units x must move, to meet the conditions that hold x alone."""
    s, own = slack(form, z)[0], form.column >= form.n
    change = form.row_sums(abs(form.entry) * np.append(unit, 0 * z[form.n :])[form.column])
    size, share, gap, _ = _measure(form, s, change, s != s)
    alone = (form.layout.total(form.row_sums(own)) == 0) & (share > 0) & (size > 0)
    return float(np.max(-gap[alone] / share[alone], initial=0))


def equilibrate(form: Form, z: Array, reach: Array, fixed: bool = False) -> Equilibrated:
    """The form about z, for moves of x of about `reach`. If `fixed`, x itself stays put."""
    n, layout = form.n, form.layout
    (s, rounding), (low, high) = slack(form, z), form.ranges
    width = (high - low)[:n]
    # Conditions that leave a variable no room place it only as well as they are rounded.
    z_error, tight = np.zeros(len(z)), (abs(s) <= ROUNDING / EPS * rounding)[form.row]
    np.maximum.at(z_error, form.column[tight], (rounding[form.row] / abs(form.entry))[tight])
    pinned = width <= 4 * EPS * abs(z[:n]) + 16 * z_error[:n]
    if pinned.any():
        s, rounding = slack(form, z, 16 * z_error * np.append(pinned, 0 * z[n:]))
    known = np.append(np.where(pinned, reach, np.minimum(reach, width)), np.nan * z[n:])
    scale = _spread(form, s, known, typical=False, curving=False)
    scale[:n][pinned | fixed] = 0
    entry = form.entry * scale[form.column]
    change = form.row_maxima(abs(entry))
    s[(change == 0) & (abs(s) <= rounding * ROUNDING / EPS)] = 0
    size, share, gap, shear = _measure(form, s, change, s != s)
    size = np.where(size > 0, size, np.inf)
    row, column, entry = form.row, form.column, entry / size[form.row]
    b, rounding, cones = s / size, rounding / size, form.cones
    if layout.kinds & {SQUARE, EXP}:  # some rows take in a multiple of their neighbour
        turned = (layout.kind == SQUARE) & (layout.place < 2)
        mixed = turned | ((layout.kind == EXP) & (layout.place == 0))
        other = np.arange(len(b)) + mixed * (1 - 2 * layout.place)
        keeps, takes = np.where(turned, 0.5 - layout.place, 1), np.where(turned, 0.5, -shear)
        gives = (turned | ((layout.kind == EXP) & (layout.place == 1)))[row]
        to = row[gives] + 1 - 2 * layout.place[row[gives]]
        entry = np.append(keeps[row] * entry, takes[to] * entry[gives])
        row, column = np.append(row, to), np.append(column, column[gives])
        b = keeps * b + mixed * takes * b[other]
        cones = tuple(Cone(NORM, c.size) if c.kind == SQUARE else c for c in cones)
    scaled = replace(form, row=row, column=column, entry=entry, b=b, cones=cones)
    view = np.maximum(np.maximum(share, abs(gap)), EPS)
    round_ = (layout.kind == NORM) | (layout.kind == SQUARE)
    if np.any(round_ & (view < NARROW) & (share > 0)):
        return _stretched(Equilibrated(scaled, scale, rounding), round_, view)
    return Equilibrated(scaled, scale, rounding)


def _stretched(given: Equilibrated, cone: Array, view: Array) -> Equilibrated:
    """Magnify a small patch of each round cone, by a map of the cone onto itself.

    With u the direction of the patch, the cone is pq ≥ ‖w‖² for p, q = s₀ ± u·s₁. The map divides
    q by `view` and w by its root. Two new variables, the changes of p and q, keep the rows sparse.
    """
    old, scale, rounding = given
    layout = old.layout
    head, rows = cone & (layout.place == 0), np.flatnonzero(cone)
    count, which = int(head.sum()), np.cumsum(head) - 1
    tail = np.where(cone & ~head, old.b, 0)
    length, first = np.sqrt(layout.total(tail**2)), layout.total(head * old.b)
    u, r = tail / np.where(length > 0, length, 1), np.where(cone, view, 1)
    p, q = first + length, (first - length) / r
    inside = cone[old.row]
    at, change = old.row[inside], old.entry[inside] / r[old.row[inside]]
    P, Q = len(old.cost) + which, len(old.cost) + count + which
    new = np.arange(2 * count)
    parts = [
        (old.row, old.column, old.entry * (~head / np.sqrt(r))[old.row]),
        (rows, P[rows], (head * r + u * (r - np.sqrt(r)))[rows] / 2),
        (rows, Q[rows], (head + u * (np.sqrt(r) - 1))[rows] / 2),
        (len(old.b) + which[at], old.column[inside], (head + u)[at] * change),
        (len(old.b) + count + which[at], old.column[inside], (head - u)[at] * change),
        (len(old.b) + new, len(old.cost) + new, -np.ones(2 * count)),
    ]
    row, column, entry = map(np.concatenate, zip(*parts, strict=True))
    b = np.append(np.where(cone, (head * (p + q) + u * (p - q)) / 2, old.b), 0 * new)
    cones, cost = (*old.cones, Cone(ZERO, 2 * count)), np.append(old.cost, 0 * new)
    stretched = replace(old, row=row, column=column, entry=entry, b=b, cones=cones, cost=cost)
    return Equilibrated(stretched, np.append(scale, 0 * new), np.append(rounding / r, 0 * new))


def _spread(form: Form, s: Array, scale: Array, typical: bool, curving: bool) -> Array:
    """Fill in the sizes that are NaN, a layer of rows at a time.

    With `curving`, a cone whose side is close counts as far off as it takes to curve.
    """
    group, entry, scale = form.group[form.column], abs(form.entry), scale.copy()
    for _ in range(LAYERS):
        open_ = np.isnan(scale[group])
        if not open_.any():
            break
        known = form.row_maxima(np.where(open_, 0, entry * scale[group]))
        count = form.row_sums(open_)
        size, change, gap, _ = _measure(form, s, known, count > 0)
        close = curving & (form.layout.kind > NONNEG) & (abs(gap) < NARROW)
        must, room = size * np.maximum(change, -gap), size * np.where(close, 1, abs(gap))
        need = np.where(change > 0, must, 0)
        if not need[form.row[open_]].any():  # nothing that is known touches the rest
            need = room
        live = np.flatnonzero(open_ & (need[form.row] > 0))
        if not len(live):  # nor does any of it have a size of its own
            shared = group[open_ & (form.layout.total(count)[form.row] > 1)]
            scale[np.setdiff1d(group[open_], np.unique(shared)[1:])] = 1
            continue
        row, at = form.row[live], group[live]
        found = _least(len(scale), at, need[row] / entry[live], typical)
        answer = np.zeros(len(s))
        np.maximum.at(answer, row, entry[live] * found[at])
        np.maximum.at(found, at, found[at] * must[row] / answer[row])
        nearest = _least(len(scale), group[open_], room[form.row[open_]] / entry[open_])
        scale[at] = np.maximum(found, nearest)[at]
    return np.nan_to_num(scale[form.group], nan=1.0)


def _least(count: int, index: Array, values: Array, median: bool = False) -> Array:
    """The least value for each index, or the median."""
    found = np.full(count, np.inf)
    if median:
        present, sizes = np.unique(index, return_counts=True)
        found[present] = values[np.lexsort((values, index))][np.cumsum(sizes) - 1 - sizes // 2]
    else:
        np.minimum.at(found, index, values)
    return found


def _measure(form: Form, s: Array, change: Array, free: Array) -> _Sizes:
    """Sizes by which each cone's rows can be divided and leave it the same cone.

    `free` marks the rows that still have a variable with no size, which follow the others.
    """
    layout, own, shear = form.layout, np.maximum(abs(s), change), np.zeros(len(s))
    kind, place = layout.kind, layout.place
    top = layout.largest(own)
    size = np.where(top > 0, top, 1)
    gap = np.where(kind == NONNEG, s, np.where(kind == PSD, -top, -abs(s))) / size
    if layout.kinds & {SQUARE, POWER}:
        left, known = layout.power > 0, np.where(own > 0, own, size)
        right, cone = layout.largest(own * ~left), layout.total(layout.power) > 0
        grows = left & (free | (layout.total(left & free) == 0))
        excess = np.log(np.where(right > 0, right, 1)) - layout.total(layout.power * np.log(known))
        excess /= np.where(cone, layout.total(layout.power * grows), 1)
        known *= np.exp(np.where(grows & (right > 0) & ((excess > 0) | (own == 0)), excess, 0))
        mean = np.exp(layout.total(layout.power * np.log(known)))
        size = np.where(cone, np.where(left, known, mean), size)
        held = np.multiply.reduceat(np.maximum(s / size, 0) ** layout.power, layout.starts)
        spent = np.sqrt(layout.total((~left * s / size) ** 2)) + layout.largest(left * -s / size)
        gap = np.where(cone, held[layout.block] - spent, gap)
    if NORM in layout.kinds:
        head = layout.total((place == 0) * s / size)
        tail = np.sqrt(layout.total(((place > 0) * s / size) ** 2))
        gap = np.where(kind == NORM, head - tail, gap)
    if EXP in layout.kinds:
        a, b, c = np.flatnonzero(kind == EXP).reshape(-1, 3).T
        base = np.where(own[b] > 0, own[b], np.where(own[c] > 0, own[c], size[b]))
        ratio = np.where(own[c] > 0, own[c] / base, 1)
        shear[a] = np.log(ratio)
        first = s[a] - shear[a] * s[b]
        size[a] = size[b] = np.maximum(base, np.maximum(abs(first), change[a]))
        size[c] = size[b] * ratio
        within = (s[b] > 0) & (s[c] > 0)
        most = s[b] * np.log(np.where(within, s[c], 1) / np.where(within, s[b], 1))
        gap[a] = gap[b] = gap[c] = np.where(within, (most - s[a]) / size[a], -1)
    return _Sizes(size * (top > 0), layout.largest(change / size), gap, shear)
