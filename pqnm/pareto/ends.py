"""The ends of a front, and the objectives' ranges. All else rests on them.

Each objective is minimised alone, which gives its least value. The others then break the tie.
"""

from typing import NamedTuple

import numpy as np

from pqnm.convex.question import INFEASIBLE, SOLVED, UNBOUNDED, Answer, Question, weighted
from pqnm.pareto.log import ACCEPTED, TIE, Log, excused, is_accurate, values_of
from pqnm.pareto.tails import Endless, falls_without_bound, is_endless
from pqnm.pareto.ties import ANY_LOSS, ERRORS, Scales, untied
from pqnm.support.arrays import EPS, ROUNDING, Array, generic_direction

LOSS = 1e-6  # of its range and of its own value: what breaking a tie may cost an objective
ZERO = 1e-7  # of the values around it: the error with which a value of 0 counts as reached
FAR_ABOVE = 100  # a range counts as at most so many times its objective's least value
AT_AN_END = 1e-4  # of the ranges: a point that is so near an end, and as low, may take its place
PLAINLY = 1e-3  # of a range: a point that is so much worse is no part of the same front


class Unbounded(ValueError):
    """Objective i falls without bound. Where i is None, a weighted sum does."""

    def __init__(self, i: int | None) -> None:
        super().__init__(i)
        self.i = i


class NoPoint(Exception):
    """No solve has found a feasible point."""


class Ends(NamedTuple):
    lowest: list[Answer]  # the minimiser of each objective
    points: list[Answer]  # the Pareto optimal point that is as low; they may be one and the same
    span: Array  # each objective's range, or its size where it has none
    unsure: list[int]  # the objectives whose least value is in doubt

    @property
    def least(self) -> Array:
        return np.asarray(values_of(self.lowest).diagonal())

    @property
    def noise(self) -> Array:
        return _noise(self.lowest)

    @property
    def are_one(self) -> bool:
        return len(set(self.points)) == 1


def find_ends(log: Log) -> Ends:
    """It adds the ends to the log's points, with one in the middle and those on the rim.

    Raises:
        Unbounded, Endless, NoPoint: there are no ends.
    """
    lowest = minimisers(log)
    for i, own in enumerate(lowest):
        is_lost = own.error > ACCEPTED * abs(own.F[i]) and not log.limits.given.any()
        if is_lost and own.run is None and falls_without_bound(log, i, own, lowest[i - 1]):
            raise Unbounded(i)
    lowest = _looked_at_closely(log, lowest)
    span = ranges(log, lowest, lowest)
    if (point := _common_minimiser(log, lowest, lowest)) is not None:
        return _single(log, lowest, point, span)

    points = [_end(log, i, lowest, span) for i in range(len(lowest))]
    rough_span = span
    span = ranges(log, lowest, points)
    is_left_by_ties = (np.ptp(values_of(lowest), axis=0) <= _noise(lowest)) & (
        span < LOSS * rough_span
    )
    span = np.where(is_left_by_ties, rough_span, span)
    for i in np.flatnonzero(rough_span > FAR_ABOVE * span).tolist():  # a tie had swollen it
        if points[i].F[i] - lowest[i].F[i] > scales(lowest, span).negligible[i]:
            points[i] = _end(log, i, lowest, span)
            span = ranges(log, lowest, points)
    middle = log.ask(Question(1 / span, log.limits, span))
    if (point := _common_minimiser(log, lowest, [middle, *points])) is not None:
        return _single(log, lowest, point, span)

    for point in points:
        if np.isfinite(point.F).all():
            log.add(point)
    if is_accurate(middle, span):
        log.add(middle)
    if len(lowest) > 2:
        span = ranges(log, lowest, [*points, *_rim(log, lowest, span)])
    lowest = [_with_hindsight(log, i, own, points[i], span) for i, own in enumerate(lowest)]
    unsure = [i for i, end in enumerate(points) if not _reaches(log, i, lowest[i], end, span)]
    return Ends(lowest, points, span, unsure)


