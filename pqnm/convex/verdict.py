"""What a solver's point is worth, by the model's own expressions and by weak duality."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pqnm.convex.program import Program
from pqnm.convex.question import Question, weighted
from pqnm.convex.solvers import Solution
from pqnm.support.arrays import EPS, Array

ROUNDING = 8 * EPS  # of its terms: what is left of a sum that should be zero
EXACT = 1e-12  # the same, after the simplex method has solved its equations
NEGLECTED = 1e-4  # the same, for a variable whose unit was too small for the solver to see it


class Residuals(NamedTuple):
    """By how much a solution misses the conditions of optimality, beyond rounding."""

    violation: Array  # of each row
    imbalance: Array  # of the slopes and the multipliers, for each variable
    neglected: Array  # the same, where it is no small share of its terms
    rounding: float  # of the cost
    is_exact: bool  # whether only a relative change of the data by EXACT stands in the way


def residuals(program: Program, weights: Array, found: Solution) -> Residuals:
    z = found.z
    dual = found.dual
    AT, abs_AT = program.transposed
    row_sizes = abs(program.b) + program.abs_A @ abs(z)
    violation = abs(program.b - program.A @ z - found.slack)
    slope = weights @ program.slopes(z) + program.shortfall
    slope_size = weights @ program.slope_sizes(z)
    column_sizes = slope_size + abs_AT @ abs(dual)
    imbalance = abs(slope + AT @ dual)
    return Residuals(
        violation=np.maximum(violation - ROUNDING * row_sizes, 0),
        imbalance=np.maximum(imbalance - ROUNDING * column_sizes, 0),
        neglected=np.where(imbalance > NEGLECTED * column_sizes, imbalance, 0),
        rounding=EPS * (abs(dual) @ row_sizes + slope_size @ abs(z)),
        is_exact=bool(np.all(imbalance <= EXACT * column_sizes)),
    )


def duality_gap(found: Solution, missed: Residuals) -> float:
    """The gap, the price of what is violated, and what the imbalance hides within the size of z."""
    gap = abs(found.dual @ found.slack)
    return float(gap + abs(found.dual) @ missed.violation + missed.imbalance @ abs(found.z))


def disagreement(program: Program, z: Array, prices: Array, F: Array) -> float:
    """By how much the model's own values differ from the program's, beyond rounding."""
    theirs = program.constants + (program.costs + program.slopes(z)) @ z / 2
    sizes = abs(program.constants) + program.slope_sizes(z) @ abs(z)
    return max(abs(weighted(prices, F - theirs)) - ROUNDING * prices @ sizes, 0.0)


class Candidate(NamedTuple):
    """A feasible point for a question."""

    found: Solution
    missed: Residuals
    x: Array
    F: Array
    weights: Array  # the question's, with the multipliers of its target
    prices: Array  # and with those of its limits
    error: float
    fall: float  # of the priced values, as the solver's point was moved onto its kinks


def cross_examined(question: Question, candidates: Sequence[Candidate]) -> list[float]:
    """The error of each candidate, once the others have been heard."""
    errors = []
    for own in candidates:
        shown = max(_error_shown(question, own, rival) for rival in candidates)
        errors.append(max(own.error, shown - own.missed.rounding))
    return errors


def _error_shown(question: Question, own: Candidate, rival: Candidate) -> float:
    """The least error that a rival shows a candidate to have."""
    lead = question.merit(rival.F) - question.merit(own.F)
    if lead <= 0:  # the rival is lower, which counts unless it got there by violating something
        return float(-lead - abs(own.found.dual) @ rival.missed.violation - rival.fall)
    # A solver may overlook a constraint in small units, and then gives it no price. So a lead is
    # false as far as the rival's prices explain it. A rival whose error is half of it says nothing.
    by_violation = float(abs(rival.found.dual) @ own.missed.violation)
    return min(by_violation, lead - 2 * rival.error)
