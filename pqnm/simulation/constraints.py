"""One call of a simulation: the objectives, the constraint functions and the linear rows."""

import numpy as np

from pqnm.model.instance import Instance
from pqnm.support.arrays import Array


class Conditions:
    """It turns lower ≤ c(x) ≤ upper into values that must be ≤ 0, and values that must be 0.

    How many values a constraint function has is known only once it has returned some.
    """

    def __init__(self, problem: Instance) -> None:
        self._problem = problem
        self._functions = problem.nonlinear
        self._K = problem.region.K
        self._sizes = [0] * len(self._functions)
        self._rows = np.zeros(0, dtype=int)
        self._signs = self.bounds = np.zeros(0)
        self._is_laid_out = False
        self.is_equation = np.zeros(0, dtype=bool)
        self.titles: list[str] = []

    @property
    def has_slopes(self) -> bool:
        return not self._problem.differenced and all(c.jac for c in self._functions)

    @np.errstate(all="ignore")  # a value that is not finite marks a point outside the domain
    def simulate(self, x: Array) -> list[Array]:
        """F, and the values of each constraint function, and of the linear rows."""
        F = np.array([term.value(x[None])[0] for term in self._problem.smooth])
        return [F, *(function.values(x) for function in self._functions), self._K @ x]

    def in_order(self, outputs: list[Array]) -> Array:
        """F and then the constraints, as one vector. It is all NaN if any part is not finite."""
        F, *parts = outputs
        if not all(np.isfinite(part).all() for part in outputs):
            return np.full(len(F) + len(self._rows), np.nan)
        if not self._is_laid_out:
            self._lay_out([len(part) for part in parts[:-1]])
        for function, size, part in zip(self._functions, self._sizes, parts, strict=False):
            function.check_size(len(part), size)
        return np.append(F, self._signs * (np.concatenate(parts)[self._rows] - self.bounds))

    def slopes(self, x: Array) -> Array:
        gradients = [term.gradient(x[None])[0] for term in self._problem.smooth]
        own = [c.slopes(x, size) for c, size in zip(self._functions, self._sizes, strict=True)]
        rows = np.vstack([*own, self._K])[self._rows]
        return np.vstack([*gradients, self._signs[:, None] * rows])

    def _lay_out(self, sizes: list[int]) -> None:
        region = self._problem.region
        n = self._problem.n
        sides = [c.sides(size) for c, size in zip(self._functions, sizes, strict=True)]
        lower, upper = np.hstack([*sides, [region.lower[n:], region.upper[n:]]])
        is_equal = lower == upper
        above = np.flatnonzero(np.isfinite(upper))
        below = np.flatnonzero(np.isfinite(lower) & ~is_equal)
        self._sizes = sizes
        self._rows = np.append(above, below)
        self._signs = np.append(np.ones(len(above)), -np.ones(len(below)))
        self.bounds = np.append(upper[above], lower[below])
        self.is_equation = is_equal[self._rows]
        self._is_laid_out = True

        pairs = zip(self._functions, sizes, strict=True)
        titles = [f"entry {k} of {c.name}" for c, size in pairs for k in range(size)]
        titles += ["a linear constraint"] * len(self._K)
        self.titles = [titles[row] for row in self._rows]
