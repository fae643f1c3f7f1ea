"""The smooth terms g_i. Their methods take a batch of points, one in each row."""

import copy
from typing import Any, Self

import numpy as np
from scipy import sparse, special

from pqnm.model import inputs, latex
from pqnm.model.frames import Table, unpack
from pqnm.model.terms import SmoothTerm, quadratic
from pqnm.support.arrays import Array, apply, dense
from pqnm.support.definite import RESIDUE, SIX_DIGITS, semidefinite

# Up to this size, all eigenvalues of the Gram matrix cost less than an iteration for the largest.
SMALL_GRAM = 200
# L only sets a step length, which has a wider margin than this.
NORM_ACCURACY = 1e-3
# Entries of a matrix that no longer fits the cache.
LARGE = 10**5
# Picking out a column costs about as much as reading this many in order.
FEW = 8


class Quadratic(SmoothTerm):
    """g(x) = ½xᵀQx + qᵀx + c.

    Args:
        Q: an n × n matrix, dense or sparse. Only its symmetric part counts, and that must be
            positive semidefinite. It is judged after scaling to a unit diagonal. In a dense Q,
            negative eigenvalues within 1e-5 of the largest are rounding, and are set to zero.
        q: a vector, one number for all variables, or None for zero.
        c: a constant.

    Raises:
        ValueError: Q is not square or not positive semidefinite, an entry is not finite, or the
            sizes or labels of Q and q differ.
        TypeError: an entry is not a real number.

    Examples:
        >>> import pqnm
        >>> pqnm.Problem([pqnm.Quadratic([[2, 0], [0, 4]], [1, 0], 3)])([1, 1])
        array([7.])
    """

    convex = quadratic = True

    def __init__(self, Q: Any, q: Any = None, c: float = 0) -> None:
        table = unpack("Q", Q)
        array, rows, columns = inputs.square("Q", table, keep_sparse=True)
        if array.shape[0] == array.shape[1]:
            array = self._keep("Q", array, rows)
            array = self._keep("Q", array, columns, axis=1)
        single = str(getattr(table.values, "dtype", "")) in ("float32", "float16")
        self.Q = semidefinite("Q", array, SIX_DIGITS if single else RESIDUE)
        self.q = self._keep_vector("q", 0 if q is None else q)
        self.c = inputs.number("c", c)

    def value(self, X: Array) -> Array:
        return np.vecdot(_times(self.Q, X) / 2 + self.q, X)

    def gradient(self, X: Array) -> Array:
        return _times(self.Q, X) + self.q

    def hessian(self, x: Array) -> Array:
        return dense(self.Q)

    def diagonal(self, n: int) -> Array:
        return np.array(self.Q.diagonal())

    def formula(self, k: str) -> str:
        return latex.total([(1, rf"\tfrac12x^\top Q_{{{k}}}x"), latex.linear(k, self.q)], self.c)

    def expression(self, x: Any) -> tuple[Any, list[Any]]:
        return quadratic(None if self.affine else self.Q, self.q, x), []

    def lipschitz(self, unit: Array | None = None) -> float:
        return _spectral_norm(self.Q if unit is None else self.Q * unit * unit[:, None])

    def restricted(self, keep: Array, x: Array) -> Self:
        rows = self.Q[keep]
        q = rows @ x + np.broadcast_to(self.q, x.shape)[keep]
        return _with(self, keep, Q=_columns(rows, keep), q=q)


class Linear(SmoothTerm):
    """g(x) = qᵀx + c.

    Args:
        q: a vector, or one number for all variables.
        c: a constant.

    Raises:
        ValueError: q is empty or not a vector, or an entry is not finite.
        TypeError: an entry is not a real number.

    Examples:
        >>> import pqnm
        >>> pqnm.Problem([pqnm.Linear({"oil": 3, "gas": 2}, 1)])({"gas": 10, "oil": 0})
        array([21.])
    """

    convex = quadratic = True

    def __init__(self, q: Any, c: float = 0) -> None:
        self.q = self._keep_vector("q", q)
        self.c = inputs.number("c", c)

    def value(self, X: Array) -> Array:
        return np.vecdot(X, self.gradient(X))

    def gradient(self, X: Array) -> Array:
        return np.zeros_like(X) + self.q

    def hessian(self, x: Array) -> Array:
        return np.zeros((len(x), len(x)))

    def diagonal(self, n: int) -> Array:
        return np.zeros(n)

    def formula(self, k: str) -> str:
        return latex.total([latex.linear(k, self.q)], self.c)

    def lipschitz(self, unit: Array | None = None) -> float:
        return 0.0

    def restricted(self, keep: Array, x: Array) -> Self:
        return _with(self, keep, q=np.broadcast_to(self.q, x.shape)[keep])


