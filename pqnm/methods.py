"""The updates of B, and the rules for the step length. Numbers in brackets are the paper's.

To try your own, subclass `QuasiNewton` and pass it as `method`, or subclass `StepRule` and pass it
as `line_search`. Under omega="auto" both see the problem in its rescaled units.

Examples:
    >>> import pqnm
    >>> problem = pqnm.Problem([pqnm.Quadratic([[2]], [-6])])
    >>> pqnm.minimize(problem, [0], pqnm.methods.LimitedBFGS(memory=5)).x.round(3)
    array([3.])
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pqnm.model import inputs
from pqnm.subproblem.compact import Compact
from pqnm.subproblem.objectives import Point
from pqnm.subproblem.question import Step
from pqnm.support.arrays import EPS, Array, norm
from pqnm.support.definite import is_definite, is_nearly_semidefinite

__all__ = ["Armijo", "LimitedBFGS", "Line", "QuasiNewton", "Secant", "StepRule", "UnitStep"]

FLAT = 1e-8  # a cosine between s and y below this shows no curvature that B could keep
POWELL = 0.2  # the share of its curvature along s that B then keeps
NEARLY_SINGULAR = 1e-6  # an eigenvalue beside the diagonal: any formula may then lose its sign
VISIBLE = 100  # times the noise: a predicted change that the values can be trusted to show
SHORTEST_STEP = 1e-30  # a step from x = 0 never rounds away, so the search needs an end


# ---- Step 5: the updates ------------------------------------------------------------------------


class Secant(NamedTuple):
    """What a step from x to x + s has shown of one objective's g.

    The paper's g is strongly convex, so that sᵀy > 0. Where yours is not, Powell's damping has
    moved y towards Bs until that holds.

    Attributes:
        s: the step.
        y: the change of the gradient.
        gradient: ∇g(x).
        drop: g(x) − g(x + s).
        noise: a bound on the error of `drop`. It is infinite if y has been damped.
    """

    s: Array
    y: Array
    gradient: Array
    drop: float
    noise: float


class BadUpdate(Exception):
    """An update has returned a matrix with which (8) would not be convex."""


class Method:
    """How the matrices B_i model curvature. This one keeps B = 0, as the proximal gradient does."""

    def first(self, start: Point, diagonals: Array) -> Any:
        """B⁰, from a guess at each Hessian's diagonal. The paper's guess is 1."""
        return np.zeros((len(diagonals), 1, 1))  # (8) reads a 1 × 1 matrix as a multiple of I

    def next(self, B: Any, here: Point, there: Point) -> Any:
        return B


class QuasiNewton(Method):
    """A matrix B_i for each objective. A new method is one subclass, which gives `update`.

    Pass an instance as `method`. It gets the same B⁰, ω, line search and stop as a built-in one.

    Examples:
        >>> import numpy as np, pqnm
        >>> class DFP(pqnm.methods.QuasiNewton):
        ...     def update(self, B, secant):
        ...         s, y = secant.s, secant.y
        ...         V = np.eye(len(s)) - np.outer(s, y) / (s @ y)
        ...         return V.T @ B @ V + np.outer(y, y) / (s @ y)
        >>> problem = pqnm.Problem([pqnm.Quadratic([[2, 1], [1, 3]], [-3, -4])])
        >>> pqnm.minimize(problem, [0, 0], DFP()).x.round(4)
        array([1., 1.])
    """

    def update(self, B: Array, secant: Secant) -> Array:
        """The next n × n matrix of one objective, symmetric and positive semidefinite.

        It is not called after a step along which B has no curvature that floats can show.
        """
        raise NotImplementedError

    def first(self, start: Point, diagonals: Array) -> Array:
        return np.asarray(diagonals[:, :, None] * np.eye(len(start.x)))

    def next(self, B: Array, here: Point, there: Point) -> Array:
        updated = B.copy()
        for i, secant in secants(B @ (there.x - here.x), here, there):
            matrix = self.update(updated[i], secant)
            if np.shape(matrix) != B[i].shape:
                raise ValueError(
                    f"{type(self).__name__}.update must return a matrix of shape {B[i].shape}, "
                    f"not {'None' if matrix is None else np.shape(matrix)}."
                )
            updated[i] = matrix
        if is_nearly_semidefinite(updated, like=B):
            return updated
        was_well_conditioned = all(is_definite(matrix, -NEARLY_SINGULAR) for matrix in B)
        if was_well_conditioned:
            raise BadUpdate
        return abs(B) * np.eye(len(here.x))  # rounding is to blame, so start afresh


def bfgs(B: Array, s: Array, y: Array) -> Array:
    """Equation (12): the rank-two update that satisfies Bs = y."""
    Bs = B @ s
    return B - outer(Bs, Bs) / (s @ Bs) + outer(y, y) / (s @ y)


class BFGS(QuasiNewton):
    def update(self, B: Array, secant: Secant) -> Array:
        return bfgs(B, secant.s, secant.y)


class SelfScalingBFGS(QuasiNewton):
    def update(self, B: Array, secant: Secant) -> Array:
        """Equation (13): it is (12), once B is scaled to the curvature just seen."""
        s = secant.s
        y = secant.y
        return bfgs((s @ y) / (s @ B @ s) * B, s, y)


class HuangBFGS(QuasiNewton):
    def update(self, B: Array, secant: Secant) -> Array:
        """Equation (14), unless its correction is only noise, or would make B indefinite."""
        s = secant.s
        y = secant.y
        theta = 6 * secant.drop + 3 * (2 * secant.gradient + y) @ s
        if abs(theta) > 6 * secant.noise and s @ y + theta > 0:
            y = y + theta / (s @ y) * y
        return bfgs(B, s, y)


class Newton(Method):
    """The Hessians themselves."""

    def first(self, start: Point, diagonals: Array) -> Array:
        return start.objectives.hessians(start.x)

    def next(self, B: Array, here: Point, there: Point) -> Array:
        return there.objectives.hessians(there.x)


class BarzilaiBorwein(Method):
    """The multiple of I that has the curvature just seen: a step size for each objective."""

    def first(self, start: Point, diagonals: Array) -> Array:
        return np.asarray(diagonals.max(axis=1)[:, None, None])

    def next(self, B: Array, here: Point, there: Point) -> Array:
        updated = B.copy()
        for i, (s, y, *_) in secants(B[:, 0] * (there.x - here.x), here, there):
            updated[i] = (s @ y) / (s @ s)
        return updated


class LimitedBFGS(Method):
    """(12) applied to γ·I with only the last `memory` pairs (s, y): O(m·n) numbers.

    Until a pair is forgotten, γ stays as in B⁰. From then on it is yᵀy / sᵀy for the latest pair.

    Args:
        memory: how many pairs to keep.

    Raises:
        ValueError: memory is not a whole number of at least 1.

    Examples:
        >>> import pqnm
        >>> problem = pqnm.Problem([pqnm.Quadratic([[2, 1], [1, 3]], [-3, -4])])
        >>> pqnm.minimize(problem, [0, 0], pqnm.methods.LimitedBFGS(memory=20)).x.round(4)
        array([1., 1.])
    """

    def __init__(self, memory: int = 10) -> None:
        self.memory = inputs.whole("memory", memory, 1)

    def first(self, start: Point, diagonals: Array) -> Compact:
        return Compact.multiples_of_the_identity(diagonals.mean(axis=1), len(start.x))

    def next(self, B: Compact, here: Point, there: Point) -> Compact:
        s = there.x - here.x
        Y = np.zeros_like(here.G)
        gamma = B.gamma.copy()
        for i, secant in secants(B.times(s), here, there):
            Y[i] = secant.y
            if B.n_pairs == self.memory:
                gamma[i] = (secant.y @ secant.y) / (s @ secant.y)
        return B.with_pair(s, Y, gamma, self.memory)


def secants(Bs: Array, here: Point, there: Point) -> Iterator[tuple[int, Secant]]:
    """Each objective that has something to learn from a step, with its secant. Bs has B_i·s."""
    s = there.x - here.x
    for i, gradient in enumerate(here.G):
        y = there.G[i] - gradient
        noise = 2 * here.noise[i]
        expected = s.dot(Bs[i])
        seen = s.dot(y)
        if not expected > 0:
            continue
        if seen < POWELL * expected and seen <= FLAT * norm(s) * norm(y):
            if expected < EPS * abs(s.dot(gradient)):  # B is as flat as floats can show
                continue
            share = (1 - POWELL) * expected / (expected - seen)
            y = share * y + (1 - share) * Bs[i]
            noise = np.inf
        yield i, Secant(s, y, gradient, here.g[i] - there.g[i], noise)


def outer(u: Array, v: Array) -> Array:
    return u[:, None] * v


# ---- Step 4: the step length --------------------------------------------------------------------


class Line:
    """The points x + λd of one run, among which a step rule chooses.

    Attributes:
        x: the iterate.
        d: the direction (8).
        fun: F(x). A maximised objective is negated, so that all are to be lowered. A run for a
            front has only one: its weighted sum, or its shortfall from a target.
        theta: the change (7) that d predicts, which is negative.
        tau: the option of `minimize`.
        zeta: likewise.
    """

    def __init__(self, here: Point, direction: Step, tau: float, zeta: float) -> None:
        self.x = here.x
        self.d = direction.d
        self.theta = direction.theta
        self.tau = tau
        self.zeta = zeta
        self._here = here
        self._direction = direction
        self._points = {0.0: here}

    @property
    def fun(self) -> Array:
        return self(0.0)

    def __call__(self, step: float) -> Array:
        """F(x + λd)."""
        return self._here.objectives.as_lowered(self.point(step).F)

    def backtrack(self, slack: Any = 0.0) -> float:
        """Equation (11): the longest λ of 1, ζ, ζ², … with F(x + λd) ≤ F(x) + slack + τλθ.

        It allows for rounding and for the error of (8)'s solver, and is 0 if no λ passes. `slack`
        is a number, or one for each entry of `fun`.
        """
        here = self._here
        rate = self.tau * self.theta + self._direction.error
        step = 1.0
        while step > SHORTEST_STEP:
            rise = here.objectives.rise(here, self._change(step), slack)
            if rise <= step * rate and self.point(step).is_finite:
                return step
            if not self.moves(step):
                break
            step *= self.zeta
        return 0.0

    def point(self, step: float) -> Point:
        if step not in self._points:
            self._points[step] = self._here.objectives.point(self.x + step * self.d)
        return self._points[step]

    def moves(self, step: float) -> bool:
        """Whether x + λd differs from x, in floats."""
        return self.point(step).x.tobytes() != self.x.tobytes()

    def checked(self, step: Any, rule: "StepRule") -> float:
        is_number = isinstance(step, int | float | np.integer | np.floating)
        if not (is_number and 0 <= step <= 1):
            raise (ValueError if is_number else TypeError)(
                f"{type(rule).__name__}.length must return a step in [0, 1], not {step!r:.60}."
            )
        return float(step)

    def _change(self, step: float) -> Array:
        """F(x + λd) − F(x). Where noise hides it, the trapezoid rule finds it from the slopes."""
        here = self._here
        there = self.point(step)
        change = there.F - here.F
        is_hidden = here.objectives.is_hidden(here, -self.theta / VISIBLE)
        if not np.count_nonzero(is_hidden) or here.objectives.rise(here, change - here.noise) > 0:
            return change
        by_slopes = step * ((here.G + there.G) @ self.d / 2 + self._direction.dh)
        return np.where(is_hidden & (abs(change - by_slopes) <= 2 * here.noise), by_slopes, change)


class StepRule:
    """How far to go along d. A new rule is one subclass, which gives `length`.

    Pass an instance as `line_search`. Each run gets its own copy, so a rule may keep what it
    remembers on `self`. Under omega="auto", each round is a run.

    Examples:
        Grippo, Lampariello and Lucidi's rule compares with the worst of the last five values:

        >>> import numpy as np, pqnm
        >>> class Nonmonotone(pqnm.methods.StepRule):
        ...     def __init__(self):
        ...         self.past = []
        ...     def length(self, line):
        ...         self.past.append(line.fun)
        ...         return line.backtrack(slack=np.max(self.past[-5:], axis=0) - line.fun)
        >>> problem = pqnm.Problem([pqnm.Quadratic([[2, 1], [1, 3]], [-3, -4])])
        >>> pqnm.minimize(problem, [0, 0], "pgm", line_search=Nonmonotone()).x.round(4)
        array([1., 1.])
    """

    def length(self, line: Line) -> float:
        """A λ in [0, 1]. 0 is a failed step."""
        raise NotImplementedError


class Armijo(StepRule):
    """Algorithm 1's rule (11), which `line_search=True` stands for."""

    def length(self, line: Line) -> float:
        return line.backtrack()


class UnitStep(StepRule):
    """Algorithm 2's λ = 1, which `line_search=False` stands for."""

    def length(self, line: Line) -> float:
        return 1.0
