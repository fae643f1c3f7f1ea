"""The attempts at one question: each is judged, and then they judge one another."""

import numpy as np

from pqnm.convex import verdict
from pqnm.convex.attempts import Outcome
from pqnm.convex.candidates import candidate
from pqnm.convex.model import Model
from pqnm.convex.question import (
    INFEASIBLE,
    SOLVED,
    UNBOUNDED,
    UNSETTLED,
    Answer,
    Question,
    weighted,
)
from pqnm.convex.verdict import Candidate
from pqnm.support.arrays import Array


class Hearing:
    """It only records and judges. `engine.py` decides what else to attempt.

    Attributes:
        outcomes: all that have been heard.
        best: the feasible point with the least error, if there is one.
        outcome: the one that gave it.
        error: its error, once the others have been heard.
    """

    def __init__(self, model: Model, question: Question) -> None:
        self.question = question
        self.outcomes: list[Outcome] = []
        self.best: Candidate | None = None
        self.error = np.inf
        self._model = model
        self._feasible: list[tuple[Outcome, Candidate]] = []

    def hear(self, outcome: Outcome) -> None:
        self.outcomes.append(outcome)
        new = candidate(self._model, self.question, outcome)
        if new is None:
            return
        self._feasible.append((outcome, new))
        errors = verdict.cross_examined(self.question, [c for _, c in self._feasible])
        self.outcome, self.best = self._feasible[int(np.argmin(errors))]
        self.error = min(errors)

    @property
    def wanted_error(self) -> float:
        if self.best is None:
            return 0.0
        return self.question.wanted_error(self.best.weights, self._model.sizes_of(self.best.F))

    @property
    def is_settled(self) -> bool:
        """Whether the error is as small as is wanted. With no weights, any feasible point does."""
        if self.best is None:
            return False
        allowed = self.wanted_error + self.best.missed.rounding
        return self.error <= allowed or not self.best.weights.any()

    def is_right_to(self, share: float) -> bool:
        """Whether the error is at most this share of the question's sizes, if it has any."""
        if self.best is None or self.question.sizes is None:
            return False
        allowed = share * weighted(self.best.weights, self.question.sizes)
        return self.error <= allowed + self.best.missed.rounding or not self.best.weights.any()

    def may_hide(self, share: float, reach: Array) -> bool:
        """Whether a gain of that share may be left, if each variable can grow as far as `reach`.

        The error counts each variable at its present size, but one at 0 may have far to go.
        """
        if self.best is None or self.question.sizes is None:
            return False
        hidden = self.best.missed.neglected[: len(reach)] @ reach
        return bool(hidden > share * weighted(self.best.weights, self.question.sizes))

    def answer(self) -> Answer:
        iterations = sum(outcome.found.iterations for outcome in self.outcomes)
        best = self.best
        if best is None:
            return self._failure(iterations)
        is_held = self.question.limits.bind_at(best.F).any() or self.question.target is not None
        return Answer(
            SOLVED,
            best.x,
            best.F,
            best.weights,
            best.prices,
            self.error + best.missed.rounding,
            self.outcome.attempt.route,
            iterations,
            is_corner=self.outcome.frame.program.is_linear and not is_held,
            rounding=best.missed.rounding,
        )

    def _failure(self, iterations: int) -> Answer:
        """An infeasible program may also have a ray, so that proof comes first."""
        weights = self.question.weights
        claims = {outcome.proven_claim(weights) for outcome in self.outcomes}
        status = next(claim for claim in (INFEASIBLE, UNBOUNDED, UNSETTLED) if claim in claims)
        x = np.full(self._model.own.size, np.nan)
        F = np.full(len(weights), np.nan)
        route = self.outcomes[-1].attempt.route
        return Answer(status, x, F, weights, weights, np.inf, route, iterations)
