"""Move starts onto the feasible set (§5.1)."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pqnm._base.arrays import Array
from pqnm._base.tolerances import ROUNDING
from pqnm._direction.model import Models
from pqnm._direction.routes import choose_route
from pqnm._forms.body import FEASIBILITY, Body
from pqnm._forms.cones import stack
from pqnm._forms.region import Region
from pqnm.nonsmooth import NonsmoothTerm

INSIDE = 1e-12  # a point this many of the set's units from it is left where it is


class Projection:
    def __init__(self, region: Region, terms: Sequence[NonsmoothTerm | None]) -> None:
        self.region = region
        self._domains = [t.domain for t in terms if t is not None and t.domain is not None]
        self._linear = not region.curved and not self._domains

    def outside(self, X: Array, tolerance: float = INSIDE) -> Array:
        """Which points are infeasible, or outside the domain of some h_i, in the sets' units."""
        outside = self.region.breaks_a_row(X, tolerance)
        bodies = ([self.region.body] if self.region.curved else []) + self._domains
        for k in np.flatnonzero(~outside) if bodies else ():
            outside[k] = any(body.touching(X[k], tolerance) is None for body in bodies)
        return outside

    def project(self, X: Array) -> tuple[Array, Array]:
        """The nearest feasible points, and which ones had to move.

        Distance is Euclidean if the variables have like sizes, and otherwise in the sets' units.
        """
        moved, X = self.outside(X), X.copy()
        rows = np.flatnonzero(moved & (not (self._linear and self.region.is_box)))
        for _ in range(2):  # from far away, the first pass leaves a large rounding error
            if len(rows) and self._linear:
                to = X[rows] + np.nan_to_num(self._moves(X[rows]))
                X[rows] = np.where(abs(to) > ROUNDING * abs(X[rows]), to, 0)  # 0 has no tolerance
                rows = rows[self.outside(X[rows])]
        for k in rows:
            X[k] = self._body.nearest(X[k])
            if np.isnan(X[k]).any() or self.region.breaks_a_row(X[k : k + 1], FEASIBILITY)[0]:
                raise ValueError(
                    "The start is not feasible, and no feasible point was found: subject_to and "
                    "the domains of the nonsmooth terms may have no point in common."
                )
        return self.region.clip(X), moved

    def _moves(self, X: Array) -> Array:
        """(8) with no objective at all is a projection."""
        G, B = np.zeros((len(X), 1, self.region.n)), np.zeros((1, 1, 1, 1))
        models = Models.plain(X, G, B, G[:, :, 0], np.zeros((1, 1)), 1.0)
        models.length = np.maximum(models.length, self.region.excess(X).max(axis=1))
        if np.ptp(self._body.unit):
            models.unit, models.length = models.unit * self._body.unit, np.ones(len(X))
        return choose_route(self.region, [None], "auto").solve(models).d

    @cached_property
    def _body(self) -> Body:
        bodies = [self.region.body, *self._domains]
        return Body(stack([body.form for body in bodies])[0]) if self._domains else bodies[0]
