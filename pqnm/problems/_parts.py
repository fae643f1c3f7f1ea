"""What a test problem is made of, and the building blocks that several of them share."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pqnm.support.arrays import Array


class Objective(NamedTuple):
    """A smooth term and its derivatives. Only quadratics carry their Hessian."""

    fun: Callable[[Array], Any]  # a scalar
    grad: Callable[[Array], Array]
    hess: Callable[[Array], Array] | None = None


class Definition(NamedTuple):
    """A published problem: minimise the objectives over lower ≤ x ≤ upper.

    `pareto_set`, where known, maps the unit simplex of R^m onto a set of points whose
    nondominated values are the whole front.
    """

    source: str
    n: int
    lower: ArrayLike
    upper: ArrayLike
    objectives: Sequence[Objective]
    pareto_set: Callable[[Array], ArrayLike] | None = None


def linear(q: ArrayLike, c: float = 0.0) -> Objective:
    """qᵀx + c."""
    slope = np.array(q, dtype=float)
    return Objective(
        lambda x: slope @ x + c, lambda x: slope.copy(), lambda x: np.zeros((len(x), len(x)))
    )


def distance(center: ArrayLike, weight: ArrayLike = 1.0, c: float = 0.0) -> Objective:
    """Σ weight_j (x_j − center_j)² + c."""
    a = np.array(center, dtype=float)
    w = np.array(weight, dtype=float)
    return Objective(
        lambda x: (w * (x - a)) @ (x - a) + c,
        lambda x: 2 * w * (x - a),
        lambda x: 2 * w * np.eye(len(x)),
    )


def squares(rows: ArrayLike, b: ArrayLike, weight: ArrayLike = 1.0, c: float = 0.0) -> Objective:
    """Σ weight_k (rows_kᵀx − b_k)² + c."""
    A = np.array(rows, dtype=float)
    t = np.array(b, dtype=float)
    w = np.array(weight, dtype=float)
    return Objective(
        lambda x: (w * np.square(A @ x - t)).sum() + c,
        lambda x: 2 * (w * (A @ x - t)) @ A,
        lambda x: 2 * (w * A.T) @ A,
    )


def quartic(weight: Array) -> Objective:
    """Σ weight_j (x_j − j)⁴."""
    j = np.arange(1.0, len(weight) + 1)
    return Objective(lambda x: weight @ (x - j) ** 4, lambda x: 4 * weight * (x - j) ** 3)
