"""Limits that leave little room, or none: how nearly they can be met."""

import numpy as np

from pqnm.convex.question import SOLVED, Answer, Limits, Question
from pqnm.pareto.log import Log
from pqnm.support.arrays import EPS, Array

LEEWAY = 1e-6  # of a limit's own size: by so much a successful point may pass it
MARGINS = (1e-3, 0.5)  # of that leeway: the room that is given beside a least value, in turn


class OutOfReach(ValueError):
    """The limit on objective i cannot be met, beside those on the `others`."""

    def __init__(self, i: int, others: list[int], least: float) -> None:
        super().__init__(i, others, least)
        self.i = i
        self.others = others
        self.least = least


def limits_at(bounds: Array, constants: Array) -> Limits:
    """F + constants ≤ bounds. A constant does not count towards a limit's size."""
    is_given = np.isfinite(bounds)
    own = np.where(is_given, np.minimum(abs(bounds), abs(bounds - constants)), 0)
    return Limits(bounds - constants, LEEWAY / 2 * own + 4 * EPS * abs(constants))


def loosened(log: Log, margin: float) -> tuple[Limits, Answer]:
    """The log's limits, each raised to just above its least value; and a point that meets them.

    Raises:
        OutOfReach: one would have to be raised by more than its leeway.
    """
    wanted = log.limits
    m = len(wanted.bounds)
    limits = Limits.none(m)
    for i in np.flatnonzero(wanted.given).tolist():
        lowest = log.ask(Question(np.eye(m)[i], limits))
        bound = wanted.bounds[i]
        leeway = wanted.leeway[i]
        if lowest.status == SOLVED:
            if lowest.level > bound + leeway:
                raise _out_of_reach(log, i, limits, lowest)
            if leeway == 0:  # a limit of 0 is met as nearly as the solver can tell
                leeway = 2 * lowest.error
            bound = np.clip(lowest.F[i] + margin * leeway, bound, bound + leeway)
        is_this = np.arange(m) == i
        limits = Limits(
            np.where(is_this, bound, limits.bounds), np.where(is_this, leeway, limits.leeway)
        )
    return limits, lowest


def _out_of_reach(log: Log, i: int, others: Limits, lowest: Answer) -> OutOfReach:
    """The limit is blamed alone, if it cannot be met even so."""
    if others.given.any():
        alone = log.ask(Question(lowest.weights, Limits.none(len(lowest.F))))
        if alone.status == SOLVED and alone.level > log.limits.bounds[i] + log.limits.leeway[i]:
            return OutOfReach(i, [], alone.F[i])
    return OutOfReach(i, np.flatnonzero(others.given).tolist(), lowest.F[i])
