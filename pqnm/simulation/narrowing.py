"""A box may be far wider than the front, as the globe is for a site that is given in degrees.

Differences and probes that are sized by such a box step over the answer, and the function's own
shape passes for noise. So a variable's size is cut until a short move changes little. "Little" is
beside each objective's *scale*: its range, or what stands in for that where no ends are sought.
"""

import numpy as np

from pqnm.convex.question import Question
from pqnm.simulation.bending import straight_sizes
from pqnm.simulation.ledger import Ledger
from pqnm.simulation.noise import SHORT_MOVE
from pqnm.simulation.units import CUT, Sample
from pqnm.support.arrays import Array

LITTLE = 0.1  # of an objective's scale
MARGIN = 30  # a size that is cut at all is cut until its move changes so much less
JITTER = 10  # times the change over the least move, which is only noise
STRAIGHT = 3  # times the tilt: a short move that changes more has passed a minimiser
LEAST_TILT = 1e-2  # of the weighted sum's: an objective at its own minimiser has none
OF_A_VALUE = 1e-6  # no scale is smaller


def narrow(ledger: Ledger, sample: Sample, scales: Array) -> bool:
    """Fit the sizes and the noise to this point, and say whether that has changed anything."""
    sizes = np.minimum(_gentle_sizes(ledger, sample, scales), straight_sizes(ledger, sample))
    if np.array_equal(sizes, ledger.units.sizes(sample)):
        return ledger.review_the_constraints(sample)
    ledger.resize(sample, sizes)
    return True


def _gentle_sizes(ledger: Ledger, sample: Sample, scales: Array) -> Array:
    """An objective whose scale is infinite or 0 is passed over. Mostly it costs one call."""
    sizes = ledger.units.sizes(sample)
    least = ledger.units.least_sizes(sample)
    can_shrink = ledger.units.can_shrink(sample)
    little = np.where(scales > 0, LITTLE * scales, np.inf)
    if np.all(_change(ledger, sample, can_shrink * sizes) <= little):
        return sizes

    jitter = np.max([_change(ledger, sample, least / k) for k in (1, 2, 3)], axis=0)
    narrower = sizes.copy()
    for j in np.flatnonzero(can_shrink):
        axis = np.arange(len(sizes)) == j
        change = _change(ledger, sample, axis * sizes)
        is_felt = change > little + JITTER * jitter
        wanted = np.where(is_felt, little / MARGIN + JITTER * jitter, np.inf)
        while np.any(change > wanted) and narrower[j] > CUT * least[j]:
            change = _change(ledger, sample, axis * narrower / CUT)
            if change[is_felt].any():  # or else the values come in stairs
                narrower[j] /= CUT
    return narrower


def _change(ledger: Ledger, sample: Sample, sizes: Array) -> Array:
    """Of each objective, over a short move."""
    return abs(ledger.short_move(sample, sizes)[: len(sample.F)])


def scales_without_ranges(ledger: Ledger, question: Question, sample: Sample) -> Array:
    """The values of what the question minimises and limits.

    A constant may swell those. So a limit that is missed counts by the miss, and objectives that
    pull against each other count by their tilts.
    """
    weights = question.weights
    limits = question.limits
    scales = np.maximum(abs(sample.F), abs(limits.bounds))
    misses = sample.F - limits.bounds - limits.leeway
    if np.any(misses > 0):
        return np.where(misses > 0, np.maximum(misses, OF_A_VALUE * scales), np.inf)

    scales = np.minimum(scales, _worth(weights, abs(sample.F)))
    is_bound = limits.bind_at(sample.F)
    if np.count_nonzero(is_bound | (weights > 0)) < 2:
        return scales
    tilts = _tilts(ledger, sample)
    tilts = np.where(is_bound, tilts, np.maximum(tilts, LEAST_TILT * _worth(weights, tilts)))
    return np.asarray(np.clip(STRAIGHT * tilts / LITTLE, OF_A_VALUE * scales, scales))


def _tilts(ledger: Ledger, sample: Sample) -> Array:
    """The part of a short move's change that the opposite move reverses, over all the axes."""
    moves = np.diag(SHORT_MOVE * ledger.units.sizes(sample))
    ahead = np.array([ledger.beside(sample, move).F for move in moves])
    behind = np.array([ledger.beside(sample, -move).F for move in moves])
    return np.asarray(np.linalg.norm(np.nan_to_num(ahead - behind), axis=0) / 2)


def _worth(weights: Array, changes: Array) -> Array:
    """For each objective, the change of its own that weighs as much as all of these."""
    infinite = np.full(len(weights), np.inf)
    return np.asarray(np.divide(weights @ changes, weights, out=infinite, where=weights > 0))
