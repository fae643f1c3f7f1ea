"""The accuracy of floats, and products of arrays that hold one point in each row."""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array = NDArray[Any]

EPS = 2.0**-52  # the spacing of floats at 1
ROUNDING = 1e-13  # a sum of a few hundred float64 terms is good to about this share of their size


def apply(A: Any, X: Array) -> Array:
    """A @ x for each row x of X. A may be sparse."""
    if isinstance(A, np.ndarray):
        return X.dot(A.T)
    return np.ascontiguousarray((A @ X.T).T)


def norm(v: Array) -> float:
    """‖v‖, in a third of the time that NumPy's takes for a short vector."""
    return math.sqrt(v.dot(v))


@cache
def generic_direction(n: int) -> Array:
    """A fixed unit vector that no structure of a problem is likely to single out."""
    direction = np.random.default_rng(0).standard_normal(n)
    return direction / np.linalg.norm(direction)


def dense(A: Any) -> Array:
    return np.asarray(A.toarray() if sparse.issparse(A) else A)
