"""Step 4: how far to go. A step rule is one class: (11) for Algorithm 1, or Algorithm 2's λ = 1."""

from dataclasses import replace
from typing import Any

import numpy as np

from pqnm._base.arrays import Array, apply, dots
from pqnm._base.quality import EXACT
from pqnm._base.tolerances import ROUNDING
from pqnm._descent.omega import Damping
from pqnm._descent.oracle import Oracle, Points
from pqnm._descent.state import NOT_FINITE, RUNNING, STALLED, Move, Runs, Sizes
from pqnm._direction.model import Steps

SHORTEST_STEP = 1e-40  # a step from x = 0 never rounds away, so the search needs an end
# A share of the curvature that would explain a failed step: less means a wrong gradient.
LEAST_CURVATURE = 1e-3


class Line:
    """The points x + λd of k runs, among which a step rule chooses.

    Attributes:
        x: the iterates, of shape (k, n).
        d: the directions (8), (k, n).
        fun: F(x), (k, m). A maximised objective is negated, so that all are to be lowered.
        theta: the decrease (7) that each direction predicts, (k,). Under omega="auto" each
            objective is first divided by its scale.
        tau: the option of `minimize`.
        zeta: likewise.
    """

    def __init__(
        self, damping: Damping, runs: Runs, sizes: Sizes, steps: Steps, tau: float, zeta: float
    ) -> None:
        self._damping, self._runs, self._sizes, self._steps = damping, runs, sizes, steps
        self.x, self.d, self.theta, self.tau, self.zeta = runs.at.x, steps.d, steps.theta, tau, zeta
        self._found: Move | None = None

    @property
    def fun(self) -> Array:
        return np.asarray(self._runs.at.g + self._runs.at.h + self._damping.problem.constants)

    def __call__(self, step: Any) -> Array:
        """F(x + λd), for one λ or one for each run."""
        problem = self._damping.problem
        X = problem.region.clip(self.x + np.reshape(step, (-1, 1)) * self.d)
        g, h = self._damping.oracle.values(self._runs.at.run, X)
        return np.asarray(g + h + problem.constants)

    def backtrack(self, slack: Any = 0) -> Array:
        """For each run, the longest λ of 1, ζ, ζ², … with F_i(x + λd) ≤ F_i(x) + slack_i + τλθ.

        It allows for rounding, and is 0 where there is none. `slack` is a number, or (k, m).
        """
        oracle, at, sizes, steps = self._damping.oracle, self._runs.at, self._sizes, self._steps
        if np.any(slack):
            sizes = replace(sizes, offset=sizes.offset - apply(sizes.mix, slack + 0 * at.g))
        # θ exceeds its bound only by the subproblem's own error, which τ must not shrink.
        rate = self.tau * steps.theta_bound + (steps.theta - steps.theta_bound)
        rate = np.where(steps.quality == EXACT, rate, np.minimum(rate, 0))
        step, move = 1.0, attempt(oracle, at, sizes, steps, 1.0, rate)
        rows = np.flatnonzero((move.failure != RUNNING) & has_moved(at, move))
        while len(rows) and step > SHORTEST_STEP:
            step *= self.zeta
            some, least = at[rows], -self.zeta * (1 - self.tau) * step * steps.theta_bound[rows]
            trial = attempt(oracle, some, sizes[rows], steps[rows], step, step * rate[rows], least)
            move = move.put(rows, trial)
            rows = rows[(trial.failure != RUNNING) & has_moved(some, trial)]
        self._found = stay_where_stuck(at, move)
        return self._found.step.copy()

    def _move(self, step: Array) -> Move:
        """To x + λd, with no second evaluation if `backtrack` has been there."""
        if self._found is not None and np.array_equal(step, self._found.step):
            return self._found
        at = self._runs.at
        trial = attempt(self._damping.oracle, at, self._sizes, self._steps, step, np.inf)
        return stay_where_stuck(at, trial)


