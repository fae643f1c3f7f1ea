"""The inner problem: minimise Σ w_i·model_i(d) + ω/2‖d‖² for fixed weights w.

A dual active-set method. Each row is on a piece, where its multiplier u is the piece's slope,
or pinned to a knot, where u may lie anywhere between the slopes on the two sides.
"""

import numpy as np

from pqnm.subproblem.kernel.factor import divide, multiply, refresh
from pqnm.subproblem.kernel.jit import part
from pqnm.subproblem.kernel.limits import (
    DEPENDENT,
    DRIFT,
    LEAST_LENGTH,
    NEGLIGIBLE,
    SHORT_SUM,
    SMALL_SOLVE,
)
from pqnm.subproblem.kernel.loops import add, dot, fill
from pqnm.subproblem.kernel.table import Table
from pqnm.subproblem.kernel.work import FREE, FRESH, RANK, Work
from pqnm.support.arrays import EPS, Array


@part
def slope(T: Table, W: Work, r: int, piece: int) -> float:
    """The weighted slope of a piece; an infeasible piece is infinitely steep."""
    if piece < T.first[r]:
        return -np.inf
    if piece > T.last[r]:
        return np.inf
    return dot(T.slopes[r, piece], W.w, len(W.w))


@part
def max_norm(W: Work) -> float:
    """The largest entry of d."""
    value = 0.0
    for j in range(len(W.free)):
        value = max(value, abs(W.move[j]))
    return value


@part
def steepest(W: Work, a: Array) -> float:
    """The largest entry of a, where a has one for each free variable."""
    value = 0.0
    for k in range(W.sizes[FREE]):
        value = max(value, abs(a[k]))
    return value


@part
def _set_units(T: Table, W: Work, x: Array, length: float) -> None:
    """Each row's unit and rounding error. The origin may be far away, so x alone sets no scale."""
    n = len(x)
    size = 0.0
    for j in range(n):
        W.unit[j] = 1.0
        W.rounding[j] = 2 * EPS * abs(x[j])
        size = max(size, abs(x[j]))
    size = min(max(size, LEAST_LENGTH * length), length)
    W.length[0] = size
    for r in range(n, len(W.t)):
        squares = terms = 0.0
        for j in range(n):
            entry = T.K[r - n, j]
            squares += entry * entry
            terms += abs(entry * x[j])
        W.unit[r] = np.sqrt(squares)
        W.rounding[r] = max(DRIFT * size * W.unit[r], SHORT_SUM * terms)


@part
def locate(T: Table, W: Work, x: Array, length: float) -> None:
    """The first guess: each row stays on the piece or the knot where x puts it."""
    n = len(x)
    _set_units(T, W, x, length)
    for r in range(len(W.t)):
        t = x[r] if r < n else dot(T.K[r - n], x, n)
        near = W.rounding[r]
        k = max(T.first[r] - 1, 0)
        while k < T.last[r] and T.knots[r, k + 1] < t - near:
            k += 1
        knot = T.knots[r, k + 1]
        W.t[r] = knot if abs(knot - t) <= near else t
        W.piece[r] = k
        W.pinned[r] = k < T.first[r] or W.t[r] >= knot
        W.u[r] = 0.0


@part
def _gradient(G: Array, B: Array, omega: float, T: Table, W: Work, out: Array) -> float:
    """The Lagrangian's gradient at d, less the variables' own u. Returns its terms' size."""
    n = len(W.free)
    size = 0.0
    multiply(B, W)
    for j in range(n):
        total = omega * W.move[j]
        for i in range(len(G)):
            total += W.w[i] * (G[i, j] + W.Bd[i, j])
            size = max(size, W.w[i] * abs(G[i, j]))
        out[j] = total
    for r in range(n, len(W.t)):
        u = W.u[r] + W.du[r]
        if u != 0:
            add(out, u, T.K[r - n], n)
            size = max(size, abs(u) * W.unit[r])
    return size


@part
def project(W: Work, a: Array, along: Array) -> None:
    """Remove from a its components along the rows of Q, and add them to `along`."""
    for _ in range(2):  # twice is enough to be orthogonal to rounding error
        for b in range(W.sizes[RANK]):
            component = dot(W.Q[b], a, W.sizes[FREE])
            add(a, -component, W.Q[b], W.sizes[FREE])
            along[b] += component


