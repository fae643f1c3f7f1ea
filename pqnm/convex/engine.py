"""The best point for given weights and limits, by one attempt after another.

An *attempt* is a solver with the program in some *frame*: an origin and a unit for each variable.
The first ones take the program as written, and in guessed units. Later ones are centred on the
best point so far. Whatever the frame, a `Hearing` judges the point by the model's own expressions.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from pqnm.convex import retries
from pqnm.convex.attempts import Attempt, Outcome, first_attempts
from pqnm.convex.hearing import Hearing
from pqnm.convex.model import Model
from pqnm.convex.program import Program
from pqnm.convex.question import INFEASIBLE, SOLVED, UNSETTLED, Answer, Limits, Question
from pqnm.convex.simplex import release_threads
from pqnm.support.arrays import Array
from pqnm.support.parallel import Workers

FAR_OFF = 1e-6  # of the objectives' sizes: the error of an attempt that has failed
STRICT = 1e-3  # of the usual leeway, which far from zero could hide a plain violation


class CvxpyEngine:
    """An `Engine` for a model. `solver` is cvxpy's name for one, or None for HiGHS and Clarabel.

    It learns which attempt suits the model. That changes only between batches of questions, so
    the answers do not depend on the number of workers.
    """

    is_convex = True

    def __init__(
        self, model: Model, solver: str | None = None, workers: Workers | None = None
    ) -> None:
        self._model = model
        self._solver = solver
        self._workers = workers or Workers(1)
        self._bounds: Array | None = None
        self._attempts: list[Attempt] = []  # for the program within those bounds
        self._leader: Attempt | None = None  # the one that settled a question last
        self._leader_for_targets: Attempt | None = None
        self._reach = np.zeros(0)

    def __enter__(self) -> "CvxpyEngine":
        return self

    def __exit__(self, *_: object) -> None:
        release_threads()

    @property
    def finds_vertices(self) -> bool:
        if self._bounds is None:
            self._take_limits(Limits.none(len(self._model.floors)))
        return (self._leader or self._attempts[0]).finds_vertices

    def values(self, x: Array) -> Array:
        return self._model.values(x)

    def is_feasible(self, x: Array, strictly: bool = False) -> bool:
        if len(x) == self._model.layout.size:
            return self._model.holds_at(x, STRICT if strictly else 1)
        return any_point(self._model.held_at(x)) == SOLVED

    def answer(self, questions: Sequence[Question]) -> Iterator[Answer]:
        """The answers, in order. All of the questions have the same limits."""
        self._take_limits(questions[0].limits)
        has_targets = questions[0].target is not None
        leader = self._leader_for_targets if has_targets else self._leader
        attempts = [*dict.fromkeys([leader or self._attempts[0], *self._attempts])]
        if has_targets:  # each has its own matrix, so no vertex is at hand
            attempts = [attempt for attempt in attempts if not attempt.finds_vertices]
        jobs = [(self._program_for(question), question.weights) for question in questions]
        firsts = attempts[0].make_all(jobs, self._workers)
        for question, first in zip(questions, firsts, strict=True):
            yield self._settle(question, first, attempts[1:])

    def _settle(self, question: Question, first: Outcome, others: list[Attempt]) -> Answer:
        program = first.frame.program
        hearing = Hearing(self._model, question)
        hearing.hear(first)
        for attempt in others:
            if not retries.is_worth_making(attempt, hearing, self._reach):
                break
            hearing.hear(attempt.make(program, question.weights))
        have_all_failed = question.sizes is not None and not hearing.is_right_to(FAR_OFF)
        for attempt in retries.recentred(hearing):
            hearing.hear(attempt.make(program, question.weights))
        self._learn_from(hearing, have_all_failed)
        return hearing.answer()

    def _learn_from(self, hearing: Hearing, have_all_failed: bool) -> None:
        """The attempt that has settled a question goes first next time.

        One that is centred on a point may suit no other, so it does so only if all else has failed.
        """
        if hearing.best is not None:
            self._reach = np.maximum(self._reach, abs(hearing.best.found.z[: len(self._reach)]))
        if not hearing.is_settled:
            return
        winner = hearing.outcome.attempt
        if hearing.question.target is not None:
            if winner in self._attempts:
                self._leader_for_targets = winner
        elif winner in self._attempts or have_all_failed:
            self._leader = winner

    def _take_limits(self, limits: Limits) -> None:
        if self._bounds is None or not np.array_equal(self._bounds, limits.bounds):
            self._program = self._model.program.within(limits.bounds)
            self._attempts = first_attempts(self._program, self._solver)
            self._leader = self._leader_for_targets = None
            self._bounds = limits.bounds
            self._reach = np.zeros(self._program.A.shape[1])

    def _program_for(self, question: Question) -> Program:
        target = question.target
        return self._program if target is None else self._program.towards(target)


def some_answer(model: Model) -> Answer:
    """To the question with no weights, for which any feasible point will do."""
    m = len(model.floors)
    question = Question(np.zeros(m), Limits.none(m), sizes=np.zeros(m))
    with CvxpyEngine(model) as engine:
        return next(engine.answer([question]))


def any_point(model: Model) -> str:
    """SOLVED if some point is feasible, INFEASIBLE if none is, and otherwise UNSETTLED."""
    m = len(model.floors)
    answer = some_answer(model)
    is_whole = answer.status == SOLVED and len(answer.x) == model.layout.size
    is_in_doubt = answer.status == UNSETTLED or (is_whole and not model.holds_at(answer.x, STRICT))
    if is_in_doubt and m and any_point(model.domain()) == INFEASIBLE:
        return INFEASIBLE  # without the objectives' own variables, the proof is the cleaner
    return answer.status