class StepRule:
    """How far to go along d. A new rule is one subclass, which gives `step`.

    Pass an instance as `line_search`. Many runs advance together and end at different times, so
    what a rule remembers goes in its `state`, an array with one row for each run, not in `self`.

    Examples:
        Grippo, Lampariello and Lucidi's rule compares with the worst of the last five values:

        >>> import numpy as np, pqnm
        >>> class Nonmonotone(pqnm.methods.StepRule):
        ...     def start(self, fun):
        ...         return np.repeat(fun[:, None], 5, axis=1)
        ...     def step(self, line, past):
        ...         past = np.concatenate([past[:, 1:], line.fun[:, None]], axis=1)
        ...         return line.backtrack(slack=past.max(axis=1) - line.fun), past
        >>> problem = pqnm.Problem([pqnm.Quadratic([[2, 1], [1, 3]], [-3, -4])])
        >>> pqnm.minimize(problem, [0, 0], "pgm", line_search=Nonmonotone()).x.round(4)
        array([1., 1.])
    """

    def start(self, fun: Array) -> Any:
        """The first state, given F at the starts, (k, m). By default there is none."""
        return None

    def step(self, line: Line, state: Any) -> tuple[Any, Any]:
        """A λ in [0, 1] for each run or one for all, and the next state. 0 is a failed step."""
        raise NotImplementedError

    def move(self, line: Line, state: Any) -> tuple[Move, Any, Array]:
        """What the loop calls: the move, the next state, and ω."""
        found, name, k = self.step(line, state), f"{type(self).__name__}.step", len(line.x)
        if not isinstance(found, tuple) or len(found) != 2:
            raise TypeError(f"{name} must return the step and the state, not {found!r:.60}.")
        step, state = np.asarray(found[0]), self._checked("step", found[1], k)
        numbers = step.dtype.kind in "fiu" and step.shape in ((), (k,))
        if not numbers or not 0 <= step.min() <= step.max() <= 1:
            raise ValueError(f"{name} must give each of {k} runs a step in [0, 1], not {step}.")
        return line._move(step.astype(float)), state, line._runs.omega

    def first_state(self, fun: Array) -> Any:
        return self._checked("start", self.start(fun), len(fun))

    def _checked(self, method: str, state: Any, k: int) -> Any:
        if state is None or (isinstance(state, np.ndarray) and state.shape[:1] == (k,)):
            return state
        name = f"{type(self).__name__}.{method}"
        raise ValueError(f"{name} must give None or an array with {k} rows as its state.")


class Armijo(StepRule):
    """Equation (11), which `line_search=True` stands for."""

    def step(self, line: Line, state: None) -> tuple[Array, None]:
        return line.backtrack(), None


class UnitStep(StepRule):
    """Algorithm 2's λ = 1, which `line_search=False` stands for."""

    def step(self, line: Line, state: None) -> tuple[float, None]:
        return 1.0, None


def attempt(
    oracle: Oracle,
    at: Points,
    sizes: Sizes,
    steps: Steps,
    step: Any,
    required: Any,
    expected_curvature: Array | None = None,
) -> Move:
    """Go to x + step·d. It fails where the merit changes by more than `required`.

    A wrong gradient would pass once the step is short enough for rounding to hide the truth. A
    right one shows the curvature that made a longer step fail: about `expected_curvature`.
    """
    share = np.reshape(step, (-1, 1))
    s = share * steps.d
    x = oracle.problem.region.clip(at.x + s)
    g, h = oracle.values(at.run, x)
    measured = (g - at.g) + (h - at.h)
    finite = np.isfinite(measured).all(axis=1)
    passed = finite & (sizes.merit(measured - sizes.noise) <= required)
    to, change = Points(at.run, x, g, h, at.G, at.stencil, at.noise), measured
    if len(rows := np.flatnonzero(passed)):  # only these are worth a gradient
        to = to.put(rows, oracle.differentiate(to[rows]))
        curvature = dots(to.G - at.G, s[:, None])
        finite &= np.isfinite(curvature).all(axis=1)
        trapezoid = dots(at.G, s[:, None]) + curvature / 2 + share * steps.dh
        change = refined_change(measured, trapezoid, sizes.noise)
        rounding = ROUNDING / 10 * dots(sizes.slope, np.abs(s)[:, None])
        passed &= sizes.merit(change - rounding) <= required
        if expected_curvature is not None:
            proven = sizes.merit(measured + sizes.noise) <= required
            shown = apply(sizes.mix, np.abs(curvature)).max(axis=1)
            passed &= proven | (shown >= LEAST_CURVATURE * expected_curvature)
    failure = np.where(finite, np.where(passed, RUNNING, STALLED), NOT_FINITE)
    return Move(to, np.full(len(x), step), change, failure)


def refined_change(measured: Array, trapezoid: Array, noise: Array) -> Array:
    """F's change, also where rounding hides it: near a solution, or beside a large constant.

    Where the two agree to within that error, the trapezoid rule on the gradients gives the
    change instead. It is exact for a quadratic.
    """
    return np.where(np.abs(trapezoid - measured) <= noise, trapezoid, measured)


def has_moved(at: Points, move: Move) -> Array:
    return np.asarray((move.to.x != at.x).any(axis=1))


def stay_where_stuck(at: Points, move: Move) -> Move:
    failure = np.where((move.failure == RUNNING) & ~has_moved(at, move), STALLED, move.failure)
    if not len(rows := np.flatnonzero(failure != RUNNING)):
        return move
    return move.put(rows, Move(at[rows], np.zeros(len(rows)), 0 * at.g[rows], failure[rows]))
