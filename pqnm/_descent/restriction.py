"""A problem in some of its variables, with the others held where they are."""

from dataclasses import dataclass

import numpy as np

from pqnm._base.arrays import Array
from pqnm._forms.region import Region
from pqnm._forms.rows import Kinks
from pqnm._instance import Instance
from pqnm.nonsmooth import NonsmoothTerm
from pqnm.sets import Set


def separable(problem: Instance) -> bool:
    """Whether each h_i is a sum over the variables, and the feasible set a polyhedron."""
    plain = (h is None or (h.kinks is not None and h.kinks.K is None) for h in problem.nonsmooth)
    return all(plain) and not problem.region.curved


def kinks_of(problem: Instance) -> list[Kinks | None]:
    return [None if h is None else h.kinks for h in problem.nonsmooth]


def breakpoints(problem: Instance) -> Array:
    """The bounds and kinks of a separable problem, in rows. Where there is none, it is infinite."""
    kinks = [k for k in kinks_of(problem) if k is not None]
    return np.array([*problem.box, *(np.where(k.left < k.right, k.center, np.inf) for k in kinks)])


def suits_working_sets(problem: Instance) -> bool:
    """Whether variables have places to rest, and every term gets cheaper without those that do."""
    first, zero = np.arange(1), np.zeros(problem.n)
    return (
        separable(problem)
        and bool(np.isfinite(breakpoints(problem)).any())
        and all(term.restricted(first, zero) is not None for term in problem.smooth)
        and all(diagonal is not None for diagonal in problem.diagonals)
    )


def restricted(problem: Instance, keep: Array, x: Array) -> Instance:
    """The problem in the variables `keep`, which x must satisfy. Its F is off by a constant."""
    held = x.copy()
    held[keep] = 0
    smooth = [term.restricted(keep, held) for term in problem.smooth]
    nonsmooth = [None if k is None else _SlicedKinks(k, keep) for k in kinks_of(problem)]
    part = Instance([term for term in smooth if term is not None], nonsmooth, [], len(keep))
    part.region = _NonEmpty(problem.region.name, [_Slice(problem.region, keep, x)], len(keep))
    part.signs, part.width = problem.signs, problem.width[keep]
    part.diagonals = [None if whole is None else whole[keep] for whole in problem.diagonals]
    return part


class _SlicedKinks(NonsmoothTerm):
    def __init__(self, whole: Kinks, keep: Array) -> None:
        self.kinks = Kinks(None, whole.center[keep], whole.left[keep], whole.right[keep])


class _NonEmpty(Region):
    def _is_empty(self) -> bool:
        return False


@dataclass
class _Slice(Set):
    """A polyhedron, cut through its point x."""

    region: Region
    keep: Array
    x: Array

    def bounds(self) -> tuple[Array, Array]:
        return self.region.lower[self.keep], self.region.upper[self.keep]

    def rows(self, n: int) -> tuple[Array, Array, Array]:
        region, K = self.region, self.region.K[:, self.keep]
        ends = np.array([region.lower[region.n :], region.upper[region.n :]])
        # Measured from x, so that its rounding error cannot leave the slice empty.
        lower, upper = ends - (region.K @ self.x).clip(*ends) + K @ self.x[self.keep]
        return K, lower, upper
