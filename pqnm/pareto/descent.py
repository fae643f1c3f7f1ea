"""The engine that answers a question by the descent. It takes any problem, convex or not."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from pqnm.convex.question import Answer, Question
from pqnm.pareto.scalarized import answered
from pqnm.pareto.starts import first_start
from pqnm.run.job import Outcome
from pqnm.run.runner import Runner
from pqnm.subproblem.projection import INSIDE, is_inside, projected
from pqnm.support.arrays import Array
from pqnm.support.parallel import Workers

LEEWAY = 1e-9  # of its size: a point that is so near the feasible set counts as in it
WORTH_KEEPING = 10**7  # numbers, in all the Hessians that are kept for later runs


class DescentEngine:
    """A run starts from the known point that is best for its question, unless that names a start.

    What is known changes only between batches of questions, so the answers do not depend on the
    number of workers.

    Attributes:
        X: the known points, all feasible.
        F: their values.
        concave: the objectives that were said to be convex, but have curved downwards.
    """

    finds_vertices = False

    def __init__(
        self, runner: Runner, x0: Array | None, rng: np.random.Generator, workers: Workers
    ) -> None:
        self.problem = runner.instance
        self.is_convex = runner.instance.convex
        self.concave: set[int] = set()
        self._runner = runner
        self._workers = workers
        self.X = first_start(self.problem, x0, rng)[None]
        self.F = self.values(self.X[0])[None]
        self._outcomes: list[Outcome | None] = [None]

    def __enter__(self) -> "DescentEngine":
        return self

    def __exit__(self, *_: object) -> None:
        pass

    @np.errstate(all="ignore")  # a value that is not finite counts as infinite
    def values(self, x: Array) -> Array:
        """A user's function is not called outside the feasible set, but at the nearest point."""
        if self.problem.functions and not is_inside(self.problem, x, LEEWAY):
            nearest, has_moved = projected(self.problem, x)
            x = nearest if has_moved else x
        if self.problem.functions:
            x = self.problem.region.clip(x)
        F = np.add(*self.problem.values(x[None]))[0]
        return np.where(np.isfinite(F), F, np.inf)

    def is_feasible(self, x: Array, strictly: bool = False) -> bool:
        region = self.problem.region
        if region.curved:
            from pqnm.convex.engine import CvxpyEngine

            return CvxpyEngine(region.model).is_feasible(x, strictly)
        return not region.breaks_a_row(x[None], INSIDE if strictly else LEEWAY)[0]

    def sample(self, X: Array) -> Array:
        """The values at some feasible points, which are known from then on."""
        F = np.array([self.values(x) for x in X])
        self._learn(X, F, [None] * len(X))
        return F

    def answer(self, questions: Sequence[Question]) -> Iterator[Answer]:
        tasks = [self._task(question) for question in questions]
        found = []
        try:
            for answer, report in self._runner.each(answered, tasks, self._workers):
                self.concave |= report.concave
                found.append(report.outcome)
                yield answer
        finally:
            reached = [outcome for outcome in found if outcome.status != "diverged"]
            self._learn([o.x for o in reached], [o.F for o in reached], reached)

    def twins(self) -> list[tuple[int, int]]:
        """The pairs of a user's functions that have agreed to the last digit at every point."""
        pairs = combinations(self.problem.functions, 2)
        columns = self.F.T
        return [(i, j) for i, j in pairs if np.ptp(columns[i]) and all(columns[i] == columns[j])]

    def _task(self, question: Question) -> tuple[Any, ...]:
        """The arguments of `answered`."""
        best = int(ranking(question, self.F)[0])
        start = self.X[best]
        near = None if question.is_a_trial else self._outcomes[best]
        if question.start is not None and np.isfinite(self.values(question.start)).all():
            start = self.problem.region.clip(question.start)
        sizes = question.sizes
        if sizes is None:
            sizes = np.ptp(self.F, axis=0)
            sizes = np.where(sizes > 0, sizes, abs(self.F[0]))
        return question, start, near, np.where(sizes > 0, sizes, 1)

    def _learn(self, X: Any, F: Any, outcomes: Sequence[Outcome | None]) -> None:
        m = self.problem.m
        n = self.problem.n
        is_finite = np.isfinite(np.reshape(F, (-1, m))).all(axis=1)
        self.X = np.vstack([self.X, np.reshape(X, (-1, n))[is_finite]])
        self.F = np.vstack([self.F, np.reshape(F, (-1, m))[is_finite]])
        has_room = self.problem.quadratic or len(self.X) * m * n * n <= WORTH_KEEPING
        kept = np.flatnonzero(is_finite).tolist()
        self._outcomes += [outcomes[k] if has_room else None for k in kept]


@np.errstate(invalid="ignore")  # a row that is not finite comes last
def ranking(question: Question, F: Array) -> Array:
    """The rows, from the best for the question. Those within its limits come first."""
    merits = F @ question.weights
    if question.target is not None:
        levels, ray = question.target
        merits += np.max((F - levels) / ray, axis=1)
    bounds, leeway = question.limits
    excess = np.maximum(F - bounds - leeway, 0) / np.where(bounds != 0, abs(bounds), 1)
    return np.lexsort((merits, excess.sum(axis=1)))
