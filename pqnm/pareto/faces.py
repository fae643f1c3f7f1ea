"""A linear problem's front is flat between its vertices, so mixtures of them need no solve."""

import numpy as np
from scipy import sparse

from pqnm._base.arrays import Array, norms
from pqnm.pareto.sandwich import RESOLUTION, facets
from pqnm.pareto.search import SAME_POINT, Search, shares
from pqnm.pareto.spread import ONE_POINT, farthest
from pqnm.result import Result

SITES = 8  # candidates for each point that is wanted
_MIXED = "A mixture of optimal vertices on one face of the front, so it is Pareto optimal."


def fill_faces(search: Search, vertices: Array, n_points: int) -> None:
    """Add mixtures in the largest empty parts of the faces that no other mixture dominates.

    A face is such if the facets that hold it weigh every objective between them.
    """
    inner, rng, m = facets(search, vertices), search.rng, search.problem.m
    real, count = inner.corners >= 0, SITES * max(n_points, 100)
    corners = np.where(real, inner.corners, inner.corners.max(axis=1, keepdims=True))
    width, dimension = norms(np.ptp(search.scaled(corners), axis=1)), real.sum(axis=1) - 1
    size = width**dimension * (dimension > 0)
    parents = corners[rng.choice(len(size), count, p=size / size.sum())]
    share, edges = shares(rng.exponential(size=(count, m))), rng.random(count) < 1 / 4
    parents[edges] = rng.permuted(parents[edges], axis=1)[:, np.minimum(np.arange(m), 1)]

    holds = sparse.csr_array((real[real], (inner.corners[real], np.nonzero(real)[0])))
    shared = holds[parents[:, 0]]
    for rows in parents.T[1:]:
        shared = shared.multiply(holds[rows])
    normals = shared.astype(float) @ inner.normals[: holds.shape[1]]
    good = np.flatnonzero((normals > RESOLUTION).all(axis=1))
    sites = np.einsum("kp,kpi->ki", share[good], search.scaled(parents[good]))
    known = search.scaled(search.update_front())
    if len(new := good[farthest(sites, known, n_points - len(known), ONE_POINT)]):
        add_mixtures(search, parents[new], share[new], normals[new])


def add_mixtures(search: Search, parents: Array, share: Array, normals: Array) -> None:
    """Record mixtures on faces that have these scaled normals."""
    X = search.problem.region.clip(search.interpolate(parents, share)[0])
    fun = search.problem.signs * (search.values(X) + search.problem.constants)
    route, weights = search.results[parents[0, 0]].route, shares(normals / search.span)
    corners = search.scaled(parents)  # an edge has many normals, and so no rates of exchange
    ranks = np.linalg.matrix_rank(corners - corners[:, :1], 0.1**SAME_POINT)
    runs = []
    for x, f, w, rank in zip(X, fun, weights, ranks, strict=True):
        runs.append(Result(x, f, "converged", _MIXED, 0, 1, 0, w, 0.0, route, None))
        runs[-1].prices = w if rank == len(w) - 1 else None
    search.record(runs, np.full(len(runs), np.inf))
