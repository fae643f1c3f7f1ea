"""A point that is best for some objectives may be only weakly optimal. The others break the tie."""

from typing import NamedTuple

import numpy as np

from pqnm.convex.question import SOLVED, Answer, Question
from pqnm.pareto.log import TIE, Log
from pqnm.support.arrays import ROUNDING, Array

TRIES = 7  # solves, at most
CUT = 1e3  # a weight that costs too much is divided by this
ERRORS = 10  # a change of fewer times the solves' errors is not real
ANY_LOSS = np.inf  # where a point near the answer will do, if it is Pareto optimal
SHRUNK = 5  # once an objective has this much less to gain, its weight is set anew


class Scales(NamedTuple):
    """For each objective: about its least value, its range, and a rise that does not count."""

    least: Array
    span: Array
    negligible: Array

    def room(self, F: Array) -> Array:
        """What each objective has to gain; or its range, if that is nothing or has no size."""
        room = abs(F - self.least)
        return np.where(np.isfinite(room) & (room > self.negligible), room, self.span)


class Untied(NamedTuple):
    answer: Answer
    first: Answer  # of the largest weight that was tried, whatever that cost


def untied(
    log: Log, question: Question, answer: Answer, scales: Scales, size: float, allowed: float
) -> Untied:
    """A point that is as good for the question, and better in the objectives that have no price.

    They get a small weight, as a share of the `size` of what the question minimises. If that costs
    more than is `allowed`, there was no tie but a steep part of the front, and the weight is cut.
    """
    best = answer
    first = None
    budget = TIE * size
    for _ in range(TRIES):
        room = scales.room(best.F)
        is_idle = (question.weights == 0) & (answer.prices * room < TIE * size)
        if not is_idle.any():
            break
        weights = question.weights + is_idle * budget / room
        new = log.ask(question._replace(weights=weights, sizes=_sizes(answer, budget, room)))
        if new.status != SOLVED or not np.isfinite(new.F).all():
            break
        first = first or new
        if log.engine.finds_vertices and new.error - 2 * new.rounding > budget / CUT:
            break  # so small a weight has not led the solver to a vertex
        gain = np.max((best.F - new.F)[is_idle] / room[is_idle])
        is_no_worse = np.all(ROUNDING * abs(best.F) >= new.F - best.F)
        is_a_better_vertex = log.engine.finds_vertices and gain > ROUNDING and is_no_worse
        loss = question.merit(new.F) - question.merit(answer.F)
        if gain <= ERRORS * TIE and not is_a_better_vertex:  # as little as a smooth end gives way
            is_sharper = ERRORS * new.error < best.error and loss <= 2 * best.error
            best = new if is_sharper else best
            break
        is_small = loss <= max(allowed, answer.error + new.error)
        is_a_tie = loss <= budget * gain / ERRORS  # a smooth end would pay half of its gain
        is_error = loss <= ERRORS * min(answer.error, new.error)
        if (is_small and is_a_tie) or is_error or allowed == ANY_LOSS:
            best = new
            has_shrunk = is_idle & (scales.room(new.F) < room / SHRUNK)
            if not has_shrunk.any():
                break
        else:
            budget /= CUT
            if budget < new.error / CUT:  # the solver could no longer tell
                break
    return Untied(best, first or best)


def _sizes(answer: Answer, budget: float, room: Array) -> Array:
    """Sizes by which the engine's error is about a thousandth of the budget."""
    has_weight = answer.weights > 0
    shares = np.where(has_weight, answer.weights, 1) * has_weight.sum()
    return np.where(has_weight, budget / TIE / ERRORS / shares, room)