class _DataFit(SmoothTerm):
    convex = True

    def _keep_data(self, A: Any, name: str, targets: Table) -> Array:
        table = unpack("A", A)
        array, rows, columns = inputs.matrix("A", table, keep_sparse=True)
        is_a_vector = array.shape[0] == 1 and np.ndim(table.values) == 1
        if is_a_vector and np.size(targets.values) > 1:  # a single feature
            array = array.T
            rows = columns
            columns = None
        if sparse.issparse(array) and array.shape[1] > array.shape[0]:
            array = array.tocsc()  # working sets pick out columns
        self.A = self._keep_columns("A", array, columns)
        return inputs.per_row(name, targets, "A", array.shape[0], rows)

    def _column_squares(self) -> Array:
        A = self.A
        return (A * A).sum(axis=0) if sparse.issparse(A) else np.einsum("rj,rj->j", A, A)

    def _squared_norm(self, unit: Array | None) -> float:
        return _spectral_norm(self.A if unit is None else self.A * unit) ** 2


class LeastSquares(_DataFit):
    """g(x) = ½·weight·‖Ax − b‖².

    Args:
        A: a matrix, dense or sparse, with a row for each observation and a column for each
            variable. For an intercept, give it a column of ones.
        b: a target for each row. If A and b both have an index, they are matched by it.
        weight: one number, at least 0.

    Raises:
        ValueError: an entry is missing or not finite, the rows of A and b differ in number or
            labels, or weight is negative.
        TypeError: an entry is not a real number: text, a date or a duration.

    Warns:
        UserWarning: one of A and b has pandas' default index, and the other has it shuffled.

    Examples:
        >>> import pqnm
        >>> fit = pqnm.LeastSquares([[1, 1], [2, 1], [3, 1]], [3, 5, 7])
        >>> pqnm.minimize(pqnm.Problem([fit]), [0, 0]).x.round(3)
        array([2., 1.])
    """

    quadratic = True

    def __init__(self, A: Any, b: Any, weight: float = 1) -> None:
        self.b = self._keep_data(A, "b", unpack("b", b))
        self.weight = inputs.nonnegative("weight", inputs.number("weight", weight))

    def value(self, X: Array) -> Array:
        residual = _times(self.A, X) - self.b
        return self.weight / 2 * np.vecdot(residual, residual)

    def gradient(self, X: Array) -> Array:
        return self.weight * _times(self.A.T, _times(self.A, X) - self.b)

    def hessian(self, x: Array) -> Array:
        return self.weight * dense(self.A.T @ self.A)

    def diagonal(self, n: int) -> Array:
        return self.weight * self._column_squares()

    def formula(self, k: str) -> str:
        return latex.total([(self.weight / 2, rf"\lVert A_{{{k}}}x-b_{{{k}}}\rVert_2^2")])

    def expression(self, x: Any) -> tuple[Any, list[Any]]:
        import cvxpy as cp

        A, b, rest = _fewest_rows(self.A, self.b)
        return self.weight / 2 * cp.sum_squares(A @ x - b) + self.weight / 2 * rest, []

    def lipschitz(self, unit: Array | None = None) -> float:
        return self.weight * self._squared_norm(unit)

    def restricted(self, keep: Array, x: Array) -> Self:
        b = self.b - self.A @ x if x.any() else self.b
        return _with(self, keep, A=_columns(self.A, keep), b=b)


