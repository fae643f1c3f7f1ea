"""The variables u in which a simulation is searched, and their sizes from place to place.

A *unit* is fixed. A *size* is the share of it by which steps are measured near one point.
"""

from dataclasses import dataclass

import numpy as np

from pqnm.support.arrays import Array, generic_direction

NO_BOUND = 1e15  # a box that is wider gives a variable no unit
LEAST_SIZE = 1e-9  # of its box, for a variable that is measured by its own value
NEAR_ZERO = 0.1  # likewise, for one that may be 0; and of 1, if its box is far wider than that
WIDE = 1e4
CUT = 10  # a size that is too large is divided by this
OF_X = 1e-7  # but to no less than this, so that a difference still changes x


@dataclass(frozen=True, eq=False)
class Sample:
    """x = origin + unit·u. The values are F, then those that must be ≤ 0, then those that are 0."""

    u: Array
    x: Array
    values: Array
    F: Array

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.values).all())


class Units:
    """Each variable is measured from `origin`, in the width of its box, or else in its own size."""

    def __init__(self, box: Array, x0: Array | None) -> None:
        lower, upper = box
        self.is_bounded = upper - lower < NO_BOUND
        self.is_free = upper > lower
        middle = np.where(self.is_bounded, box, 0).mean(axis=0)
        self.origin = np.clip(middle if x0 is None else x0, lower, upper)
        own_size = np.where(self.origin != 0, abs(self.origin), 1)
        self.unit = np.where(self.is_bounded & self.is_free, upper - lower, own_size)
        self.lower, self.upper = (box - self.origin) / self.unit

        expected = own_size if x0 is not None else 1.0
        typical = np.where(self.unit > WIDE * np.maximum(expected, 1), expected / self.unit, 1)
        may_be_zero = (lower <= 0) & (upper >= 0)
        self._at_zero = np.where(may_be_zero, NEAR_ZERO * typical, LEAST_SIZE)
        self._found: dict[Sample, Array] = {}
        self._cut_to = np.full(len(lower), np.inf)
        self._cut_at = np.zeros(len(lower))

    @property
    def have_been_cut(self) -> bool:
        return bool(np.isfinite(self._cut_to).any())

    def sizes(self, sample: Sample) -> Array:
        """A size that has been cut grows again with the distance from where that was."""
        cut = np.maximum(self._cut_to, abs(sample.u - self._cut_at))
        return np.asarray(np.minimum(self._uncut_sizes(sample), cut))

    def _uncut_sizes(self, sample: Sample) -> Array:
        """A variable's box, or its value if that is far smaller."""
        if sample in self._found:
            return self._found[sample]
        own = np.maximum(abs(sample.x) / self.unit, self._at_zero)
        return np.where(self.is_bounded & (own >= NEAR_ZERO), 1, own)

    def least_sizes(self, sample: Sample) -> Array:
        by_digits = OF_X * abs(sample.x) / self.unit
        return np.asarray(np.maximum(by_digits, LEAST_SIZE * self._uncut_sizes(sample)))

    def can_shrink(self, sample: Sample) -> Array:
        return np.asarray(self.is_free & (self.sizes(sample) > CUT * self.least_sizes(sample)))

    def take_sizes(self, sample: Sample, sizes: Array) -> None:
        """For this one point, whose slopes have shown them."""
        self._found[sample] = sizes

    def cut_sizes(self, sample: Sample, sizes: Array) -> None:
        """For all points near this one."""
        is_cut = sizes < self.sizes(sample)
        self._cut_to = np.where(is_cut, sizes, self._cut_to)
        self._cut_at = np.where(is_cut, sample.u, self._cut_at)

    def inwards(self, sample: Sample) -> Array:
        """A direction in which every variable moves, by ½ to 1, towards its further bound."""
        way = abs(generic_direction(len(sample.u)))
        sides = np.where(sample.u - self.lower < self.upper - sample.u, 1, -1)
        return np.asarray(sides * (1 + way / way.max()) / 2)
