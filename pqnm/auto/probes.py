"""Try a user's function at a few points, to see whether it bears out Newton's model.

That model is local, takes every curvature as positive, and trusts the gradient. So by itself it
would pass a maximum, a saddle, a kink, and a valley that differences cannot resolve.
"""

from collections.abc import Iterator
from itertools import chain, product
from typing import Any

import numpy as np

from pqnm.auto.derivatives import WEAK
from pqnm.auto.valley import least_resolved, steps_along_the_valleys
from pqnm.methods import VISIBLE
from pqnm.subproblem.objectives import SHORT_SUM, Objectives, Point
from pqnm.subproblem.projection import INSIDE, is_inside, projected, towards_the_set
from pqnm.subproblem.question import Step
from pqnm.support.arrays import Array, generic_direction, norm
from pqnm.support.differences import AGREEMENT

LENGTHS = (1e-2, 1, 1e2, 1e4)  # in units; at a saddle, one unit hardly exceeds the noise
OFF_A_CURVE = 1e-6  # how far, in units, a solver may misplace a point on a curved boundary
MOST_AXES = 8  # of negative curvature: a bound may bar the way along the first ones
INWARDS = (1e-2, 1e-5, 1e-9)  # of the variables' ranges
MARGINS = (2, 200)  # on the length at which a gain should show, if the slope held that far
SHARES = (1, 0.3, 0.03)  # of a long step, along which the function may be no parabola
LEFT_OVER = 1e-2  # of a real gain, after the step that collects it
MOST_OF_THE_WAY = 0.99
GRADIENT_STEPS = (1e-4, 1e-3, 3e-5)  # of the variables' sizes
TOLERATED = 1e-2  # of a slope: a smaller mismatch hardly moves the answer
SAME_MISMATCH = 0.2  # mismatches that agree to this share have one cause
PLAIN_BEND = 1e3  # times the noise
KINK = 6  # over four times the length, a parabola bends 16 times as much, and a kink only 4


def bears_out(at: Point, newton: Step, B: Any, omega: float) -> bool:
    """Whether the step's gain is real: the values show half of it, or the step removes it.

    A gain that errors feign is as large after the step, since the errors there are new ones.
    """
    objectives = at.objectives
    there = objectives.point(at.x + newton.d)
    change = there.F - at.F + AGREEMENT * at.noise
    terms = objectives.offset(at) + objectives.goal.mix @ change
    if newton.multipliers @ terms < newton.theta / 2:
        return True
    again = objectives.direction(there, B, omega, newton) if there.is_finite else None
    return again is not None and again.is_exact and abs(again.gain) < LEFT_OVER * newton.gain


def lower_point(at: Point, newton: Step, H: Array | None, tol: float) -> Point | None:
    """The lowest of the probes, if it is plainly lower in all that the run lowers."""
    objectives = at.objectives
    plainly = max(VISIBLE * tol**2, OFF_A_CURVE * objectives.instance.region.curved)
    nearby = (_feasible(objectives, at.x + move) for move in _moves(at, newton, H, plainly))
    lowest = None
    to_beat = -plainly
    for x in chain(nearby, _off_the_bounds(at, newton)):
        if x is None:
            continue
        there = objectives.point(x)
        rise = objectives.rise(at, there.F - at.F + AGREEMENT * at.noise)
        if rise < to_beat and not _is_a_spike(at, there):
            lowest = there
            to_beat = rise
    return lowest if lowest is not None and lowest.is_finite else None


def _is_a_spike(at: Point, there: Point) -> bool:
    """At the edge of its domain a function may give anything, as an inverse matrix does."""
    just_before = at.objectives.point(at.x + MOST_OF_THE_WAY * (there.x - at.x))
    return not at.objectives.rise(at, just_before.F - at.F) < 0


def _off_the_bounds(at: Point, newton: Step) -> Iterator[Array]:
    """Several variables together, by shares of their ranges.

    A bound is where a root has an infinite slope, and a corner is where a norm has its kink. The
    units mean nothing there.
    """
    instance = at.objectives.instance
    x = at.plain.x
    lower, upper = instance.box
    room = np.where(instance.width < np.inf, instance.width, abs(x).max() or 1)
    inwards = np.where(x == lower, room, 0) - np.where(x == upper, room, 0)
    is_held = held_by_a_bound(at, newton.multipliers)
    ways = [inwards, np.where(is_held, 0, inwards)] if is_held.any() else [inwards]
    for way, share in product(filter(np.any, ways), INWARDS):
        inside = x + share * way
        if instance.region.curved or instance.has_domain:  # a solver's errors could feign a gain
            if is_inside(instance, inside):
                yield inside / at.objectives.unit
        else:
            yield projected(instance, inside)[0] / at.objectives.unit


def way_back(at: Point) -> Point | None:
    """The nearest feasible point, which a cone solver or a long step may have missed.

    It is None if none is found.
    """
    objectives = at.objectives
    instance = objectives.instance
    is_off_a_row = instance.region.breaks_a_row(at.plain.x[None], SHORT_SUM)[0]
    is_off_a_curve = instance.region.curved and not is_inside(instance, at.plain.x)
    if not (is_off_a_row or is_off_a_curve):
        return at
    step = objectives.route.solve(towards_the_set(instance.m, at.x, 1.0))
    if step is None:
        return None
    there = objectives.point(at.x + step.d)
    if is_beside(at, there) and not (step.is_exact and there.is_finite):
        return at
    return there if there.is_finite else None


