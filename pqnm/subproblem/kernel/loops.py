"""Linear algebra on the first `size` entries of arrays. Nothing here allocates."""

import numpy as np

from pqnm.subproblem.kernel.jit import part
from pqnm.support.arrays import Array

LONG = 24  # longer sums are split in four, which the CPU works on side by side


@part
def dot(a: Array, b: Array, size: int) -> float:
    """The order of the sum is fixed, so that every CPU gives the same bits, compiled or not."""
    split = size - size % 4 if size > LONG else 0
    first = second = third = fourth = 0.0
    for j in range(0, split, 4):
        first += a[j] * b[j]
        second += a[j + 1] * b[j + 1]
        third += a[j + 2] * b[j + 2]
        fourth += a[j + 3] * b[j + 3]
    total = (first + second) + (third + fourth)
    for j in range(split, size):
        total += a[j] * b[j]
    return total


@part
def add(a: Array, factor: float, b: Array, size: int) -> None:
    """a += factor * b"""
    for j in range(size):
        a[j] += factor * b[j]


@part
def fill(a: Array, value: float) -> None:
    for j in range(len(a)):
        a[j] = value


@part
def forward(L: Array, a: Array, size: int) -> None:
    """a <- L^-1 a"""
    for j in range(size):
        a[j] = (a[j] - dot(L[j], a, j)) / L[j, j]


@part
def backward(L: Array, a: Array, size: int) -> None:
    """a <- L^-T a"""
    for j in range(size - 1, -1, -1):
        a[j] /= L[j, j]
        add(a, -a[j], L[j], j)


@part
def finish_row(L: Array, k: int, floor: float) -> None:
    """Turn row k of a matrix into row k of its factor. Rounding cannot push it below floor."""
    for j in range(k):
        L[k, j] = (L[k, j] - dot(L[j], L[k], j)) / L[j, j]
    L[k, k] = np.sqrt(max(L[k, k] - dot(L[k], L[k], k), floor))


@part
def delete_row(L: Array, k: int, size: int, cos: Array, sin: Array) -> None:
    """Remove row and column k of L Lᵀ. Givens rotations make the factor triangular again."""
    for i in range(k, size - 1):
        for j in range(k):
            L[i, j] = L[i + 1, j]
        carry = L[i + 1, k]
        for j in range(k, i):
            L[i, j] = cos[j] * carry + sin[j] * L[i + 1, j + 1]
            carry = cos[j] * L[i + 1, j + 1] - sin[j] * carry
        L[i, i] = np.sqrt(carry * carry + L[i + 1, i + 1] * L[i + 1, i + 1])
        cos[i] = carry / L[i, i]
        sin[i] = L[i + 1, i + 1] / L[i, i]
