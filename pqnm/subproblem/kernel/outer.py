"""The outer problem: maximise the dual φ(λ) over the simplex, by Newton's method.

The terms under the max are v = offset + mix @ model(d). For (8), mix = I and offset = 0.
"""

from typing import NamedTuple

import numpy as np

from pqnm.subproblem.kernel.factor import divide, multiply, pivot
from pqnm.subproblem.kernel.inner import advance, locate, max_norm, project, solve_inner, steepest
from pqnm.subproblem.kernel.jit import part
from pqnm.subproblem.kernel.limits import (
    DRIFT,
    FEW_OPERATIONS,
    GAP,
    LAST_GAP,
    LEAST_LENGTH,
    MOST_DRIFT,
    SHORT_SUM,
    SLOPE_LEFT,
    SMALL_SOLVE,
    TINY,
)
from pqnm.subproblem.kernel.loops import add, backward, dot, fill, finish_row, forward
from pqnm.subproblem.kernel.table import Table
from pqnm.subproblem.kernel.work import FREE, Work
from pqnm.support.arrays import EPS, Array

EXACT = 0
WEIGHTED = 1  # d is exact only for its own multipliers, which may not be the best
FAILED = 2


class Minimax(NamedTuple):
    G: Array
    B: Array
    mix: Array
    offset: Array
    omega: float


@part
def _measure(S: Minimax, T: Table, W: Work, lam: Array) -> float:
    """Fill in dh, v and its rounding error at the current d. Returns the Lagrangian."""
    m, n = S.G.shape
    for a in range(len(lam)):
        W.v[a] = S.offset[a]
        W.noise[a] = FEW_OPERATIONS * abs(S.offset[a])
    for i in range(m):
        dh = size = 0.0
        for r in range(len(W.t)):
            for k in range(T.slopes.shape[1]):
                if T.slopes[r, k, i] != 0 and T.knots[r, k] < np.inf:
                    left = T.knots[r, k] - W.t[r]
                    right = T.knots[r, k + 1] - W.t[r]
                    start = min(max(0.0, left), right)
                    end = min(max(W.move[r], left), right)
                    rise = T.slopes[r, k, i] * (end - start)
                    dh += rise
                    size += abs(rise)
        W.dh[i] = dh
        model = dh
        for j in range(n):
            model += (S.G[i, j] + W.Bd[i, j] / 2) * W.move[j]
            size += (abs(S.G[i, j]) + abs(W.Bd[i, j])) * abs(W.move[j])
        for a in range(len(lam)):
            W.v[a] += S.mix[a, i] * model
            W.noise[a] += SHORT_SUM * S.mix[a, i] * size
    return dot(lam, W.v, len(lam)) + S.omega / 2 * dot(W.move, W.move, n)


@part
def _dual(S: Minimax, T: Table, W: Work, lam: Array) -> float:
    """φ(λ), with its gradient in W.v; NaN if the inner problem fails."""
    fill(W.w, 0.0)
    for a in range(len(lam)):
        add(W.w, lam[a], S.mix[a], len(W.w))
    if not solve_inner(S.G, S.B, S.omega, T, W):
        return np.nan
    return _measure(S, T, W, lam)


@part
def _hessian(S: Minimax, T: Table, W: Work) -> float:
    """Minus φ's Hessian is M = Z Zᵀ. Returns the rounding error of φ near its maximum."""
    m, n = S.G.shape
    free = W.sizes[FREE]
    size = 0.0
    for i in range(m):
        z = W.Z[i]
        for k in range(free):
            j = W.free[k]
            z[k] = S.G[i, j] + W.Bd[i, j] + T.slopes[j, W.piece[j], i]
        for r in range(n, len(W.t)):
            if not W.pinned[r] and T.slopes[r, W.piece[r], i] != 0:
                for k in range(free):
                    z[k] += T.slopes[r, W.piece[r], i] * T.K[r - n, W.free[k]]
        smooth = 0.0
        for j in range(n):
            smooth = max(smooth, abs(S.G[i, j]))
        size += W.w[i] * (smooth + steepest(W, z))
        divide(W, z, False)
        project(W, z, W.along)
    for a in range(len(W.v)):
        fill(W.Z[m + a], 0.0)
        for i in range(m):
            if S.mix[a, i] != 0:
                add(W.Z[m + a], S.mix[a, i], W.Z[i], free)
        for b in range(a + 1):
            W.M[a, b] = W.M[b, a] = dot(W.Z[m + a], W.Z[m + b], free)
    softness = 0.0
    for k in range(free):
        softness += 1 / (pivot(W, k) * pivot(W, k))
    error = SHORT_SUM * size  # of a gradient
    return error * error * softness


