"""How many of a function's digits are real, from a few close samples (Moré and Wild 2011).

Noise is what a cubic leaves unexplained along a short line, if it stays the same when the line
is stretched. What curvature or a kink leaves grows with the line.
"""

from collections.abc import Callable

import numpy as np

from pqnm._base.arrays import Array, generic_direction
from pqnm._base.tolerances import EPS

FIRST_LENGTH = 2.0**-40  # of |x_j|: too short to bend, yet thousands of floats apart
# A share of |x_j|: where an error that is smooth at FIRST_LENGTH begins to look random.
RIPPLE_LENGTH = 2.0**-26
TREND, FAINT = 1 / 16, 1e-3  # ripples are noise if this faint beside the change over such a line
GROWTH = 16  # of the line, from one look to the next
LENGTHS = 16  # enough to climb from FIRST_LENGTH to a million times |x_j|
ESTIMATES = 4  # at most, since each costs eight calls
AGREEMENT = 4  # two estimates agree within this factor
CLEAN = 1e3 * EPS  # of |f|: less than this is float64's own rounding, which is allowed for anyway
DEVIATIONS = 3  # standard deviations that bound the error
# Uneven places, so that a staircase does not look straight. The first three serve a quick look.
_PLACES = np.array([64, 23, 41, 7, 13, 31, 49, 58]) / 64


def noise_level(value: Callable[[Array], Array], x: Array, box: Array, earlier: float) -> float:
    """A bound on the error of the values near x, or 0 if they are as good as float64 allows.

    `earlier` is the bound from another point of the run.
    """
    (lower, upper), f = box, value(x[None])[0]
    size = np.where(x != 0, np.abs(x), np.minimum(upper - lower, 1))
    way = np.ldexp(np.sign(generic_direction(len(x))), np.frexp(size)[1]) * (upper > lower)
    ahead, behind = np.where(way > 0, [upper - x, x - lower], [x - lower, upper - x])
    way, room = np.where(ahead < behind / 2, -way, way), np.maximum(ahead, behind) / 2
    longest = np.min(room[way != 0] / np.abs(way[way != 0]), initial=np.inf)

    def rises(length: float, count: int, start: float = 0) -> Array:
        return value((x + np.outer(start + length * _PLACES[:count], way)).clip(lower, upper)) - f

    if (found := _stretching(rises, f, FIRST_LENGTH, longest, earlier)) is not None:
        return found
    if not (found := _stretching(rises, f, RIPPLE_LENGTH, longest, earlier)):
        return 0.0
    # Far from the origin, the function's own bends look as small. But they do not go on and on.
    far = min(TREND, longest)
    there = rises(min(far, RIPPLE_LENGTH * GROWTH**2), len(_PLACES), far)
    faint = found < FAINT * np.abs(there).min()
    return found if faint and AGREEMENT * DEVIATIONS * _residual(there, 3) > found else 0.0


def _stretching(
    rises: Callable[[float, int], Array], f: float, length: float, longest: float, earlier: float
) -> float | None:
    """The bound from ever longer lines, or None if the first is straight."""
    found = list[float]()
    for attempt in range(LENGTHS):
        if length > longest or len(found) == ESTIMATES:
            break
        if far := abs(rises(length, 1)[0]):
            rounding = CLEAN * abs(f) + 10 * EPS * far / length
            if attempt == 0 and _residual(np.append(rises(length, 3), 0), 1) <= rounding:
                return None
            levels = np.unique(np.append(samples := rises(length, len(_PLACES)), 0))
            stairs = 2 * len(levels) <= len(samples)
            spread = np.diff(levels).min() / np.sqrt(12) if stairs else _residual(samples, 3)
            if not spread > rounding:
                return 0.0
            if found and found[-1] / AGREEMENT**2 < spread < AGREEMENT * found[-1]:
                return DEVIATIONS * max(spread, found[-1])
            found.append(spread)
        length *= GROWTH
    # Curvature may swamp the second estimate. The least one still limits a noise that is known.
    return min(earlier, DEVIATIONS * min(found, default=np.inf))


def _residual(rises: Array, degree: int) -> float:
    """The standard deviation about a polynomial. A quick look ends with x itself."""
    places = _PLACES if degree > 1 else np.append(_PLACES[:3], 0)
    basis = np.linalg.qr(np.vander(places, degree + 1), "complete")[0]
    return float(np.sqrt(np.mean((rises @ basis[:, degree + 1 :]) ** 2)))
