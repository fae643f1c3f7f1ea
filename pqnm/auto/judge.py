"""Whether a point of the rescaled problem is a solution. Nothing here changes a run.

A short d may only mean that B is too large. So the judge solves (8) with the Hessians, and asks
what that step would gain. A user's function must also bear this model out: see `probes.py`.
So must a built-in term, where a plain gain is put down to errors.
"""

from typing import NamedTuple

import numpy as np

from pqnm.auto import probes
from pqnm.auto.krylov import curvature_along_the_valley
from pqnm.auto.scales import Curvature
from pqnm.methods import VISIBLE
from pqnm.subproblem.objectives import Point
from pqnm.subproblem.question import Step
from pqnm.support.arrays import EPS, Array
from pqnm.support.differences import AGREEMENT, RESOLUTION

OMEGA = 1e-13  # in the rescaled problem: about the least curvature that floats can show
OF_A_GRADIENT = 4 * EPS  # of its terms: the rounding error
OF_A_DIFFERENCE = 4  # times the noise, over the spacing
LOOSEST_TOL = 1e-2  # a gain is about 1 anywhere far from a solution, so more would pass any point
NEARLY = 100  # times tol²: the most that is let off a run that is stuck below its values' rounding
SOLVERS_GAIN = 1e-9  # a cone solver's steps cannot be relied on to collect less
PLAIN_GAIN = 1e-6  # a larger one is never put down to errors without a probe
LARGEST_ERROR = 1e-6  # of a step: with more, (8) has not been solved
OFF_A_ROW = 1e-10  # an exact step's loss is what x has gained by leaving the feasible set


class Errors(NamedTuple):
    """Of the gradients near one point, (m, n), in the rescaled problem."""

    by_rounding: Array
    by_differences: Array
    noise: Array  # of the values
    mix: Array

    def feigned_gain(self, step: Step) -> float:
        """What they could add to a step's gain. Differences excuse none that the values show."""
        move = abs(step.d)
        by_differences = np.linalg.norm(self.by_differences * move, axis=1)
        by_differences = np.minimum(by_differences, AGREEMENT * self.noise)
        return float(step.multipliers @ self.mix @ (self.by_rounding @ move + by_differences))


class Verdict(NamedTuple):
    status: str  # "converged"; or "open" if the run should go on; or what casts doubt on it
    newton: Step | None
    better: Point | None = None  # a lower or a feasible one, from which to go on or at which to end


def verdict(
    at: Point, curvature: Curvature, last: Step | None, tol: float, is_stuck: bool = False
) -> Verdict:
    """Converged, if Newton's step has nothing to gain, and no probe says otherwise."""
    objectives = at.objectives
    tol = min(tol, LOOSEST_TOL)
    H = None if curvature.hessians is None else objectives.in_units(curvature.hessians)
    B = curvature_along_the_valley(at, last) if H is None else objectives.convexified(H)
    newton = objectives.direction(at, B, OMEGA, last)
    if newton is None:
        return Verdict("open", None)

    negligible = _negligible_gain(at, newton, tol, is_stuck)
    feigned = _feigned_gain(at, newton, curvature, is_stuck)
    is_settled = _is_solved(at, newton, tol) and newton.gain <= negligible + feigned
    if is_settled and newton.gain > negligible:
        is_settled = not probes.bears_out(at, newton, B, OMEGA)
    inside = probes.way_back(at) if is_settled else None
    if is_settled and not (inside and probes.is_beside(at, inside)):
        return Verdict("open", newton, inside)

    has_functions = bool(objectives.instance.functions)
    is_excused = is_settled and newton.gain > PLAIN_GAIN
    is_probed = (is_settled or is_stuck) if has_functions else is_excused
    lower = probes.lower_point(at, newton, H, tol) if is_probed else None
    if lower is not None or not is_settled:
        return Verdict("open", newton, lower)
    if has_functions and probes.has_a_wrong_gradient(at):
        return Verdict("wrong_gradient", newton)
    if has_functions and probes.has_a_kink(at, newton):
        return Verdict("kink", newton)
    return Verdict("converged", newton, inside)


def _is_exact(at: Point, newton: Step) -> bool:
    return at.objectives.route.name == "compiled" and newton.is_exact


def _is_solved(at: Point, newton: Step, tol: float) -> bool:
    """Whether (8) has been solved well enough for its gain to mean anything."""
    if tol < EPS and newton.d.any():  # beyond what floats can show
        return False
    weights = newton.multipliers @ at.objectives.goal.mix
    excess = -newton.gain - OFF_A_ROW if _is_exact(at, newton) else newton.error - LARGEST_ERROR
    return not excess > weights @ at.noise


def _negligible_gain(at: Point, newton: Step, tol: float, is_stuck: bool) -> float:
    """It is tol². A run that is stuck is also let off what its values or its solver cannot show."""
    if not is_stuck:
        return tol**2
    goal = at.objectives.goal
    noise = newton.multipliers @ goal.mix @ at.noise
    negligible = tol**2 + min(noise, NEARLY * tol**2)
    if _is_exact(at, newton):
        return float(negligible)
    if goal.levels is None:
        noise = at.noise.max()
    return float(negligible + SOLVERS_GAIN + min(noise / VISIBLE, PLAIN_GAIN))


def _feigned_gain(at: Point, newton: Step, curvature: Curvature, is_stuck: bool) -> float:
    """By the gradients' errors. One that was given may share its function's noise."""
    feigned = errors_at(at, curvature).feigned_gain(newton)
    if not is_stuck:
        return feigned
    objectives = at.objectives
    weights = newton.multipliers @ objectives.goal.mix
    noise = objectives.derivatives.noise / objectives.scale
    written = objectives.instance.handwritten
    return float(feigned + weights[written] @ noise[written])


def errors_at(at: Point, curvature: Curvature) -> Errors:
    """A gradient such as Qx − b is off by the rounding of its terms, even where they cancel."""
    objectives = at.objectives
    fit = objectives.derivatives.fit
    if curvature.hessians is None:
        terms = curvature.diagonals * fit.size
    else:
        terms = abs(curvature.hessians) @ fit.size
    by_rounding = OF_A_GRADIENT * (abs(at.G) + terms * objectives.unit / objectives.scale[:, None])
    noise = (
        fit.noise + fit.rounding + np.vecdot(curvature.diagonals, (RESOLUTION * fit.spacings) ** 2)
    )
    spacings = np.where(fit.spacings > 0, fit.spacings / objectives.unit, np.inf)
    by_differences = OF_A_DIFFERENCE * (noise / objectives.scale)[:, None] / spacings
    return Errors(by_rounding, by_differences, objectives.noise, objectives.goal.mix)
