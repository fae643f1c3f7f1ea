"""How large the errors of the values and of the gradients may be. The judge allows for these."""

import numpy as np

from pqnm._base.arrays import Array, dots, norms
from pqnm._base.tolerances import EPS, ROUNDING
from pqnm._descent.oracle import Points
from pqnm._descent.state import Runs, Sizes
from pqnm._direction.model import Steps
from pqnm._instance import Instance

GRADIENT_ROUNDING = 10 * EPS  # of the terms that cancel in a gradient


def is_resolved(runs: Runs, sizes: Sizes, steps: Steps) -> Array:
    """Whether θ is a real decrease, beyond the errors of the subproblem and of the gradients."""
    at, unit, d = runs.at, runs.units.unit, np.abs(steps.d)
    inexact = ROUNDING / 10 * sizes.slope + (0 if at.stencil is None else at.stencil.error)
    # A gradient such as Qx − b is also off by the rounding of L·‖x‖.
    cancelled = GRADIENT_ROUNDING * norms(at.x / unit) * norms(d / unit)
    errors = dots(inexact, d[:, None]) + sizes.lipschitz * cancelled[:, None]
    return np.asarray(-steps.theta > np.abs(steps.error + dots(sizes.weights(steps.lam), errors)))


def rounding(problem: Instance, runs: Runs, sizes: Sizes) -> Array:
    """The error of each F_i: the rounding of its terms and of x."""
    at = runs.at
    values = np.abs(at.g) + np.abs(at.h) + dots(sizes.slope, np.abs(at.x)[:, None])
    errors = GRADIENT_ROUNDING * values
    squares = dots(np.sqrt(runs.units.curvature), np.abs(at.x)[:, None]) ** 2
    errors += ROUNDING**2 * squares  # where the slopes vanish, x's last digits act by curvature
    return errors + EPS * squares * (problem.expanded & problem.quadratic)  # they cancel in xᵀQx


def flat_error(runs: Runs, sizes: Sizes, newton: Steps) -> Array:
    """The gain that errors of differences feign along a flat direction, where only ω limits d."""
    if (stencil := runs.at.stencil) is None:
        return np.zeros(len(runs))
    of_samples = dots(sizes.weights(newton.lam), (stencil.error * stencil.spacing).max(axis=2))
    flat = runs.omega * sizes.omega_unit * norms(newton.d / runs.units.unit) ** 2
    return np.asarray(np.minimum(flat, of_samples))


def noise(at: Points) -> Array:
    """The error of each user's function, which is all that its differences have to go by."""
    shown = np.zeros_like(at.g) if at.noise is None else at.noise
    if at.stencil is None:
        return shown
    # Far from the origin, a fit's residuals, about √g, bear the rounding of x even if ∇g = 0.
    steepest = np.abs(at.G) + np.sqrt(np.abs(at.g)[..., None] * at.stencil.curvature)
    rounded = EPS * (np.abs(at.g) + norms(steepest * at.x[:, None]))
    return np.asarray(shown + (shown + rounded) * at.stencil.spacing.any(axis=2))
