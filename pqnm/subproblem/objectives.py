"""A problem as the loop sees it: its values and derivatives at a point, and the direction there."""

import math
from typing import Any, NamedTuple

import numpy as np

from pqnm.model.oracle import Oracle
from pqnm.subproblem.question import Route, Step, Subproblem
from pqnm.support.arrays import EPS, Array, norm
from pqnm.support.definite import convexified

SHORT_SUM = 50 * EPS  # the share of its terms by which a computed value may be off


class Goal(NamedTuple):
    """What a run lowers. In the paper that is every objective: mix is I, with no levels.

    A run for a front lowers only max(mix @ F − levels).
    """

    mix: Array
    levels: Array | None = None


class Objectives:
    """In the user's own units, and without the terms' constants, which would cost digits.

    `derivatives` gives the `gradients` and the `true_hessians` of the g_i, and their `noise`.
    """

    goal_scale = 1.0

    def __init__(self, oracle: Oracle, derivatives: Any, route: Route, goal: Goal) -> None:
        self.oracle = oracle
        self.instance = oracle.problem
        self.derivatives = derivatives
        self.route = route
        self.goal = goal
        self.noise = derivatives.noise
        self.constants = oracle.problem.constants
        self.unit = np.ones(oracle.problem.n)
        self.scale = np.ones(oracle.problem.m)
        self._even = np.full(len(goal.mix), 1 / len(goal.mix))
        self._largest_weights = goal.mix.max(axis=0)
        self._no_offset = np.zeros(len(goal.mix))

    def point(self, x: Array, may_leave_the_box: bool = False) -> "Point":
        x = x if may_leave_the_box else self.instance.region.clip(x)
        return Point(self, x, *self.oracle.values(x))

    def gradients(self, x: Array) -> Array:
        return self.derivatives.gradients(x)

    def hessians(self, x: Array) -> Array:
        """Made positive semidefinite."""
        return self.convexified(self.derivatives.true_hessians(x))

    def convexified(self, H: Array) -> Array:
        """Only a user's function may curve downwards."""
        return convexified(H) if self.instance.functions else H

    def in_units(self, matrices: Array) -> Array:
        """Hessians that are in the user's units, in this problem's."""
        scaled = matrices * (self.unit / self.scale[:, None])[:, None]
        scaled *= self.unit[:, None]
        return scaled

    def typical_move(self, x: Array) -> float:
        return norm(x)

    def offset(self, at: "Point") -> Array:
        """How far each term of the goal lies below the largest. Within their noise, they tie."""
        if self.goal.levels is None or len(self.goal.levels) == 1:
            return self._no_offset
        terms = self.goal.mix @ at.F - self.goal.levels
        offset = terms - terms.max()
        noise = self.goal.mix @ at.noise
        return np.where(-offset > noise + noise[terms.argmax()], offset, 0.0)

    def as_lowered(self, F: Array) -> Array:
        """What the run lowers: each objective, or else the largest term of its goal."""
        if self.goal.levels is None:
            return F + self.constants
        return np.max(self.goal.mix @ F - self.goal.levels, keepdims=True)

    def rise(self, here: "Point", change: Array, slack: Any = 0.0) -> float:
        """The largest rise of what the run lowers, less `slack`, if F changes so. It may be NaN."""
        if self.goal.levels is None:
            return float(np.maximum.reduce(change - slack))
        return float(np.max(self.offset(here) + self.goal.mix @ change - slack))

    def is_hidden(self, at: "Point", gain: float) -> Array:
        """In which objectives the noise exceeds a gain of the goal."""
        return np.asarray(gain < self._largest_weights * at.noise)

    def direction(
        self, at: "Point", B: Any, omega: float, last: Step | None, offset: Array | None = None
    ) -> Step | None:
        """Solve (8), with the `last` step's multipliers as a guess."""
        guess = self._even if last is None else last.multipliers
        offset = self.offset(at) if offset is None else offset
        length = self.typical_move(at.x)
        subproblem = Subproblem(at.x, at.G, B, at.h, omega, self.goal.mix, offset, guess, length)
        return self.route.solve(subproblem)


class Point:
    """The values at x. The gradients are worked out when they are first read."""

    __slots__ = ("F", "_G", "_is_finite", "_noise", "_plain", "g", "h", "objectives", "x")

    def __init__(
        self, objectives: Objectives, x: Array, g: Array, h: Array, plain: "Point | None" = None
    ) -> None:
        self.objectives = objectives
        self.x = x
        self.g = g
        self.h = h
        self.F = g + h
        self._plain = plain
        self._G: Array | None = None
        self._noise: Array | None = None
        self._is_finite: bool | None = None

    @property
    def plain(self) -> "Point":
        """The same point in the user's units."""
        return self._plain or self

    @property
    def G(self) -> Array:
        if self._G is None:
            self._G = self.objectives.gradients(self.x)
        return self._G

    def know_gradients(self, G: Array) -> None:
        self._G = G

    @property
    def noise(self) -> Array:
        """A bound on the error of each F_i."""
        if self._noise is None:
            terms = abs(self.g) + abs(self.h) + abs(self.G).dot(abs(self.x))
            self._noise = self.objectives.noise + SHORT_SUM * terms
        return self._noise

    @property
    def is_finite(self) -> bool:
        """Whether the values are, and the gradients too."""
        if self._is_finite is None:
            self._is_finite = all(map(math.isfinite, self.F.tolist())) and _is_finite(self.G)
        return self._is_finite


def _is_finite(array: Array) -> bool:
    return bool(np.count_nonzero(np.isfinite(array)) == array.size)  # quicker than all()
