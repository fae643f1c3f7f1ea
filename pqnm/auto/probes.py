"""Try a user's function at a few points, to see whether it bears out Newton's model.

That model is local, takes every curvature as positive, and trusts the gradient. So by itself it
would pass a maximum, a saddle, a kink, and a valley that differences cannot resolve.
"""

from collections.abc import Iterator

import numpy as np

from pqnm.auto.derivatives import WEAK
from pqnm.methods import VISIBLE
from pqnm.subproblem.objectives import Objectives, Point
from pqnm.subproblem.projection import INSIDE, is_inside, towards_the_set
from pqnm.subproblem.question import Step
from pqnm.support.arrays import Array, generic_direction, norm
from pqnm.support.differences import AGREEMENT

FLATTER = (1e-6, 1e-8, 1e-10)  # what such a curvature may really be
LONG = 1e3  # units: a valley that differences cannot resolve is longer
LENGTHS = (1e-2, 1, 1e2, 1e4)  # in units; at a saddle, one unit hardly exceeds the noise
OFF_A_CURVE = 1e-6  # how far, in units, a solver may misplace a point on a curved boundary
MARGINS = (2, 200)  # on the length at which a gain should show, if the slope held that far
GRADIENT_STEPS = (1e-4, 1e-3, 3e-5)  # of the variables' sizes
TOLERATED = 1e-2  # of a slope: a smaller mismatch hardly moves the answer
SAME_MISMATCH = 0.2  # mismatches that agree to this share have one cause
PLAIN_BEND = 1e3  # times the noise
KINK = 6  # over four times the length, a parabola bends 16 times as much, and a kink only 4


def bears_out(at: Point, newton: Step) -> bool:
    """Whether the values show half of the fall that the step predicts, beyond their noise."""
    problem = at.problem
    change = problem.point(at.x + newton.d).F - at.F + AGREEMENT * at.noise
    terms = problem.offset(at.F) + problem.goal.mix @ change
    return bool(newton.multipliers @ terms < newton.theta / 2)


def lower_point(at: Point, newton: Step, H: Array | None, tol: float) -> Point | None:
    """A feasible point that is plainly lower in all that the run lowers, if one is found."""
    problem = at.problem
    plainly = max(VISIBLE * tol**2, OFF_A_CURVE * problem.oracle.problem.region.curved)
    for move in _moves(at, newton, H, plainly):
        if (x := _feasible(problem, at.x + move)) is None:
            continue
        there = problem.point(x)
        rise = problem.rise(at, there.F - at.F + AGREEMENT * at.noise)
        if rise < -plainly and there.is_finite:
            return there
    return None


def way_back(at: Point) -> Point | None:
    """The nearest feasible point, if a cone solver has left this one outside the set."""
    problem = at.problem
    x = _feasible(problem, at.x) if problem.oracle.problem.region.curved else None
    if x is None or norm(x - at.x) <= OFF_A_CURVE + INSIDE * norm(x):
        return None
    there = problem.point(x)
    return there if there.is_finite else None


def _feasible(problem: Objectives, x: Array) -> Array | None:
    """The nearest feasible point in the problem's own units, if it can be placed exactly."""
    instance = problem.oracle.problem
    is_only_a_box = instance.region.is_box and not instance.has_domain
    if is_only_a_box or is_inside(instance, x * problem.unit):
        return x
    step = problem.route.solve(towards_the_set(instance.m, x, 1.0))
    return x + step.d if step and step.is_exact else None


def _moves(at: Point, newton: Step, H: Array | None, plainly: float) -> Iterator[Array]:
    """Newton's step, drawn out until its gain should show; and along the least curvature."""
    weights = newton.multipliers @ at.problem.goal.mix
    if newton.theta < 0 and newton.d.any():
        longest = LENGTHS[-1] / np.linalg.norm(newton.d)
        to_show = (plainly + AGREEMENT * weights @ at.noise) / -newton.theta
        for margin in MARGINS:
            yield max(min(margin * to_show, longest), 1) * newton.d

    if H is None or (way := _flattest_way(at, newton, H)) is None:
        return
    for length in LENGTHS:
        yield length * way
        yield -length * way
    if not at.problem.oracle.problem.has_hessians:
        yield from _along_the_valley(at, newton, H)


def _flattest_way(at: Point, newton: Step, H: Array) -> Array | None:
    """The axis of the least weighted curvature, unless that is plainly positive."""
    weights = newton.multipliers @ at.problem.goal.mix
    free = np.flatnonzero(~held_by_a_bound(at, newton.multipliers))
    curvatures, axes = np.linalg.eigh(np.tensordot(weights, H, 1)[np.ix_(free, free)])
    if not len(free) or curvatures[0] >= WEAK:
        return None
    way = np.zeros(len(at.x))
    way[free] = axes[:, 0]
    return way


def has_a_hidden_slope(at: Point, newton: Step, H: Array) -> bool:
    """Whether the weighted sum falls along a long valley, too gently for differences to show."""
    problem = at.problem
    weights = newton.multipliers @ problem.goal.mix
    if problem.oracle.problem.has_hessians or (way := _flattest_way(at, newton, H)) is None:
        return False

    def change(length: float) -> float:
        x = _feasible(problem, at.x + length * way)
        return np.nan if x is None else float(weights @ (problem.point(x).F - at.F))

    plainly = OFF_A_CURVE + AGREEMENT * weights @ at.noise
    length = norm(at.x)
    while length > LONG:
        ahead = change(length)
        behind = change(-length)
        if abs(behind - ahead) < 2 * (ahead + behind):  # their parabola is least between them
            vertex = length * (behind - ahead) / (2 * (ahead + behind))
            if change(vertex) < -plainly:
                return True
        length /= 10
    return False


def _along_the_valley(at: Point, newton: Step, H: Array) -> Iterator[Array]:
    """Newton's steps if the curvatures that differences cannot resolve were far smaller."""
    curvatures, axes = np.linalg.eigh(H)
    resolved = np.where(abs(curvatures) < WEAK, 0, abs(curvatures))
    B = (axes * resolved[:, None]) @ axes.mT
    for omega in FLATTER:
        if step := at.problem.direction(at, B, omega, newton):
            yield step.d


def held_by_a_bound(at: Point, multipliers: Array) -> Array:
    """The variables that the weighted slope plainly presses against a bound."""
    problem = at.problem
    slope = multipliers @ problem.goal.mix @ at.G
    lower, upper = problem.oracle.problem.box / problem.unit
    return np.asarray(((at.x == lower) & (slope > WEAK)) | ((at.x == upper) & (slope < -WEAK)))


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
    move = problem.oracle.problem.inwards(at.plain.x, way) / problem.unit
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
    counts = np.isin(np.arange(instance.m), instance.functions) & (weights > WEAK * weights.max())
    weights = weights * counts
    room = abs(instance.box / problem.unit - at.x).min(axis=0)
    way = generic_direction(instance.n) * (room > 0)
    longest = np.min(room / abs(way), where=way != 0, initial=LENGTHS[-1] ** 2) / 4

    def bend(length: float) -> float:
        sides = [problem.point(at.x + side * length * way).g - at.g for side in (1, -1)]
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
