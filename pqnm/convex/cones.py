"""The cones in which the rows of a program lie."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pqnm.support.arrays import Array

ZERO = "zero"  # s = 0
NONNEG = "nonneg"  # s ≥ 0
NORM = "norm"  # s₀ ≥ ‖s₁…‖
ROTATED = "rotated"  # 2·s₀·s₁ ≥ ‖s₂…‖²
PSD = "psd"  # the upper triangle of a matrix, by columns, and √2 times as large off the diagonal
EXP = "exp"  # s₁·exp(s₀/s₁) ≤ s₂
POWER = "power"  # Π s_i^powers_i ≥ |s_last|


class Cone(NamedTuple):
    kind: str
    size: int
    powers: tuple[float, ...] = ()


class Cones:
    """Cones, one after another. A *block* is one curved cone, or one linear row."""

    def __init__(self, cones: Sequence[Cone]) -> None:
        self.cones = tuple(cone for cone in cones if cone.size)
        self.sizes = np.array([cone.size for cone in self.cones], dtype=int)
        self.firsts = np.cumsum(self.sizes) - self.sizes
        self.n_rows = int(self.sizes.sum())
        self._kinds = np.array([cone.kind for cone in self.cones], dtype=str)
        self.is_equation = np.repeat(self._kinds == ZERO, self.sizes)
        self.is_linear = self.is_equation | np.repeat(self._kinds == NONNEG, self.sizes)

    def __iter__(self) -> Iterator[tuple[Cone, Array]]:
        """Each cone, with its rows."""
        for cone, first in zip(self.cones, self.firsts, strict=True):
            yield cone, np.arange(first, first + cone.size)

    def first_rows(self, kind: str) -> Array:
        return np.asarray(self.firsts[self._kinds == kind])

    @cached_property
    def _block_starts(self) -> Array:
        return np.union1d(self.firsts, np.flatnonzero(self.is_linear))

    def largest(self, values: Array) -> Array:
        """For each row, the largest value in its block."""
        if not self.n_rows:
            return values
        lengths = np.diff(self._block_starts, append=self.n_rows)
        return np.repeat(np.maximum.reduceat(values, self._block_starts), lengths)

    def violation(self, s: Array, inside: Array) -> Array:
        """How far each row of s is from the cones, given a point `inside` them that is near.

        In a solver's last steps its own point drifts in a round cone, so there s itself is judged.
        """
        missed = np.where(self.is_linear & ~self.is_equation, np.maximum(-s, 0), abs(s - inside))
        is_round = np.isin(self._kinds, (NORM, ROTATED))
        if is_round.any():
            heads = self.firsts[is_round]
            squares = s**2
            squares[heads] = 0
            tails = np.sqrt(np.add.reduceat(squares, self.firsts))[is_round]
            missed[np.repeat(is_round, self.sizes)] = 0
            missed[heads] = np.maximum(tails - s[heads], 0)
        return missed

    @cached_property
    def turn(self) -> Any:
        """The matrix that turns each rotated cone into a norm cone, and back again."""
        p = self.first_rows(ROTATED)
        diagonal = np.ones(self.n_rows)
        diagonal[p] = 0.5**0.5
        diagonal[p + 1] = -(0.5**0.5)
        beside = (np.full(2 * len(p), 0.5**0.5), (np.append(p, p + 1), np.append(p + 1, p)))
        shape = self.n_rows, self.n_rows
        return sparse.csr_array(beside, shape) + sparse.diags_array(diagonal, shape=shape)

    @cached_property
    def ties(self) -> Any:
        """Which scalings of the rows keep a point in the cones: those with logarithms `ties @ any`.

        Row k is its own master if it may be scaled freely. The last row of an exponential cone
        counts as free, since a shear of the first makes up for it.
        """
        free = np.flatnonzero(self.is_linear)
        entries = [(free, free, np.ones(len(free)))]
        for cone, rows in self:
            if cone.kind not in (ZERO, NONNEG):
                entries += _ties_of(cone, rows)
        rows, masters, shares = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((shares, (rows, masters)), (self.n_rows, self.n_rows))


def _ties_of(cone: Cone, rows: Array) -> list[tuple[Array, Array, Array]]:
    """Triples of rows, their masters, and the shares in which they follow them."""
    ones = np.ones(len(rows))
    if cone.kind == NORM:
        return [(rows, np.full(len(rows), rows[0]), ones)]
    if cone.kind == EXP:
        return [(rows, rows[[1, 1, 2]], ones)]
    if cone.kind == PSD:
        column, row = np.tril_indices(int(np.sqrt(2 * cone.size)))
        diagonal = rows[column == row]
        return [(rows, diagonal[row], ones / 2), (rows, diagonal[column], ones / 2)]
    powers = cone.powers or (0.5, 0.5)
    heads = rows[: len(powers)]
    tail = rows[len(powers) :]
    entries = [(heads, heads, ones[: len(heads)])]
    for head, power in zip(heads, powers, strict=True):
        entries.append((tail, np.full(len(tail), head), np.full(len(tail), power)))
    return entries
