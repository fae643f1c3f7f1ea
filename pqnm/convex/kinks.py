"""An interior-point method ends near a bound or a kink, and never on it. Users want exact zeros."""

from collections.abc import Iterator

import numpy as np

from pqnm.convex.program import Program
from pqnm.support.arrays import ROUNDING, Array

NEAR = (1e-5, 1e-7, 1e-9)  # of a variable's size: how far it is moved, in the order of trying


class Kinks:
    """For each variable: where a row of its own vanishes; and 0, if it is in one of the `rows`."""

    def __init__(self, program: Program, rows: Array) -> None:
        own = np.unique(program.reader.indices)
        A = program.A[:, own]
        bounds = np.flatnonzero(np.diff(A.indptr) == 1)
        entries = A.indptr[bounds]
        present = np.unique(A[rows].indices)
        columns = own[np.append(present, A.indices[entries])]
        places = np.append(np.zeros(len(present)), program.b[bounds] / A.data[entries]) + 0.0
        pairs = np.unique(np.column_stack([columns, places]), axis=0)
        self.columns = pairs[:, 0].astype(int)
        self.places = pairs[:, 1]
        gaps = np.where(np.diff(self.columns) == 0, np.diff(self.places), np.inf)
        self.room = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
        is_plain = program.cones.is_linear & (np.diff(A.indptr) == np.diff(program.A.indptr))
        is_plain[bounds] = False
        self._own = own
        self._rows = A[is_plain]  # the linear constraints that link the own variables
        self._abs_rows = abs(self._rows)
        self._sides = program.b[is_plain]
        self._is_equation = program.cones.is_equation[is_plain]

    def moves(self, z: Array, sizes: Array) -> Iterator[Array]:
        """Copies of z with ever fewer of its entries on kinks.

        A variable's size counts as no more than the distance from one of its kinks to the next.
        """
        distance = abs(z[self.columns] - self.places)
        sizes = np.minimum(sizes[self.columns], self.room)
        tried = 0
        for near in NEAR:
            close = np.flatnonzero(distance <= near * sizes)
            if len(close) != tried and distance[close].any():
                tried = len(close)
                moved = z.copy()
                moved[self.columns[close]] = self.places[close]
                if self._keeps_the_rows(z, moved, distance):
                    yield moved

    def _keeps_the_rows(self, z: Array, moved: Array, distance: Array) -> bool:
        """Far from zero, all of a budget may look like a residue.

        So a row may lose only a small share of how far its variables lie from their kinks.
        """
        freedom = abs(z)
        np.minimum.at(freedom, self.columns, distance)
        allowed = self._abs_rows @ (NEAR[0] * freedom + ROUNDING * abs(z))[self._own]
        return bool(np.all(self._violations(moved) <= self._violations(z) + allowed))

    def _violations(self, z: Array) -> Array:
        excess = self._rows @ z[self._own] - self._sides
        return np.where(self._is_equation, abs(excess), np.maximum(excess, 0))
