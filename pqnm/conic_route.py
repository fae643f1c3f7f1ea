"""The paper's route to the direction: (23), or (25) for polyhedra, in cvxpy."""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from pqnm import conic
from pqnm.inputs import Array
from pqnm.models import EXACT, FAILED, INEXACT, Models, Steps
from pqnm.nonsmooth import NonsmoothTerm
from pqnm.region import Region

TOLERANCES = (1e-12, 1e-10, 1e-9)  # tried in turn, until the solver can prove one


class ConicRoute:
    name = "cvxpy"
    tilt = 1e-5  # the smallest weight that this route can tell from zero

    def __init__(self, region: Region, terms: Sequence[NonsmoothTerm | None]) -> None:
        self.region, self.terms = region, terms
        self._programs: dict[tuple[int, bool, bool], _Program] = {}

    def solve(self, models: Models) -> Steps:
        found = [self._solve_one(models[np.array([k])]) for k in range(len(models))]
        return Steps(*map(np.array, zip(*found, strict=True)))

    def _solve_one(self, one: Models) -> tuple[Any, ...]:
        x, G, B, h, mix, offset, omega, lam, size = (value[0] for value in vars(one).values())
        (terms, m), dense = mix.shape, B.shape[-1] > 1
        d, quality, error = np.zeros_like(x), FAILED, 0.0
        mixed_G, mixed_B = mix @ G, np.tensordot(mix, B, 1)
        if np.isfinite(mixed_G).all() and np.isfinite(mixed_B).all():
            key = terms, dense, terms == m and not np.any(mix[~np.eye(m, dtype=bool)])
            if key not in self._programs:
                self._programs[key] = _Program(self.region, self.terms, *key)
            program = self._programs[key]
            data = x, mixed_G, mixed_B, mix, offset - mix @ h, omega
            quality, d, lam, error = program.solve(*data, size=size) or (FAILED, d, lam, error)

        # θ is worked out from d, and never taken from the solver.
        end = self.region.clip((x + d)[None])
        dh = np.array([0.0 if t is None else t.value(end)[0] for t in self.terms]) - h
        bend = (B @ d @ d if dense else B[:, 0, 0] * (d @ d)) / 2
        theta = np.max(offset + mix @ (G @ d + bend + dh))
        error += np.max(mix @ (np.abs(h) * [0 if t is None else t.error for t in self.terms]))
        bound = -omega * (d @ d) - lam @ mix @ bend
        if not np.isfinite(theta):
            quality = FAILED
        promise = min(theta, bound) if quality == EXACT else theta
        return d, theta, dh, lam, quality, error + theta - promise, promise


class _Program:
    """The subproblem, built once. Only its parameters change from one solve to the next."""

    def __init__(
        self,
        region: Region,
        nonsmooth: Sequence[NonsmoothTerm | None],
        terms: int,
        dense: bool,
        diagonal: bool,
    ) -> None:
        n = region.n
        self.x, self.G, self.constant = (
            cp.Parameter(n),
            cp.Parameter((terms, n)),
            cp.Parameter(terms),
        )
        self.mix = cp.Parameter((terms, len(nonsmooth)), nonneg=True)
        self.omega, self.unit = cp.Parameter(nonneg=True), cp.Parameter(terms, nonneg=True)
        self.roots = [cp.Parameter((n, n) if dense else ()) for _ in range(terms)]
        self.d, z, mu, squares = cp.Variable(n), cp.Variable(n), cp.Variable(), cp.Variable(terms)

        h, constraints = {}, [z == self.x + self.d, *region.constraints(z)]
        for i, term in enumerate(nonsmooth):
            if term is not None:
                h[i], own = term.expression(z)
                constraints += own
        models = []
        for a, root in enumerate(self.roots):
            bend = cp.sum_squares(root @ self.d if dense else root * self.d)
            if terms > 1:
                constraints.append(bend <= squares[a])
                bend = self.unit[a] * squares[a]
            penalty = sum(self.mix[a, i] * h[i] for i in h if i == a or not diagonal)
            models.append(self.constant[a] + self.G[a] @ self.d + bend + penalty)
        self.bounds = [model <= mu for model in models] if terms > 1 else []
        cost = (mu if terms > 1 else models[0]) + self.omega / 2 * cp.sum_squares(self.d)
        self.program = cp.Problem(cp.Minimize(cost), constraints + self.bounds)
        # With many parameters, cvxpy is quicker to start afresh than to keep a template.
        self.afresh = (dense and terms * n * n > 5000) or n > 2000 or not self.program.is_dpp()

    def solve(
        self, x: Array, G: Array, B: Array, mix: Array, constant: Array, omega: float, size: float
    ) -> tuple[int, Array, Array, float] | None:
        """The quality, d, the multipliers and the error of θ."""
        values, vectors = np.linalg.eigh(B)
        roots = np.sqrt(np.maximum(values, 0) / 2)[:, :, None] * vectors.swapaxes(1, 2)
        stiffness, length = np.maximum(values[:, -1], 0), max(1.0, np.abs(x).max())
        sizes = (omega + stiffness) * length**2 + np.abs(G).max(axis=1) * length
        scale = max(sizes.min(), np.abs(constant).min() if mix.any() else 0)
        self.x.value, self.omega.value = x, omega / scale
        self.G.value, self.mix.value, self.constant.value = G / scale, mix / scale, constant / scale

        best = None
        for tolerance in TOLERANCES:
            # A cone is solved accurately only if what it holds is near 1, so ½dᵀBd goes in
            # as a multiple of its expected size.
            unit = (stiffness + omega) * max(size, 1e-5 * length) ** 2 / scale
            self.unit.value = unit = unit if self.bounds else np.ones(1)
            for parameter, root in zip(
                self.roots, roots / np.sqrt(unit * scale)[:, None, None], strict=True
            ):
                parameter.value = root.reshape(parameter.shape)
            quality = conic.solve(self.program, tolerance, ignore_dpp=self.afresh)
            if quality == FAILED or self.program.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
                size = length if size < length else 1e3 * size
                continue
            lam = np.maximum([float(np.sum(bound.dual_value)) for bound in self.bounds] or [1.0], 0)
            best = quality, self.d.value, lam / lam.sum(), 10 * tolerance * scale
            if quality != INEXACT:
                break
            size = float(np.linalg.norm(self.d.value))
        return best
