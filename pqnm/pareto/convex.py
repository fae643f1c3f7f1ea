"""Three to five convex objectives: first the points that the error needs, then the rest."""

import numpy as np
import scipy
from scipy import sparse

from pqnm._base.arrays import Array, norms
from pqnm.pareto.sandwich import RESOLUTION, Facets, Sandwich, facets
from pqnm.pareto.search import Search, shares
from pqnm.pareto.spread import ONE_POINT, farthest

GOOD_ERROR = 0.01  # an error at which the second half of the points may go to the empty facets
NEAR_REPEAT = 0.4  # of the spacing that the points would have along one range
SITES = 8  # candidates for each point that is wanted
FILLINGS = 12  # of filling, at most


class ConvexSurface:
    def __init__(self, search: Search, n_points: int) -> None:
        self.search, self.n_points = search, n_points

    def fill(self) -> Array:
        """Find the points. Returns their rows."""
        search, sandwich = self.search, Sandwich(self.search)
        sandwich.narrow(self.n_points // 2)
        if search.engine.simplex:
            # Only a round that finds no further vertex shows that all are known, so allow it one.
            sandwich.narrow(self.n_points + 1)
        else:
            sandwich.narrow(self.n_points, GOOD_ERROR)
        flat = search.engine.simplex and sandwich.whole  # then every mixture on a face is optimal
        rows = self._distinct()
        inner, tried = None, np.zeros((0, search.problem.m))
        for _ in range(FILLINGS):
            if not 1 < len(rows) < self.n_points:
                break
            inner = inner if flat and inner else facets(search, rows)
            parents, share, normals = self._sites(inner)
            sites = np.einsum("kp,kpi->ki", share, search.F[parents])
            f, known = search.scale(sites), search.scale(np.vstack([search.F[rows], tried]))
            wanted = min(self.n_points - len(rows), self.n_points if flat else len(rows))
            if not len(new := farthest(f, known, wanted, ONE_POINT)):
                break
            if flat:
                search.add_mixtures(parents[new], share[new], normals[new])
            else:
                X, _, warm = search.interpolate(parents[new], share[new])
                search.solve_toward(X, f[new], normals[new], warm)
            rows, tried = self._distinct(), np.vstack([tried, sites[new]])
        return self.choose()

    def choose(self) -> Array:
        """All the known points; of too many, those that are kept, the ends and the farthest."""
        search, rows = self.search, self.search.update_front()
        if len(rows) <= self.n_points:
            return rows
        f, first = search.scaled(rows), np.flatnonzero(np.isin(rows, search.kept))
        if self.n_points == 1 and not len(first):
            return rows[f.max(axis=1).argsort()[:1]]
        first = np.array([*dict.fromkeys([*first, *f.argmin(axis=0)])])[: self.n_points]
        return rows[np.append(first, farthest(f, f[first], self.n_points - len(first), 0.0))]

    def _distinct(self) -> Array:
        """The known points, less any that nearly repeats an earlier one. Its plane still counts."""
        search, rows = self.search, self.search.update_front()
        if search.engine.simplex:  # a vertex is never spare
            return rows
        order = np.sort(rows)
        needed = np.isin(order, [*search.kept, *search.ends])
        tree = scipy.spatial.KDTree(search.scaled(order))
        for first, later in sorted(tree.query_pairs(NEAR_REPEAT / self.n_points)):
            search.usable[order[later]] &= needed[later] or not search.usable[order[first]]
        return rows[search.usable[rows]]

    def _sites(self, inner: Facets) -> tuple[Array, Array, Array]:
        """Random mixtures on the faces that no other mixture dominates: rows, shares and normals.

        A face is such if the facets that hold it weigh every objective between them.
        """
        search, rng, m = self.search, self.search.rng, self.search.problem.m
        real = inner.corners >= 0
        corners = np.where(real, inner.corners, inner.corners.max(axis=1, keepdims=True))
        width, dimension = norms(np.ptp(search.scaled(corners), axis=1)), real.sum(axis=1) - 1
        size = width**dimension * (dimension > 0)
        count = SITES * max(self.n_points, 100)
        parents = corners[rng.choice(len(size), count, p=size / size.sum())]
        share = rng.exponential(size=(count, m))
        edges = rng.random(count) < 1 / 4  # these follow the rim
        parents[edges] = rng.permuted(parents[edges], axis=1)[:, np.minimum(np.arange(m), 1)]
        holds = sparse.csr_array((real[real], (inner.corners[real], np.nonzero(real)[0])))
        shared = holds[parents[:, 0]]
        for rows in parents.T[1:]:
            shared = shared.multiply(holds[rows])
        normals = shared.astype(float) @ inner.normals[: holds.shape[1]]
        good = (normals > RESOLUTION).all(axis=1)
        return parents[good], shares(share[good]), normals[good]