@part
def _solve_on_face(W: Work, p: int) -> None:
    """Newton's change of the step, in the weights that are inside. Weight p balances the rest."""
    terms = len(W.change)
    M = W.M
    L = W.M_factor
    change = W.change
    for a in range(terms):
        moves = W.inside[a] and a != p
        for b in range(a + 1):
            both_move = moves and W.inside[b] and b != p
            L[a, b] = M[a, b] - M[a, p] - M[b, p] + M[p, p] if both_move else 0.0
        change[a] = W.gain[a] - W.gain[p] if moves else 0.0
        # Where φ is flat or linear, this floor turns the step into a ray.
        floor = SMALL_SOLVE * (M[a, a] + M[p, p]) + GAP * abs(change[a]) + TINY
        finish_row(L, a, floor)
    forward(L, change, terms)
    backward(L, change, terms)
    for a in range(terms):
        if a != p:
            change[p] -= change[a]


@part
def _newton_step(W: Work, lam: Array, step: Array) -> None:
    """Maximise vᵀstep - ½ stepᵀM step with λ + step on the simplex, by an active set."""
    terms = len(lam)
    gain = W.gain
    inside = W.inside
    change = W.change
    mean = dot(lam, W.v, terms)
    for a in range(terms):
        step[a] = 0.0
        inside[a] = lam[a] > 0 or W.v[a] > mean
    solved = False
    for _ in range(10 + 4 * terms):
        p = 0  # the largest weight absorbs the constraint Σ step = 0
        for a in range(terms):
            gain[a] = W.v[a] - dot(W.M[a], step, terms)
            if lam[a] + step[a] > lam[p] + step[p]:
                p = a
        if solved:
            best = p
            for a in range(terms):
                if not inside[a] and gain[a] > gain[best]:
                    best = a
            if best == p:
                return
            inside[best] = True
        _solve_on_face(W, p)
        length = 1.0
        blocked = -1
        for a in range(terms):
            if lam[a] + step[a] + length * change[a] < 0:
                length = -(lam[a] + step[a]) / change[a]
                blocked = a
        add(step, length, change, terms)
        for a in range(terms):
            step[a] = max(step[a], -lam[a])
        solved = blocked < 0
        if not solved:
            step[blocked] = -lam[blocked]
            inside[blocked] = False


@part
def _slope(W: Work, lam: Array, step: Array) -> float:
    """φ's slope along a step. Centring v cancels the rounding error in Σ step."""
    mean = dot(lam, W.v, len(lam))
    total = 0.0
    for a in range(len(lam)):
        total += step[a] * (W.v[a] - mean)
    return total


@part
def _shift(W: Work, step: Array, z: Array) -> None:
    """Set z to Lᵀ times the first-order change of d along a step in λ."""
    fill(z, 0.0)
    for a in range(len(step)):
        add(z, -step[a], W.Z[len(W.w) + a], W.sizes[FREE])


@part
def _move_weights(start: Array, t: float, step: Array, lam: Array) -> None:
    """λ = start + t·step, on the simplex. A weight that the step uses up is exactly zero."""
    total = 0.0
    for a in range(len(lam)):
        gone = step[a] < 0 and t >= -start[a] / step[a]
        lam[a] = 0.0 if gone else max(start[a] + t * step[a], 0.0)
        total += lam[a]
    for a in range(len(lam)):
        lam[a] /= total


@part
def _search(S: Minimax, T: Table, W: Work, lam: Array, step: Array, phi: float) -> float:
    """Move λ along the step until φ's slope has mostly gone. Returns the new φ."""
    terms = len(lam)
    start = W.start
    end = np.inf
    for a in range(terms):
        start[a] = lam[a]
        if step[a] < 0:
            end = min(end, -lam[a] / step[a])
    first_slope = _slope(W, lam, step)
    low = 0.0
    low_phi = phi
    low_slope = first_slope
    high = high_phi = high_slope = np.inf
    t = min(1.0, end)
    for attempt in range(80):
        _move_weights(start, t, step, lam)
        value = _dual(S, T, W, lam)
        slope = _slope(W, lam, step)
        rises_to_the_end = slope >= 0 and t == end
        if np.isnan(value) or rises_to_the_end:
            break
        rose = slope >= 0 or value >= phi - dot(lam, W.noise, terms)
        if rose and abs(slope) <= SLOPE_LEFT * first_slope:
            break
        if slope > 0:
            low = t
            low_phi = value
            low_slope = slope
        else:
            high = t
            high_phi = value
            high_slope = slope
        resolved = False
        for a in range(terms):
            resolved |= (high - low) * abs(step[a]) > 2 * EPS * lam[a]
        if not resolved:
            break
        _hessian(S, T, W)
        z = W.z
        _shift(W, step, z)
        newton = t + slope / dot(z, z, W.sizes[FREE])
        if high == np.inf:
            t = min(end, max(newton, 2 * t))
        elif low < newton < high and attempt % 4 != 3:
            t = newton
        else:  # where φ is nearly piecewise linear, its tangents meet at the bend
            t = low + (high_phi - low_phi - high_slope * (high - low)) / (low_slope - high_slope)
            trusts_tangents = low < t < high and attempt % 8 != 7
            if not trusts_tangents:
                t = (low + high) / 2
    return value


