"""What is noted of a run as it goes. It also keeps the clock, and calls the user's callback."""

from collections.abc import Callable

import numpy as np

from pqnm.model.result import History
from pqnm.run.options import Options
from pqnm.subproblem.objectives import Point
from pqnm.subproblem.question import Step
from pqnm.support import evaluations
from pqnm.support.arrays import Array
from pqnm.support.differences import AGREEMENT

SLOPE_ERROR = 1e-2  # of a step's slopes: a smaller fall between them shows no negative curvature


class Record:
    """`tick` is called at each step, so that a progress bar's clock goes on.

    Attributes:
        nit: the steps so far.
        concave: the objectives that were said to be convex, but have curved downwards.
        first_sizes: of the objectives, at the start.
        remarks: for the result's message.
    """

    def __init__(self, options: Options, tick: Callable[[], None]) -> None:
        self.nit = 0
        self.concave: set[int] = set()
        self.first_sizes: Array | float = 0.0
        self.remarks = ""
        self._options = options
        self._tick = tick
        self._clock = evaluations.current()
        self._points: list[tuple[Array, Array]] = []
        self._steps: list[tuple[float, float, float]] = []

    def on_start(self, at: Point) -> None:
        if not self.nit:
            self.first_sizes = abs(at.plain.F)
        if self._options.history and not self._points:
            self._points.append(_as_the_user_sees(at))

    def on_step(self, here: Point, there: Point, direction: Step, step: float) -> None:
        problem = here.objectives.instance
        if problem.functions and problem.convex:
            self.concave.update(np.flatnonzero(_curves_down(here, there)).tolist())
        self._note(there, step, direction.theta, direction.d)

    def on_jump(self, here: Point, there: Point) -> None:
        """To a lower point that no direction has led to."""
        self._note(there, 1.0, here.objectives.rise(here, there.F - here.F), there.x - here.x)

    def on_switch(self, old: object, new: str) -> None:
        self.remarks += f' "auto" changed from "{old}" to "{new}" after {self.nit} steps.'

    def history(self) -> History | None:
        if not self._options.history:
            return None
        x, fun = map(np.array, zip(*self._points, strict=True))
        return History(x, fun, *np.reshape(self._steps, (-1, 3)).T)

    def _note(self, there: Point, step: float, theta: float, d: Array) -> None:
        self.nit += 1
        if self._options.history:
            self._points.append(_as_the_user_sees(there))
            self._steps.append((step, theta, float(np.linalg.norm(d * there.objectives.unit))))
        if self._options.callback is not None:
            self._options.callback(_as_the_user_sees(there)[0])
        self._tick()
        self._clock.check_the_time()


def _as_the_user_sees(at: Point) -> tuple[Array, Array]:
    """x and F."""
    problem = at.objectives.instance
    F = at.plain.F + problem.constants
    return problem.whole(at.plain.x.copy()), problem.signs * F


def _curves_down(here: Point, there: Point) -> Array:
    """Which g_i lie clearly below their tangent at one end of a step, as no convex one can."""
    objectives = here.objectives
    s = there.x - here.x
    before = here.G @ s
    after = there.G @ s
    rise = there.g - here.g
    spacings = objectives.derivatives.fit.spacings / objectives.unit
    in_spacings = np.sum(abs(s) / spacings, axis=1, where=spacings > 0)
    error = SLOPE_ERROR * (abs(before) + abs(after))
    error += AGREEMENT * here.noise * (1 + AGREEMENT * in_spacings)
    is_below = np.maximum(before - rise, rise - after) > error / 2
    return np.asarray((before - after > error) & is_below)
