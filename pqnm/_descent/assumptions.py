"""Check what the user has told us: a gradient, or that a function is convex."""

import numpy as np

from pqnm._base.arrays import Array, dots, generic_direction
from pqnm._descent.oracle import Oracle, Points
from pqnm._descent.state import Runs, Sizes

TRIAL_STEPS = (1e-4, 1e-3, 3e-5)  # as shares of a typical move
LONGEST_MOVE = 100  # units: x may be far from zero, so its size is no typical move beyond this
TOLERATED = 1e-2  # of the slope: a smaller mismatch hardly moves the answer
SAME_MISMATCH = 0.2  # mismatches that agree to this share have one cause


def wrong_gradients(oracle: Oracle, runs: Runs, sizes: Sizes) -> Array:
    """Which runs have a gradient that disagrees with its function.

    Noise in the values, or a kink, can cause one mismatch. Only a wrong gradient is off by the
    same slope over steps of different lengths.
    """
    error = _slope_error(oracle, runs, sizes, TRIAL_STEPS[0])
    wrong = error != 0
    for size in TRIAL_STEPS[1:]:
        if len(rows := np.flatnonzero(wrong.any(axis=1))):
            again = _slope_error(oracle, runs[rows], sizes[rows], size)
            wrong[rows] &= np.abs(again - error[rows]) < SAME_MISMATCH * np.abs(error[rows])
    if len(rows := np.flatnonzero(wrong.any(axis=1))):  # rounded values may not change at all
        noise = oracle.with_noise(runs.at[rows], np.ones((len(rows), oracle.problem.m), bool)).noise
        assert noise is not None
        mismatch = np.abs(error[rows]) * TRIAL_STEPS[0]
        wrong[rows] &= mismatch > 2 * noise[:, oracle.problem.handwritten]
    return np.asarray(wrong.any(axis=1))


def curves_down(at: Points, to: Points, sizes: Sizes) -> Array:
    """Which g_i lie clearly below their tangent at one end of a step, as no convex one can."""
    s = (to.x - at.x)[:, None]
    here, rise, there = dots(at.G, s), to.g - at.g, dots(to.G, s)
    error = TOLERATED * (np.abs(here) + np.abs(there)) + 10 * sizes.noise
    if at.stencil is not None and to.stencil is not None:
        error += 10 * dots(at.stencil.error + to.stencil.error, np.abs(s))
    return np.asarray((here - there > error) & (np.maximum(here - rise, rise - there) > error / 2))


def _slope_error(oracle: Oracle, runs: Runs, sizes: Sizes, size: float) -> Array:
    """By how much each g_i's slope differs from its gradients', beyond curvature and rounding."""
    at, problem, own = runs.at, oracle.problem, oracle.problem.handwritten
    reach = size * np.minimum(runs.radius, LONGEST_MOVE)[:, None] * runs.units.unit
    s = problem.inwards(at.x, reach * generic_direction(problem.n))
    to = oracle.points(at.run, problem.region.clip(at.x + s), at)
    here, there = dots(at.G, s[:, None]), dots(to.G, s[:, None])
    error = to.g - at.g - (here + there) / 2
    explained = np.abs(there - here) + TOLERATED * np.abs(here) + 10 * sizes.noise
    return np.where(np.abs(error) > explained, error / size, 0)[:, own]
