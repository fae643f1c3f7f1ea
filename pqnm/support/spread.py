"""Choose among points of the objectives' space, in which each range is scaled to 1."""

import numpy as np
import scipy

from pqnm.support.arrays import Array


def nondominated(F: Array) -> Array:
    """Which rows no other one dominates. Of equal rows, only the first counts."""
    import moocore

    if F.shape[1] == 1:
        return np.arange(len(F)) == F.argmin()
    return np.asarray(moocore.is_nondominated(F))


def farthest(points: Array, known: Array, count: int, least: float) -> Array:
    """Pick the point farthest from the known ones and earlier picks, while that exceeds `least`."""
    tree = scipy.spatial.KDTree(points)
    distances = scipy.spatial.KDTree(known).query(points)[0]
    picks: list[int] = []
    while len(picks) < count and distances.max(initial=0) > least:
        pick = int(distances.argmax())
        picks.append(pick)
        near = tree.query_ball_point(points[pick], distances[pick])
        to_the_pick = np.linalg.norm(points[near] - points[pick], axis=1)
        distances[near] = np.minimum(distances[near], to_the_pick)
    return np.array(picks, dtype=int)


def apart(points: Array, least: float, n_fixed: int) -> Array:
    """Which points are not within `least` of an earlier one that counts. The first ones all do."""
    counts = np.ones(len(points), dtype=bool)
    for earlier, later in sorted(scipy.spatial.KDTree(points).query_pairs(least)):
        if counts[earlier] and later >= n_fixed:
            counts[later] = False
    return counts
