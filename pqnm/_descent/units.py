"""A unit for each variable, taken from the objectives alone, so that the user's units drop out.

An objective's *scale* is the most that one variable could gain against its slope |∂F/∂x_j|:
slope²/curvature, or less if it cannot go that far. A variable's unit is the shortest move that
changes some objective by its scale. Rescaling x_j rescales its unit, and nothing else.
"""

from dataclasses import dataclass

import numpy as np

from pqnm._base.arrays import Array, Batch, dots, put
from pqnm._base.tolerances import ROUNDING
from pqnm._descent.oracle import Oracle, Points
from pqnm._instance import Instance

# At a minimiser the slopes vanish. A unit then stays at these shares of |x_j| and of its largest
# value so far, so that the default tol asks for little more than floats can hold.
LEAST_OF_SIZE, LEAST_OF_EXTENT = 1e-8, 1e-10
CURVATURE_REACH = 1e3  # a start's curvature is trusted over this many times |x_j|
BEYOND_WIDTH = 16  # a unit exceeds a variable's range by at most this factor
BEYOND_ROW = 1e3  # and the other variables' share of a constraint by this one
SAMPLING_ERROR = 8  # units from random probes are noise within this factor
PROBE_ROUNDS = 12  # of probing; each one corrects a unit by up to seven decades


@dataclass
class Units(Batch):
    unit: Array  # (k, n)
    scale: Array  # (k, m)
    steepness: Array  # (k, m, n): of each h_i
    curvature: Array  # (k, m, n): the diagonal of each g_i's Hessian


@dataclass
class ScaleHints(Batch):
    """What the units of a run should take into account."""

    extent: Array  # (k, n): the largest |x_j| so far
    least_scale: Array  # (k, m)
    weights: Array | None  # (k, m); without them, all objectives matter alike
    first_scale: Array | None = None  # (k, m): the scales at the start, once there are any


def units_and_scales(
    at: Points, units: Units, hints: ScaleHints, horizon: Array, width: Array
) -> tuple[Array, Array]:
    """The units and the scales, where x_j can go as far as `horizon`."""
    slope, curvature, w = np.abs(at.G) + units.steepness, units.curvature, hints.weights
    near = np.minimum(horizon, width)[:, None]
    least = np.maximum(LEAST_OF_SIZE * np.abs(at.x), LEAST_OF_EXTENT * hints.extent)[:, None]
    # A variable that has never exceeded the rounding of its unit counts as zero. That residue would
    # otherwise pass for its size, and so freeze it.
    own = own_units(slope, curvature, _scale(slope, curvature, near))
    shortest = np.where((own > 0) & (curvature > 0), own, np.inf).min(axis=1)
    residue = (hints.extent < ROUNDING * np.where(shortest < np.inf, shortest, 0))[:, None]
    least = least * ~residue
    near = np.where(residue & (near <= CURVATURE_REACH * hints.extent[:, None]), 0, near)
    floor = (least * (slope + curvature * least * (near > 0))).max(axis=2)
    floor = np.maximum(floor, hints.least_scale)
    scale = np.maximum(_scale(slope, curvature, near), floor)
    if not scale.all():
        scale = np.where(scale > 0, scale, _scale_at_zero(slope, units, hints, width))
    if w is not None and w.shape[1] > 1:  # an objective counts for no more than its weight allows
        total = _scale(w[:, None] @ slope, w[:, None] @ curvature, near)[:, 0]
        total = np.maximum(total, dots(w, floor))[:, None]
        scale = np.where(total > 0, np.fmin(scale, total / w), scale)
    own = own_units(slope, curvature, scale)
    unit = np.fmin.reduce(own, axis=1)
    if w is not None:  # the objectives that have a weight come first
        weighted = np.fmin.reduce(np.where(w[:, :, None] > 0, own, np.inf), axis=1)
        unit = np.where(weighted < np.inf, weighted, unit)
    return np.where((unit > 0) & (unit < np.inf), unit, units.unit), scale


def own_units(slope: Array, curvature: Array, scale: Array) -> Array:
    """The move of each variable that changes each objective by its scale."""
    return np.asarray(np.fmin(np.sqrt(scale[..., None] / curvature), scale[..., None] / slope))


def _scale(slope: Array, curvature: Array, horizon: Array) -> Array:
    found: Array = (slope * np.fmin(slope / curvature, horizon)).max(axis=2)
    return np.where(found < np.inf, found, 0)