class Logistic(_DataFit):
    """g(x) = (1/N)·Σ_r log(1 + exp(−y_r·(Ax)_r)), with the N labels y_r turned into ±1.

    Args:
        A: as for `LeastSquares`.
        y: a label for each row, with two distinct values: numbers, booleans or text. The later in
            sort order is positive. Text in an ordered categorical sorts as its categories do.

    Attributes:
        classes: the negative label and the positive one.

    Raises:
        ValueError: y does not have exactly two values, an entry is missing or not finite, or the
            rows of A and y differ in number or labels.
        TypeError: an entry of A is not a real number, or y mixes text with numbers.

    Warns:
        UserWarning: one of A and y has pandas' default index, and the other has it shuffled.

    Examples:
        >>> import pqnm
        >>> loss = pqnm.Logistic([[1], [-1]], ["yes", "no"])
        >>> loss.classes
        ('no', 'yes')
        >>> pqnm.Problem([loss])([2]).round(4)
        array([0.1269])
    """

    classes: tuple[Any, ...] = (-1.0, 1.0)
    _held: Array | float = 0.0  # what the variables outside a working set add to each score

    def __init__(self, A: Any, y: Any) -> None:
        table, words = _class_codes(y)
        y = self._keep_data(A, "y", table)
        values = np.unique(y)
        self.classes = tuple(words or values.tolist())
        if len(values) != 2:
            shown = list(self.classes[:5])
            raise ValueError(f"y must have two distinct values, but it has {len(values)}: {shown}.")
        self.y = np.where(y == values[1], 1.0, -1.0)

    def value(self, X: Array) -> Array:
        return np.logaddexp(0, -self.y * self._scores(X)).mean(axis=1)

    def gradient(self, X: Array) -> Array:
        return _times(self.A.T, -self.y * special.expit(-self.y * self._scores(X))) / len(self.y)

    def hessian(self, x: Array) -> Array:
        score = self.A @ x + self._held
        root = self.A * np.sqrt(special.expit(score) * special.expit(-score))[:, None]
        return dense(root.T @ root) / len(self.y)

    def diagonal(self, n: int) -> Array:
        return self._column_squares() / (4 * len(self.y))

    def formula(self, k: str) -> str:
        return rf"\operatorname{{mean}}\log(1+\exp(-y_{{{k}}}\odot A_{{{k}}}x))"

    def expression(self, x: Any) -> tuple[Any, list[Any]]:
        import cvxpy as cp

        return cp.sum(cp.logistic(cp.multiply(-self.y, self.A @ x))) / len(self.y), []

    def lipschitz(self, unit: Array | None = None) -> float:
        return self._squared_norm(unit) / (4 * len(self.y))

    def restricted(self, keep: Array, x: Array) -> Self:
        held = self._held + self.A @ x if x.any() else self._held
        return _with(self, keep, A=_columns(self.A, keep), _held=held)

    def _scores(self, X: Array) -> Array:
        return _times(self.A, X) + self._held


def _times(A: Any, X: Array) -> Array:
    """A @ x for each row x of X. A large matrix is read once, and only where X is not zero."""
    if A.size <= LARGE:
        return apply(A, X)
    used = np.flatnonzero(X.any(axis=0))
    if FEW * len(used) < A.shape[1] and getattr(A, "format", None) != "csr":
        A = A[:, used]
        X = X[:, used]
    return apply(A, X)


def _fewest_rows(A: Any, b: Array) -> tuple[Any, Array, float]:
    """‖Ax − b‖² as ‖Rx − c‖² + rest. QR cuts a tall A down to n rows, and costs no digits."""
    n = A.shape[1]
    if sparse.issparse(A) or len(b) <= n:
        return A, b, 0.0
    R = np.asarray(np.linalg.qr(np.column_stack([A, b]), "r"))
    return R[:n, :n], R[:n, n], R[n, n] ** 2


def _with(term: SmoothTerm, keep: Array, **data: Any) -> Any:
    """A copy of a term, with other data, for the variables `keep`."""
    part = copy.copy(term)
    vars(part).update(data, n=len(keep), labels=None)
    return part


def _columns(A: Any, keep: Array) -> Any:
    if not sparse.issparse(A):
        return A.take(keep, axis=1)
    is_small = A.shape[0] * len(keep) <= inputs.SMALL_MATRIX
    return A[:, keep].toarray() if is_small else A[:, keep]


def _class_codes(y: Any) -> tuple[Table, list[str]]:
    """y with each text label replaced by its place in sort order, and those labels."""
    table = unpack("y", y)
    numeric = isinstance(table.values, np.ndarray) and table.values.dtype.kind in "biuf"
    if numeric or np.ma.is_masked(y):
        return table, []
    values = np.asarray(table.values, dtype=object)
    present = [v for v in values.flat if not _is_missing(v)]
    if not present or not all(isinstance(v, str) for v in present):
        return table, []
    dtype = y.dtype if hasattr(y, "dtype") else next(iter(getattr(y, "dtypes", [None])))
    ordered = getattr(dtype, "ordered", type(dtype).__name__ == "Enum")  # pandas', or polars'
    order = list(dtype.categories).index if ordered else None
    words = sorted(set(map(str, present)), key=order)
    places = {word: k for k, word in enumerate(words)}
    codes = np.reshape([places.get(v, np.nan) for v in values.flat], values.shape)
    return table._replace(values=codes), words


def _is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, float) and np.isnan(value))


def _spectral_norm(A: Any) -> float:
    if min(A.shape) <= SMALL_GRAM:
        gram = dense(A.T @ A if A.shape[0] >= A.shape[1] else A @ A.T)
        return float(np.sqrt(np.linalg.eigvalsh(gram)[-1]))
    if not abs(A).max():
        return 0.0
    start = np.random.default_rng(0).standard_normal(min(A.shape))
    values = sparse.linalg.svds(A, 1, tol=NORM_ACCURACY, v0=start, return_singular_vectors=False)
    return float(values[0])
