"""Linear rows, and kinks on them: the form of a term or a set that the compiled kernel reads."""

from typing import Any, NamedTuple

import numpy as np

from pqnm.support.arrays import Array, apply

LAST_BITS = 9  # rows are parallel if each entry agrees but for these bits: to about 1e-13
SCALING_SWEEPS = 20  # of rows and columns in turn; each about halves the spread of the exponents


class Kinks(NamedTuple):
    """Σ_j max(left_j·t_j, right_j·t_j) with t = Kx − center. K = None is the identity."""

    K: Array | None
    center: Array
    left: Array
    right: Array

    @property
    def general_rows(self) -> int:
        """The number of rows that are not the variables themselves."""
        return 0 if self.K is None else int(self.K.shape[0])

    def value(self, X: Array) -> Array:
        t = (X if self.K is None else apply(self.K, X)) - self.center
        return np.add.reduce(np.maximum(self.left * t, self.right * t), 1)

    def slopes(self) -> Array:
        """A bound on each partial derivative."""
        steepest = np.maximum(abs(self.left), abs(self.right))
        return steepest if self.K is None else steepest @ abs(self.K)

    def expression(self, x: Any) -> Any:
        """In cvxpy: a slope, and an absolute value for each row that has a bend."""
        import cvxpy as cp

        t = x if self.K is None else self.K @ x
        t = t - self.center if self.center.any() else t
        slope = (self.right + self.left) / 2
        bend = (self.right - self.left) / 2
        parts = [slope @ t] if slope.any() else []
        if bend.any():
            parts.append(bend[bend > 0] @ cp.abs(t if bend.all() else t[np.flatnonzero(bend)]))
        return sum(parts, cp.Constant(0))


def merge_rows(A: Array) -> tuple[Array, Array, Array]:
    """Unit rows K, no two parallel, with A[j] = factor[j] · vstack([I, K])[index[j]]."""
    n = A.shape[1]
    length = np.linalg.norm(A, axis=1)
    rows = A / length[:, None]
    lead = np.argmax(abs(rows) > 0.3 / np.sqrt(n), axis=1)  # the first entry that is not small
    sign = np.sign(rows[np.arange(len(A)), lead])
    rows *= sign[:, None]

    bits = (rows + 0.0).view(np.int64)
    keys = (bits + 2 ** (LAST_BITS - 1)) >> LAST_BITS
    index = lead.copy()
    places: dict[bytes, int] = {}
    kept: list[Any] = []
    for j in np.flatnonzero(np.count_nonzero(rows, axis=1) > 1):
        key = keys[j].tobytes()
        if key not in places:
            places[key] = n + len(kept)
            kept.append(j)
        index[j] = places[key]
    return rows[kept], index, sign * length


def balancing(A: Array) -> tuple[Array, Array]:
    """Powers of two for the rows and the columns, whose products are about A's entries."""
    is_used = A != 0
    exponents = np.log2(abs(A), where=is_used, out=np.zeros_like(A))
    in_each_row = np.maximum(is_used.sum(axis=1), 1)
    in_each_column = np.maximum(is_used.sum(axis=0), 1)
    rows = np.zeros(len(A))
    for _ in range(SCALING_SWEEPS):
        columns = (is_used * (exponents - rows[:, None])).sum(axis=0) / in_each_column
        rows = (is_used * (exponents - columns)).sum(axis=1) / in_each_row
    return 2 ** rows.round(), 2 ** columns.round()


def inverse(S: Array) -> Array | None:
    """The inverse of a matrix whose rows and columns have any units; None if it is singular."""
    rows, columns = balancing(S)
    balanced = S / np.outer(rows, columns)
    if np.linalg.matrix_rank(balanced) < len(S):
        return None
    return np.asarray(np.linalg.inv(balanced) / np.outer(columns, rows))
