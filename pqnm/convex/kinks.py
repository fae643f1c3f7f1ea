"""An interior-point method ends near a bound or a kink, and never on it. Users want exact zeros."""

from collections.abc import Iterator

import numpy as np

from pqnm.convex.program import Program
from pqnm.support.arrays import Array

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
                yield moved
