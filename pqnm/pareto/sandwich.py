"""A convex front lies between the mixtures of its known points and the planes of their weights.

The largest gap between the two is a proven error, and the facet where it arises gives the next
weights to solve for (Solanki, Appino and Cohon 1993; Rennen, van Dam and den Hertog 2011).

Both polyhedra are open towards worse values. The map f → f / (1 + Σf) keeps planes flat, and takes
the far end of axis i to the point e_i. So Qhull sees two bounded bodies. All values here are scaled
to run from 0 to about 1.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy

from pqnm.support.arrays import Array

MOST_OBJECTIVES = 5  # beyond, the facets are too many
RESOLUTION = 1e-13  # Qhull's rounding
TABLE = 10**6  # entries of a table of points against planes that are formed at once


class Halfspaces(NamedTuple):
    """normals·f ≥ levels, with each normal on the simplex."""

    normals: Array
    levels: Array

    def beyond(self, f: Array) -> tuple[Array, Array]:
        """For each point, the plane that it passes furthest, and by how much."""
        which = []
        depth = []
        for some in np.array_split(f, 1 + len(f) * len(self.levels) // TABLE):
            table = self.levels - some @ self.normals.T
            which.append(table.argmax(axis=1))
            depth.append(table.max(axis=1))
        return np.concatenate(which), np.concatenate(depth)

    def lowest(self, f: Array) -> Array:
        """For each plane, the least normal·f among the points."""
        parts = np.array_split(self.normals, 1 + len(f) * len(self.levels) // TABLE)
        return np.concatenate([(some @ f.T).min(axis=1) for some in parts])


def mixtures(f: Array) -> tuple[Halfspaces, Array]:
    """The facets of all that a mixture of the points dominates, and the points that are corners."""
    count, m = f.shape
    mapped = np.vstack([f / (1 + f.sum(axis=1, keepdims=True)), np.eye(m)])
    hull = _qhull(scipy.spatial.ConvexHull, mapped)
    normals = np.maximum(-hull.equations[:, :-1] - hull.equations[:, -1:], 0)
    facet, slot = np.nonzero(hull.simplices >= count)
    normals[facet, hull.simplices[facet, slot] - count] = 0  # it runs along that axis
    is_real = normals.any(axis=1)
    normals = normals[is_real] / normals[is_real].sum(axis=1, keepdims=True)
    corners = hull.simplices[is_real]
    heights = np.einsum("kcm,km->kc", f[corners % count], normals)
    levels = np.max(heights, axis=1, where=corners < count, initial=-np.inf)
    return Halfspaces(normals, levels), np.unique(corners[corners < count])


def gaps(inner: Halfspaces, outer: Halfspaces, inside: Array) -> Array:
    """For each inner facet, how far the front may lie beyond it, where it is the one to measure by.

    For two objectives that is a distance. For more, it is what all objectives could gain at once.
    `inside` is a point that lies strictly within the outer planes.
    """
    norms = np.linalg.norm(inner.normals, 2 if len(inside) == 2 else 1, axis=1)
    measure = Halfspaces(inner.normals / norms[:, None], inner.levels / norms)
    facets, depths = measure.beyond(_vertices(outer, inside))
    found = np.zeros(len(norms))
    np.maximum.at(found, facets, depths)
    return np.where(found > RESOLUTION, found, 0)


def _vertices(outer: Halfspaces, inside: Array) -> Array:
    """normal·f ≥ level is (normal + level)·u ≥ level, for u = f / (1 + Σf)."""
    sides = np.column_stack([-outer.normals - outer.levels[:, None], outer.levels])
    far_away = np.append(np.ones(len(inside)), -1)
    body = _qhull(
        scipy.spatial.HalfspaceIntersection,
        np.vstack([sides, far_away]),
        inside / (1 + inside.sum()),
    )
    room = 1 - body.intersections.sum(axis=1)
    is_finite = room > 1e3 * RESOLUTION
    return np.asarray(body.intersections[is_finite] / room[is_finite, None])


def _qhull(kind: Any, *data: Array) -> Any:
    try:
        return kind(*data, qhull_options="Qt Q12")
    except scipy.spatial.QhullError:  # points that all but coincide, which a joggle parts
        return kind(*data, qhull_options="QJ")
