"""A batch of subproblems (8), and their solutions. Row k of every array belongs to run k."""

from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np

from pqnm.inputs import Array

# How well a subproblem was solved. WEIGHTED: d is exact for weights that may not be the best.
# If that d is small, x is nearly stationary for those weights, which is all that a stop needs.
EXACT, WEIGHTED, INEXACT, FAILED = range(4)


class Batch:
    """Arrays that are indexed together. One with a single row is shared by all runs."""

    def __getitem__(self, rows: Array) -> Self:
        taken = object.__new__(type(self))
        size, rows = len(self), np.flatnonzero(rows) if rows.dtype == bool else rows
        vars(taken).update(
            {k: v.take(rows, 0) if len(v) == size else v for k, v in vars(self).items()}
        )
        return taken

    def __setitem__(self, rows: Array, other: Self) -> None:
        for name, value in vars(self).items():
            value[rows] = getattr(other, name)

    def only(self, *names: str) -> Self:
        """A view of some fields, to save copying the others."""
        view = object.__new__(type(self))
        vars(view).update({name: getattr(self, name) for name in names})
        return view

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))


@dataclass
class Models(Batch):
    """Minimise max(offset + mix @ model(d)) + ω/2‖d‖², model_i being term i of (7).

    The paper's (8) has mix = I and offset = 0. A diagonal mix changes the objectives' units,
    a mix of one row is a weighted sum, and an offset aims the step at a reference point.
    """

    x: Array  # (k, n)
    G: Array  # (k, m, n): the gradients
    B: Array  # (k, m, n, n), or (k, m, 1, 1) for multiples of the identity
    h: Array  # (k, m): h_i(x)
    mix: Array  # (k, terms, m), not negative
    offset: Array  # (k, terms)
    omega: Array  # (k,)
    lam: Array  # (k, terms): a guess at the multipliers
    length: Array  # (k,): a typical ‖x‖, beside which rounding errors are judged

    @classmethod
    def plain(cls, x: Array, G: Array, B: Array, h: Array, mix: Array, omega: float) -> Self:
        """Subproblems with one mix and one ω, no offsets and no guesses."""
        k, terms = len(x), len(mix)
        offset, lam = np.zeros((k, terms)), np.full((k, terms), 1 / terms)
        return cls(x, G, B, h, np.tile(mix, (k, 1, 1)), offset, np.full(k, omega), lam, norms(x))


@dataclass
class Steps(Batch):
    d: Array
    theta: Array  # the max at d: (7)
    dh: Array  # h_i(x + d) - h_i(x)
    lam: Array  # the multipliers, on the simplex
    quality: Array  # EXACT, INEXACT or FAILED
    error: Array  # how far θ may be from the true optimum's
    promise: Array  # θ, or the bound on it (Lemma 7) where that error has pushed θ above it


class Route(Protocol):
    """A way to solve the subproblems."""

    name: str
    tilt: float  # the smallest weight that the route can tell from zero
    coarse: bool  # whether d has only about six digits, relative to x

    def solve(self, models: Models) -> Steps: ...


def dots(a: Array, b: Array) -> Array:
    """Inner products along the last axis. No row's rounding depends on the rest of the batch."""
    result: Array = np.einsum("...j,...j->...", a, b)
    return result


def norms(a: Array) -> Array:
    return np.sqrt(dots(a, a))


def apply(A: Any, x: Array) -> Array:
    """A @ x[k] for each row k of x; A is one matrix, dense or sparse, or one for each row."""
    if not isinstance(A, np.ndarray):
        return np.ascontiguousarray((A @ x.T).T)
    if A.shape[-1] * A.shape[-2] <= 400:  # BLAS rounds differently from one CPU to the next
        return dots(A, x[..., None, :])
    result: Array = (A @ x[..., None])[..., 0]
    return result
