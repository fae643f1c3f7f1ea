"""The derivatives of the g_i: their own where they have them, and otherwise differences."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from pqnm.model.oracle import Oracle
from pqnm.support import differences
from pqnm.support.arrays import EPS, Array
from pqnm.support.noise import noise_level

SHORTEST_STEP = 1e-10  # of a variable's size, for a difference of gradients
FIRST_STEP = 1e-7
LONGEST_STEP = 1e-3  # or of 1, if that is more: a variable at 0 shows no size
WEAK = 1e-4  # a smaller curvature, beside those of the axes, may be the error of differences
SHORTER = 1e4  # steps are tried, if the Hessian comes out lopsided
MISFIT = 100  # a step that is off by a smaller factor is kept
PROBES = 4  # random ones estimate a row of a Hessian to within a factor of about two
SWEEPS = 5  # each halves the logarithm of what is still uneven
ALIKE = 16  # estimates within this factor of their median may differ only by chance


class Fit(NamedTuple):
    """What suits the neighbourhood of one point. A row is 0 where nothing was measured."""

    size: Array  # of each variable
    noise: Array  # (m,): of the values, beyond rounding
    rounding: Array  # (m,): of those parts of the values that are differenced
    spacings: Array  # (m, n): for differences of values
    steps: Array  # (m, n): for differences of gradients


class Derivatives:
    """Only those of the `needed` objectives are worked out. The others count as 0."""

    def __init__(self, oracle: Oracle, needed: list[int], fit: Fit) -> None:
        self.needed = needed
        self.fit = fit
        self.noise = fit.noise
        self._oracle = oracle
        self._problem = oracle.problem
        self._differenced = [i for i in needed if i in oracle.problem.differenced]

    @classmethod
    def near(
        cls, oracle: Oracle, needed: list[int], x: Array, size: Array, earlier: Fit | None
    ) -> "Derivatives":
        """With the noise and the spacings measured at x."""
        problem = oracle.problem
        noise = np.zeros(problem.m)
        rounding = np.zeros(problem.m)
        spacings = np.zeros((problem.m, problem.n))
        for i in set(needed) & set(problem.functions):
            sample = partial(oracle.samples, i)
            level = noise_level(sample, x, size, problem.box)
            noise[i] = level if level is not None else earlier.noise[i] if earlier else 0
            if i in problem.differenced:
                rounding[i] = EPS * abs(sample(x[None])[0])
                last = earlier.spacings[i] if earlier and earlier.spacings[i].any() else None
                spacings[i] = differences.fitted_spacing(
                    sample, problem.box, x, size, noise[i], last
                )
        steps = 0 * spacings if earlier is None else earlier.steps.copy()
        return cls(oracle, needed, Fit(size, noise, rounding, spacings, steps))

    def gradients(self, x: Array) -> Array:
        G = self._oracle.gradients(x, self.needed)
        for i in self._differenced:
            G[i] += self._by_values(differences.gradient, i, x)
        return G

    def true_hessians(self, x: Array, is_held: Array | None = None) -> Array:
        """What is not finite in them tells nothing, and counts as 0.

        Differences spare the variables that a bound holds: by default, all that lie on one.
        """
        problem = self._problem
        is_held = problem.on_a_bound(x) if is_held is None else is_held
        if problem.quadratic:
            return problem.constant_hessians
        H = np.zeros((problem.m, problem.n, problem.n))
        for i in self.needed:
            if problem.smooth[i].has_hessian:
                H[i] = problem.smooth[i].hessian(x)
                continue
            if (given := problem.given[i]) is not None:
                H[i] = given.hessian(x) if given.has_hessian else self._by_gradients(i, x)
            if i in self._differenced:
                hessian = partial(differences.hessian, size=self.fit.size, is_held=is_held)
                H[i] += self._by_values(hessian, i, x)
        return np.where(np.isfinite(H), H, 0)

    def rough_diagonals(self, x: Array) -> Array:
        """About the sizes of the Hessians' diagonals, in O(n) memory."""
        problem = self._problem
        found = np.zeros((problem.m, problem.n))
        for i in self.needed:
            if (known := problem.diagonals[i]) is not None:
                found[i] = known
                continue
            if problem.given[i] is not None:
                found[i] = self._by_probes(i, x)
            if i in self._differenced:
                found[i] += abs(self._by_values(differences.diagonal, i, x))
        return np.where(np.isfinite(found), found, 0)

    def _by_values(self, derivative: Callable[..., Array], i: int, x: Array) -> Array:
        sample = partial(self._oracle.samples, i)
        return derivative(sample, self._problem.box, x, self.fit.spacings[i])

    def _given_gradient(self, i: int, x: Array) -> Array:
        return np.asarray(self._oracle.gradients(self._problem.region.clip(x), [i])[i])

    def _by_gradients(self, i: int, x: Array) -> Array:
        """Forward differences, over steps along which the curvature shows well above the noise."""
        size = np.maximum(self.fit.size, abs(x))
        steps = self.fit.steps[i]
        steps[steps == 0] = FIRST_STEP * size[steps == 0]
        noise = self.noise[i] + EPS * abs(self._oracle.samples(i, x[None])[0])
        here = self._given_gradient(i, x)
        H = np.zeros((len(x), len(x)))
        axes = np.flatnonzero(self._problem.width)
        for _ in range(3):
            H[axes] = self._forward(i, x, here, steps, axes)
            wanted = np.sqrt(differences.ENOUGH * noise / abs(H.diagonal()))
            wanted = np.where(H.diagonal() == 0, np.inf, np.nan_to_num(wanted))
            wanted = wanted.clip(SHORTEST_STEP * size, LONGEST_STEP * np.maximum(size, 1))
            axes = axes[abs(np.log(wanted / steps))[axes] > np.log(MISFIT)]
            steps[axes] = wanted[axes]

        # A gradient need not share its function's noise, and then those steps were too long.
        if _asymmetry(H) > WEAK:
            axes = np.flatnonzero(self._problem.width)
            shorter = np.maximum(steps / SHORTER, SHORTEST_STEP * size)
            closer = np.zeros_like(H)
            closer[axes] = self._forward(i, x, here, shorter, axes)
            sees_as_much = np.array_equal(closer.diagonal() == 0, H.diagonal() == 0)
            if sees_as_much and _asymmetry(closer) < _asymmetry(H) / 10:
                H = closer
                steps[:] = shorter
        return self._refined(i, x, (H + H.T) / 2)

    def _forward(self, i: int, x: Array, here: Array, steps: Array, axes: Array) -> Array:
        """The Hessian's rows for these axes. `here` is the gradient at x."""
        moves = self._problem.inwards(x, steps)
        rows = np.zeros((len(axes), len(x)))
        for k, j in enumerate(axes):
            moved = x.copy()
            moved[j] += moves[j]
            rows[k] = (self._given_gradient(i, moved) - here) / moves[j]
        return rows

    def _refined(self, i: int, x: Array, H: Array) -> Array:
        """The errors of steep axes drown a valley's curvature, so longer steps go along it."""
        root = np.sqrt(abs(H.diagonal()))
        if not (np.isfinite(H).all() and root.all()):
            return H
        curvatures, axes = np.linalg.eigh(H / np.outer(root, root))
        in_axes = np.diag(curvatures)
        step = np.min(self.fit.steps[i] * root)
        for k in np.argsort(-abs(curvatures)):
            length = step / np.sqrt(max(abs(curvatures[k]), WEAK**2))
            ends = x + np.outer([length, -length], axes[:, k] / root)
            if abs(curvatures[k]) < WEAK and np.array_equal(self._problem.region.clip(ends), ends):
                ahead, behind = (self._given_gradient(i, end) for end in ends)
                in_axes[k] = in_axes[:, k] = (ahead - behind) / root @ axes / (2 * length)
        refined = axes @ in_axes @ axes.T * np.outer(root, root)
        return np.asarray((refined + refined.T) / 2) if np.isfinite(refined).all() else H

    def _by_probes(self, i: int, x: Array) -> Array:
        """From random moves, whose lengths are evened out in sweeps (Bradley and Murray 2011)."""
        rng = np.random.default_rng(0)
        here = self._given_gradient(i, x)
        steps = np.sqrt(FIRST_STEP * LONGEST_STEP) * np.maximum(self.fit.size, abs(x))
        for _ in range(SWEEPS):
            moves = self._problem.inwards(x, rng.choice([-1, 1], (PROBES, len(x))) * steps)
            changes = [self._given_gradient(i, x + move) - here for move in moves]
            found = np.sqrt(np.mean(np.square(changes), axis=0)) / steps
            scatter = np.ptp(np.abs(changes), axis=0) / steps
            is_curved = (found > 0) & (found < np.inf)
            if not is_curved.any():
                return np.zeros(len(x))
            bend = np.median((found * steps**2)[is_curved])
            steps = np.where(is_curved, np.sqrt(bend / found), steps)
        middle = np.median(found[is_curved])
        is_alike = (middle / ALIKE < found) & (found < middle * ALIKE)
        is_by_chance = scatter > found / ALIKE  # probes agree on a variable that stands alone
        return np.where(is_alike & is_by_chance, middle, found)


def _asymmetry(H: Array) -> float:
    """Beside the diagonal. It shows the errors of differences, whatever their cause."""
    root = np.sqrt(abs(H.diagonal()))
    area = np.outer(root, root)
    return float(np.max(abs(H - H.T) / area, where=area > 0, initial=0))
