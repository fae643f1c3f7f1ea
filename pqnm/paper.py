"""The experiment of the paper's §6: two robust quadratic objectives in five variables.

Attributes:
    SETTINGS: §6's values of omega, tau, zeta and tol, to pass with `**`.
    METHODS: the four methods that §6 compares.
    DELTAS: its three levels of uncertainty.

Examples:
    >>> import pqnm
    >>> len(pqnm.multistart(instance(0.1), starts(3), method="bfgs", **SETTINGS))
    3
"""

from types import MappingProxyType
from typing import Any

import numpy as np

from pqnm.model import inputs
from pqnm.model.nonsmooth import WorstCase
from pqnm.model.problem import Problem
from pqnm.model.sets import Box, Polyhedron
from pqnm.model.smooth import Quadratic
from pqnm.support.arrays import Array

SETTINGS: MappingProxyType[str, Any] = MappingProxyType(
    {"omega": 5.0, "tau": 0.5, "zeta": 0.5, "tol": 1e-6}
)
METHODS = ("pgm", "bfgs", "ss-bfgs", "h-bfgs")
DELTAS = (0.0, 0.05, 0.1)


def data(seed: int = 0) -> tuple[Array, Array, Array]:
    """Q (2 × 5 × 5), q (2 × 5) and B (5 × 5), drawn in the order M₁, M₂, q₁, q₂, B.

    M_i, q_i and B are standard normal, and Q_i = M_i·M_iᵀ.

    Args:
        seed: picks the instance.

    Raises:
        ValueError: seed is negative or not whole.

    Examples:
        >>> [array.shape for array in data()]
        [(2, 5, 5), (2, 5), (5, 5)]
    """
    rng = np.random.default_rng(inputs.whole("seed", seed, 0))
    M = rng.standard_normal((2, 5, 5))
    q = rng.standard_normal((2, 5))
    B = rng.standard_normal((5, 5))
    return np.einsum("ijl,ikl->ijk", M, M), q, B  # not BLAS, whose rounding depends on the CPU


def instance(delta: float, seed: int = 0) -> Problem:
    """g_i = ½xᵀQ_i x + q_iᵀx, with worst cases over |u| ≤ δ and over |Bu| ≤ δ.

    Args:
        delta: the level of uncertainty δ, at least 0.
        seed: picks the arrays, as in `data`. They do not depend on δ.

    Raises:
        ValueError: delta is negative or not finite, or seed is negative or not whole.

    Examples:
        >>> x = [1, 0, 0, 0, -1]
        >>> float((instance(0.1)(x) - instance(0)(x))[0].round(6))  # δ·‖x‖₁
        0.2
    """
    inputs.nonnegative("delta", inputs.number("delta", delta))
    Q, q, B = data(seed)
    sets = Box(-delta, delta), Polyhedron(np.vstack([B, -B]), np.full(10, delta))
    return Problem([Quadratic(Q[i], q[i]) for i in range(2)], [WorstCase(s) for s in sets])


def starts(n: int = 100, seed: int = 0) -> Array:
    """n standard normal starts. A smaller n gives the first rows of a larger one.

    Args:
        n: the number of starts, at least 1.
        seed: picks the starts, independently of the arrays of `data`.

    Raises:
        ValueError: n or seed is too small or not whole.

    Examples:
        >>> starts(3).shape
        (3, 5)
    """
    rng = np.random.default_rng([inputs.whole("seed", seed, 0), 1])
    return rng.standard_normal((inputs.whole("n", n, 1), 5))
