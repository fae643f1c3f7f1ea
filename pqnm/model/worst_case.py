"""The worst case max uᵀx over a bounded set (24), where it is no sum of kinks."""

from functools import cached_property
from typing import Any

import numpy as np

from pqnm.convex.question import UNBOUNDED, Limits, Question
from pqnm.model.region import Region
from pqnm.model.sets import Box
from pqnm.support.arrays import Array, apply, generic_direction

FAR_OFF = 1e6  # times the size of the set: such a bound only stands for none, and costs digits


class OverEllipsoid:
    """It is center·x + ‖shapeᵀx‖."""

    def __init__(self, center: Array, shape: Any) -> None:
        self.center = center
        self.shape = shape

    def value(self, X: Array) -> Array:
        return np.asarray(X @ self.center + np.linalg.norm(apply(self.shape.T, X), axis=1))

    def expression(self, x: Any) -> Any:
        import cvxpy as cp

        return self.center @ x + cp.norm(self.shape.T @ x)

    def slopes(self) -> Array:
        return np.asarray(abs(self.center) + np.sqrt((self.shape**2).sum(axis=1)))


class OverRegion:
    """cvxpy states it by its dual, which for a polyhedron is (25). A solver finds its values."""

    def __init__(self, region: Region) -> None:
        self.region = region

    def value(self, X: Array) -> Array:
        return np.array([self._statement.value(x) if x.any() else 0.0 for x in X])

    def expression(self, x: Any) -> Any:
        import cvxpy as cp

        u = cp.Variable(self.region.n)
        return cp.suppfunc(u, self.region.constraints(u))(x)

    def slopes(self) -> Array:
        """Roughly the largest |u_j| in the set."""
        seen = np.nan_to_num([abs(answer.x) for answer in self._extremes]).max(axis=0)
        return np.where(seen > 0, seen, seen.max() * self.region.unit / self.region.unit.max())

    def is_bounded(self) -> bool:
        return all(answer.status != UNBOUNDED for answer in self._extremes)

    def without_far_bounds(self) -> "OverRegion":
        """The same bounded set. A solver would have to weigh its sides against those bounds."""
        region = self.region
        size = self.slopes()
        is_far = np.isfinite(region.box) & (abs(region.box) > FAR_OFF * size)
        if not is_far.any():
            return self
        lower, upper = np.where(is_far, [[-np.inf], [np.inf]], region.box)
        others = [s for s in region.sets if not isinstance(s, Box)]
        loose = OverRegion(Region([Box(lower, upper), *others], region.n))
        is_the_same = loose.is_bounded() and np.all(loose.slopes() < np.sqrt(FAR_OFF) * size)
        return loose if is_the_same else self

    @cached_property
    def _statement(self) -> Any:
        from pqnm.model.statement import Statement

        return Statement.of("WorstCase", self.expression, self.region.n)

    @cached_property
    def _extremes(self) -> list[Any]:
        """Along any ray that leaves the set, a generic cost or its negative falls without end."""
        import cvxpy as cp

        from pqnm.convex.engine import CvxpyEngine
        from pqnm.convex.model import Model
        from pqnm.convex.trees import LOCK

        slope = generic_direction(self.region.n) / self.region.unit
        slopes = np.array([slope, -slope])
        with LOCK:
            u = cp.Variable(self.region.n)
            costs = [row @ u for row in slopes]
            model = Model([u], self.region.constraints(u), costs, values=slopes.dot)
        questions = [Question(weights, Limits.none(2)) for weights in np.eye(2)]
        with CvxpyEngine(model) as engine:
            return list(engine.answer(questions))
