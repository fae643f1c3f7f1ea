"""Judge a symmetric matrix by its scaling to a unit diagonal, which no change of units alters."""

from typing import Any

import numpy as np
import scipy
from scipy import sparse

from pqnm.support.arrays import EPS, Array

# Entries kept to six digits, or in float32, move the eigenvalues by this share of the largest.
SIX_DIGITS = 1e-5
# Where a long float64 calculation should give zero, it leaves less than this share of its terms.
RESIDUE = 1e-10
# Cholesky's rounding, for each row, as a share of the diagonal.
CHOLESKY_ERROR = 4 * EPS
# Updates leave a matrix within this share of its trace of one that is semidefinite.
UPDATE_ERROR = 1e-8
# Where units differ by more than this, rounding can hide the sign of an unscaled eigenvalue.
LIKE_UNITS = 1e3
# A message shows three digits of an eigenvalue.
SHOWN_ACCURACY = 1e-4
# Of the diagonal: the least of them that makes a matrix definite is added, for Cholesky's factor.
RIDGES = (1e-15, 1e-12, 1e-9)


def semidefinite(name: str, Q: Any, residue: float = RESIDUE) -> Any:
    """The symmetric part of Q, with eigenvalues that rounding made negative set to zero.

    A diagonal entry that is not positive gives its variable no unit. Its row counts as zero if it
    is all within `residue` of Q's largest entry, as for a constant in a covariance matrix.
    """
    if Q.shape[0] != Q.shape[1]:
        raise ValueError(f"{name} must be square, but it has shape {Q.shape}.")
    Q = (Q + Q.T) / 2
    if not sparse.issparse(Q) and is_definite(Q):
        return Q
    diagonal = Q.diagonal()
    row_sums = abs(Q).sum(axis=1)
    if np.all(2 * diagonal >= row_sums * (1 - CHOLESKY_ERROR)):  # Gershgorin
        return Q
    empty = (diagonal <= 0) & (row_sums <= residue * row_sums.max())
    if empty.any():
        Q = _scaled(Q, 1.0 - empty)
    sizes = np.where(diagonal != 0, abs(diagonal), row_sums)
    unit = np.sqrt(np.where(empty, row_sums.max(), sizes))
    S = _scaled(Q, 1 / unit)
    if np.all(empty | (diagonal > 0)):
        if sparse.issparse(S):  # a repair would fill it in, so only a residue is let through
            shift = residue * abs(S).sum(axis=1).max() * sparse.eye_array(len(unit))
            factor = sparse.linalg.splu((S + shift).tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0)
            if np.all(factor.U.diagonal() > 0) and np.array_equal(factor.perm_r, factor.perm_c):
                return Q
        elif is_definite(S + np.diag(empty), 2 * CHOLESKY_ERROR * len(S)):
            return Q
        else:
            values, vectors = np.linalg.eigh(S)
            if values[0] >= -SIX_DIGITS * values[-1]:
                negative_part = (vectors * np.minimum(values, 0)) @ vectors.T
                repair = _scaled(negative_part, unit * ~empty)
                return Q - (repair + repair.T) / 2
    has_like_units = unit.max() < LIKE_UNITS * unit.min()
    scaling = "" if has_like_units else "scaled to a unit diagonal, "
    smallest = _smallest_eigenvalue(Q if has_like_units else S)
    raise ValueError(
        f"{name} is not positive semidefinite: {scaling}"
        f"its smallest eigenvalue is {smallest:.3g}. If that comes "
        "from rounding, give more digits, or add a little to the diagonal."
    )


def is_definite(Q: Array, shift: float = 0.0) -> bool:
    """Whether Q + shift·diag(Q) is positive definite by more than rounding."""
    shifted = np.array(Q, dtype=float)
    # Cholesky's pivots and errors scale with the diagonal.
    shifted.flat[:: len(Q) + 1] *= 1 + (shift - CHOLESKY_ERROR * len(Q))
    return _has_a_factor(shifted)


def is_nearly_semidefinite(B: Array, like: Array) -> bool:
    """Whether each matrix is symmetric and semidefinite, but for the rounding of an update.

    `like` are the matrices that they were updated from.
    """
    asymmetry = B - B.mT  # NaN, where B is not finite
    if not np.count_nonzero(asymmetry) and all(map(_has_a_factor, B)):
        return True
    allowed = UPDATE_ERROR * (B + like).trace(0, 1, 2)
    if not asymmetry.max() <= allowed.sum() < np.inf:
        return False
    return all(map(_has_a_factor, B + allowed[:, None, None] * np.eye(B.shape[1])))


def _has_a_factor(Q: Array) -> bool:
    return bool(scipy.linalg.lapack.dpotrf(Q)[1] == 0)


def convexified(H: Array) -> Array:
    """Each matrix with its negative eigenvalues turned positive."""
    turned = H.copy()
    for matrix in turned:
        if matrix.any() and not is_definite(matrix):
            values, vectors = np.linalg.eigh(matrix)
            matrix -= 2 * (vectors * np.minimum(values, 0)) @ vectors.T
    return turned


def root(B: Array) -> Array:
    """R with RᵀR = B[a] for each semidefinite matrix B[a], whatever its units."""
    size = np.sqrt(abs(np.einsum("ajj->aj", B)))[:, None]
    safe = np.where(size > 0, size, 1)
    values, vectors = np.linalg.eigh(B / safe / safe.swapaxes(1, 2))
    return np.sqrt(np.maximum(values, 0))[:, :, None] * vectors.swapaxes(1, 2) * size


def matrix_root(H: Any) -> Any:
    """R with RᵀR = H. Where H is sparse or mostly zero, so is R."""
    if not sparse.issparse(H) and np.count_nonzero(H) > max(len(H), H.size / 10):
        return root(H[None])[0]
    used = np.flatnonzero(H.diagonal() > 0)
    if not len(used):
        return np.zeros((1, H.shape[0]))
    S = sparse.csr_array(H)[used][:, used]
    for ridge in RIDGES:  # Cholesky's factor, as LU with pivots on the diagonal
        shifted = sparse.csc_array(S + sparse.diags_array(ridge * S.diagonal()))
        factor = sparse.linalg.splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0)
        if np.all(factor.U.diagonal() > 0):
            break
    R = sparse.diags_array(abs(factor.U.diagonal()) ** -0.5) @ factor.U[:, factor.perm_c]
    return R @ sparse.eye_array(H.shape[0], format="csr")[used]


def _scaled(Q: Any, factors: Array) -> Any:
    Q = Q * factors * factors[:, None]
    return Q.tocsr() if sparse.issparse(Q) else Q


def _smallest_eigenvalue(Q: Any) -> float:
    if not sparse.issparse(Q):
        return float(np.linalg.eigvalsh(Q)[0])
    start = np.random.default_rng(0).standard_normal(Q.shape[0])
    return float(sparse.linalg.eigsh(Q, 1, which="SA", v0=start, tol=SHOWN_ACCURACY)[0][0])
