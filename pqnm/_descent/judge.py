"""Whether a point is optimal, by Newton's model. Under omega="auto", only this says "converged".

"The judge" in docs/tuning.md states the same in words. Nothing here changes a run.
"""

import numpy as np

from pqnm._base.arrays import Array, dots, norms
from pqnm._base.quality import EXACT, WEIGHTED
from pqnm._base.tolerances import EPS, ROUNDING
from pqnm._descent.omega import SMALL_OMEGA
from pqnm._descent.oracle import Points
from pqnm._descent.state import Runs, Sizes
from pqnm._descent.units import ScaleHints, units_and_scales
from pqnm._direction.model import Steps
from pqnm._instance import Instance

MARGIN = 10  # times tol: a method's own step is seldom as long as Newton's, so it asks early
# A larger ω, beside the scale, shortens Newton's step in proportion.
HARMLESS_OMEGA = 100 * SMALL_OMEGA
GRADIENT_ROUNDING = 10 * EPS  # of the terms that cancel in a gradient
SOLVER_ERROR = 1e-8  # of the scale: what an interior-point solver may leave unproved


def has_converged(
    problem: Instance, runs: Runs, sizes: Sizes, newton: Steps, hints: ScaleHints, tol: float
) -> Array:
    """`newton` solves (8) with the Hessians for B, in units that were measured at x."""
    at, w, accuracy = runs.at, sizes.weights(newton.lam), MARGIN * tol
    unit, scale = _local_units(problem, runs, hints, w)
    length, gain = _length_and_gain(runs, sizes, newton, unit, scale)
    negligible = accuracy**2 * scale + dots(w, _noise(at))
    solved = newton.quality == EXACT

    # (a) The step is short. For Pareto stationarity, w need not be the best weights.
    any_weights = (newton.quality == WEIGHTED) & (runs.scalarization is None)
    short = (solved | any_weights) & (length <= accuracy)
    # (b) The gradients cannot resolve its gain, and the values could not show it either.
    rounding = dots(w, _rounding(problem, runs, sizes))
    no_gain_left = ~is_resolved(runs, sizes, newton) & (gain <= negligible + rounding)
    # (c) The model is itself inexact, so its step need never get short; but progress has stopped.
    if not problem.convex or at.noise is not None or at.stencil is not None:
        no_gain_left |= runs.stagnating & (gain <= negligible + runs.ftol(w))
    return np.asarray(short | (solved & no_gain_left & (tol >= EPS)))


def _local_units(problem: Instance, runs: Runs, hints: ScaleHints, w: Array) -> tuple[Array, Array]:
    """The units, and the scale of w·F, if x goes no further than its size, and not off a bound.

    The model's units let x go as far as it has ever been, which a far start makes too lenient.
    """
    horizon = np.where(problem.on_a_bound(runs.at.x), 0, np.abs(runs.at.x))
    hints = ScaleHints(hints.extent, hints.least_scale, w)
    unit, scales = units_and_scales(runs.at, runs.units, hints, horizon, problem.width)
    return np.minimum(unit, runs.units.unit), dots(w, scales)


def _length_and_gain(
    runs: Runs, sizes: Sizes, newton: Steps, unit: Array, scale: Array
) -> tuple[Array, Array]:
    """Of Newton's step, as they would be had ω held no variable back."""
    # Along a flat direction the step is slope/ω. Lengthen it to what a harmless ω would give.
    omega_share = (runs.omega * sizes.omega_unit / scale)[:, None] * (unit / runs.units.unit) ** 2
    length = norms(newton.d / unit * np.fmax(1, np.minimum(omega_share / HARMLESS_OMEGA, 1 / EPS)))
    gain = np.maximum(-newton.theta, 0) * np.fmax(length / norms(newton.d / unit), 1)
    # A solver's error goes by the scale in which it worked, which is the model's.
    allowed = SOLVER_ERROR * dots(sizes.weights(newton.lam), runs.units.scale)
    return length, gain + np.maximum(newton.error - allowed, 0)


def is_resolved(runs: Runs, sizes: Sizes, steps: Steps) -> Array:
    """Whether θ is a real decrease, beyond the errors of the subproblem and of the gradients."""
    at, unit, d = runs.at, runs.units.unit, np.abs(steps.d)
    inexact = ROUNDING / 10 * sizes.slope + (0 if at.stencil is None else at.stencil.error)
    # A gradient such as Qx − b is also off by the rounding of L·‖x‖.
    cancelled = GRADIENT_ROUNDING * norms(at.x / unit) * norms(d / unit)
    errors = dots(inexact, d[:, None]) + sizes.lipschitz * cancelled[:, None]
    return np.asarray(-steps.theta > np.abs(steps.error + dots(sizes.weights(steps.lam), errors)))


def _rounding(problem: Instance, runs: Runs, sizes: Sizes) -> Array:
    """The error of each F_i: the rounding of its terms and of x."""
    at = runs.at
    values = np.abs(at.g) + np.abs(at.h) + dots(sizes.slope, np.abs(at.x)[:, None])
    errors = GRADIENT_ROUNDING * values
    squares = dots(np.sqrt(runs.units.curvature), np.abs(at.x)[:, None]) ** 2
    errors += ROUNDING**2 * squares  # where the slopes vanish, x's last digits act by curvature
    return errors + EPS * squares * (problem.expanded & problem.quadratic)  # they cancel in xᵀQx


def _noise(at: Points) -> Array:
    """The error of each user's function, which is all that its differences have to go by."""
    noise = np.zeros_like(at.g) if at.noise is None else at.noise
    if at.stencil is None:
        return noise
    # Far from the origin, a fit's residuals, about √g, bear the rounding of x even if ∇g = 0.
    steepest = np.abs(at.G) + np.sqrt(np.abs(at.g)[..., None] * at.stencil.curvature)
    rounding = EPS * (np.abs(at.g) + norms(steepest * at.x[:, None]))
    return np.asarray(noise + (noise + rounding) * at.stencil.spacing.any(axis=2))
