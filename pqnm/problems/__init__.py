"""Standard test problems, each plain, with L1 terms and with the paper's robust terms.

>>> problem = get("FDS", "l1", n=5)
>>> problem.starts(3).shape
(3, 5)
"""

import inspect
from collections.abc import Callable
from itertools import combinations
from math import comb
from numbers import Integral

import numpy as np

from pqnm import Box, Problem, Smooth
from pqnm.problems import _convex, _nonconvex
from pqnm.problems._parts import Array, Definition
from pqnm.problems._variants import VARIANTS, nonsmooth

__all__ = ["VARIANTS", "StandardProblem", "get", "names"]

_CONVEX: dict[str, Callable[..., Definition]] = {
    "AP1": _convex.ap1,
    "BK1": _convex.bk1,
    "FDS": _convex.fds,
    "IKK1": _convex.ikk1,
    "JOS1": _convex.jos1,
    "LFR1": _convex.lfr1,
    "LOV1": _convex.lov1,
    "MGH16": _convex.mgh16,
    "MHHM2": _convex.mhhm2,
    "MOP7": _convex.mop7,
    "SD": _convex.sd,
    "SP1": _convex.sp1,
    "TOI4": _convex.toi4,
    "TRIDIA": _convex.tridia,
    "VU2": _convex.vu2,
    "ZDT1": _convex.zdt1,
}
_ALL: dict[str, Callable[..., Definition]] = _CONVEX | {
    "AP3": _nonconvex.ap3,
    "DTLZ2": _nonconvex.dtlz2,
    "HIL1": _nonconvex.hil1,
    "MOP2": _nonconvex.mop2,
    "MOP3": _nonconvex.mop3,
    "MOP5": _nonconvex.mop5,
    "PNR": _nonconvex.pnr,
    "RE21": _nonconvex.re21,
    "VU1": _nonconvex.vu1,
    "ZDT2": _nonconvex.zdt2,
    "ZDT3": _nonconvex.zdt3,
}


class StandardProblem(Problem):
    """A `Problem` that also knows its name, source, bounds, starts and, for some, its front."""

    def __init__(self, name: str, variant: str, definition: Definition) -> None:
        n, m = definition.n, len(definition.objectives)
        lower, upper = (np.full(n, b, dtype=float) for b in (definition.lower, definition.upper))
        smooth = [Smooth(*g) for g in definition.objectives]
        super().__init__(smooth, nonsmooth(variant, m, n), Box(lower, upper), n=n)
        self.name = name
        self.variant = variant
        self.source = definition.source
        self.is_convex = name in _CONVEX
        self.bounds = lower, upper
        self._definition = definition

    def starts(self, count: int = 100, seed: int = 0) -> Array:
        """Rows drawn uniformly within the bounds. A larger count extends a smaller one."""
        _check_integer("count", count, 1)
        _check_integer("seed", seed, 0)
        return np.random.default_rng(seed).uniform(*self.bounds, (count, self._definition.n))

    def known_front(self, n_points: int = 1000) -> Array | None:
        """At most `n_points` rows of F on the exact front, or None where it is not known."""
        import moocore

        m, pareto_set = len(self._definition.objectives), self._definition.pareto_set
        _check_integer("n_points", n_points, m)
        if pareto_set is None or self.variant != "plain":
            return None
        X = np.array([pareto_set(w) for w in _simplex_lattice(m, n_points)], dtype=float)
        F = np.array([[g.fun(x) for g in self._definition.objectives] for x in X])
        return np.unique(F[moocore.is_nondominated(F)], axis=0)


def names(convex: bool | None = None) -> list[str]:
    """The problems' names, sorted: all of them, the convex ones, or the others."""
    return sorted(name for name in _ALL if convex is None or (name in _CONVEX) == convex)


def get(name: str, variant: str = "plain", *, n: int | None = None) -> StandardProblem:
    """The test problem `name`, in any letter case, as "plain", "l1" or "robust".

    `n` sets the number of variables of FDS, JOS1, LFR1, MOP2 and the ZDT problems.
    """
    key, kind = str(name).upper(), str(variant).lower()
    if key not in _ALL:
        raise ValueError(f"name: there is no problem {name!r}. Choose from {', '.join(names())}.")
    if kind not in VARIANTS:
        raise ValueError(f"variant must be one of {', '.join(VARIANTS)}, not {variant!r}.")
    build = _ALL[key]
    if n is not None:
        _check_integer("n", n, 2)
        if inspect.signature(build).parameters:
            return StandardProblem(key, kind, build(int(n)))
        if n != build().n:
            raise ValueError(f"n: {key} always has {build().n} variables, not {n}.")
    return StandardProblem(key, kind, build())


def _check_integer(argument: str, value: object, least: int) -> None:
    if not isinstance(value, Integral) or isinstance(value, bool):
        raise TypeError(f"{argument} must be an integer, not {value!r}.")
    if int(value) < least:
        raise ValueError(f"{argument} must be at least {least}, not {value}.")


def _simplex_lattice(m: int, most: int) -> Array:
    """The finest regular lattice on the unit simplex of R^m with at most `most` points."""
    k = 1
    while comb(k + m, m - 1) <= most:
        k += 1
    cuts = np.array(list(combinations(range(k + m - 1), m - 1)))
    return (np.diff(cuts, prepend=-1, append=k + m - 1) - 1) / k
