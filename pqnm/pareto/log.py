"""The answers so far, to questions within one set of limits."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pqnm.convex.question import SOLVED, Answer, Engine, Limits, Question, weighted
from pqnm.support import evaluations
from pqnm.support.arrays import Array
from pqnm.support.spread import nondominated

ACCEPTED = 1e-5  # of the objectives' sizes: an answer with a larger error is no point of a front
COARSEST = 1e-2  # the same, for an error that is only rounding
TIE = 1e-5  # the share of the weight that other objectives get, so that they break ties
SAME = 1e-7  # of the ranges: points that are closer are one


def is_accurate(answer: Answer, sizes: Array) -> bool:
    is_finite = answer.status == SOLVED and np.isfinite(answer.F).all()
    size = weighted(answer.weights, sizes)
    return bool(is_finite and answer.error <= ACCEPTED * size + excused(answer, size))


def excused(answer: Answer, size: float) -> float:
    """The error that huge terms leave in any point. It still counts in `Front.error`."""
    return min(2 * answer.rounding, COARSEST * size)


def values_of(answers: Sequence[Answer]) -> Array:
    return np.array([answer.F for answer in answers])


def _priced(answer: Answer) -> Answer:
    """Its prices prove the same within any limits, which its weights do not."""
    return replace(answer, weights=answer.prices)


class Log:
    """Each answer is entered as it comes, so that it outlasts Ctrl-C.

    Attributes:
        solves: every answer of the engine.
        points: those solves, and mixtures of them, from which a front may be chosen.
        failed: the solves that were meant to be points, but failed.
    """

    def __init__(self, engine: Engine, limits: Limits, count: Callable[[int], None]) -> None:
        self.engine = engine
        self.limits = limits
        self.solves: list[Answer] = []
        self.points: list[Answer] = []
        self.failed: list[Answer] = []
        self._around: dict[Answer, Array] = {}
        self._count = count  # it is told the number of points

    def within(self, limits: Limits) -> "Log":
        """A log for other limits, with the points that meet them."""
        log = Log(self.engine, limits, self._count)
        log.take_in(self.solves)
        log.points = [_priced(point) for point in self.points if limits.met_by(point.F)]
        return log

    def resumed(
        self, solves: list[Answer], points: list[Answer], limits: Limits, has_same_limits: bool
    ) -> "Log":
        """This log, with what was found for an earlier front within `limits`."""
        earlier = Log(self.engine, limits, self._count)
        earlier.solves = solves
        earlier.points = points
        return earlier if has_same_limits else earlier.within(self.limits)

    def take_in(self, solves: Sequence[Answer]) -> None:
        """Solves within other limits."""
        self.solves += map(_priced, solves)

    def ask(self, question: Question) -> Answer:
        return self.ask_all([question])[0]

    def ask_all(self, questions: Sequence[Question]) -> list[Answer]:
        """All of them have the same limits."""
        evaluations.current().check_the_time()
        answers = list(self.engine.answer(questions))
        self.solves += answers if questions[0].limits is self.limits else map(_priced, answers)
        self._count(len(self.points))
        return answers

    def ask_for_points(self, questions: Sequence[Question]) -> list[Answer]:
        evaluations.current().check_the_time()
        answers = []
        for question, answer in zip(questions, self.engine.answer(questions), strict=True):
            assert question.sizes is not None
            answers.append(answer)
            self.solves.append(answer)
            if is_accurate(answer, question.sizes) or answer.is_unconfirmed:
                self.add(answer)
            else:
                self.failed.append(answer)
        return answers

    def add(self, point: Answer) -> None:
        self.points.append(point)
        self._count(len(self.points))

    def forget(self, solve: Answer) -> None:
        self.solves = [other for other in self.solves if other is not solve]

    def withdraw(self, point: Answer) -> None:
        self.points = [other for other in self.points if other is not point]

    def add_mixture(self, parents: Sequence[Answer], shares: Array, plane: Answer) -> None:
        """It is feasible by convexity. `plane` is an answer whose weights show it to be optimal."""
        evaluations.current().check_the_time()
        origin = parents[0].x  # measured from here, an entry that they share keeps its digits
        x = origin + shares @ [parent.x - origin for parent in parents]
        F = self.engine.values(x)
        error = max(weighted(plane.weights, F) - plane.level, plane.error)
        steps = (values_of(parents)[shares > 0] - F) * plane.weights
        spans_a_facet = np.linalg.matrix_rank(steps, rtol=ACCEPTED) >= len(F) - 1
        mixture = Answer(SOLVED, x, F, plane.weights, plane.weights, error, plane.route)
        self.add(replace(mixture, is_corner=not spans_a_facet))

    def values_around(self, answer: Answer) -> Array:
        """The size of each objective at x, at 0 and at 2x, as far as it is finite there."""
        if answer not in self._around:
            F = abs(np.array([answer.F, *(self.engine.values(k * answer.x) for k in (0, 2))]))
            self._around[answer] = np.max(F, axis=0, where=np.isfinite(F), initial=0)
        return self._around[answer]

    def planes(self) -> list[Answer]:
        """For each solve, the planes that no point within the limits can pass."""
        solved = [answer for answer in self.solves if answer.status == SOLVED]
        solved = [answer for answer in solved if answer.prices.any()]
        priced = [a for a in solved if not np.array_equal(a.prices, a.weights)]
        asked = [answer for answer in solved if answer.weights.any()]
        return [*asked, *map(_priced, priced)]

    def front(self, span: Array, kept: Sequence[Answer] = ()) -> list[Answer]:
        """The distinct points that no other dominates, in the order of their finding.

        Those that are `kept` come first, and stay: only rounding can beat them.
        """
        known = set(kept)
        points = [*kept, *(point for point in self.points if point not in known)]
        if not points:
            return []
        F = values_of(points)
        is_good = nondominated(F)
        is_good[: len(kept)] = True
        rows = np.flatnonzero(is_good)
        cells = np.round((F[rows] - F[0]) / span / SAME)
        distinct = rows[np.unique(cells, axis=0, return_index=True)[1]]
        return [points[k] for k in np.union1d(distinct, np.arange(len(kept)))]
