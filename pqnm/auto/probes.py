"""Try a user's function at a few points, to see whether it bears out Newton's model.

That model is local, takes every curvature as positive, and trusts the gradient. So by itself it
would pass a maximum, a saddle, a kink, and a valley that differences cannot resolve.
"""

from collections.abc import Iterator

import numpy as np

from pqnm.auto.differences import AGREEMENT
from pqnm.methods import VISIBLE
from pqnm.subproblem.objectives import Point
from pqnm.subproblem.projection import projected
from pqnm.subproblem.question import Step
from pqnm.support.arrays import Array, generic_direction

WEAK = 1e-4  # a smaller curvature, in the rescaled problem, may be the error of differences
LENGTHS = (1e-2, 1, 1e2, 1e4)  # in units; at a saddle, one unit hardly exceeds the noise
OFF_A_CURVE = 1e-6  # what a point may gain by a solver's error in placing it on a curved boundary
GRADIENT_STEPS = (1e-4, 1e-3, 3e-5)  # of the variables' sizes
TOLERATED = 1e-2  # of a slope: a smaller mismatch hardly moves the answer
SAME_MISMATCH = 0.2  # mismatches that agree to this share have one cause
PLAIN_BEND = 1e3  # times the noise
KINK = 6  # over four times the length, a parabola bends 16 times as much, and a kink only 4


def lower_point(at: Point, newton: Step, H: Array | None, tol: float) -> Point | None:
    """A feasible point that is plainly lower in all that the run lowers, if one is found."""
    problem = at.problem
    plainly = max(VISIBLE * tol**2, OFF_A_CURVE * problem.oracle.problem.region.curved)
    for move in _moves(at, newton, H, plainly):
        x, _ = projected(problem.oracle.problem, (at.x + move) * problem.unit)
        there = problem.point(x / problem.unit)
        rise = problem.rise(at, there.F - at.F + AGREEMENT * at.noise)
        if rise < -plainly and there.is_finite:
            return there
    return None


def _moves(at: Point, newton: Step, H: Array | None, plainly: float) -> Iterator[Array]:
    """Newton's step, drawn out until its gain should show; and along the least curvature."""
    weights = newton.multipliers @ at.problem.goal.mix
    if newton.theta < 0 and newton.d.any():
        to_show = 2 * (plainly + AGREEMENT * weights @ at.noise)
        length = min(to_show / -newton.theta, LENGTHS[-1] / np.linalg.norm(newton.d))
        yield max(length, 1) * newton.d

    is_held = at.problem.oracle.problem.on_a_bound(at.x * at.problem.unit)
    is_held &= abs(weights @ at.G) > WEAK
    free = np.flatnonzero(~is_held)
    if H is None or not len(free):
        return
    curvatures, axes = np.linalg.eigh(np.tensordot(weights, H, 1)[np.ix_(free, free)])
    if curvatures[0] < WEAK:
        way = np.zeros(len(at.x))
        way[free] = axes[:, 0]
        for length in LENGTHS:
            yield length * way
            yield -length * way


def has_a_wrong_gradient(at: Point) -> bool:
    """Noise or a kink can cause one mismatch. Only a wrong gradient has the same at any length."""
    problem = at.problem
    written = [i for i in problem.oracle.problem.handwritten if i in problem.derivatives.needed]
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
    problem = at.problem
    way = share * problem.derivatives.fit.size * generic_direction(len(at.x))
    move = problem.oracle.problem.inwards(at.x * problem.unit, way) / problem.unit
    there = problem.point(at.x + move)
    before = at.G @ move
    after = there.G @ move
    mismatch = there.g - at.g - (before + after) / 2
    explained = abs(after - before) + TOLERATED * abs(before) + AGREEMENT * at.noise
    return np.where(abs(mismatch) > explained, mismatch / share, 0)


def has_a_kink(at: Point, newton: Step) -> bool:
    """Whether the weighted g bends like |t| and not like t², where its bend first shows."""
    problem = at.problem
    instance = problem.oracle.problem
    weights = newton.multipliers @ problem.goal.mix
    room = abs(instance.box / problem.unit - at.x).min(axis=0)
    way = generic_direction(instance.n) * (room > 0)
    longest = np.min(room / abs(way), where=way != 0, initial=LENGTHS[-1] ** 2) / 4

    def bend(length: float) -> float:
        sides = [problem.point(at.x + side * length * way).g - at.g for side in (1, -1)]
        return float(abs(weights @ np.add(*sides)))

    plain = PLAIN_BEND * weights @ at.noise
    length = min(max(plain, LENGTHS[0] ** 8), longest)
    while way.any() and length < longest:
        found = bend(length)
        if found > plain:
            return bend(4 * length) < KINK * found
        if np.isnan(found):
            break
        length *= max(np.sqrt(plain / max(found, plain / PLAIN_BEND**2)), 2)
    return False
