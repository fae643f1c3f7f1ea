"""Arrays with one row for each run, and products that keep the rows apart."""

from collections.abc import Sequence
from functools import cache
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array = NDArray[Any]
# Up to this many entries, products avoid BLAS, which rounds differently from one CPU to the next.
NO_BLAS = 400


class Batch:
    """A dataclass whose fields are indexed together: arrays, batches or None.

    A field with a single row is shared by all runs. Rows are given in order, and taking all of
    them makes no copy.
    """

    __match_args__: ClassVar[tuple[str, ...]]

    def __getitem__(self, rows: Array) -> Self:
        return self.take(np.flatnonzero(rows) if rows.dtype == bool else rows, 0)

    def take(self, rows: Array, axis: int) -> Self:
        size = len(self)
        if len(rows) == size:
            return self
        parts = [p if p is None or len(p) != size else p.take(rows, 0) for p in self.parts()]
        return type(self)(*parts)

    def put(self, rows: Array, other: Self) -> Self:
        """A copy of this batch, with some rows taken from another."""
        size = len(self)
        if len(rows) == size:
            return other
        pairs = zip(self.parts(), other.parts(), strict=True)
        parts = [p if p is None or len(p) != size else put(p, rows, q) for p, q in pairs]
        return type(self)(*parts)

    def parts(self) -> list[Any]:
        return [getattr(self, name) for name in self.__match_args__]

    def __len__(self) -> int:
        return len(getattr(self, self.__match_args__[0]))


def put(whole: Any, rows: Array, part: Any) -> Any:
    """A copy of an array or a batch, with some rows replaced."""
    if isinstance(whole, Batch):
        return whole.put(rows, part)
    whole = whole.copy()
    whole[rows] = part
    return whole


def dots(a: Array, b: Array) -> Array:
    """Inner products along the last axis. No row's rounding depends on the rest of the batch."""
    return np.einsum("...j,...j->...", a, b)


def norms(a: Array) -> Array:
    return np.sqrt(dots(a, a))


def apply(A: Any, x: Array) -> Array:
    """A @ x[k] for each row k of x; A is one matrix, dense or sparse, or one for each row."""
    if not isinstance(A, np.ndarray):
        return np.ascontiguousarray((A @ x.T).T)
    if A.shape[-1] * A.shape[-2] <= NO_BLAS:
        return dots(A, x[..., None, :])
    return (A @ x[..., None])[..., 0]


@cache
def generic_direction(n: int) -> Array:
    """A fixed unit vector that no structure of a problem is likely to single out."""
    direction = np.random.default_rng(0).standard_normal(n)
    return direction / norms(direction)


def dense(A: Any) -> Array:
    return np.asarray(A.toarray() if sparse.issparse(A) else A)


def joined(parts: Sequence[Any]) -> Any:
    """Arrays or batches of one kind, one after the other."""
    first = parts[0]
    if isinstance(first, Batch):
        return type(first)(*map(joined, zip(*(part.parts() for part in parts), strict=True)))
    return None if first is None else np.concatenate(parts)