@part
def _miss(T: Table, W: Work, r: int) -> float:
    """How far d leaves the pinned row r short of its knot."""
    n = len(W.free)
    return T.knots[r, W.piece[r] + 1] - W.t[r] - dot(T.K[r - n], W.move, n)


@part
def _solve_R(W: Work, a: Array) -> None:
    for b in range(W.sizes[RANK] - 1, -1, -1):
        a[b] /= W.R[b, b]
        add(a, -a[b], W.R[b], b)


@part
def _span_pinned_rows(T: Table, W: Work, reach: Array) -> bool:
    """Factor the pinned rows of K. If they contradict each other, leave a ray in du instead."""
    n = len(W.free)
    free = W.sizes[FREE]
    W.sizes[RANK] = 0
    for r in range(n, len(W.t)):
        if not W.pinned[r]:
            continue
        b = W.sizes[RANK]
        y = W.Q[b]
        column = W.R[b]
        for k in range(free):
            y[k] = T.K[r - n, W.free[k]]
        negligible = steepest(W, y) < NEGLIGIBLE * W.unit[r]
        divide(W, y, False)
        length = np.sqrt(dot(y, y, free))
        fill(column, 0.0)
        project(W, y, column)
        rest = np.sqrt(dot(y, y, free))
        miss = _miss(T, W, r) - dot(column, reach, b)
        is_independent = b < free and not negligible and rest > DEPENDENT * length
        if is_independent:
            for k in range(free):
                y[k] /= rest
            column[b] = rest
            reach[b] = miss / rest
            W.basis[b] = r
            W.sizes[RANK] += 1
            continue
        _solve_R(W, column)
        drift = DRIFT * (W.length[0] + max_norm(W))
        allowed = W.rounding[r] + drift * W.unit[r]
        for a in range(b):
            allowed += abs(column[a]) * (W.rounding[W.basis[a]] + drift * W.unit[W.basis[a]])
        if abs(miss) > 2 * allowed:
            W.du[r] = -1.0 if miss > 0 else 1.0
            add(W.du, -W.du[r], T.K[r - n], n)
            for a in range(b):
                W.du[W.basis[a]] = -W.du[r] * column[a]
                add(W.du, -W.du[W.basis[a]], T.K[W.basis[a] - n], n)
            return False
    return True


@part
def advance(W: Work, z: Array) -> None:
    """d[free] += L^-T z"""
    divide(W, z, True)
    for k in range(W.sizes[FREE]):
        W.move[W.free[k]] += z[k]


@part
def _solve_on_pieces(G: Array, B: Array, omega: float, T: Table, W: Work) -> float:
    """With pieces and pins fixed, find d and the multipliers u + du.

    Returns the rounding error of a multiplier times its unit, or -1 if du is a ray.
    """
    n = len(W.free)
    refresh(B, omega, W)
    gradient = W.gradient
    z = W.z
    reach = W.reach
    along = W.along
    fill(W.du, 0.0)
    for j in range(n):
        W.move[j] = T.knots[j, W.piece[j] + 1] - W.t[j] if W.pinned[j] else 0.0
    if not _span_pinned_rows(T, W, reach):
        return -1.0
    free = W.sizes[FREE]
    rank = W.sizes[RANK]
    size = _gradient(G, B, omega, T, W, gradient)
    for k in range(free):
        z[k] = -gradient[W.free[k]] - W.u[W.free[k]]
    divide(W, z, False)
    for b in range(rank):
        along[b] = -reach[b]
    project(W, z, along)
    for b in range(rank):
        add(z, reach[b], W.Q[b], free)
    advance(W, z)
    if rank:
        _solve_R(W, along)
        fill(z, 0.0)
        for b in range(rank):  # one round of refinement puts the rows on their knots
            W.du[W.basis[b]] = along[b]
            reach[b] = (_miss(T, W, W.basis[b]) - dot(W.R[b], reach, b)) / W.R[b, b]
            add(z, reach[b], W.Q[b], free)
        advance(W, z)
    size = max(size, _gradient(G, B, omega, T, W, gradient))
    for j in range(n):
        if W.pinned[j]:
            W.du[j] = -gradient[j] - W.u[j]
    for r in range(n, len(W.t)):
        W.move[r] = dot(T.K[r - n], W.move, n)
    return SHORT_SUM * size