def outdone(log: Log, points: list[Answer], ends: Ends) -> list[Answer]:
    """Those that some solve equals, but for rounding, and plainly beats in one objective.

    So it goes with a tie that could not be broken, until a later run breaks it by chance.
    """
    rivals = values_of([answer for answer in log.solves if is_accurate(answer, ends.span)])
    rivals = rivals.reshape(-1, len(ends.span))
    is_zero = _are_zero(ends.lowest)  # an exact fit has more noise at other points
    rounding = np.minimum(np.where(is_zero, np.inf, ends.noise), ROUNDING * ends.span)
    found = []
    for point in points:
        is_as_good = np.all(rivals <= point.F + rounding, axis=1)
        if np.any(rivals[is_as_good] < point.F - PLAINLY * ends.span):
            found.append(point)
    return found


def minimisers(log: Log) -> list[Answer]:
    """Where an objective alone cannot be solved, a trace of the others stands in."""
    alone = np.eye(len(log.limits.bounds))
    lowest = [log.ask(Question(weights, log.limits)) for weights in alone]
    for i, answer in enumerate(lowest):
        if answer.status == UNBOUNDED:
            raise Unbounded(i)
    solved = [answer for answer in lowest if answer.status == SOLVED]
    if not solved and any(answer.status == INFEASIBLE for answer in lowest):
        raise ValueError("The problem is infeasible: no feasible point is in every domain.")
    if not solved:
        raise NoPoint
    for i, weights in enumerate(alone):
        for trace in TIE**2, TIE:
            if lowest[i].status != SOLVED:
                sizes = sizes_around(log, solved)
                lowest[i] = log.ask(Question((weights + trace) / sizes, log.limits))
        if lowest[i].status != SOLVED:
            lowest[i] = solved[0]
    return lowest


def _looked_at_closely(log: Log, lowest: list[Answer]) -> list[Answer]:
    """An error that is small beside huge values may be large beside their range, or all of it."""
    least = values_of(lowest).diagonal()
    rises = np.max(values_of(lowest) - least, axis=0)
    closer = list(lowest)
    is_lost = (ERRORS * EPS * abs(least) < rises) & (rises < FAR_ABOVE * _noise(lowest))
    is_coarse = np.array([own.error - 2 * own.rounding for own in lowest]) > LOSS * rises
    is_in_doubt = is_lost | is_coarse
    for i in np.flatnonzero(is_in_doubt).tolist():
        sizes = np.where(np.arange(len(rises)) == i, rises[i], 1)
        again = log.ask(Question(lowest[i].weights, log.limits, sizes))
        is_as_low = again.F[i] <= least[i] + lowest[i].error + again.error
        if again.error < lowest[i].error and is_as_low:
            closer[i] = again
            if again.run is None:  # the first was only one more attempt
                log.forget(lowest[i])
    return closer


def ranges(log: Log, lowest: list[Answer], points: list[Answer]) -> Array:
    """How far each objective rises above its least value, or its size if that is only error."""
    rises = values_of(points) - values_of(lowest).diagonal()
    span = np.max(rises, axis=0, where=np.isfinite(rises), initial=0)
    has_range = span > _noise(lowest)
    return span if has_range.all() else np.where(has_range, span, _sizes_afar(log, points))


def _sizes_afar(log: Log, points: list[Answer]) -> Array:
    """An objective may vanish all over the feasible set, so it is also tried outside."""
    x = points[0].x
    outside = abs(log.engine.values(x + abs(x).max() * generic_direction(len(x))))
    return np.maximum(sizes_around(log, points), np.where(np.isfinite(outside), outside, 0))


def is_confirmed(log: Log, answer: Answer, span: Array) -> bool:
    """Whether an answer is right to its own size, and not only to the ranges.

    A value of 0 has no size, so the values around it stand in.
    """
    return answer.status == SOLVED and answer.error <= _resolution(log, answer, span)


def _resolution(log: Log, answer: Answer, span: Array) -> float:
    own = min(weighted(answer.weights, abs(answer.F)), weighted(answer.weights, span))
    around = log.values_around(answer)
    is_zero = abs(answer.F) <= FAR_ABOVE * ERRORS * answer.error / answer.weights.sum()
    around = np.where(is_zero | (around == 0), span, np.minimum(around, span))
    rounding = excused(answer, weighted(answer.weights, span))
    return max(ACCEPTED * own, ZERO * weighted(answer.weights, around)) + rounding