def is_beside(at: Point, there: Point) -> bool:
    """Whether they differ by no more than a cone solver's error."""
    return norm(there.x - at.x) <= OFF_A_CURVE + INSIDE * norm(there.x)


def _feasible(objectives: Objectives, x: Array) -> Array | None:
    """The nearest feasible point in the problem's own units, if it can be placed exactly."""
    instance = objectives.instance
    is_only_a_box = instance.region.is_box and not instance.has_domain
    if is_only_a_box or is_inside(instance, x * objectives.unit):
        return x
    step = objectives.route.solve(towards_the_set(instance.m, x, 1.0))
    return x + step.d if step and step.is_exact else None


def _moves(at: Point, newton: Step, H: Array | None, plainly: float) -> Iterator[Array]:
    """Newton's step, drawn out until its gain should show; and along the least curvature."""
    weights = newton.multipliers @ at.objectives.goal.mix
    if newton.theta < 0 and newton.d.any():
        longest = LENGTHS[-1] / np.linalg.norm(newton.d)
        to_show = (plainly + AGREEMENT * weights @ at.noise) / -newton.theta
        for margin in MARGINS:
            yield max(min(margin * to_show, longest), 1) * newton.d

    if H is None:
        return
    curvatures, axes = _weak_axes(at, newton, H)
    if not len(curvatures):
        return
    ways = list(axes[: np.clip(np.count_nonzero(curvatures < -WEAK), 1, MOST_AXES)])
    if len(axes) > 1:  # only a mixture of them may lead down, as in a product of several variables
        mixed = axes @ abs(generic_direction(len(at.x))) @ axes
        ways.append(mixed / (norm(mixed) or 1))
    for way, length in product(ways, LENGTHS):
        yield length * way
        yield -length * way
    furthest = LENGTHS[-1] + norm(at.x)
    for d, share in product(steps_along_the_valleys(at, newton, H), SHARES):
        yield share * d / max(norm(d) / furthest, 1)


def _weak_axes(at: Point, newton: Step, H: Array) -> tuple[Array, Array]:
    """The weighted curvatures that are not plainly positive, least first; and their axes."""
    weights = newton.multipliers @ at.objectives.goal.mix
    free = np.flatnonzero(~held_by_a_bound(at, newton.multipliers))
    curvatures, among_the_free = np.linalg.eigh(np.tensordot(weights, H, 1)[np.ix_(free, free)])
    axes = np.zeros((len(free), len(at.x)))
    axes[:, free] = among_the_free.T
    is_weak = curvatures < least_resolved(weights @ at.objectives.noise)
    return curvatures[is_weak], axes[is_weak]


def held_by_a_bound(at: Point, multipliers: Array) -> Array:
    """The variables that the weighted slope plainly presses against a bound."""
    objectives = at.objectives
    slope = multipliers @ objectives.goal.mix @ at.G
    lower, upper = objectives.instance.box / objectives.unit
    return np.asarray(((at.x == lower) & (slope > WEAK)) | ((at.x == upper) & (slope < -WEAK)))


def has_a_wrong_gradient(at: Point) -> bool:
    """Noise or a kink can cause one mismatch. Only a wrong gradient has the same at any length."""
    objectives = at.objectives
    written = [i for i in objectives.instance.handwritten if i in objectives.derivatives.needed]
    if not written:
        return False
    first = _mismatch(at, GRADIENT_STEPS[0])[written]
    is_wrong = first != 0
    for share in GRADIENT_STEPS[1:]:
        if is_wrong.any():
            is_wrong &= abs(_mismatch(at, share)[written] - first) < SAME_MISMATCH * abs(first)
    return bool(is_wrong.any())


def _mismatch(at: Point, share: float) -> Array:
    """Between each g's change and what its slopes say, beyond curvature and noise, per length."""
    objectives = at.objectives
    way = share * objectives.derivatives.fit.size * generic_direction(len(at.x))
    move = objectives.instance.inwards(at.plain.x, way) / objectives.unit
    there = objectives.point(at.x + move)
    before = at.G @ move
    after = there.G @ move
    mismatch = there.g - at.g - (before + after) / 2
    explained = abs(after - before) + TOLERATED * abs(before) + AGREEMENT * at.noise
    return np.where(abs(mismatch) > explained, mismatch / share, 0)


def has_a_kink(at: Point, newton: Step) -> bool:
    """Whether the weighted g bends like |t| and not like t², where its bend first shows."""
    objectives = at.objectives
    instance = objectives.instance
    weights = newton.multipliers @ objectives.goal.mix
    counts = np.isin(np.arange(instance.m), instance.functions) & (weights > WEAK * weights.max())
    weights = weights * counts
    room = abs(instance.box / objectives.unit - at.x).min(axis=0)
    way = generic_direction(instance.n) * (room > 0)
    longest = np.min(room / abs(way), where=way != 0, initial=LENGTHS[-1] ** 2) / 4

    def bend(length: float) -> float:
        sides = [objectives.point(at.x + side * length * way).g - at.g for side in (1, -1)]
        return float(abs(weights @ np.add(*sides)))

    plain = PLAIN_BEND * weights @ at.noise
    length = min(max(plain, LENGTHS[0] ** 8), np.sqrt(plain) or 1, longest)
    while way.any() and counts.any() and length < longest:
        found = bend(length)
        if found > plain:
            return found < KINK * bend(length / 4) and bend(4 * length) < KINK * found
        if np.isnan(found):
            break
        length *= max(np.sqrt(plain / max(found, plain / PLAIN_BEND**2)), 2)
    return False
