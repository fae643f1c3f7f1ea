"""A constraint that binds must be nearly straight over a short move, or its bend passes for noise.

Linear objectives show no scale of their own, so a small disc on a large map is found only thus.
"""

import numpy as np

from pqnm.simulation.ledger import CUT, Ledger, Sample
from pqnm.simulation.noise import SHORT_MOVE
from pqnm.support.arrays import Array

BENT = 0.3  # of the change that the slopes predict: a larger miss calls for smaller sizes
STRAIGHT = 0.03  # likewise, once they are being cut


def straight_sizes(ledger: Ledger, sample: Sample) -> Array:
    """The sizes at this point, cut until the constraints that are within reach hardly bend."""
    sizes = ledger.sizes(sample).copy()
    least = ledger.least_sizes(sample)
    m = len(sample.F)
    if ledger.conditions.are_linear:
        return sizes

    def change(sizes: Array) -> Array:
        there = ledger.beside(sample, SHORT_MOVE * sizes * ledger.inwards(sample))
        return np.nan_to_num(there.values - sample.values)[m:]

    can_shrink = ledger.can_shrink(sample)
    moving = can_shrink * sizes
    actual = change(moving)
    counts = ledger.conditions.is_equation | (abs(sample.values[m:]) < abs(actual))
    if not (counts.any() and can_shrink.any()):
        return sizes
    share = np.max(least[can_shrink] / sizes[can_shrink])
    predicted = change(share * moving) / share
    counts &= abs(actual - predicted) > BENT * abs(predicted)
    if counts.any():
        counts &= ~ledger.are_rough(sample)[m:]
    if not counts.any():
        return sizes

    axes = np.eye(len(sizes))[can_shrink]
    slopes = np.array([change(axis * least) / (axis @ least) for axis in axes])
    allowed = BENT
    while True:
        predicted = slopes * sizes[can_shrink, None]
        missed = abs([change(axis * sizes) for axis in axes] - predicted)
        is_bent = counts & (missed > allowed * np.linalg.norm(predicted, axis=0))
        is_cut = (is_bent.any(axis=1) @ axes > 0) & (sizes > CUT * least)
        if not is_cut.any():
            return sizes
        sizes[is_cut] /= CUT
        allowed = STRAIGHT
