"""Check a solver's proof that a program is infeasible or unbounded.

A proof counts if it would be exact after a tiny relative change of each of the program's numbers.
No choice of units alters that.
"""

import numpy as np

from pqnm.convex.program import Program
from pqnm.convex.solvers import Solution
from pqnm.support.arrays import ROUNDING, Array

CHANGE = 1e-6  # the largest relative change, which must also be under a tenth of the proof's margin
NOISE = 10.0 ** np.arange(-12, -2)  # shares of a proof's largest entry, below which the rest may go


def is_infeasible(program: Program, found: Solution, in_solver_units: Array) -> bool:
    """Farkas's lemma: multipliers y with Aᵀy = 0 and b·y < 0."""
    sizes = program.cones.largest(abs(in_solver_units))
    AT, abs_AT = program.transposed
    for noise in NOISE:
        y = found.dual * (sizes > noise * sizes.max(initial=0))
        change = _allowed_change(program.b, y)
        if change > 0 and np.all(abs(AT @ y) <= change * (abs_AT @ abs(y))):
            return True
    return False


def is_plainly_infeasible(program: Program, found: Solution) -> bool:
    """A proof that is exact but for rounding, with a margin beyond it. No point can refute it."""
    y = found.dual
    AT, abs_AT = program.transposed
    is_exact = np.all(abs(AT @ y) <= ROUNDING * (abs_AT @ abs(y)))
    return bool(is_exact and _allowed_change(program.b, y) > ROUNDING)


def is_unbounded(program: Program, weights: Array, found: Solution, in_solver_units: Array) -> bool:
    """A ray that stays in the cones, along which the cost is straight and falls."""
    sizes = abs(in_solver_units)
    cost = weights @ program.costs + program.shortfall
    for noise in NOISE:
        ray = found.z * (sizes > noise * sizes.max())
        change = _allowed_change(cost, ray)
        bend = weights @ (program.slopes(ray) - program.costs)
        bend_size = weights @ (program.slope_sizes(ray) - abs(program.costs))
        is_straight = np.all(abs(bend) <= change * bend_size)
        if change > 0 and is_straight and _stays_inside(program, ray, found.slack, change):
            return True
    return False


def _allowed_change(numbers: Array, proof: Array) -> float:
    """It is positive only if numbers·proof is negative."""
    size = abs(numbers) @ abs(proof)
    return min(CHANGE, -float(numbers @ proof / size) / 10) if size else 0.0


def _stays_inside(program: Program, ray: Array, slack: Array, change: float) -> bool:
    cones = program.cones
    move = -(program.A @ ray)
    size = cones.largest(program.abs_A @ abs(ray))
    nearest = np.where(cones.is_linear, np.maximum(move, 0), slack)
    nearest[cones.is_equation | (size == 0)] = 0
    return bool(np.all(abs(move - nearest) <= change * size))
