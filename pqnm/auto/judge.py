"""Whether a point of the rescaled problem is a solution. Nothing here changes a run.

A short d may only mean that B is too large. So the judge solves (8) with the Hessians, and asks
what that step would gain. A user's function must also bear this model out: see `probes.py`.
"""

from typing import NamedTuple

import numpy as np

from pqnm.auto import probes
from pqnm.auto.differences import AGREEMENT
from pqnm.auto.scales import Curvature
from pqnm.auto.valley import curvature_along_the_valley
from pqnm.methods import VISIBLE
from pqnm.subproblem.objectives import SHORT_SUM, Point
from pqnm.subproblem.question import Step
from pqnm.support.arrays import Array

OMEGA = 1e-13  # in the rescaled problem: about the least curvature that floats can show


class Errors(NamedTuple):
    """Of the gradients near one point, (m, n), in the rescaled problem."""

    by_rounding: Array
    by_differences: Array
    noise: Array  # of the values
    mix: Array

    def feigned_gain(self, step: Step) -> float:
        """What they could add to a step's gain. Differences excuse none that the values show."""
        move = abs(step.d)
        by_differences = np.minimum(self.by_differences @ move, VISIBLE * self.noise)
        return float(step.multipliers @ self.mix @ (self.by_rounding @ move + by_differences))


class Verdict(NamedTuple):
    status: str  # "converged"; or "open" if the run should go on; or the reason why it cannot
    newton: Step | None
    lower: Point | None = None  # a point that refutes Newton's model, from which to go on


def verdict(at: Point, curvature: Curvature, last: Step | None, tol: float) -> Verdict:
    """Converged, if Newton's step gains no more than tol² and what the errors could feign."""
    problem = at.problem
    H = None if curvature.hessians is None else problem.in_units(curvature.hessians)
    B = curvature_along_the_valley(at, last) if H is None else problem.convexified(H)
    newton = problem.direction(at, B, OMEGA, last)
    if newton is None or newton.gain > tol**2 + errors_at(at, curvature).feigned_gain(newton):
        return Verdict("open", newton)

    if problem.oracle.problem.functions:
        if (lower := probes.lower_point(at, newton, H, tol)) is not None:
            return Verdict("open", newton, lower)
        if probes.has_a_wrong_gradient(at):
            return Verdict("wrong_gradient", newton)
        if probes.has_a_kink(at, newton):
            return Verdict("kink", newton)
    return Verdict("converged", newton)


def errors_at(at: Point, curvature: Curvature) -> Errors:
    """A gradient such as Qx − b is off by the rounding of its terms, even where they cancel."""
    problem = at.problem
    fit = problem.derivatives.fit
    if curvature.hessians is None:
        terms = curvature.diagonals * fit.size
    else:
        terms = abs(curvature.hessians) @ fit.size
    by_rounding = SHORT_SUM * (abs(at.G) + terms * problem.unit / problem.scale[:, None])
    spacings = np.where(fit.spacings > 0, fit.spacings / problem.unit, np.inf)
    by_differences = AGREEMENT * problem.noise[:, None] / spacings
    return Errors(by_rounding, by_differences, problem.noise, problem.goal.mix)
