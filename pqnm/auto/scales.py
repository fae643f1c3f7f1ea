"""Units for the variables and scales for the objectives, so that the user's own drop out.

An objective's *gain* is the most that one variable could take off it. A variable's unit is the
shortest move that changes some objective by its gain. An objective's scale is the most that one
unit changes it.
"""

from typing import NamedTuple

import numpy as np

from pqnm.auto.derivatives import Derivatives
from pqnm.auto.differences import RESOLUTION
from pqnm.subproblem.objectives import Goal, Objectives, Point
from pqnm.support.arrays import EPS, Array


class Curvature(NamedTuple):
    """Of the g_i near one point, in the user's units."""

    diagonals: Array  # (m, n), not negative
    hessians: Array | None  # (m, n, n), unless they are too dear


class Rescaled(Objectives):
    """A problem in the variables x / unit, with each objective divided by its scale.

    Both are powers of two, so nothing is rounded. A goal with levels is divided by `goal_scale`.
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
        return Point(self, at.x / self.unit, at.g / self.scale, at.h / self.scale)

    def gradients(self, x: Array) -> Array:
        return self.plain.gradients(x * self.unit) * self._of_slopes

    def hessians(self, x: Array) -> Array:
        return self.convexified(self.in_units(self.plain.derivatives.true_hessians(x * self.unit)))

    def typical_move(self, x: Array) -> float:
        return 1.0


def rescaled(
    at: Point, derivatives: Derivatives, curvature: Curvature, reach: Array, multipliers: Array
) -> Point:
    """The same point, in units in which each objective's largest slope or curvature is about 1.

    `reach` is how far each variable may be expected to go. A goal with levels counts as one
    objective: the sum of its terms, weighted by the `multipliers`.
    """
    plain = at.problem
    problem = plain.oracle.problem
    fit = derivatives.fit
    slopes = abs(at.G) + problem.steepness(at.x, fit.size)
    bends = curvature.diagonals
    noise = fit.noise + EPS * (abs(at.g) + abs(at.h) + slopes @ abs(at.x))
    noise += problem.value_errors * abs(at.h) + np.vecdot(bends, (RESOLUTION * fit.spacings) ** 2)

    has_levels = plain.goal.levels is not None
    mix = (multipliers @ plain.goal.mix)[None] if has_levels else plain.goal.mix
    unit = _units(mix @ slopes, mix @ bends, mix @ noise, np.minimum(reach, problem.width))
    unit = _power_of_two(np.where(unit < np.inf, unit, fit.size))
    changes = slopes * unit + bends * unit**2
    scale = _power_of_two(np.maximum(changes.max(axis=1), noise))
    goal_scale = _power_of_two((mix @ changes).max()) if has_levels else 1.0

    point = Rescaled(plain, unit, scale, float(goal_scale), noise).converted(at)
    point.know_gradients(at.G * unit / scale[:, None])
    return point


def _units(slopes: Array, bends: Array, noise: Array, reach: Array) -> Array:
    """Infinite for a variable that no objective feels."""
    moves = np.fmin(slopes / bends, reach)
    gains = np.max(slopes * moves, axis=1, where=moves < np.inf, initial=0)
    has_no_limit = (gains == 0) & np.any((moves == np.inf) & (slopes > 0), axis=1)
    gains = np.where(has_no_limit | (gains + noise == 0), np.nan, gains + noise)[:, None]
    units = np.fmin(gains / slopes, np.sqrt(gains / bends))
    return np.asarray(np.fmin.reduce(units, axis=0, initial=np.inf))


def _power_of_two(sizes: Array) -> Array:
    """The nearest. A size that is 0, or beyond what floats can square, counts as 1."""
    exponents = np.log2(sizes).round()
    return np.asarray(2 ** np.where(abs(exponents) < 500, exponents, 0))
