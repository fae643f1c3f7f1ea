"""Noise is what a polynomial leaves unexplained along a short line (Moré and Wild 2011).

The line is far longer than the descent's, so that it also meets an integrator's jumps.
"""

import numpy as np

from pqnm.support.arrays import EPS, Array

SHORT_MOVE = 3e-3  # of a variable's size: the length of the line
PLACES = np.array([0, 0.11, 0.23, 0.39, 0.5, 0.66, 0.8, 1])  # on it
DEVIATIONS = 3  # standard deviations that bound the noise
CLOSER = 30  # a quintic that fits so much better than a cubic has found shape, and not noise


def noise_in(values: Array, may_bend_sharply: bool) -> Array:
    """A bound on the error of each column, whose rows are the values at the PLACES.

    Fine ripples are best taken for noise, unless the function is known to have its shape there.
    """
    deviation = _unexplained(values, degree=3)
    if may_bend_sharply:
        by_a_quintic = _unexplained(values, degree=5)
        deviation = np.where(CLOSER * by_a_quintic < deviation, by_a_quintic, deviation)
    return np.asarray(DEVIATIONS * deviation + EPS * abs(values[0]))


def _unexplained(values: Array, degree: int) -> Array:
    basis = np.linalg.qr(np.vander(PLACES, degree + 1), "complete")[0]
    residuals = basis[:, degree + 1 :].T @ (values - values[0])
    return np.asarray(np.sqrt(np.mean(residuals**2, axis=0)))