@part
def _edge(T: Table, W: Work, r: int) -> float:
    """The end of its range that du takes the multiplier of the pinned row r towards."""
    piece = W.piece[r] + 1 if W.du[r] > 0 else W.piece[r]
    return slope(T, W, r, piece)


@part
def _step_to_edge(W: Work, r: int, edge: float, slack: float) -> float:
    """The step along du at which that multiplier is past the edge by the slack."""
    margin = slack if W.du[r] > 0 else -slack
    return (edge - W.u[r] + margin / W.unit[r]) / W.du[r]


@part
def _release(T: Table, W: Work, limit: float, slack: float) -> int:
    """Move u by limit·du, and unpin each row whose multiplier leaves its range."""
    released = 0
    for r in range(len(W.t)):
        if W.pinned[r] and W.du[r] != 0:
            rising = W.du[r] > 0
            edge = _edge(T, W, r)
            if _step_to_edge(W, r, edge, slack) <= limit:
                W.u[r] = edge
                W.pinned[r] = False
                if rising:
                    W.piece[r] += 1
                released += 1
            else:
                u = W.u[r] + limit * W.du[r]
                W.u[r] = min(u, edge) if rising else max(u, edge)
    return released


@part
def _first_block(T: Table, W: Work, slack: float) -> float:
    """The step along du at which the first multiplier leaves its range."""
    step = np.inf
    for r in range(len(W.t)):
        if W.pinned[r] and W.du[r] != 0:
            edge = _edge(T, W, r)
            step = min(step, _step_to_edge(W, r, edge, slack))
    return step


@part
def _pin(T: Table, W: Work, every: bool) -> int:
    """Pin the rows that d carries off their pieces: all of them, or only the worst."""
    n = len(W.free)
    near = SMALL_SOLVE * (W.length[0] + max_norm(W))
    count = 0
    worst = -1
    excess = 0.0
    leftwards = False
    for r in range(len(W.t)):
        if W.pinned[r] or W.du[r] != 0:  # du marks the rows that were just released
            continue
        below = T.knots[r, W.piece[r]] - W.t[r] - W.move[r]
        above = W.move[r] - (T.knots[r, W.piece[r] + 1] - W.t[r])
        beyond = max(below, above) / W.unit[r]
        allowed = near if r >= n else 0.0
        if beyond > allowed:
            count += 1
            if every:
                W.pinned[r] = True
                if below > 0:
                    W.piece[r] -= 1
            elif beyond > excess:
                worst = r
                excess = beyond
                leftwards = below > 0
    if worst >= 0:
        W.pinned[worst] = True
        if leftwards:
            W.piece[worst] -= 1
    return count


@part
def solve_inner(G: Array, B: Array, omega: float, T: Table, W: Work) -> bool:
    """Leave the minimiser in W.move, starting from the pieces and pins of the last call."""
    rows = len(W.t)
    W.sizes[FRESH] = 0
    for r in range(rows):
        left = slope(T, W, r, W.piece[r])
        if W.pinned[r]:
            right = slope(T, W, r, W.piece[r] + 1)
            W.u[r] = min(max(W.u[r], left), right)
        else:
            W.u[r] = left
    # Changing all wrong rows at once is fast but can cycle. Once that stops paying, change
    # one at a time, which raises the dual at every step and therefore ends.
    patience = 4 + 2 * T.slopes.shape[1]
    fewest = rows + 1
    for attempt in range(1, 200 + 30 * rows):
        # The slack widens, so that rounding cannot keep a degenerate row going in and out.
        slack = attempt * _solve_on_pieces(G, B, omega, T, W)
        if slack < 0:
            step = _first_block(T, W, 0.0)
            if step == np.inf:
                break  # the dual is unbounded: no point is feasible
            _release(T, W, step, 0.0)
            continue
        all_at_once = patience > 0
        step = 1.0 if all_at_once else min(1.0, _first_block(T, W, slack))
        changes = _release(T, W, step, slack)
        if all_at_once or changes == 0:
            changes += _pin(T, W, all_at_once)
        if changes == 0:
            return True
        if changes >= fewest:
            patience -= 1
        fewest = min(fewest, changes)
    return False
