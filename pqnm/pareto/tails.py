"""A convex loss may be bounded and yet have no minimiser, as the logistic one on separable data."""

import numpy as np

from pqnm.convex.question import SOLVED, Answer, Question
from pqnm.pareto.log import TIE, Log
from pqnm.support.arrays import Array

PULLED_IN = 0.1  # of a range: a tie's weight moves a minimiser so far only along a tail, or a flat
BEYOND = 30  # times that move: how far past the minimiser the objective is tried
PAST_ANY_BOUND = 1e60  # likewise, for an objective that may be unbounded
STILL_FALLING = 1e-3  # of its value
MATTERS = 0.01  # of its fall so far: a loss matters while growing the others e-fold gains this much
INWARDS = 4.0  # times the others' weight, at each step back to the first half of the loss's fall
OUTWARDS = 0.5  # and at each step out from there
HALVINGS = 60  # of the others' weight, at most, on the way to where it no longer does


class Endless(Exception):
    """Objective i improves without end. `lowest` is where the solver stopped, for each one."""

    def __init__(self, i: int, lowest: list[Answer]) -> None:
        super().__init__(i)
        self.i = i
        self.lowest = lowest


def falls_without_bound(log: Log, i: int, lowest: Answer, other: Answer) -> bool:
    """An objective like −√x has no ray to prove it, and a solver only gives up on its way out."""
    far = lowest.x + PAST_ANY_BOUND * (lowest.x - other.x)
    fall = other.F[i] - lowest.F[i]
    return bool(fall > 0) and _values_at(log, far)[i] < lowest.F[i] - BEYOND * fall


def _values_at(log: Log, x: Array) -> Array:
    """Infinite unless x is feasible, and in the domain of every objective."""
    nowhere = np.full(len(log.limits.bounds), np.inf)
    F = log.engine.values(x) if log.engine.is_feasible(x, strictly=True) else nowhere
    return F if np.isfinite(F).all() else nowhere


def is_endless(
    log: Log, i: int, lowest: Answer, pulled: Answer, other: Answer, span: Array
) -> bool:
    """A solver stops somewhere on a tail, and a small weight on the others pulls it far back.

    Unlike at a true end, the objective does not rise on the far side. Unlike on a flat, it falls.
    `other` is another objective's minimiser.
    """
    if not np.max((lowest.F - pulled.F) / span) > PULLED_IN:
        return False
    far_sides = [lowest.x + BEYOND * (lowest.x - behind.x) for behind in (pulled, other)]
    rise = min(_values_at(log, far)[i] for far in far_sides) - lowest.F[i]
    loss = pulled.F[i] - lowest.F[i]
    falls_behind = loss > 100 * TIE**2 * span[i] and rise <= loss
    falls_ahead = loss > lowest.error and rise < -STILL_FALLING * abs(lowest.F[i])
    return bool(falls_behind or falls_ahead)


def bounds_where_it_levels_off(log: Log, tail: Endless) -> Array:
    """Walk the front from its other end, and limit the other objectives where the loss levels off.

    The price of the others is the front's slope. So price·(their rise) is what the loss would gain
    if they grew e-fold.
    """
    is_other = np.arange(len(tail.lowest)) != tail.i
    least = np.array([answer.F[j] for j, answer in enumerate(tail.lowest)])
    farthest = tail.lowest[tail.i].F
    highest = [answer.F[tail.i] for answer in tail.lowest if np.isfinite(answer.F[tail.i])]
    whole_fall = max(highest) - least[tail.i] or 1.0

    # Far out on the tail the others may have any size, so each step is scaled by the last one's.
    rise = np.where(is_other, farthest - least, 1.0)
    rise = np.where(np.isfinite(rise) & (rise > 0), rise, 1.0)
    weights = np.where(is_other, whole_fall / rise, 1.0)
    last = None
    for factor in INWARDS, OUTWARDS:
        for _ in range(HALVINGS):
            answer = log.ask(Question(weights, log.limits, np.where(is_other, rise, whole_fall)))
            if answer.status == SOLVED:
                last = answer
                gain = weights[is_other] @ (answer.F - least)[is_other]
                left = answer.F[tail.i] - least[tail.i]
                is_early = left > whole_fall / 2
                is_level = not is_early and gain <= MATTERS * (whole_fall - left)
                if is_early if factor == INWARDS else is_level:
                    break
            weights = np.where(is_other, weights * factor, 1.0)
    reached = farthest if last is None else last.F
    gain = weights[is_other] @ (reached - least)[is_other]
    return np.where(is_other, least + gain / weights, np.inf)
