"""Where a problem may not be convex, trials from random starts look for better points."""

import numpy as np

from pqnm.convex.question import SOLVED, Answer, Question, Target
from pqnm.pareto import starts
from pqnm.pareto.descent import DescentEngine, ranking
from pqnm.pareto.ends import Ends, Unbounded, find_ends, outdone
from pqnm.pareto.log import ACCEPTED, TIE, Log, values_of
from pqnm.support.arrays import Array

TRIALS = 3  # for each question, at the least
POINTS_PER_TRIAL = 25  # a front gets one more trial for so many points
FOR_ONE_POINT = 4  # times as many, since that is a strong claim
EFFORT = 2000  # variables, over the trials for one question: wide problems get fewer
SAMPLES = 8  # random points, at one call each, of which the best is a trial's start
LINE_SAMPLES = 64  # on the lines that lead out of the known part of the Pareto set
NEW = 1e-3  # of the ranges: a smaller gain shows no new part of the front
WAVES = 8  # of trials, at most; they end when one finds nothing


class Restarts:
    """The engine knows every point that a trial reaches, so later runs start from the best."""

    def __init__(self, log: Log, rng: np.random.Generator, n_points: int = 1) -> None:
        assert isinstance(log.engine, DescentEngine)
        self._log = log
        self._engine = log.engine
        self._problem = log.engine.problem
        self._rng = rng
        self._count = min(TRIALS + n_points // POINTS_PER_TRIAL, max(EFFORT // self._problem.n, 1))

    def try_out(self, questions: list[Question]) -> list[Answer]:
        """For each, a trial from the best of some random points."""
        trials = []
        for k, question in enumerate(questions):
            X = self._samples(is_near=k % 2 == 1)
            best = X[ranking(question, self._engine.sample(X))[0]]
            trials.append(question._replace(start=best, is_a_trial=True))
        return self._log.ask_all(trials)

    def for_a_point(self, question: Question) -> None:
        self._log.ask(question)
        self.try_out([question] * (2 * self._count))

    def better_ends(self, ends: Ends) -> Ends:
        """The very same ends, unless some point has been found that is lower."""
        m = self._problem.m
        X = np.unique([end.x for end in ends.points], axis=0)
        if len(X) > 1 and self._problem.region.is_box:  # the next piece may lie straight on
            self._engine.sample(starts.beyond(self._problem, X, LINE_SAMPLES, self._rng))
        count = self._count * (FOR_ONE_POINT if ends.are_one else 1)
        alone = np.repeat(np.eye(m), count, axis=0)
        answers = self.try_out([Question(weights, self._log.limits) for weights in alone])
        for weights, answer in zip(alone, answers, strict=True):
            if answer.status == "unbounded":
                raise Unbounded(int(weights.argmax()))
        return self.unbeaten(ends)

    def unbeaten(self, ends: Ends) -> Ends:
        """The ends, or new ones if some known point is lower, or as low and better otherwise."""
        if outdone(self._log, ends.points, ends):
            for point in outdone(self._log, self._log.points, ends):
                self._log.withdraw(point)
            return find_ends(self._log)
        F = self._engine.F
        F = F[[self._log.limits.met_by(row) for row in F]]
        allowed = ACCEPTED * np.minimum(ends.span, abs(ends.least)) + ends.noise
        is_beaten = F.min(axis=0, initial=np.inf) < ends.least - allowed
        return find_ends(self._log) if is_beaten.any() else ends

    def between(self, ends: Ends, known: list[Answer]) -> bool:
        """Aim at random places between the ends. Returns whether that has found something new."""
        m = self._problem.m
        places = self._rng.dirichlet(np.ones(m), self._count * (m - 1))
        targets = [Target(ends.least + place * ends.span, ends.span) for place in places]
        questions = [Question(TIE / ends.span, self._log.limits, ends.span, t) for t in targets]
        self.try_out(questions)

        # Any known point that is new, whether a trial's or a sample, shows where to go.
        f = values_of(known) / ends.span
        leads = self._engine.F
        novelty = _novelty(leads / ends.span, f) * [self._log.limits.met_by(row) for row in leads]
        best = np.argsort(-novelty)[: min(self._count, np.count_nonzero(novelty > NEW))]
        aims = [questions[0]._replace(target=Target(leads[k], ends.span)) for k in best]
        found = self._log.ask_for_points(aims) if aims else []
        solved = [answer for answer in found if answer.status == SOLVED]
        return bool(solved) and _novelty(values_of(solved) / ends.span, f).max() > NEW

    def _samples(self, is_near: bool) -> Array:
        """The bounds may be far wider than the Pareto set, so some stay near the known points."""
        reached = [answer.x for answer in self._log.solves if answer.status == SOLVED]
        X = np.array(reached or self._engine.X[:1])
        reach = np.ptp(X, axis=0)
        sizes = np.maximum(reach, abs(np.vstack([X, self._engine.X[:1]])).max(axis=0))
        sizes = np.where(sizes > 0, sizes, sizes.max() or 1)
        count = SAMPLES if self._problem.region.is_box else 2  # a projection is dear
        if is_near:
            reach = np.where(reach > 0, reach, np.minimum(sizes, self._problem.width))
            return starts.near(self._problem, X, reach, count, self._rng)
        return starts.anywhere(self._problem, X[0], sizes, count, self._rng)


def _novelty(found: Array, known: Array) -> Array:
    """By how much each point beats a known one; or stands out, if it is far from all of them."""
    leads = known - found[:, None]
    gains = leads.max(axis=2)
    beats = np.max(gains, axis=1, where=leads.min(axis=2) >= 0, initial=0)
    gaps = np.sort(np.linalg.norm(known - known[:, None], axis=2), axis=1)[:, 1]
    is_apart = np.linalg.norm(leads, axis=2).min(axis=1) > gaps.max() / 2
    return np.asarray(np.maximum(beats, is_apart * gains.min(axis=1)))
