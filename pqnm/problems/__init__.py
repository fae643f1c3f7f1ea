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
from types import ModuleType

import numpy as np

from pqnm.model import inputs
from pqnm.model.function import Smooth
from pqnm.model.problem import Problem
from pqnm.model.sets import Box
from pqnm.problems import _convex, _hard, _nonconvex
from pqnm.problems._parts import Array, Definition
from pqnm.problems._variants import DELTA, ONE_POINT, VARIANTS, nonsmooth

__all__ = ["VARIANTS", "StandardProblem", "get", "names"]


def _builders(module: ModuleType, names: str) -> dict[str, Callable[..., Definition]]:
    return {name: getattr(module, name.lower()) for name in names.split()}


_CONVEX = _builders(
    _convex, "AP1 BK1 FDS IKK1 JOS1 LFR1 LOV1 MGH16 MHHM2 MOP7 SD SP1 TOI4 TRIDIA VU2 ZDT1"
)
_NONCONVEX = _builders(_nonconvex, "AP3 DTLZ2 HIL1 MOP2 MOP3 MOP5 PNR RE21 VU1 ZDT2 ZDT3")
_HARD_CONVEX = _builders(_hard, "ILLQ LOGIT LSE WIRE")
_HARD = _HARD_CONVEX | _builders(_hard, "ROSEN")
_STANDARD = _CONVEX | _NONCONVEX
_ALL = _STANDARD | _HARD
_ALL_CONVEX = _CONVEX | _HARD_CONVEX


class StandardProblem(Problem):
    """A `Problem` that also knows its name, source, bounds, starts and, for some, its front.

    Make one with `get`. What it knows is about the published problem, whatever you change later.

    Attributes:
        name: its name, in capitals.
        variant: "plain", "l1" or "robust".
        delta: the size δ of the robust variant's uncertainty sets.
        seed: what picked their shapes.
        one_point_front: whether one point minimises every objective, so that there is no
            trade-off. It is None, for not known, once n, delta or seed is not the usual one.
        source: where it was published.
        is_convex: whether every objective is convex.
        bounds: the lower and the upper bounds, as vectors.

    Examples:
        >>> problem = get("BK1")
        >>> problem.source, problem([0, 0])
        ('Binh and Korn (1996)', array([ 0., 50.]))
    """

    def __init__(
        self, name: str, variant: str, definition: Definition, delta: float = DELTA, seed: int = 0
    ) -> None:
        n = definition.n
        m = len(definition.objectives)
        lower, upper = (np.full(n, b, dtype=float) for b in (definition.lower, definition.upper))
        smooth = [Smooth(*g, convex=name in _ALL_CONVEX) for g in definition.objectives]
        super().__init__(smooth, nonsmooth(variant, m, n, delta, seed), Box(lower, upper), n=n)
        self.name = name
        self.variant = variant
        self.delta = delta
        self.seed = seed
        usual = (n, delta, seed) == (_ALL[name]().n, DELTA, 0)
        self.one_point_front = name in ONE_POINT[variant] if usual else None
        self.source = definition.source
        self.is_convex = name in _ALL_CONVEX
        self.bounds = lower, upper
        self._definition = definition

    def starts(self, count: int = 100, seed: int = 0) -> Array:
        """Rows drawn uniformly within the bounds. A larger count extends a smaller one.

        Args:
            count: the number of starts, at least 1.
            seed: picks the starts.

        Raises:
            TypeError: count or seed is not an integer.
            ValueError: count or seed is too small.

        Examples:
            >>> get("BK1").starts(3).shape
            (3, 2)
        """
        _check_integer("count", count, 1)
        _check_integer("seed", seed, 0)
        return np.random.default_rng(seed).uniform(*self.bounds, (count, self._definition.n))

    def known_front(self, n_points: int = 1000) -> Array | None:
        """At most `n_points` rows of F on the exact front, or None where it is not known.

        Args:
            n_points: the most points to give, at least the number of objectives.

        Raises:
            TypeError: n_points is not an integer.
            ValueError: n_points is too small.

        Examples:
            >>> get("BK1").known_front(3).round(6).tolist()
            [[0.0, 50.0], [12.5, 12.5], [50.0, 0.0]]
        """
        import moocore

        m = len(self._definition.objectives)
        pareto_set = self._definition.pareto_set
        _check_integer("n_points", n_points, m)
        if pareto_set is None or self.variant != "plain":
            return None
        X = np.array([pareto_set(w) for w in _simplex_lattice(m, n_points)], dtype=float)
        F = np.array([[g.fun(x) for g in self._definition.objectives] for x in X])
        return np.unique(F[moocore.is_nondominated(F)], axis=0)


def names(convex: bool | None = None, *, hard: bool = False) -> list[str]:
    """The problems' names, sorted.

    Args:
        convex: True for the convex problems, False for the others, and None for all.
        hard: whether to list the harder set, of larger and badly conditioned problems, in place of
            the standard one.

    Examples:
        >>> names(convex=True)[:3]
        ['AP1', 'BK1', 'FDS']
        >>> names(hard=True)
        ['ILLQ', 'LOGIT', 'LSE', 'ROSEN', 'WIRE']
    """
    chosen = _HARD if inputs.flag("hard", hard) else _STANDARD
    return sorted(name for name in chosen if convex is None or (name in _ALL_CONVEX) == convex)


def get(
    name: str, variant: str = "plain", *, n: int | None = None, delta: float = DELTA, seed: int = 0
) -> StandardProblem:
    """A standard test problem, within its published bounds.

    Args:
        name: one of `names()` or `names(hard=True)`, in any letter case.
        variant: "plain" has h_i = 0, and "l1" has h_i = (i/n)·‖x − (i − 1)‖₁. "robust" has the
            worst case of uᵀx over ‖B_i·u‖∞ ≤ δ, with B₁ = I and the others standard normal.
        n: the number of variables of FDS, JOS1, LFR1, MOP2, the ZDT problems and the harder set,
            at least 2.
        delta: δ > 0, for the robust variant.
        seed: picks that variant's matrices B_i.

    Raises:
        TypeError: n or seed is not an integer, or delta is not a number.
        ValueError: there is no such name or variant, the problem cannot have n variables, or delta
            or seed is out of range or is given for another variant.

    Examples:
        >>> problem = get("fds", "l1", n=5)
        >>> problem.m, problem.n
        (3, 5)
        >>> get("TOI4", "robust").one_point_front
        True
    """
    key = str(name).upper()
    kind = str(variant).lower()
    if key not in _ALL:
        known = ", ".join(names() + names(hard=True))
        raise ValueError(f"name: there is no problem {name!r}. Choose from {known}.")
    if kind not in VARIANTS:
        raise ValueError(f"variant must be one of {', '.join(VARIANTS)}, not {variant!r}.")
    delta = inputs.number("delta", delta, 0)
    _check_integer("seed", seed, 0)
    if kind != "robust" and (delta, seed) != (DELTA, 0):
        raise ValueError(f"delta and seed belong to the robust variant, but variant is {kind!r}.")
    build = _ALL[key]
    if n is not None:
        _check_integer("n", n, 2)
    takes_n = bool(inspect.signature(build).parameters)
    definition = build(int(n)) if n is not None and takes_n else build()
    if n not in (None, definition.n):
        raise ValueError(f"n: {key} always has {definition.n} variables, not {n}.")
    return StandardProblem(key, kind, definition, delta, int(seed))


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
