"""Two objectives: points at nearly equal distances along a convex front.

Join the known points, mark equal distances on that line, aim at the marks, and repeat. Weights do
the aiming. Where they show that the front is straight, a mixture of its neighbours needs no solve.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pqnm.convex.question import Answer, Question, wanted_error
from pqnm.pareto.log import ACCEPTED, Log, excused, values_of
from pqnm.pareto.spacing import marks_by_link, plan
from pqnm.support import evaluations
from pqnm.support.arrays import Array

ROUNDS = 60  # at most; each halves the longest stretch without a point
STRAIGHT = 3  # times the error that a solve is allowed: a mixture with no more is as good
OF_A_RUN = 1e-3  # the descent is so much more accurate than a solver
BESIDE = 0.05  # of a link
FEW_VERTICES = 12  # a polyhedral front with no more holds them all, even if less evenly
FEW_VARIABLES = 100  # with more, it is not worth looking for them


class Link(NamedTuple):
    """Two neighbouring points, and the planes that bound the front between them."""

    left: Answer
    right: Answer
    planes: tuple[Answer, Answer]

    @property
    def normal(self) -> Array:
        """The weights for which both points are equally good."""
        return np.asarray(abs(self.right.F - self.left.F)[::-1])

    def planes_beside(self, shares: Array) -> tuple[Array, Array, Array]:
        """For places on the link: which plane is nearest below each, its values, and the gap."""
        F = self.left.F + np.outer(shares, self.right.F - self.left.F)
        gaps = np.array([F @ plane.weights - plane.level for plane in self.planes])
        scales = [[plane.weights @ self.normal[::-1]] for plane in self.planes]
        nearest = np.argmin(gaps / scales, axis=0)
        return nearest, F, np.choose(nearest, gaps)

    def misses(self, point: Answer) -> bool:
        """Whether a point that was aimed at this link has come to lie beside one of its ends."""
        shares = (point.F - self.left.F) / (self.right.F - self.left.F)
        return bool(shares.max() < BESIDE or shares.min() > 1 - BESIDE)

    def aim(self, share: float, span: Array) -> Array:
        """The normal at this share of the parabola that touches both planes."""
        step = self.right.F - self.left.F
        first, second = (p.weights / np.linalg.norm(p.weights * span) for p in self.planes)
        turns = np.array([first @ step, -second @ step])  # from each plane to the link
        if not turns.min() > 0:
            return self.normal
        corner = turns[1] / turns.sum()  # where the planes meet, as a share of the way
        t = share / (corner + np.sqrt(corner**2 + (1 - 2 * corner) * share))
        return np.asarray((1 - t) * turns[1] * first + t * turns[0] * second)


class Chain:
    """The known points from end to end, and the distance along them."""

    def __init__(self, log: Log, span: Array, kept: Sequence[Answer]) -> None:
        points = log.front(span, kept)
        F = values_of(points)
        self.age = np.argsort(F[:, 0], kind="stable")  # the order of finding
        self.points = [points[k] for k in self.age]
        steps = np.diff(F[self.age] / span, axis=0)
        self.arc = np.append(0, np.cumsum(np.linalg.norm(steps, axis=1)))
        self._planes = sorted(log.planes(), key=lambda plane: _slope(plane.weights))
        self._slopes = np.array([_slope(plane.weights) for plane in self._planes])

    def link(self, k: int) -> Link:
        left, right = self.points[k : k + 2]
        normal = abs(right.F - left.F)[::-1]
        after = np.clip(np.searchsorted(self._slopes, _slope(normal)), 1, len(self._planes) - 1)
        return Link(left, right, (self._planes[after - 1], self._planes[after]))


def _slope(weights: Array) -> float:
    return float(weights[1] / weights[0]) if weights[0] else np.inf


def fill_curve(log: Log, span: Array, n_points: int, kept: Sequence[Answer]) -> list[Answer]:
    """Find the points, and return them."""
    vertices = _few_vertices(log, span, kept, min(FEW_VERTICES, n_points))
    aims: dict[tuple[Answer, Answer], int] = {}  # how often each link has been aimed at
    misses: set[Answer] = set()  # beside these, the front has a corner or is straight
    for _ in range(ROUNDS):
        chain = Chain(log, span, kept)
        chosen, marks = plan(chain, [*kept, *vertices], n_points, reuses=not vertices)
        before = len(log.points)
        questions = {}
        for k, shares in marks_by_link(chain, marks):
            link = chain.link(k)
            evaluations.current().check_the_time()
            tries = aims[link.left, link.right] = aims.get((link.left, link.right), 0) + 1
            left = _mix(log, link, shares, span, tries > 2)
            if len(left) and tries <= 2:
                # The link's own normal finds a point, or shows that there is none.
                can_aim = tries == 1 and not {link.left, link.right} & misses
                weights = link.aim(left[len(left) // 2], span) if can_aim else link.normal
                questions[link] = Question(weights, log.limits, span)
        if questions:
            answers = zip(questions, log.ask_for_points([*questions.values()]), strict=True)
            misses |= {answer for link, answer in answers if link.misses(answer)}
        elif len(log.points) == before:
            break
        if vertices:
            vertices += log.points[before:]
    return [chain.points[k] for k in chosen]


def _mix(log: Log, link: Link, shares: Array, span: Array, is_last_try: bool) -> Array:
    """Add the mixtures at these shares that are as good as a solve. Returns the other shares."""
    nearest, F, gaps = link.planes_beside(shares)
    sizes = {plane: float(plane.weights @ span) for plane in link.planes}
    accepted = [ACCEPTED * sizes[plane] + 2 * excused(plane, sizes[plane]) for plane in link.planes]
    is_near = gaps <= np.array(accepted)[nearest]
    is_mixed = np.zeros(len(shares), dtype=bool)
    for k in np.flatnonzero(is_near):
        plane = link.planes[nearest[k]]
        as_a_solve = wanted_error(plane.weights, F[k], span) * (OF_A_RUN if plane.run else 1)
        if is_last_try or gaps[k] <= STRAIGHT * as_a_solve:
            log.add_mixture([link.left, link.right], np.array([1 - shares[k], shares[k]]), plane)
            is_mixed[k] = True
    return shares[~is_mixed]


def _few_vertices(log: Log, span: Array, kept: Sequence[Answer], most: int) -> list[Answer]:
    """All the vertices of a polyhedral front, or none if there are more than `most`."""
    if not log.engine.finds_vertices or len(log.points[0].x) > FEW_VARIABLES:
        return []
    vertices = find_vertices(log, span, kept, most)
    return vertices if len(set(vertices) | set(kept)) <= max(most, len(kept)) else []


def find_vertices(log: Log, span: Array, kept: Sequence[Answer], most: float) -> list[Answer]:
    """Ask for each link's normal, until all are straight or there are more than `most` vertices."""
    asked = set()
    while True:
        chain = Chain(log, span, kept)
        links = [chain.link(k) for k in range(len(chain.points) - 1)]
        bends = [b.left for a, b in pairwise(links) if _bends(a.left, b.left, b.right)]
        vertices = [chain.points[0], *bends, chain.points[-1]]
        new = [link for link in links if (link.left, link.right) not in asked]
        if len(vertices) > most or not new:
            return vertices
        new = new[: int(min(len(new), most + 1 - len(vertices)))]
        asked |= {(link.left, link.right) for link in new}
        log.ask_for_points([Question(link.normal, log.limits, span) for link in new])


def _bends(left: Answer, middle: Answer, right: Answer) -> bool:
    """The simplex method may also end inside an edge of the front."""
    sides = abs(middle.F - left.F) * abs(right.F - middle.F)[::-1]
    return bool(sides[1] - sides[0] > 1e-9 * sides.sum())
