"""The compiled steps of following a piecewise linear path. `pareto/path.py` has the method.

Variable j lies on piece[j] of the kernel's table or, if it is pinned, at that piece's right end.
"""

import numpy as np

from pqnm._base.arrays import Array
from pqnm._direction.kernel.borrowed import borrow
from pqnm._direction.kernel.jit import entry
from pqnm._direction.kernel.loops import backward, delete_row, finish_row, forward

STEADY = 1e-9  # a margin that changes by less than this share of its terms changes by rounding


@entry("void(f8[:, ::1], f8[::1])")
def solve(L: Array, a: Array) -> None:
    """a <- (L Lᵀ)⁻¹ a"""
    forward(borrow(L), borrow(a), len(a))
    backward(borrow(L), borrow(a), len(a))


@entry("void(f8[:, ::1], i8, f8)")
def append(L: Array, k: int, floor: float) -> None:
    finish_row(borrow(L), k, floor)


@entry("void(f8[:, ::1], i8, i8, f8[::1], f8[::1])")
def delete(L: Array, k: int, size: int, cos: Array, sin: Array) -> None:
    delete_row(borrow(L), k, size, borrow(cos), borrow(sin))


@entry(
    "(Tuple((f8[:, ::1], f8[:, :, ::1], i8[::1], i8[::1])),"
    " Tuple((f8[::1], f8[::1], i8[::1], b1[::1])), f8[::1], f8[::1], f8, f8)"
)
def next_event(
    table: tuple[Array, ...], state: tuple[Array, ...], dx: Array, dg: Array, mu: float, dmu: float
) -> tuple[float, int, int]:
    """How far the line goes, the variable that ends it, and whether that one is going right."""
    knots, slopes, first, last = table
    x, g, piece, pinned = state
    reach, which, right = np.inf, -1, 0
    for j in range(len(x)):
        if not pinned[j]:
            ahead = 1 if dx[j] > 0 else 0
            t = (knots[j, piece[j] + ahead] - x[j]) / dx[j]
            if dx[j] != 0 and t < reach:
                reach, which, right = t, j, ahead
            continue
        for side in range(2):  # F's slope to each side must stay positive
            k = piece[j] + side
            if first[j] <= k <= last[j]:
                sign, drift = 2 * side - 1, dmu * slopes[j, k, 1]
                fall = -sign * (dg[j] + drift)
                margin = sign * (g[j] + slopes[j, k, 0] + mu * slopes[j, k, 1])
                if (fall > STEADY * (abs(dg[j]) + abs(drift))) & (margin < reach * fall):
                    reach, which, right = margin / fall, j, side
    return max(reach, 0.0), which, right
