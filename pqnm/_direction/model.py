"""A batch of subproblems (8), and their solutions. Row k of every array belongs to run k."""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from pqnm._base.arrays import Array, Batch, norms


@dataclass
class Models(Batch):
    """Minimise max(offset + mix @ model(d)) + ω/2‖d / unit‖², model_i being term i of (7).

    The paper's (8) has mix = I, offset = 0 and unit = 1. A diagonal mix rescales the objectives,
    a mix of one row is a weighted sum, and an offset aims the step at a reference point.
    """

    x: Array  # (k, n)
    G: Array  # (k, m, n): the gradients
    B: Array  # (k, m, n, n), or (k, m, 1, 1) for multiples of diag(1 / unit²)
    h: Array  # (k, m): h_i(x)
    mix: Array  # (k, terms, m), not negative
    offset: Array  # (k, terms)
    omega: Array  # (k,)
    lam: Array  # (k, terms): a guess at the multipliers
    length: Array  # (k,): a typical ‖Δx / unit‖, beside which rounding errors are judged
    unit: Array  # (k, n): a change of each variable that matters about as much as the others'

    @classmethod
    def plain(cls, x: Array, G: Array, B: Array, h: Array, mix: Array, omega: float) -> Self:
        """Subproblems with one mix and one ω, no offsets and no guesses."""
        k, terms = len(x), len(mix)
        offset, lam = np.zeros((k, terms)), np.full((k, terms), 1 / terms)
        mixes, omegas = np.tile(mix, (k, 1, 1)), np.full(k, omega)
        return cls(x, G, B, h, mixes, offset, omegas, lam, norms(x), np.ones_like(x))


@dataclass
class Steps(Batch):
    d: Array
    theta: Array  # the max at d: (7)
    dh: Array  # h_i(x + d) - h_i(x)
    lam: Array  # the multipliers, on the simplex
    quality: Array  # EXACT, WEIGHTED, INEXACT or FAILED
    error: Array  # how far θ may be from the true optimum's
    theta_bound: Array  # θ, or the bound on it (Lemma 7) where that error has pushed θ above it

    @classmethod
    def single(cls, *parts: Array | float) -> Self:
        """A batch of one run."""
        return cls(*(np.asarray(part)[None] for part in parts))


class Route(Protocol):
    """A way to solve the subproblems."""

    name: str
    augmentation: float  # the smallest weight that the route can tell from zero
    coarse: bool  # whether Clarabel solves them all: one at a time, and to fewer digits

    def solve(self, models: Models) -> Steps: ...