def sizes_around(log: Log, answers: list[Answer]) -> Array:
    sizes = np.max([log.values_around(answer) for answer in answers], axis=0)
    return np.where(sizes > 0, sizes, 1.0)


def _noise(lowest: list[Answer]) -> Array:
    """For each objective, a rise above its least value that may be only error."""
    errors = [answer.error / (answer.weights[i] or 1) for i, answer in enumerate(lowest)]
    least = np.nan_to_num(values_of(lowest).diagonal(), posinf=0)
    return np.asarray(ERRORS * (np.array(errors) + EPS * abs(least)))


def _are_zero(lowest: list[Answer]) -> Array:
    """Which least values are 0, as far as their errors show."""
    return np.asarray(abs(values_of(lowest).diagonal()) <= _noise(lowest))


def scales(lowest: list[Answer], span: Array) -> Scales:
    """A least value of 0 has no size, so there only rounding is negligible."""
    least = values_of(lowest).diagonal()
    is_zero = _are_zero(lowest)
    negligible = np.where(is_zero, ROUNDING * span, LOSS * np.minimum(span, abs(least)))
    return Scales(least, span, negligible)


def _common_minimiser(log: Log, lowest: list[Answer], points: list[Answer]) -> Answer | None:
    """A point that is as low as each objective's own minimiser, if there is one.

    The error of a minimiser that is in doubt excuses nothing.
    """
    is_sure = [is_confirmed(log, own, sizes_around(log, [own])) for own in lowest]
    as_low = values_of(lowest).diagonal() + np.where(is_sure, _noise(lowest), 0)
    for point in points:
        if np.all(as_low >= point.F) and np.isfinite(point.F).all():
            return point
    return None


def _single(log: Log, lowest: list[Answer], point: Answer, span: Array) -> Ends:
    log.add(point)
    sizes = sizes_around(log, [point])
    unsure = [i for i, own in enumerate(lowest) if not _reaches(log, i, own, own, sizes)]
    return Ends(lowest, [point] * len(lowest), span, unsure)


def _reaches(log: Log, i: int, lowest: Answer, end: Answer, span: Array) -> bool:
    is_alone = np.array_equal(np.flatnonzero(lowest.weights), [i])
    return is_alone and is_confirmed(log, lowest, span) and bool(np.isfinite(end.F).all())


def _with_hindsight(log: Log, i: int, lowest: Answer, end: Answer, span: Array) -> Answer:
    """A minimiser that is in doubt is asked for again, now that the engine has learnt more."""
    if _reaches(log, i, lowest, end, span):
        return lowest
    again = log.ask(Question(np.eye(len(span))[i], log.limits, span))
    if not _reaches(log, i, again, end, span):
        return lowest
    return again if end.F[i] - again.F[i] <= _resolution(log, again, span) else lowest


def _end(log: Log, i: int, lowest: list[Answer], span: Array) -> Answer:
    own = lowest[i]
    least = values_of(lowest).diagonal()
    is_zero = _are_zero(lowest)[i]
    size = span[i] if is_zero else min(span[i], FAR_ABOVE * abs(least[i]))
    question = Question(np.eye(len(span))[i], log.limits)
    known = scales(lowest, span)
    found = untied(log, question, own, known, size, known.negligible[i])
    if log.engine.is_convex and not (log.engine.finds_vertices or log.limits.given.any()):
        pulled = found.first
        if not is_zero and abs(least[i]) < TIE * span[i]:  # so that weight was too small to pull
            pulled = log.ask(Question((question.weights + TIE**0.5) / span, log.limits, span))
        if pulled.status == SOLVED and is_endless(log, i, own, pulled, lowest[i - 1], span):
            raise Endless(i, lowest)
    return found.answer


def _rim(log: Log, lowest: list[Answer], span: Array) -> list[Answer]:
    """The best of all objectives but one. That one may be low at every end, and high only there."""
    known = scales(lowest, span)
    allowed = 0.0 if log.engine.finds_vertices else ANY_LOSS
    rim = []
    for weights in (1 - np.eye(len(span))) / span:
        question = Question(weights, log.limits, span)
        answer = log.ask(question)
        if answer.status == SOLVED:
            answer = untied(log, question, answer, known, weights @ span, allowed).answer
        if is_accurate(answer, span):
            log.add(answer)
            rim.append(answer)
    return rim
