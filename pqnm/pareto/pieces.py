"""Two objectives that may not be convex: even points along a front that may come in pieces.

Each run aims along the diagonal through a target, so its point has the target's *place*, f₁ − f₂.
A place at which no run finds a point of the front is a *miss*, and shows a hole.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pqnm.convex.question import SOLVED, Answer, Question, Target
from pqnm.pareto.log import SAME, TIE, Log, values_of
from pqnm.pareto.spacing import marks_by_link, plan
from pqnm.support.arrays import Array
from pqnm.support.spread import farthest

ROUNDS = 60  # at most; each halves the longest stretch without a point
SKETCH = 9  # points that show a front's length and shape
EDGE = 0.25  # spacings: how closely the edge of a hole is pinned down
UNSEARCHED = 8  # spacings: the longest stretch of a hole that is left unsearched
LEAST_LENGTH = 0.1  # a front has at least this length, for the purpose of its spacing


class Aim(NamedTuple):
    F: Array
    starts: list[Array]  # to be tried in turn
    leeway: float  # by so much a point's place may differ
    ties: Array  # the link's normal: a tie's weights, so that they hardly pull along a steep link


class Pieces:
    """The known points from end to end. A link with a miss in it is *broken*, and has no length."""

    def __init__(
        self, points: list[Answer], misses: list[Array], span: Array, n_points: int
    ) -> None:
        F = values_of(points)
        self.age = np.argsort(F[:, 0], kind="stable")  # the order of finding
        self.points = [points[k] for k in self.age]
        self.f = F[self.age] / span
        self.places = _place(self.f)
        self.holes = np.sort(_place(np.reshape(misses, (-1, 2)) / span))
        self.is_broken = np.diff(np.searchsorted(self.holes, self.places)) > 0
        lengths = np.where(self.is_broken, SAME, np.linalg.norm(np.diff(self.f, axis=0), axis=1))
        self.arc = np.append(0, np.cumsum(lengths))
        self.spacing = max(self.arc[-1], LEAST_LENGTH) / max(n_points - 1, SKETCH - 1)

    def edges(self, fixed: Sequence[Answer], count: int) -> list[Answer]:
        """Up to `count` of the points at which pieces end, each the farthest from the others."""
        links = np.flatnonzero(self.is_broken)
        rows = np.append(links, links + 1)
        known = [0, -1, *(k for k, point in enumerate(self.points) if point in fixed)]
        if not len(rows):
            return []
        picks = farthest(self.f[rows], self.f[known], count, self.spacing / 2)
        return [self.points[rows[k]] for k in picks]

    def aims_at_the_holes(self) -> list[Aim]:
        """They narrow down where each hole begins and ends, and search its middle."""
        aims = []
        for k in np.flatnonzero(self.is_broken).tolist():
            left, right = self.places[k : k + 2]
            probed = [left, *self.holes[(left <= self.holes) & (self.holes < right)], right]
            for j, width in enumerate(np.diff(probed)):
                sides = [self.points[k].x] if j == 0 else []
                if j == len(probed) - 2:
                    sides.append(self.points[k + 1].x)
                if width > (EDGE if sides else UNSEARCHED) * self.spacing:
                    aim = self.aim(k, (probed[j] + width / 2 - left) / (right - left))
                    aims.append(aim._replace(starts=sides or aim.starts[:1], leeway=width / 4))
        return aims

    def aim(self, k: int, share: float) -> Aim:
        """Neighbours on the front may be far apart in x. So after their blend, each is a start."""
        left, right = self.points[k : k + 2]
        blend = left.x + share * (right.x - left.x)
        sides = [left.x, right.x] if share < 0.5 else [right.x, left.x]
        leeway = min(share, 1 - share) * (self.places[k + 1] - self.places[k]) / 2
        normal = abs(self.f[k + 1] - self.f[k])[::-1]
        F = left.F + share * (right.F - left.F)
        return Aim(F, [blend, *sides], leeway, TIE * normal / normal.max())


class PiecewiseCurve:
    """It remembers its misses from one call of `fill` to the next.

    Attributes:
        failures: the runs that failed at a miss, which then shows no true hole.
    """

    def __init__(self, log: Log) -> None:
        self.failures: list[Answer] = []
        self._log = log
        self._misses: list[Array] = []

    def fill(self, span: Array, n_points: int, kept: Sequence[Answer]) -> list[Answer]:
        """Find the points, and return them."""
        for _ in range(ROUNDS):
            points = self._log.front(span, kept)
            if len(points) < 2:
                return points
            pieces = Pieces(points, self._misses, span, n_points)
            fixed = [*kept, *pieces.edges(kept, n_points - 2 - len(kept))]
            chosen, marks = plan(pieces, fixed, n_points, reuses=True)
            aims = pieces.aims_at_the_holes() if n_points > 2 else []
            if not aims:
                links = marks_by_link(pieces, marks)
                aims = [pieces.aim(k, shares[len(shares) // 2]) for k, shares in links]
            if not aims:
                break
            self._shoot(aims, span, kept)
        return [pieces.points[k] for k in chosen]

    def _shoot(self, aims: list[Aim], span: Array, kept: Sequence[Answer]) -> None:
        log = self._log
        waiting: list[tuple[Aim, list[Answer]]] = [(aim, []) for aim in aims]
        while waiting:
            answers = log.ask_for_points(
                [
                    Question(
                        aim.ties / span,
                        log.limits,
                        span,
                        Target(aim.F, span),
                        aim.starts[len(tries)],
                    )
                    for aim, tries in waiting
                ]
            )
            found = _place(values_of(log.front(span, kept)) / span)
            missed = []
            for (aim, tries), answer in zip(waiting, answers, strict=True):
                if abs(found - _place(aim.F / span)).min() <= aim.leeway:
                    continue
                tries.append(answer)
                if len(tries) < len(aim.starts):
                    missed.append((aim, tries))
                else:
                    self._misses.append(aim.F)
                    self.failures += [answer for answer in tries if answer.status != SOLVED]
            waiting = missed


def _place(f: Array) -> Array:
    return np.asarray(f[..., 0] - f[..., 1])
