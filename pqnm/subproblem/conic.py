"""The route for any convex terms and sets: (23), compiled by cvxpy and solved by Clarabel."""

import numpy as np

from pqnm.convex.minimax import Minimax, minimized
from pqnm.model.instance import Instance
from pqnm.subproblem.question import Step, Subproblem
from pqnm.support.arrays import Array

PRECISION = 1e-8  # of the least value of (8): an error that needs no further pass
TRUSTED = 1e-7  # of what a natural step changes: the largest error that passes for the solver's own
RETREAT = 1e-9  # the share of d that is given up where rounding leaves x + d outside a domain


class ConicRoute:
    def __init__(self, problem: Instance, name: str, unit: Array, scale: Array) -> None:
        self.name = name
        self._problem = problem
        self._unit = unit
        self._scale = scale

    def rescaled(self, unit: Array, scale: Array) -> "ConicRoute":
        return ConicRoute(self._problem, self.name, unit, scale)

    def solve(self, subproblem: Subproblem) -> Step | None:
        """θ is worked out from d, and never taken from the solver."""
        x, G, _, h, omega, mix, offset, _, _ = subproblem
        program = self._problem.nonsmooth_program
        minimax = self._minimax(subproblem)
        radius = _natural_length(subproblem)
        found = minimized(program, minimax, radius, PRECISION)
        if isinstance(found, str):
            return None

        whole = found.z[program.own_columns] / self._unit - x
        for d in whole, (1 - RETREAT) * whole:
            dh = self._nonsmooth_values(x + d) - h
            if np.isfinite(dh).all():
                break
        else:
            return None
        Bd = minimax.B @ d if minimax.B.shape[-1] > 1 else minimax.B[:, 0] * d
        terms = offset + mix @ (G @ d + dh) + Bd @ d / 2
        damping = omega / 2 * float(d @ d)
        theta = terms.max()

        weights = found.multipliers @ mix
        error_of_h = weights @ (abs(h) * self._problem.value_errors)
        least = min(found.value, 0)  # d = 0 is feasible, so a value above 0 is error
        error = found.error + max(theta + damping - least, 0)
        natural_change = -least + radius * self._steepest(subproblem, weights, radius)
        is_exact = error <= TRUSTED * natural_change + 2 * (found.rounding + error_of_h)
        bound = min(theta, -2 * damping)  # Lemma 7
        if found.is_held:
            return Step(d, theta, 0.0, np.inf, dh, found.multipliers, False)
        if not is_exact and found.value > found.error:  # x has drifted out, and d leads back in
            return Step(d, bound, 2 * (theta - bound), error, dh, found.multipliers, False)
        if not is_exact:
            return Step(d, theta, 0.0, error - least, dh, found.multipliers, False)
        gain = -min(least, theta + damping) - (error - found.doubt) - error_of_h
        return Step(d, bound, error + error_of_h + theta - bound, gain, dh, found.multipliers, True)

    def _minimax(self, subproblem: Subproblem) -> Minimax:
        x, G, B, h, omega, mix, offset, _, _ = subproblem
        program = self._problem.nonsmooth_program
        columns = program.own_columns
        x = x * self._unit
        at_x = program.constants + program.costs[:, columns] @ x
        constants = offset + mix @ (at_x / self._scale - h)
        slopes = mix @ (program.costs / self._scale[:, None])
        slopes[:, columns] += mix @ G / self._unit
        return Minimax(x, self._unit, constants, slopes, np.tensordot(mix, B, 1), omega)

    def _nonsmooth_values(self, x: Array) -> Array:
        X = self._problem.region.clip(x * self._unit)[None]
        values = [0.0 if term is None else term.value(X)[0] for term in self._problem.nonsmooth]
        return np.asarray(values / self._scale)

    def _steepest(self, subproblem: Subproblem, weights: Array, radius: float) -> float:
        """The largest weighted slope within the radius, if none cancelled."""
        slopes = abs(subproblem.G).max(axis=1) + radius * abs(subproblem.B).max(axis=(1, 2))
        for i, term in enumerate(self._problem.nonsmooth):
            if term is not None and term.slopes is not None:
                slopes[i] += np.max(term.slopes * self._unit) / self._scale[i]
        return float(weights @ slopes + radius * subproblem.omega)


def _natural_length(subproblem: Subproblem) -> float:
    """That of a typical move; or near x = 0, where there is none, that of a gradient step."""
    slopes = abs(subproblem.mix @ subproblem.G).max(axis=1)
    curvatures = subproblem.mix @ abs(subproblem.B).max(axis=(1, 2))
    gradient_step = np.max(slopes / (curvatures + subproblem.omega))
    return float(max(subproblem.length, min(gradient_step, 1)) or 1)
