"""The nonsmooth terms that turn a plain test problem into its other variants."""

import numpy as np

from pqnm.model.nonsmooth import L1, WorstCase
from pqnm.model.sets import Box, Polyhedron
from pqnm.problems._parts import Array

VARIANTS = ("plain", "l1", "robust")
DELTA = 0.1
# At their usual n, δ and seed, these have one point that minimises every objective.
ONE_POINT = {"plain": ("TOI4",), "l1": ("RE21",), "robust": ("TOI4",)}


def l1_terms(m: int, n: int) -> list[tuple[float, float]]:
    """Weight and centre of h_i = (i/n)·‖x − (i − 1)‖₁, as in zfista's benchmarks."""
    return [((i + 1) / n, float(i)) for i in range(m)]


def robust_matrices(m: int, n: int, seed: int = 0) -> Array:
    """B₂ … B_m of the uncertainty sets {u : ‖B_i u‖∞ ≤ δ}. As in the paper's §6, B₁ = I."""
    return np.random.default_rng(seed).standard_normal((m - 1, n, n))


def nonsmooth(
    variant: str, m: int, n: int, delta: float = DELTA, seed: int = 0
) -> list[L1] | list[WorstCase] | None:
    if variant == "l1":
        return [L1(weight, center) for weight, center in l1_terms(m, n)]
    if variant == "robust":
        b = np.full(2 * n, delta)
        tilted = [WorstCase(Polyhedron(np.vstack([B, -B]), b)) for B in robust_matrices(m, n, seed)]
        return [WorstCase(Box(-delta, delta)), *tilted]
    return None
