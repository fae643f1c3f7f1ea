"""Steps 1 and 2: ω and the scales in which (8) is solved, the paper's or automatic ones."""

from dataclasses import replace

import numpy as np

from pqnm._base.arrays import Array, apply, dots, generic_direction, norms, put
from pqnm._base.quality import EXACT, FAILED, INEXACT
from pqnm._base.tolerances import ROUNDING
from pqnm._descent.curvature import Curvature
from pqnm._descent.oracle import Oracle, Points
from pqnm._descent.state import Move, Runs, Sizes
from pqnm._descent.units import ScaleHints, Units, first_units
from pqnm._direction.model import Models, Route, Steps

# Under omega="auto", ω is a share of each objective's scale.
SMALL_OMEGA = 1e-8  # leaves Newton's step as it is, yet keeps it well defined
FIRST_OMEGA = 1e-5  # beside a B that is still a guess
# Below these, ω is lost in B's rounding error; above, no step is left.
LEAST_OMEGA, MOST_OMEGA = 1e-15, 1e6
EASIER_OMEGAS = (1e-6, 1e-4, 1e-2)  # tried in turn where a subproblem is too hard
DAMPED_SHARE = 0.1  # ω shapes a step if it accounts for this share of θ
RELAX = 0.9  # where only backtracking raises ω, it falls by this factor at each step
FIRST_PROBE = 1e-4  # of a typical move: the step over which the first curvature is measured


class Damping:
    """The paper's: a constant ω, B⁰ = I, and the user's own units."""

    def __init__(self, oracle: Oracle, route: Route, curvature: Curvature) -> None:
        self.oracle, self.route, self.curvature = oracle, route, curvature
        self.problem = oracle.problem

    def units(self, at: Points, hints: ScaleHints, guess: Array | None) -> Units:
        """All 1. The scales and the curvature are never read, and only fill their places."""
        unit = np.ones_like(at.x)
        return Units(unit, at.g, self.problem.steepness(at.x, unit), at.G)

    def start(self, runs: Runs, omega: float | str) -> tuple[Array, Array, Array]:
        """B⁰, an estimate of each L_i, and ω."""
        ones = np.ones_like(runs.at.g)
        B = self.curvature.start(self.oracle, runs.at, runs.units.unit, ones, ones)
        return B, 0 * ones, np.full(len(ones), omega, dtype=float)

    def sizes(self, runs: Runs) -> Sizes:
        k, m = runs.at.g.shape
        goal = runs.scalarization
        mix = np.repeat(np.eye(m)[None], k, axis=0) if goal is None else goal.mix
        L = self.curvature.largest(runs.B, runs.units.unit)
        L = L + (runs.omega / mix.max(axis=(1, 2)))[:, None]
        slope, noise = self._slope_and_noise(runs, L)
        return Sizes(mix, runs.offset, np.ones(k), norms(runs.extent), slope, L, noise)

    def direction(self, runs: Runs, sizes: Sizes) -> tuple[Steps, Array]:
        """The solution of (8), and the ω that it is for."""
        at, unit = runs.at, runs.units.unit
        B = self.curvature.for_the_route(runs.B, unit)
        omega = runs.omega * sizes.omega_unit
        models = Models(
            at.x, at.G, B, at.h, sizes.mix, sizes.offset, omega, runs.lam, sizes.length, unit
        )
        steps = self.route.solve(models)
        failed = (steps.quality == FAILED) | ~np.isfinite(steps.theta)
        if failed.any():  # such a run stays where it is
            steps.d[failed], steps.lam[failed], steps.quality[failed] = 0, runs.lam[failed], FAILED
        return steps, runs.omega

    def rescaled(self, runs: Runs) -> Runs:
        """The runs in the units that were measured for the judge. The paper's stop has none."""
        raise NotImplementedError

    def after(self, runs: Runs, sizes: Sizes, steps: Steps, move: Move) -> Array:
        """ω for the next step."""
        return runs.omega

    def _slope_and_noise(self, runs: Runs, L: Array) -> tuple[Array, Array]:
        at, size = runs.at, np.abs(runs.at.x)[:, None]
        slope, scaled = np.abs(at.G) + runs.units.steepness, at.x / runs.units.unit
        terms = np.abs(at.g) + np.abs(at.h) + dots(slope, size)
        noise = ROUNDING * (terms + L * dots(scaled, scaled)[:, None])
        if self.problem.value_errors.any():
            noise += self.problem.value_errors * (np.abs(at.h) + dots(runs.units.steepness, size))
        return slope, noise if at.noise is None else noise + 2 * at.noise


