"""The intersection of some sets: bounds and rows for the kernel, and a model in cvxpy."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pqnm.convex.question import INFEASIBLE
from pqnm.model.kinks import Kinks, balancing, inverse, merge_rows
from pqnm.model.sets import Set
from pqnm.support.arrays import ROUNDING, Array, apply

if TYPE_CHECKING:
    from pqnm.convex.model import Model


class Region:
    """lower ≤ (x, Kx) ≤ upper, and x in each of the curved sets."""

    def __init__(self, sets: Sequence[Set], n: int) -> None:
        self.sets = sets
        self.n = n
        self.curved = any(s.curved for s in sets)

        no_rows = np.zeros((0, n)), np.zeros(0), np.zeros(0)
        blocks = [no_rows, *(s.rows(n) for s in sets)]
        A, least, most = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
        is_used = A.any(axis=1)
        self.K, index, factor = merge_rows(A[is_used])
        sides = np.sort([least[is_used] / factor, most[is_used] / factor], axis=0)

        lower = np.full(n + len(self.K), -np.inf)
        upper = np.full(n + len(self.K), np.inf)
        np.maximum.at(lower, index, sides[0])
        np.minimum.at(upper, index, sides[1])
        for s in sets:
            lower[:n] = np.maximum(lower[:n], s.bounds()[0])
            upper[:n] = np.minimum(upper[:n], s.bounds()[1])
        self.lower = np.minimum(lower, upper)
        self.upper = upper

        are_crossed = lower - upper > ROUNDING * abs(upper)
        excludes_zero = (least > 0) | (most < 0)
        self._is_plainly_empty = are_crossed.any() or excludes_zero[~is_used].any()
        self.box = np.array([self.lower[:n], self.upper[:n]])
        self.has_bounds = bool(np.isfinite(self.box).any())
        self.is_box = not self.curved and not len(self.K)

    def check(self, name: str) -> None:
        """Refuse a region that is empty."""
        if self._is_plainly_empty or self._is_proven_empty():
            raise ValueError(f"{name} is empty: no point meets all of its conditions.")

    def constraints(self, x: Any) -> list[Any]:
        """In cvxpy."""
        return [constraint for s in self.sets for constraint in s.stated(x)]

    def clip(self, X: Array) -> Array:
        """Undo the rounding error that would leave a point just outside its bounds."""
        return X.clip(*self.box) if self.has_bounds else X

    def breaks_a_row(self, X: Array, tolerance: float = ROUNDING) -> Array:
        """Which points miss a bound or a row by more than this share of their size."""
        t = np.hstack([X, apply(self.K, X)])
        excess = np.maximum(self.lower - t, t - self.upper)
        own_sizes = np.minimum(self.width, abs(X).max(axis=1, keepdims=True, initial=0))
        sizes = np.hstack([own_sizes, apply(abs(self.K), abs(X))])
        return np.asarray(np.any(excess > tolerance * sizes, axis=1))

    @cached_property
    def width(self) -> Array:
        """How far each variable can range, by its bounds and by any row that bounds it."""
        lower, upper = self.box
        width = upper - lower
        rows = zip(self.K, self.lower[self.n :], self.upper[self.n :], strict=True)
        for row, least, most in rows:
            used = np.flatnonzero(row)
            lowest, highest = np.sort(row[used] * self.box[:, used], axis=0).sum(axis=1)
            room = max(min(most - lowest, highest - least), 0)
            width[used] = np.minimum(width[used], room / abs(row[used]))
        return np.asarray(width)

    @cached_property
    def unit(self) -> Array:
        """The sizes of the variables beside one another, as far as the sets' numbers show them."""
        if self.curved:
            from pqnm.convex.scaling import guessed

            program = self.model.program
            return np.asarray(abs(program.reader[: self.n]) @ guessed(program).scale)
        unit = 1 / balancing(self.K)[1]
        return np.where(self.K.any(axis=0), unit, np.median(unit))

    @cached_property
    def inside(self) -> Array:
        """A feasible point: the middle of a box, or else any."""
        if (point := self._plain_point()) is not None:
            return point
        from pqnm.convex.engine import some_answer

        return self.clip(np.nan_to_num(some_answer(self.model).x))

    @cached_property
    def model(self) -> "Model":
        import cvxpy as cp

        from pqnm.convex.model import Model
        from pqnm.convex.trees import LOCK

        with LOCK:
            x = cp.Variable(self.n)
            return Model([x], self.constraints(x))

    def parallelotope(self) -> Kinks | None:
        """The support function as kinks, if the region is lower ≤ Su ≤ upper with S invertible."""
        is_used = np.isfinite(self.lower) | np.isfinite(self.upper)
        left = self.lower[is_used]
        right = self.upper[is_used]
        if self.curved or len(left) != self.n or not np.isfinite([left, right]).all():
            return None
        if self.is_box:
            return Kinks(None, np.zeros(self.n), left, right)
        S = np.vstack([np.eye(self.n), self.K])[is_used]
        K = inverse(S.T)
        return None if K is None else Kinks(K, np.zeros(self.n), left, right)

    def _plain_point(self) -> Array | None:
        """A feasible point, if one can be had without a solver."""
        is_bounded = np.isfinite(self.box).all(axis=0)
        middle = self.clip(np.where(is_bounded, self.box, 0).mean(axis=0))
        if self.is_box:
            return middle
        if self.curved:
            has_other_variables = self.model.layout.size > self.n
            return None if has_other_variables or not self.model.holds_at(middle, 0) else middle
        t = self.K @ middle
        missed = t.clip(self.lower[self.n :], self.upper[self.n :]) - t
        point = middle + np.linalg.lstsq(self.K, missed)[0] if missed.any() else middle
        return None if self.breaks_a_row(point[None])[0] else point

    def _is_proven_empty(self) -> bool:
        if self._plain_point() is not None:
            return False
        from pqnm.convex.engine import any_point

        return any_point(self.model) == INFEASIBLE
