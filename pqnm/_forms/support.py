"""The worst case max uᵀx over a bounded set: its value (24), and its dual form (25)."""

from functools import cached_property, lru_cache
from threading import get_ident
from typing import Any

import numpy as np
from scipy import sparse

from pqnm._base.arrays import Array, apply, dots, generic_direction, norms
from pqnm._forms.backend import SOLVED
from pqnm._forms.body import FEASIBILITY
from pqnm._forms.cones import EXP, NORM, POWER, ZERO, Cone, Form
from pqnm._forms.program import Minimax, minimize
from pqnm._forms.region import Region
from pqnm._forms.scaling import Equilibrated, equilibrate
from pqnm._forms.simplex import Simplex

EXPLORATIONS = 2  # of exploring the set: the second starts from the units that the first found


class BallSupport:
    """Over an ellipsoid, where it is center·x + ‖shapeᵀx‖."""

    def __init__(self, center: Array, shape: Any) -> None:
        self.center, self.shape = center, shape

    def slopes(self) -> Array:
        return np.asarray(abs(self.center) + np.sqrt((self.shape**2).sum(axis=1)))

    def value(self, X: Array) -> Array:
        return dots(X, self.center) + norms(apply(self.shape.T, X))

    @cached_property
    def form(self) -> Form:
        head, tail = sparse.eye_array(1), sparse.coo_array(self.shape.T)
        M = sparse.block_array([[None, head], [tail, None]])
        cones, cost = [Cone(NORM, M.shape[0])], np.append(self.center, 1)
        return Form.of(len(self.center), M, np.zeros(M.shape[0]), cones, cost)


class Support:
    """Over any region."""

    def __init__(self, region: Region) -> None:
        self.region, self.n = region, region.n

    def is_bounded(self) -> bool:
        return bool(np.isfinite(self._extent[1]).all())

    def slopes(self) -> Array:
        """Roughly the largest |u_j| in the set."""
        (centre, span), (low, high) = self._extent, self.region.body.form.ranges
        return np.minimum(abs(centre[: self.n]) + span, np.maximum(-low, high)[: self.n])

    def value(self, X: Array) -> Array:
        """NaN where the solver cannot tell."""
        (centre, span), values = self._extent, np.full(len(X), np.nan)
        scaled, scale, _ = self._equilibrated
        simplex = _simplex(scaled, get_ident()) if scaled.is_linear else None
        for k in np.flatnonzero(np.isfinite(X).all(axis=1)):
            if simplex is not None:
                simplex.forget()
                found = simplex.solve(scaled.padded(-X[k]) * scale)
                if found.status == SOLVED:
                    values[k] = (centre + scale * found.z)[: self.n] @ X[k]
                    continue
            values[k] = self._furthest(X[k], centre, span)[: self.n] @ X[k] if X[k].any() else 0
        return values

    @cached_property
    def form(self) -> Form:
        """The least centre·x + bᵀw, over w in the dual cones with Mᵀw + (scale·x, 0) = 0."""
        n, (primal, scale, _) = self.n, self._equilibrated
        layout, rows = primal.layout, np.arange(len(primal.b))
        # Each dual cone is the image of the cone itself, or is free.
        weight = np.where((layout.kind == POWER) & (layout.power > 0), layout.power, 1)
        image = sparse.lil_array(sparse.diags_array(1 / weight))
        for a in rows[(layout.kind == EXP) & (layout.place == 0)]:
            image[a : a + 2, a : a + 2] = [[1, -1], [-1, 0]]
        held = sparse.csr_array(image)[rows[layout.kind != ZERO]]
        on_x = sparse.eye_array(len(scale), n) * scale[:n]
        M = sparse.block_array([[on_x, primal.matrix().T], [None, held]])
        cones = [Cone(ZERO, len(scale))]
        cones += [cone for cone in primal.cones if cone.kind != ZERO]
        cost = np.append(self._extent[0][:n], primal.b)
        return Form.of(n, M, np.zeros(M.shape[0]), cones, cost, alike=True)

    @cached_property
    def _equilibrated(self) -> Equilibrated:
        return equilibrate(self.region.body.form, *self._extent)

    @cached_property
    def _extent(self) -> tuple[Array, Array]:
        """A central z, and about how far each u_j ranges: infinitely, if the set is unbounded.

        A ray that leaves the set makes a generic cost, or its negative, fall without end.
        """
        if self.region.is_box:
            return self.region.inside, self.region.width
        centre, span = self.region.body.middle
        for turn in range(EXPLORATIONS):
            slope = np.roll(generic_direction(self.n), turn) / span
            ends = [self._furthest(side, centre, span, FEASIBILITY) for side in (slope, -slope)]
            if np.isnan(ends).any():
                return centre, np.full(self.n, np.inf)
            centre = (centre + ends[0] + ends[1]) / 3
            apart = abs(ends[0] - ends[1])[: self.n] / 2
            span = np.maximum(span, apart)
        return centre, span

    def _furthest(self, x: Array, centre: Array, span: Array, precision: float = 0.0) -> Array:
        """The z whose u goes furthest along x; NaN if none was found."""
        slopes = np.append(-x, 0 * centre[self.n :])[None]
        minimax = Minimax(centre[: self.n], span, slopes, precision=precision, start=centre)
        found = minimize(self.region.body.form, minimax)
        return found.z if found.trusted(minimax) else np.nan * centre


@lru_cache(maxsize=8)
def _simplex(form: Form, thread: int) -> Simplex:
    """HiGHS's model costs more to build than to solve. It neither pickles nor may be shared."""
    return Simplex(form)
