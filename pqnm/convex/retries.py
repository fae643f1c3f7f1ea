"""When an answer needs another attempt, and the attempts that are centred on the best point."""

from collections.abc import Iterator

import numpy as np

from pqnm.convex import proofs
from pqnm.convex.attempts import Attempt
from pqnm.convex.hearing import Hearing
from pqnm.convex.question import INFEASIBLE, WANTED
from pqnm.convex.scaling import balanced, magnified, sized
from pqnm.support.arrays import Array

SHARP = 1e-11  # of the objectives' sizes: the error of a true vertex
FEW_ENTRIES = 2000  # in a larger program, so sharp a vertex is not worth another solve
RECENTRINGS = 2  # rounds of attempts about the best point
BLUR = 1e-7  # of its frame's units: how well a point is known, when it becomes a centre


def is_worth_making(attempt: Attempt, hearing: Hearing, reach: Array) -> bool:
    """`reach` is the largest size that each of the program's variables has had in any answer."""
    if hearing.best is None:
        last = hearing.outcomes[-1]
        is_claimed = last.found.status == INFEASIBLE and not last.frame.is_rescaled
        return not (is_claimed and proofs.is_plainly_infeasible(last.frame.program, last.found))
    if hearing.question.sizes is None:  # all else rests on it, so only a vertex goes unchecked
        is_a_vertex = hearing.outcome.attempt.finds_vertices and hearing.best.missed.is_exact
        return not (is_a_vertex and hearing.is_settled)
    is_cheap = attempt.finds_vertices and hearing.outcome.frame.program.A.nnz <= FEW_ENTRIES
    share = SHARP if is_cheap else WANTED
    return not hearing.is_right_to(share) or hearing.may_hide(WANTED, reach)


def recentred(hearing: Hearing) -> Iterator[Attempt]:
    """Further attempts, while they gain digits. Each must be heard before the next."""
    for _ in range(RECENTRINGS):
        if hearing.is_settled:
            return
        before = hearing.error
        for attempt in _about_the_best(hearing):
            yield attempt
            if hearing.is_settled or hearing.is_right_to(WANTED):
                break
        if not hearing.error < before / 10:
            return


def _about_the_best(hearing: Hearing) -> Iterator[Attempt]:
    """Without a feasible point, the centre is the one that a solver came nearest with."""
    weights = hearing.question.weights
    if hearing.best is not None:
        outcome = hearing.outcome
    elif points := [outcome for outcome in hearing.outcomes if outcome.has_a_point]:
        outcome = min(points, key=lambda outcome: outcome.gap(weights))
    else:
        return
    frame = outcome.frame
    found = outcome.found
    blur = BLUR * np.maximum(frame.scale * frame.is_rescaled, abs(found.z - frame.centre))
    wide = balanced(frame.program, found.z, blur)
    size = max(hearing.wanted_error / WANTED, hearing.error)
    is_sized = 0 < size < np.inf
    yield outcome.attempt.in_frame(magnified(wide, found, weights, size) if is_sized else wide)
    yield outcome.attempt.in_frame(sized(wide))
