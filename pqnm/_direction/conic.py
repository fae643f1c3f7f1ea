"""The route for any convex terms and sets: (23) in cone form, solved by Clarabel."""

from collections.abc import Sequence

import numpy as np

from pqnm._base.arrays import Array, joined, norms
from pqnm._base.quality import EXACT, FAILED, INEXACT
from pqnm._direction.model import Models, Steps
from pqnm._forms.backend import SOLVED, Outcome, call_clarabel
from pqnm._forms.cones import Form, stack
from pqnm._forms.program import PLACED, Minimax, minimize, times
from pqnm._forms.region import Region
from pqnm._forms.shapes import linear_form
from pqnm.nonsmooth import NonsmoothTerm

PRECISION = 1e-9  # of the optimal value, which leaves d good to its root at the very worst
RETREAT = 1e-9  # the share of d that is given up where rounding leaves x + d outside a domain


class ConicRoute:
    name = "conic"
    augmentation, coarse = 1e-5, True

    def __init__(self, region: Region, terms: Sequence[NonsmoothTerm | None]) -> None:
        self.region, self.terms, n = region, terms, region.n
        nothing = linear_form(np.zeros(n), 0.0)
        forms = [nothing if term is None else term.form(n) for term in terms]
        self.form, costs = stack([region.body.form, *forms])
        self.costs, self.constants = costs[1:], np.array([form.constant for form in forms])
        self.value_errors = np.array([0.0 if term is None else term.error for term in terms])

    def call_solver(self, form: Form, P: Array, tolerance: float) -> Outcome:
        return call_clarabel(form, P, tolerance)

    def solve(self, models: Models) -> Steps:
        return joined([self._step(models[np.array([k])]) for k in range(len(models))])

    def _minimax(self, one: Models) -> Minimax:
        n, x, unit, mix, omega = self.region.n, one.x[0], one.unit[0], one.mix[0], one.omega[0]
        G, B = mix @ one.G[0], np.tensordot(mix, one.B[0], 1)
        B = B * np.outer(unit, unit) if B.shape[-1] > 1 else B
        slopes = mix @ self.costs
        slopes[:, :n] += G
        constant = one.offset[0] + mix @ (self.constants + self.costs[:, :n] @ x - one.h[0])
        # A natural step is a unit, unless x and the gradient step are both shorter than that.
        gradient_step = np.max(abs(G * unit).max(axis=1) / (omega + abs(B).max(axis=(1, 2))))
        radius = min(1.0, max(gradient_step, one.length[0], float(norms(x / unit)))) or 1.0
        return Minimax(x, unit, slopes, constant, B, omega, radius, PRECISION)

    def _step(self, one: Models) -> Steps:
        """θ is worked out from d, and never taken from a solver."""
        minimax, mix, h = self._minimax(one), one.mix[0], one.h[0]
        found = minimize(self.form, minimax, self.call_solver)
        move = self._move(minimax.x, found.z, h) if found.status == SOLVED else None
        if move is None:
            return Steps.single(
                0 * minimax.x, 0.0, np.zeros(len(h)), one.lam[0], FAILED, np.inf, 0.0
            )
        d, dh = move
        e = d / minimax.unit
        quadratic = times(minimax.B, e) @ e / 2
        theta = np.max(one.offset[0] + mix @ (one.G[0] @ d + dh) + quadratic)
        value = theta + minimax.omega / 2 * e @ e
        if norms(e) < PLACED * minimax.radius and value > one.offset.max():  # staying put is better
            d, dh, e, quadratic = map(np.zeros_like, (d, dh, e, quadratic))
            theta = value = one.offset.max()
        error = found.error + max(value - found.value, 0)
        h_error = np.max(mix @ (abs(h) * self.value_errors))
        if not found._replace(error=error - h_error).trusted(minimax):
            return Steps.single(d, theta, dh, found.lam, INEXACT, error + h_error, theta)
        theta_bound = min(theta, -minimax.omega * e @ e - found.lam @ quadratic)  # Lemma 7
        error += h_error + theta - theta_bound
        return Steps.single(d, theta, dh, found.lam, EXACT, error, theta_bound)

    def _move(self, x: Array, z: Array, h: Array) -> tuple[Array, Array] | None:
        """The step to z and the changes of the h_i, or None if it leaves the domain of one."""
        d = z.clip(*self.form.ranges)[: len(x)] - x
        for share in 1, 1 - RETREAT:
            X = self.region.clip(x + share * d)[None]
            dh = np.array([term.value(X)[0] if term else 0.0 for term in self.terms]) - h
            if np.isfinite(dh).all():
                return X[0] - x, dh
        return None
