"""Units for the variables and scales for the objectives, so that the user's own drop out.

An objective's *fall* is the most that one variable could take off it. A variable's unit is the
shortest move that changes some objective by its fall. An objective's scale is the most that one
unit changes it.
"""

from typing import NamedTuple

import numpy as np

from pqnm.subproblem.objectives import Goal, Objectives, Point
from pqnm.subproblem.projection import widths
from pqnm.support.arrays import EPS, Array
from pqnm.support.differences import AGREEMENT, RESOLUTION

# With a smaller fall, rounding errors would fill the scale.
OF_THE_TERMS = 1e-8  # that (8) is made of: a cone solver needs so many digits
OF_X = 1e-7  # no unit is smaller, so that an exact fit ends before x runs out of digits


class Curvature(NamedTuple):
    """Of the g_i near one point, in the user's units."""

    diagonals: Array  # (m, n), not negative
    hessians: Array | None  # (m, n, n), unless they are too dear


class Rescaled(Objectives):
    """A problem in the variables x / unit, with each objective divided by its scale.

    The units are powers of two, so x is not rounded. A goal with levels is divided by `goal_scale`.
    """

    def __init__(
        self, plain: Objectives, unit: Array, scale: Array, goal_scale: float, noise: Array
    ) -> None:
        mix, levels = plain.goal
        goal = plain.goal if levels is None else Goal(mix * scale / goal_scale, levels / goal_scale)
        super().__init__(plain.oracle, plain.derivatives, plain.route.rescaled(unit, scale), goal)
        self.plain = plain
        self.unit = unit
        self.scale = scale
        self.goal_scale = goal_scale
        self.noise = noise / scale
        self.constants = plain.constants / scale
        self._of_slopes = unit / scale[:, None]

    def point(self, x: Array, may_leave_the_box: bool = False) -> Point:
        return self.converted(self.plain.point(x * self.unit, may_leave_the_box))

    def converted(self, at: Point) -> Point:
        return Point(self, at.x / self.unit, at.g / self.scale, at.h / self.scale, at)

    def gradients(self, x: Array) -> Array:
        return self.plain.gradients(x * self.unit) * self._of_slopes

    def hessians(self, x: Array) -> Array:
        return self.convexified(self.in_units(self.plain.derivatives.true_hessians(x * self.unit)))

    def typical_move(self, x: Array) -> float:
        return 1.0


def rescaled(at: Point, curvature: Curvature, reach: Array, multipliers: Array) -> Point:
    """The same point, in units in which each objective's largest slope or curvature is about 1.

    `reach` is how far each variable may be expected to go. A goal with levels counts as one
    objective: the sum of its terms, weighted by the `multipliers`.
    """
    plain = at.objectives
    problem = plain.instance
    size = plain.derivatives.fit.size
    steepness = problem.steepness(at.x, size)
    slopes = abs(at.G) + steepness
    bends = curvature.diagonals

    # A variable that is on its way to 0 still counts with its reach.
    length = np.where(reach < np.inf, reach, abs(at.x))
    terms = abs(at.h) + slopes @ length + bends @ np.maximum(length - abs(at.x), 0) ** 2
    if not length.any():  # all variables are at rest or at 0, and something must show a size
        terms += abs(at.g) + steepness @ abs(at.x)
    noise = _noise(at, bends, terms)
    least = AGREEMENT * noise + OF_THE_TERMS * terms + bends @ (OF_X * at.x) ** 2

    has_levels = plain.goal.levels is not None
    mix = (multipliers @ plain.goal.mix)[None] if has_levels else plain.goal.mix
    moves = np.fmin(mix @ slopes / (mix @ bends), np.minimum(reach, widths(problem)))
    falls = _falls(mix @ abs(at.G), mix @ steepness, mix @ abs(at.h), moves) + mix @ least
    unit = _units(mix @ slopes, mix @ bends, falls, size)
    if not has_levels:
        unit = _usable(unit * _to_be_felt(slopes * unit + bends * unit**2, noise))
    changes = slopes * unit + bends * unit**2
    scale = _usable(np.maximum(changes.max(axis=1), noise))
    goal_scale = float(_usable((mix @ changes).max())) if has_levels else 1.0

    unit = 2 ** np.log2(unit).round()
    point = Rescaled(plain, unit, scale, goal_scale, noise).converted(at)
    point.know_gradients(at.G * unit / scale[:, None])
    return point


def _noise(at: Point, bends: Array, terms: Array) -> Array:
    """Of each value: what was measured, and what rounding, a solver and differences must add."""
    problem = at.objectives.instance
    fit = at.objectives.derivatives.fit
    in_a_form = problem.has_a_form * (bends @ at.x**2)
    in_residuals = np.sqrt(abs(at.g)[:, None] * bends) @ abs(at.x)
    by_rounding = EPS * (abs(at.g) + terms + in_a_form + in_residuals)
    by_a_solver = problem.value_errors * abs(at.h)
    by_differences = np.vecdot(bends, (RESOLUTION * fit.spacings) ** 2)
    return np.asarray(fit.noise + by_rounding + by_a_solver + by_differences)


def _falls(of_g: Array, of_h: Array, h: Array, moves: Array) -> Array:
    """From the slopes of g and of h. Too small a fall costs time, but too large a one would let a
    wrong point pass. So h, whose slopes are only bounds, loses no more than its own size.

    It is infinite for an objective whose only falls have no limit.
    """
    each = of_g * moves + np.minimum(of_h * moves, h[:, None])
    falls = np.max(each, axis=1, where=moves < np.inf, initial=0)
    has_no_limit = np.any((moves == np.inf) & (of_g + of_h > 0), axis=1)
    return np.where((falls == 0) & has_no_limit, np.inf, falls)


def _units(slopes: Array, bends: Array, falls: Array, size: Array) -> Array:
    """A variable that no objective feels keeps its size."""
    if not falls.any():  # x and all values are 0, so only the gentlest slope gives a hint
        natural = slopes * np.fmin(slopes / bends, size)
        falls = OF_THE_TERMS * np.min(natural, axis=1, where=slopes > 0, initial=np.inf)
    falls = np.where(falls > 0, falls, np.inf)[:, None]
    moves = np.fmin(falls / slopes, np.sqrt(falls / bends))
    shortest = np.fmin.reduce(moves, axis=0, initial=np.inf)
    return _usable(np.where(shortest < np.inf, shortest, size))


def _to_be_felt(changes: Array, noise: Array) -> float:
    """A factor on the units, so that an objective near 0 cannot hide another's slopes in noise."""
    largest = changes.max(axis=1)
    return float(np.max(noise / largest, where=largest > 0, initial=1))


def _usable(sizes: Array) -> Array:
    """A size that is 0, or beyond what floats can square, counts as 1."""
    return np.where((sizes**2 > np.finfo(float).tiny) & (sizes**2 < np.inf), sizes, 1.0)