class Automatic(Damping):
    """omega="auto". Each variable has its own unit, and each objective is divided by its scale.

    This class itself serves "apg", where ω stands in for the curvature: it starts at 1, and
    backtracking raises it.
    """

    def units(self, at: Points, hints: ScaleHints, guess: Array | None) -> Units:
        return first_units(self.oracle, at, hints, guess)

    def start(self, runs: Runs, omega: float | str) -> tuple[Array, Array, Array]:
        at, unit = runs.at, runs.units.unit
        size = cosine = np.zeros_like(at.g)
        learnt = None if runs.scalarization is None else runs.scalarization.B
        if learnt is not None:
            size = self.curvature.largest(learnt, unit)
            return learnt.copy(), *self.settings(runs.units, size, np.full(len(unit), SMALL_OMEGA))
        if not self.curvature.exact:
            reach = FIRST_PROBE * np.minimum(runs.radius, 1)[:, None] * unit
            reach = np.maximum(reach, self.oracle.probe_steps(at, unit))
            s = self.problem.inwards(at.x, reach * generic_direction(self.problem.n))
            y, s = self.oracle.change(at, s) * unit[:, None], (s / unit)[:, None]
            found = np.array([norms(y) / norms(s), np.abs(dots(y, s)) / (norms(y) * norms(s))])
            size, cosine = np.where(np.isfinite(found), found, 0)
        steepest = norms((np.abs(at.G) + runs.units.steepness) * unit[:, None])
        floor = SMALL_OMEGA * steepest / runs.radius[:, None]
        B = self.curvature.start(self.oracle, at, unit, np.maximum(size, floor), cosine)
        return B, *self.settings(runs.units, size, np.full(len(unit), FIRST_OMEGA))

    def rescaled(self, runs: Runs) -> Runs:
        units = runs.checks.units
        B = self.curvature.in_units(runs.B, runs.units.unit, units.unit)
        measured = (units.curvature * units.unit[:, None] ** 2).max(axis=2)
        L, omega = self.settings(units, measured, np.minimum(runs.omega, SMALL_OMEGA))
        runs = replace(runs, units=units, B=B, lipschitz=L, omega=omega)
        if self.curvature.restarts and len(rows := np.flatnonzero(runs.checks.stuck)):
            first = self.start(replace(runs[rows], scalarization=None), "auto")[0]
            runs.B = put(B, rows, self.curvature.restarted(B[rows], first))
        return runs

    def settings(self, units: Units, measured: Array, small: Array) -> tuple[Array, Array]:
        """Each L_i and ω in new units, given the measured L_i and a small ω."""
        return measured, np.ones(len(measured))

    def lipschitz(self, runs: Runs) -> Array:
        return runs.lipschitz

    def sizes(self, runs: Runs) -> Sizes:
        L, length, unit = self.lipschitz(runs), runs.radius, runs.units.unit
        slope, noise = self._slope_and_noise(runs, L)
        # Where there is no curvature, take one that would end the step as far off as x can go.
        reach = np.minimum(length, norms(self.problem.width / unit).clip(1))
        size = np.maximum(L, norms(slope * unit[:, None]) / reach[:, None])
        usable = size > np.finfo(float).tiny / ROUNDING
        if runs.scalarization is None:
            mix = np.eye(self.problem.m) / np.where(usable, size, 1)[:, None]
            omega_unit = np.ones(len(unit))
        else:
            mix = runs.scalarization.mix
            omega_unit = apply(mix, size * usable).max(axis=1)
            omega_unit = np.where(omega_unit > 0, omega_unit, 1)
        return Sizes(mix, runs.offset, omega_unit, np.minimum(length, 1), slope, L, noise)

    def direction(self, runs: Runs, sizes: Sizes) -> tuple[Steps, Array]:
        steps, omega = super().direction(runs, sizes)
        for easier in EASIER_OMEGAS if steps.quality.any() else ():
            long = ~(norms(steps.d / runs.units.unit) < SMALL_OMEGA * sizes.length)
            hard = (steps.quality != EXACT) & ~(steps.theta < 0)
            hard = (steps.quality >= INEXACT) | (long & hard)
            if len(rows := np.flatnonzero(hard & (omega < easier))):
                some = replace(runs[rows], omega=np.full(len(rows), easier))
                steps = steps.put(rows, super().direction(some, sizes[rows])[0])
                omega = put(omega, rows, easier)
        return steps, omega

    def after(self, runs: Runs, sizes: Sizes, steps: Steps, move: Move) -> Array:
        return RELAX * runs.omega


class Regularising(Automatic):
    """Where B tracks the curvature, ω only regularises, and shrinks as steps succeed."""

    def settings(self, units: Units, measured: Array, small: Array) -> tuple[Array, Array]:
        exact = self.curvature.exact and self.problem.quadratic
        return measured, np.minimum(small, SMALL_OMEGA) if exact else small

    def lipschitz(self, runs: Runs) -> Array:
        return self.curvature.largest(runs.B, runs.units.unit)

    def after(self, runs: Runs, sizes: Sizes, steps: Steps, move: Move) -> Array:
        omega, held = runs.omega, is_damped(runs.omega, runs, sizes, steps)
        lower = np.maximum(omega / 10, np.where(held, LEAST_OMEGA, np.minimum(SMALL_OMEGA, omega)))
        higher = np.where(held & (move.step > 0), omega / move.step, omega)
        return np.minimum(np.where(move.step == 1, lower, higher), MOST_OMEGA)


class Lipschitz(Automatic):
    """Without a line search, objective i gets ω = L_i, above the L/2 of Lemma 9."""

    def settings(self, units: Units, measured: Array, small: Array) -> tuple[Array, Array]:
        L = [[term.lipschitz(unit) for term in self.problem.smooth] for unit in units.unit]
        return np.array(L, dtype=float), np.ones(len(L))

    def after(self, runs: Runs, sizes: Sizes, steps: Steps, move: Move) -> Array:
        return runs.omega


def is_damped(omega: Array, runs: Runs, sizes: Sizes, steps: Steps) -> Array:
    """Which steps ω has shaped, and not the curvature or a constraint alone."""
    scaled = steps.d / runs.units.unit
    return np.asarray(omega * sizes.omega_unit * dots(scaled, scaled) > -DAMPED_SHARE * steps.theta)
