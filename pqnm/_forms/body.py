"""A convex set in cone form, with a point and units of its own."""

from functools import cached_property

import numpy as np

from pqnm._base.arrays import Array
from pqnm._base.tolerances import ROUNDING
from pqnm._forms.backend import INFEASIBLE, SOLVED
from pqnm._forms.cones import Form
from pqnm._forms.program import ZOOM, Minimax, Solution, minimize
from pqnm._forms.scaling import holds, own_units

ALIKE = 1e3  # variables whose units are within this factor of their median have like sizes
TRIES = 6  # solves, each from where the last one ended
FEASIBILITY = 1e-9  # a solver places a point to about this share of the set's units


class Body:
    def __init__(self, form: Form) -> None:
        self.form, self.n = form, form.n

    def is_empty(self) -> bool:
        """Whether the solver proves it so."""
        return self._first[2]

    @cached_property
    def middle(self) -> tuple[Array, Array]:
        """A central z, and how far each x_j can go from it.

        With no cost, an interior-point method ends well inside.
        """
        z, unit, _ = self._first
        for typical in (True, False):
            unit = own_units(self.form, z, typical, unit)
            minimax = Minimax(
                z[: self.n], unit, 0 * z[None], np.ones(1), precision=FEASIBILITY, start=z
            )
            found = minimize(self.form, minimax)
            z = found.z if found.trusted(minimax) else z
        return z, own_units(self.form, z, False, unit)

    @cached_property
    def unit(self) -> Array:
        """The set's own unit for each variable. Those of like size get the very same."""
        unit = self.middle[1]
        middle = np.sort(unit)[self.n // 2]
        return np.where((unit < ALIKE * middle) & (middle < ALIKE * unit), middle, unit)

    def allowance(self, X: Array, tolerance: float) -> Array:
        """How far each entry of a point may be from the set, and count as in it."""
        size = np.minimum(self.unit, abs(X).max(axis=-1, keepdims=True))
        return tolerance * size + ROUNDING * abs(X)

    def nearest(self, x: Array) -> Array:
        """The nearest point in the set's own units; NaN if none was found."""
        z = self.form.padded(x)
        for _ in range(TRIES):
            found = self._nearest(z, self.unit)
            step = abs((found.z[: self.n] - z[: self.n]) / self.unit).max()
            if found.status != SOLVED or (step > 1 and found.error > found.value):
                z = self.middle[0] + (z - self.middle[0]) / ZOOM  # too far out for the solver
            elif step > 1:  # a long step ends with a large error
                z = found.z
            else:
                return found.z.clip(*self.form.ranges)[: self.n]
        return np.nan * x

    def touching(self, x: Array, tolerance: float = FEASIBILITY) -> Array | None:
        """The nearest point, if x is within the tolerance of the set, or cannot be told from it."""
        z, radius = self.form.padded(x), None
        for _ in range(2):  # a distance that is lost in the solver's error needs a closer look
            found = self._nearest(z, self.unit, radius)
            point = found.z.clip(*self.form.ranges)[: self.n]
            if found.status != SOLVED:
                return None
            if np.all(abs(point - x) <= self.allowance(x, max(tolerance, FEASIBILITY))):
                return point
            if found.value > min(found.error, FEASIBILITY + found.rounding):
                return None
            radius = abs((point - x) / self.unit).max()
        return point

    def _nearest(self, z: Array, unit: Array, radius: float | None = None) -> Solution:
        if holds(self.form, z):
            return Solution(SOLVED, z)
        x = z[: self.n]
        radius = radius or min(1.0, abs(x / unit).max()) or 1.0
        return minimize(self.form, Minimax(x, unit, 0 * z[None], omega=1.0, radius=radius, start=z))

    @cached_property
    def _first(self) -> tuple[Array, Array, bool]:
        """A point, the units in which it was found, and whether the set is empty.

        Stray tiny numbers mislead one guess at the units, and huge ones the other.
        """
        z = np.zeros(len(self.form.cost)).clip(*self.form.ranges)
        solved_in, proofs = np.zeros(self.n), 0
        for turn in range(TRIES):
            unit = own_units(self.form, z, turn % 2 == 1, solved_in)
            found = self._nearest(z, unit)
            proofs += found.status == INFEASIBLE
            if found.status == SOLVED:
                z, solved_in = found.z, unit * min(found.radius, 1)
            if proofs == 2 or (found.status == SOLVED and holds(self.form, z, solved_in)):
                break
        return z, unit, proofs == 2
