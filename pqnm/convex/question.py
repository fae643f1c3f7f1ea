"""The one question that planners ask, and its answer. Every objective is to be minimised."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from pqnm.support.arrays import ROUNDING, Array

SOLVED = "solved"
INFEASIBLE = "infeasible"
UNBOUNDED = "unbounded"
UNSETTLED = "unsettled"

WANTED = 1e-7  # of the objectives' sizes: the error that an engine aims for
OF_ITS_OWN = 1e-5  # of an answer's own values: likewise, where those are far below the sizes
AS_GOOD_AS_ZERO = 1e-20  # of the sizes: far less than any forbidding price can hide
WANTED_ALONE = 1e-9  # of an answer's own values, where no sizes are known


class Limits(NamedTuple):
    """F ≤ bounds, which are infinite where there is none. A point may pass them by `leeway`."""

    bounds: Array
    leeway: Array

    @classmethod
    def none(cls, m: int) -> "Limits":
        return cls(np.full(m, np.inf), np.zeros(m))

    @property
    def given(self) -> Array:
        return np.asarray(np.isfinite(self.bounds))

    def bind_at(self, F: Array) -> Array:
        return np.asarray(self.bounds - 10 * self.leeway <= F)

    def met_by(self, F: Array) -> bool:
        return bool(np.all(self.bounds + self.leeway >= F))


class Target(NamedTuple):
    """A line of values, levels + t·ray. An infinite level leaves its objective out."""

    levels: Array
    ray: Array

    def shortfall(self, F: Array) -> float:
        """The least t at which F is as good as the line."""
        counted = np.isfinite(self.levels)
        return float(np.max((F[counted] - self.levels[counted]) / self.ray[counted]))


class Question(NamedTuple):
    """Which point within the limits has the least weights·F, plus its shortfall from a target?

    `sizes` are those of the objectives, by which an error counts as small. Without them, nothing
    is known yet, and the engine makes every attempt.

    A final answer is not checked against others, as a front's are. So cvxpy's engine goes on with
    it while it gains digits.

    Only the descent reads `start`. For a trial it gives up early, and takes nothing as known.
    """

    weights: Array
    limits: Limits
    sizes: Array | None = None
    target: Target | None = None
    start: Array | None = None
    is_a_trial: bool = False
    is_final: bool = False

    def merit(self, F: Array) -> float:
        """What is minimised."""
        shortfall = 0.0 if self.target is None else self.target.shortfall(F)
        return weighted(self.weights, F) + shortfall

    def wanted_error(self, weights: Array, F: Array) -> float:
        if self.sizes is None:
            share = ROUNDING if self.is_final else WANTED_ALONE
            return share * weighted(weights, abs(F))
        return wanted_error(weights, F, self.sizes)


@dataclass(frozen=True, eq=False)
class Answer:
    """A feasible point, if the status is SOLVED, and how far from the best it may be.

    No point within the limits has a weights·F below `level`. Nor does any feasible point at all
    have a prices·F that is lower by more than `error`: the prices include those of the limits.
    """

    status: str
    x: Array
    F: Array
    weights: Array
    prices: Array
    error: float
    route: str
    iterations: int = 0
    is_corner: bool = False  # whether other prices would do as well, so that these are no rates
    rounding: float = 0.0  # the part of the error that no solver could remove
    run: Any = None  # the `Result`, if the descent has found it

    @property
    def is_unconfirmed(self) -> bool:
        """Whether its run came to rest where differences can show nothing, as on a kink."""
        return self.run is not None and self.run.status == "unconfirmed"

    @property
    def level(self) -> float:
        return weighted(self.weights, self.F) - self.error


class Engine(Protocol):
    """What planners need of a solver."""

    is_convex: bool  # otherwise an answer is only the best in its neighbourhood

    @property
    def finds_vertices(self) -> bool:
        """Whether the front is a polyhedron, and answers are its vertices."""

    def answer(self, questions: Sequence[Question]) -> Iterator[Answer]: ...

    def values(self, x: Array) -> Array:
        """F(x), with infinity for a value that is not finite."""

    def is_feasible(self, x: Array, strictly: bool = False) -> bool: ...


def weighted(weights: Array, F: Array) -> float:
    """weights·F, in which an objective with no weight may be infinite."""
    counted = weights > 0
    return float(weights[counted] @ F[counted])


def wanted_error(weights: Array, F: Array, sizes: Array) -> float:
    size = weighted(weights, sizes)
    own = weighted(weights, abs(F))
    return min(WANTED * size, max(OF_ITS_OWN * own, AS_GOOD_AS_ZERO * size))
