"""The values and the given gradients of a problem for one run, which are counted here."""

import numpy as np

from pqnm.model.instance import Instance
from pqnm.support.arrays import Array

OFF_THE_BOUND = 1e-12  # of a variable's range: where an infinite slope on a bound is read instead


class Count:
    """The points at which something was asked for. A user's function is called once at each."""

    def __init__(self, is_cached: bool) -> None:
        self.total = 0
        self._seen: set[int] | None = set() if is_cached else None

    def add(self, X: Array) -> None:
        if self._seen is None:
            self.total += len(X)
            return
        before = len(self._seen)
        self._seen.update(hash(x.tobytes()) for x in X + 0.0)  # adding 0 turns −0 into 0
        self.total += len(self._seen) - before


class Oracle:
    def __init__(self, problem: Instance) -> None:
        self.problem = problem
        self.nfev = Count(bool(problem.functions))
        self.njev = Count(bool(problem.functions))

    def values(self, x: Array) -> tuple[Array, Array]:
        """g and h, without the terms' constants."""
        X = x[None]
        self.nfev.add(X)
        g, h = self.problem.values(X)
        return g[0], h[0]

    def samples(self, i: int, X: Array) -> Array:
        """At each row, the part of g_i that has no gradient; or all of it, if it has one."""
        self.nfev.add(X)
        return np.asarray(self.problem.sampled[i].value(X))

    def gradients(self, x: Array, objectives: list[int]) -> Array:
        """Those of these objectives, as far as they need no differences. The rest count as zero."""
        X = x[None]
        G = np.zeros((self.problem.m, len(x)))
        given = [i for i in objectives if self.problem.given[i] is not None]
        if given:
            self.njev.add(X)
        for i in given:
            G[i] = self.problem.given[i].gradient(X)[0]
            if i in self.problem.handwritten and not np.isfinite(G[i]).all():
                G[i] = self._beside_the_bounds(i, x)
        return G

    def _beside_the_bounds(self, i: int, x: Array) -> Array:
        """A slope may be infinite on a bound, as that of √x is at 0. A steep one stands in."""
        lower, upper = self.problem.box
        inwards = 1.0 * (x == lower) - (x == upper)
        reach = np.where(np.isfinite(upper - lower), upper - lower, 1) + abs(x)
        inside = x + OFF_THE_BOUND * inwards * reach
        return np.asarray(self.problem.given[i].gradient(inside[None])[0])
