"""From a solver's point to one that the model's own expressions accept, with its error."""

from collections.abc import Iterator

import numpy as np

from pqnm.convex import verdict
from pqnm.convex.attempts import Outcome
from pqnm.convex.model import Model
from pqnm.convex.question import Question, weighted
from pqnm.convex.verdict import Candidate
from pqnm.support.arrays import Array

HARMLESS = 1e-5  # of its value: by so much an objective may rise as x is moved onto its kinks
EXACT = 1e-6  # of a constraint's usual leeway: what is left is rounding


@np.errstate(all="ignore")  # a solver that has run off leaves no finite error
def candidate(model: Model, question: Question, outcome: Outcome) -> Candidate | None:
    """The solver's point with its error, or None if it is not feasible.

    Entries that are all but 0, or all but on a bound, are put there if that does no harm.
    """
    if not outcome.has_a_point:
        return None
    program = outcome.frame.program
    found = outcome.found
    # The multipliers of a target add to the weights, and those of the limits then give the prices.
    weights = question.weights + np.maximum(program.level_rates @ found.dual, 0)
    prices = weights + np.maximum(program.limit_rates @ found.dual, 0)
    missed = verdict.residuals(program, question.weights, found)
    gap = verdict.duality_gap(found, missed)
    if not np.isfinite(gap):
        return None

    n = model.own.size
    unmoved = model.values((program.reader @ found.z)[:n])
    wanted = question.wanted_error(weights, model.sizes_of(unmoved))
    harmless = max(gap, wanted / 2) + missed.rounding
    for z in _points_to_try(model, outcome):
        point = program.reader @ z
        F = unmoved if z is found.z else model.values(point[:n])
        if not np.isfinite(F[prices > 0]).all():
            continue
        changes = np.where(np.isfinite(unmoved), F - unmoved, 0)
        harm = max(abs(weighted(prices, changes)), weighted(weights, changes))
        if harm > harmless or _has_risen(question, weights, unmoved, F):
            continue
        has_fallen = z is not found.z and _has_risen(question, weights, F, unmoved)
        if has_fallen and not model.holds_at(point, EXACT):  # the gain comes of a violation
            continue
        if question.limits.met_by(F) and model.holds_at(point):
            error = max(gap, verdict.disagreement(program, found.z, prices, F)) + harm
            above_the_floors = max(weighted(prices, F - model.floors), 0)
            error = min(error, above_the_floors)
            fall = max(-weighted(prices, changes), 0)
            return Candidate(found, missed, point[:n] + 0.0, F, weights, prices, error, fall)
    return None


def _points_to_try(model: Model, outcome: Outcome) -> Iterator[Array]:
    z = outcome.found.z
    sizes = _sizes_of_variables(model, outcome)
    yield from model.kinks.moves(z, sizes)
    yield z
    yield from model.zeros.moves(z, sizes)


def _sizes_of_variables(model: Model, outcome: Outcome) -> Array:
    frame = outcome.frame
    z = outcome.found.z
    sizes = np.maximum(frame.scale, abs(z - frame.centre))
    if frame.is_rescaled:
        return sizes
    reader = frame.program.reader
    return np.maximum(sizes, reader.T @ model.layout.largest(reader @ z))


def _has_risen(question: Question, weights: Array, before: Array, after: Array) -> bool:
    """Whether some objective has risen, though the weighted sum may not have."""
    sizes = np.where(weights > 0, np.inf, 0) if question.sizes is None else question.sizes
    return bool(np.any(after - before > HARMLESS * np.maximum(abs(before), sizes)))