def _scale_at_zero(slope: Array, units: Units, hints: ScaleHints, width: Array) -> Array:
    """Where x has no size, a start guesses from the curvature, the widths or the last unit.

    That may be far too much, since a kink or a constraint can hold back any slope. So from then on
    the guess counts only as much as a size does once x has left it for 0.
    """
    curvature, last = units.curvature, units.unit[:, None]
    scale = 0 * hints.least_scale if hints.first_scale is None else hints.first_scale
    scale = LEAST_OF_EXTENT * scale
    for found in (
        _scale(slope, curvature, np.where(curvature > 0, width, 0)),
        _scale(slope, curvature, np.nan_to_num(width, posinf=0)),
        _scale(slope, curvature, last) + (curvature * last**2).max(axis=2),
    ):
        scale = np.where(scale > 0, scale, found)
    return scale


def first_units(oracle: Oracle, at: Points, hints: ScaleHints, guess: Array | None) -> Units:
    """The units at the start, from cheap probes."""
    size = np.abs(at.x)
    if guess is None:
        guess = np.broadcast_to(size.max(axis=1, keepdims=True), size.shape)
        width = oracle.problem.width
        guess = np.minimum(np.where(guess > 0, guess, 1.0), np.where(width > 0, width, np.inf))
    return measure(oracle, at, hints, guess, start=True, dense=False)[0]


def measure(
    oracle: Oracle,
    at: Points,
    hints: ScaleHints,
    guess: Array,
    start: bool,
    dense: bool,
    attempt: int = 0,
    held: Array | None = None,
) -> tuple[Units, Array | None]:
    """The units, and the Hessians if `dense`. Probes need units, so the two are refined in turn."""
    problem, sampled, H = oracle.problem, False, None
    if dense:
        H = oracle.hessians(at, guess, held)
        curvature = np.broadcast_to(H.diagonal(0, 2, 3), at.G.shape)
    else:
        curvature, sampled = oracle.diagonals(at, guess)
    overshot = ~np.isfinite(curvature).all(axis=1)
    curvature = np.where(overshot[:, None], 0, curvature)
    units = Units(guess, at.g, problem.steepness(at.x, guess), curvature)
    known = all(diagonal is not None for diagonal in problem.diagonals)
    horizon = hints.extent
    if start:
        trusted = np.inf if known else CURVATURE_REACH * horizon
        horizon = np.where(curvature.any(axis=1), trusted, horizon)
    unit, scale = units_and_scales(at, units, hints, horizon, problem.width)
    steps = oracle.probe_steps(at, guess)
    unit = _within_the_set(problem, np.where(overshot, steps, unit), hints.extent)
    unit = np.where(problem.width > 0, unit, np.minimum(unit, guess))  # no probe can move the rest

    if sampled:
        change = unit / guess
        common = np.median(change, axis=1, keepdims=True)
        uneven = (np.abs(np.log(change / common)) > np.log(SAMPLING_ERROR)).any(axis=1)
        unit = np.where(uneven[:, None] | (attempt > 0), unit, common * guess)
    units = Units(unit, scale, units.steepness, curvature)
    if attempt == PROBE_ROUNDS or (known and problem.steady_slopes):
        return units, H
    again = ((3 * steps > unit) | (unit > CURVATURE_REACH * 10 * guess)).any(axis=1)
    again &= np.abs(np.log(unit / guess)).max(axis=1) > np.log(SAMPLING_ERROR)
    if len(rows := np.flatnonzero(again | uneven if sampled else again)):
        some, held = (at[rows], hints[rows], unit[rows]), None if held is None else held[rows]
        finer, H_finer = measure(oracle, *some, start, dense, attempt + 1, held)
        units = units.put(rows, finer)
        H = H if H is None or problem.quadratic else put(H, rows, H_finer)
    return units, H


def _within_the_set(problem: Instance, unit: Array, extent: Array) -> Array:
    """A variable that the objectives hardly feel must not drown the others in a constraint."""
    region, n = problem.region, problem.n
    if region.has_bounds or region.curved or len(region.K):
        unit = np.minimum(unit, np.where(problem.width > 0, BEYOND_WIDTH * problem.width, np.inf))
    if not len(region.K):
        return unit
    K, ends = np.abs(region.K), np.abs([region.lower[n:], region.upper[n:]])
    side, middle = np.nan_to_num(ends, posinf=0).min(axis=0), (np.count_nonzero(K, axis=1) + 1) // 2
    capped = unit.copy()
    for k in range(len(unit)):
        shares = np.sort(K * unit[k], axis=1)
        typical = shares[np.arange(len(K)), (K == 0).sum(axis=1) + middle - 1]
        size = np.maximum(np.maximum(side, typical), dots(K, extent[k]))
        capped[k] = np.minimum(unit[k], BEYOND_ROW / (K / size[:, None]).max(axis=0))
    return capped