@part
def _gap(W: Work, lam: Array) -> float:
    """The duality gap max v - λᵀv, less its rounding error."""
    top = -np.inf
    for a in range(len(lam)):
        top = max(top, W.v[a] - W.noise[a])
    return top - dot(lam, W.v, len(lam)) - dot(lam, W.noise, len(lam))


@part
def _update_rows(T: Table, W: Work, near: float) -> bool:
    """Bring each row's move in line with d. Returns whether those not pinned stay feasible."""
    n = len(W.free)
    feasible = True
    for r in range(len(W.t)):
        if r >= n:
            W.move[r] = dot(T.K[r - n], W.move, n)
        lower = T.knots[r, T.first[r]]
        upper = T.knots[r, T.last[r] + 1]
        beyond = max(lower - W.t[r] - W.move[r], W.t[r] - upper + W.move[r])
        feasible &= W.pinned[r] or beyond <= near * W.unit[r]
    return feasible


@part
def _polish(S: Minimax, T: Table, W: Work, lam: Array, step: Array, goal: float) -> bool:
    """Apply a last small step to d itself, which resolves more than λ can, if it meets the goal."""
    n = len(W.free)
    saved = W.gradient
    for j in range(n):
        saved[j] = W.move[j]
    _shift(W, step, W.z)
    advance(W, W.z)
    near = SMALL_SOLVE * (W.length[0] + max_norm(W))
    feasible = _update_rows(T, W, near)
    multiply(S.B, W)
    lagrangian = _measure(S, T, W, lam)
    if feasible and lagrangian + _gap(W, lam) <= goal:
        for a in range(len(lam)):
            lam[a] = max(lam[a] + step[a], 0.0)
        return True
    # Put d back, with all that follows from it.
    for j in range(n):
        W.move[j] = saved[j]
    _update_rows(T, W, near)
    multiply(S.B, W)
    _measure(S, T, W, lam)
    return False


@part
def _free_step(S: Minimax, T: Table, W: Work) -> float:
    """The size of d if no weighted slopes cancelled. It sets d's rounding error."""
    m, n = S.G.shape
    slopes = 0.0
    curvature = S.omega
    for i in range(m):
        for r in range(len(W.t)):
            smooth = abs(S.G[i, r]) if r < n else 0.0
            slopes += W.w[i] * (smooth + abs(T.slopes[r, W.piece[r], i])) * W.unit[r]
        largest = 0.0
        for j in range(len(W.L)):
            largest = max(largest, S.B[i, j, j])
        curvature += W.w[i] * largest
    return slopes / curvature


@part
def _maximise(S: Minimax, T: Table, W: Work, x: Array, length: float, lam: Array) -> int:
    locate(T, W, x, length)
    step = W.step
    phi = _dual(S, T, W, lam)
    idle = 0
    for _ in range(60 + 20 * len(lam)):
        if not np.isfinite(phi):
            return FAILED
        gap = _gap(W, lam)
        at_rest = max_norm(W) <= SMALL_SOLVE * W.length[0] and dot(lam, S.offset, len(lam)) == 0
        if at_rest or gap <= SMALL_SOLVE * abs(phi):
            return EXACT
        noise = _hessian(S, T, W)
        _newton_step(W, lam, step)
        slope = _slope(W, lam, step)
        stuck = idle >= 3 or slope <= 0
        if stuck or slope <= GAP / 10 * abs(phi) + noise:
            share = LAST_GAP if stuck else GAP
            allowed = share * abs(phi) + 4 * noise
            polished = _polish(S, T, W, lam, step, phi + allowed)
            if polished or gap <= allowed:
                return EXACT
            if stuck:
                break
        before = phi
        phi = _search(S, T, W, lam, step, phi)
        is_no_higher = phi <= before + FEW_OPERATIONS * abs(before)
        idle = idle + 1 if is_no_higher else 0
    return WEIGHTED if np.isfinite(phi) else FAILED


@part
def solve(S: Minimax, T: Table, W: Work, x: Array, length: float, lam: Array) -> int:
    """Leave d in W.move and the multipliers in `lam`, which also holds the first guess."""
    quality = _maximise(S, T, W, x, length, lam)
    if quality == EXACT:
        return quality
    # Thresholds are shares of `length`. Very near x = 0 that puts them below d's own rounding.
    step = _free_step(S, T, W)
    if length < DRIFT * step < MOST_DRIFT:
        return _maximise(S, T, W, x, step / LEAST_LENGTH, lam)
    return quality
