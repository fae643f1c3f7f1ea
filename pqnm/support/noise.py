"""How many of a function's digits are real, from a few close samples (Moré and Wild 2011).

Noise is what a cubic leaves unexplained along a short line, if that stays the same on a far
shorter one, or on longer ones beyond it. What curvature or a kink leaves changes with the line.
"""

from collections.abc import Callable

import numpy as np

from pqnm.support.arrays import EPS, Array, generic_direction

# They lie on no lattice, on which the stairs of rounding would now and then look straight.
PLACES = np.sqrt(np.array([0, 2, 7, 19, 37, 67, 97, 163]) / 163)
FIRST_LENGTH = 2.0**-20  # of the variables' sizes
LONGER = 16  # the next line, where the values hardly differ
SHORTER = 256  # and where the cubic misses them
ALIKE = 4  # misses within this factor have one cause
INSIDE = 1e-3  # of its size: how far a variable is taken off a bound, where a slope may be infinite
ROUNDED = 4 * EPS  # of the value: no more than float64's own error

_BEYOND_A_CUBIC = np.linalg.qr(np.vander(PLACES, 4), "complete")[0][:, 4:]


def noise_level(
    sample: Callable[[Array], Array], x: Array, size: Array, box: Array
) -> float | None:
    """A bound on the error of the values near x, beyond rounding. None if they do not change."""
    lower, upper = box
    size = np.minimum(size, (upper - lower) / 4)
    way = np.where(upper - x >= x - lower, size, -size) * (1 - abs(generic_direction(len(x))) / 2)
    is_on_a_bound = (x == lower) | (x == upper)
    level = _level_from(sample, x + INSIDE * way * is_on_a_bound, way, box)
    if level and is_on_a_bound.any():  # far from zero, that step inside may be a long way
        at_x = _level_from(sample, x, way, box)
        return level if at_x is None else min(level, at_x)
    return level


def _level_from(
    sample: Callable[[Array], Array], origin: Array, way: Array, box: Array
) -> float | None:
    def along(length: float, places: Array = PLACES) -> Array:
        return sample(np.clip(origin + np.outer(length * places, way), *box))

    length = FIRST_LENGTH
    while not (np.ptp(along(length, PLACES[[0, -1]])) and _are_distinct(along(length))):
        length *= LONGER
        if length > 1:
            return None

    values = along(length)
    missed = _missed_by_a_cubic(values)
    if missed > ROUNDED * abs(values[0]):
        beyond = (along(length, times * (1 + PLACES)) for times in (LONGER, LONGER**2))
        if all(1 / ALIKE < _missed_by_a_cubic(further) / missed < ALIKE for further in beyond):
            return missed
    while not missed <= ROUNDED * abs(values[0]):
        length /= SHORTER
        closer = along(length)
        if length < SHORTER * EPS or not _are_distinct(closer):
            return float(np.nan_to_num(missed))
        missed_closer = _missed_by_a_cubic(closer)
        if missed_closer > missed / np.sqrt(SHORTER):
            return max(missed, missed_closer)
        missed = missed_closer
    return 0.0


def _are_distinct(values: Array) -> bool:
    return len(set(values.tolist())) > len(values) / 2


def _missed_by_a_cubic(values: Array) -> float:
    """Three standard deviations. NaN if some value is not finite."""
    return float(3 * np.sqrt(np.mean(((values - values[0]) @ _BEYOND_A_CUBIC) ** 2)))
