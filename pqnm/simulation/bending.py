"""A constraint that binds must be nearly straight over a short move, or its bend passes for noise.

Linear objectives show no scale of their own, so a small disc on a large map is found only thus.
"""

import numpy as np

from pqnm.simulation.ledger import Ledger
from pqnm.simulation.units import CUT, Sample
from pqnm.support.arrays import Array

BENT = 0.3  # of the change that the slopes predict: a larger miss calls for smaller sizes
STRAIGHT = 0.03  # likewise, once they are being cut


def straight_sizes(ledger: Ledger, sample: Sample) -> Array:
    """The sizes at this point, cut until the constraints that are within reach hardly bend."""
    sizes = ledger.units.sizes(sample)
    counts = _bent_constraints(ledger, sample)
    if not counts.any():
        return sizes

    least = ledger.units.least_sizes(sample)
    slopes = _along_the_axes(ledger, sample, least) / least[:, None]
    allowed = BENT
    while True:
        predicted = slopes * sizes[:, None]
        missed = abs(_along_the_axes(ledger, sample, sizes) - predicted)
        is_bent = counts & (missed > allowed * np.linalg.norm(predicted, axis=0))
        is_cut = is_bent.any(axis=1) & (sizes > CUT * least)
        if not is_cut.any():
            return sizes
        sizes = np.where(is_cut, sizes / CUT, sizes)
        allowed = STRAIGHT


def _bent_constraints(ledger: Ledger, sample: Sample) -> Array:
    """Those within reach that are straight over the least move, but not over a short one."""
    m = len(sample.F)
    none = np.zeros(len(sample.values) - m, dtype=bool)
    can_shrink = ledger.units.can_shrink(sample)
    if not (ledger.problem.nonlinear and can_shrink.any()):
        return none
    sizes = ledger.units.sizes(sample)
    actual = _change(ledger, sample, can_shrink * sizes)
    is_near = ledger.conditions.is_equation | (abs(sample.values[m:]) < abs(actual))
    if not is_near.any():
        return none

    share = np.max((ledger.units.least_sizes(sample) / sizes)[can_shrink])
    predicted = _change(ledger, sample, share * can_shrink * sizes) / share
    is_bent = is_near & (abs(actual - predicted) > BENT * abs(predicted))
    return is_bent & ~ledger.are_rough(sample)[m:] if is_bent.any() else none


def _along_the_axes(ledger: Ledger, sample: Sample, sizes: Array) -> Array:
    """A row of changes for each variable."""
    return np.array([_change(ledger, sample, move) for move in np.diag(sizes)])


def _change(ledger: Ledger, sample: Sample, sizes: Array) -> Array:
    """Of each constraint, over a short move."""
    return ledger.short_move(sample, sizes)[len(sample.F) :]
