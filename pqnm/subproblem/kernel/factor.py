"""The Cholesky factor of H = ωI + Σ w_i B_i on the free variables, and its solves.

A B_i of shape (1, 1) stands for that multiple of I, and everything is O(n).
"""

import numba
import numpy as np
from scipy.linalg import lapack

from pqnm.subproblem.kernel.jit import part
from pqnm.subproblem.kernel.limits import LEAST_PIVOT
from pqnm.subproblem.kernel.loops import add, backward, delete_row, fill, finish_row, forward
from pqnm.subproblem.kernel.work import FREE, FRESH, Work
from pqnm.support.arrays import Array

BLOCKED = 200  # larger matrices are factored by LAPACK
UPDATE_SHARE = 32  # updating beats factoring again while one variable in this many changes


@part
def pivot(W: Work, k: int) -> float:
    """Entry k of the factor's diagonal."""
    return W.L[0, 0] if len(W.L) == 1 else W.L[k, k]


@part
def divide(W: Work, a: Array, transposed: bool) -> None:
    """a <- L^-1 a or L^-T a, for the factor of H."""
    if len(W.L) == 1:
        for k in range(W.sizes[FREE]):
            a[k] /= W.L[0, 0]
    elif transposed:
        backward(W.L, a, W.sizes[FREE])
    else:
        forward(W.L, a, W.sizes[FREE])


@part
def _gather_row(B: Array, omega: float, W: Work, k: int) -> None:
    row = W.L[k]
    for j in range(k + 1):
        row[j] = 0.0
    for i in range(len(B)):
        if W.w[i] != 0:
            weight = W.w[i]
            source = B[i, W.free[k]]
            for j in range(k + 1):
                row[j] += weight * source[W.free[j]]
    row[k] += omega


@part
def _delete(W: Work, k: int) -> None:
    """Remove the k-th free variable."""
    delete_row(W.L, k, W.sizes[FREE], W.rotations[0], W.rotations[1])
    W.listed[W.free[k]] = False
    W.sizes[FREE] -= 1
    for i in range(k, W.sizes[FREE]):
        W.free[i] = W.free[i + 1]


def _lapack_factor(L: Array, size: int) -> bool:
    factor, info = lapack.dpotrf(L[:size, :size].T, lower=False, clean=False)
    if info == 0:
        L[:size, :size] = factor.T
    return bool(info == 0)


@part
def _factor_in_blocks(L: Array, size: int) -> bool:
    with numba.objmode(done="boolean"):
        done = _lapack_factor(L, size)
    return done


@part
def _count_changes(W: Work) -> int:
    """How many variables have been pinned or released since they were listed."""
    changes = 0
    for j in range(len(W.free)):
        if W.listed[j] == W.pinned[j]:
            changes += 1
    return changes


@part
def refresh(B: Array, omega: float, W: Work) -> None:
    """Bring `free` and L in line with `pinned`: by updates if few have changed."""
    n = len(W.free)
    is_scalar = len(W.L) == 1
    can_update = False
    if W.sizes[FRESH]:
        changes = _count_changes(W)
        if changes == 0:
            return
        can_update = not is_scalar and changes <= 1 + W.sizes[FREE] // UPDATE_SHARE
    if not can_update:
        W.sizes[FREE] = 0
        for j in range(n):
            W.listed[j] = False
    for k in range(W.sizes[FREE] - 1, -1, -1):
        if W.pinned[W.free[k]]:
            _delete(W, k)
    kept = size = W.sizes[FREE]
    for j in range(n):
        if not W.pinned[j] and not W.listed[j]:
            W.free[size] = j
            W.listed[j] = True
            size += 1
    W.sizes[FREE] = size
    W.sizes[FRESH] = 1
    if is_scalar:
        for i in range(len(B)):
            omega += W.w[i] * B[i, 0, 0]
        W.L[0, 0] = np.sqrt(omega)
        return
    for k in range(kept, size):
        _gather_row(B, omega, W, k)
    if kept == 0 and size > BLOCKED:
        is_factored = _factor_in_blocks(W.L, size)
        if is_factored:
            return
    for k in range(kept, size):
        finish_row(W.L, k, max(omega, LEAST_PIVOT * W.L[k, k]))


@part
def multiply(B: Array, W: Work) -> None:
    """Bd[i] = B_i d, skipping the zeros of d."""
    n = len(W.free)
    for i in range(len(B)):
        fill(W.Bd[i], 0.0)
        if len(W.L) == 1:
            for j in range(n):
                W.Bd[i, j] = B[i, 0, 0] * W.move[j]
        else:
            for j in range(n):
                if W.move[j] != 0:
                    add(W.Bd[i], W.move[j], B[i, j], n)
