"""Sort an objective into F = g + h, as in (2). Each side is one term, which may be a sum."""

import copy
import operator
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from pqnm.model.frames import Labels
from pqnm.model.inputs import SMALL_MATRIX
from pqnm.model.kinks import Kinks
from pqnm.model.nonsmooth import NonsmoothTerm
from pqnm.model.smooth import Linear
from pqnm.model.terms import SmoothTerm, Sum, Term
from pqnm.support.arrays import Array


def split(objective: Term, cost: Term | None) -> tuple[SmoothTerm, NonsmoothTerm | None]:
    """The g and h of an objective with a further cost. A lone term stands for itself."""
    own = whole(objective, cost)
    g = [(factor, term) for factor, term in own.pairs if isinstance(term, SmoothTerm)]
    h = [(factor, term) for factor, term in own.pairs if not isinstance(term, SmoothTerm)]
    g = g or [(1.0, Linear(0))]
    smooth = _one(SmoothSum, g, own.constant, own.sign)
    nonsmooth = _one(NonsmoothSum, h, 0, 1) if h else None
    return smooth, nonsmooth


def whole(objective: Term, cost: Term | None) -> Sum:
    """The two as one sum, without the zero that stands in for a missing g."""
    a = objective.as_sum()
    b = cost.as_sum() if cost else Sum([], [])
    pairs = [(factor, term) for factor, term in a.pairs + b.pairs if not _is_zero(term)]
    terms = [term for _, term in pairs]
    factors = [factor for factor, _ in pairs]
    return Sum(terms, factors, a.constant + b.constant, a.sign)


class _Total(Sum):
    def _total(self, read: Callable[[Any], Any], bound: bool = False) -> Any:
        """The weighted sum of what is read off each term, or None if one of them has none.

        A `bound` on a term's curvature holds for its negative too, so the factors lose their signs.
        """
        total = 0
        for factor, term in zip(self.factors, self.terms, strict=True):
            found = read(term)
            if found is None:
                return None
            total = total + (abs(factor) if bound else factor) * found
        return total

    def value(self, X: Array) -> Array:
        return self._total(lambda term: term.value(X))


class SmoothSum(_Total, SmoothTerm):
    """It knows what all of its terms know. Under `Maximize`, some factors are negative."""

    def __init__(
        self, terms: Sequence[Any], factors: Sequence[float], constant: float, sign: float
    ) -> None:
        super().__init__(terms, factors, constant, sign)
        self.c = constant + self._total(lambda term: term.c)
        for name in "convex", "quadratic", "has_gradient", "has_hessian":
            setattr(self, name, all(getattr(term, name) for term in terms))

    @property
    def last_error(self) -> Exception | None:  # type: ignore[override]
        return next((term.last_error for _, term in self.pairs if term.last_error), None)

    @property
    def has_expression(self) -> bool:
        return all(term.has_expression for _, term in self.pairs)

    def gradient(self, X: Array) -> Array:
        return self._total(lambda term: term.gradient(X))

    def hessian(self, x: Array) -> Array:
        return self._total(lambda term: term.hessian(x))

    def diagonal(self, n: int) -> Array | None:
        return self._total(lambda term: term.diagonal(n), bound=True)

    def lipschitz(self, unit: Array | None = None) -> float | None:
        return self._total(lambda term: term.lipschitz(unit), bound=True)

    def restricted(self, keep: Array, x: Array) -> SmoothTerm | None:
        terms = [term.restricted(keep, x) for _, term in self.pairs]
        return SmoothSum(terms, self.factors, 0.0, self.sign) if all(terms) else None

    def labelled(self, labels: Labels | None) -> Self:
        terms = tuple(term.labelled(labels) for _, term in self.pairs)
        if all(map(operator.is_, terms, self.terms)):
            return self
        total = copy.copy(self)
        total.terms = terms
        return total


class NonsmoothSum(_Total, NonsmoothTerm):
    """The kernel can take it if all of its terms are kinks."""

    def sized(self, name: str, n: int) -> Self:
        total = copy.copy(self)
        terms = tuple(term.sized(name, n) for _, term in self.pairs)
        total.terms = terms
        if all(term.kinks for term in terms):
            total.kinks = _stacked([(factor, term.kinks) for factor, term in total.pairs], n)
        return total

    @cached_property
    def error(self) -> float:  # type: ignore[override]
        return max(term.error for _, term in self.pairs)

    @cached_property
    def has_domain(self) -> bool:  # type: ignore[override]
        return any(term.has_domain for _, term in self.pairs)

    @cached_property
    def slopes(self) -> Array | None:
        return self._total(lambda term: term.slopes)

    def steepness(self, X: Array, step: Array) -> Array:
        return self._total(lambda term: term.steepness(X, step))


def _one(kind: Any, pairs: Sequence[tuple[float, Any]], constant: float, sign: float) -> Any:
    factors, terms = zip(*pairs, strict=True)
    lone = factors == (1,) and constant == 0 and sign == 1
    return terms[0] if lone else kind(terms, factors, constant, sign)


def _is_zero(term: Term) -> bool:
    return type(term) is Linear and term.n is None and not term.q and not term.c


def _stacked(pairs: Sequence[tuple[float, Kinks]], n: int) -> Kinks:
    first = pairs[0][1]
    scaled = [(k.center, f * k.left, f * k.right) for f, k in pairs]
    if all(k.K is first.K and np.array_equal(k.center, first.center) for _, k in pairs):
        return Kinks(first.K, first.center, *np.sum(scaled, axis=0)[1:])
    blocks = [sparse.eye_array(n) if k.K is None else sparse.coo_array(k.K) for _, k in pairs]
    K = sparse.vstack(blocks, format="csr")
    if K.shape[0] * n <= SMALL_MATRIX:
        K = K.toarray()
    return Kinks(K, *np.hstack(scaled))
