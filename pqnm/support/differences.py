"""A function's derivatives from its values, with a spacing that is fitted to each variable.

A spacing is long enough for the values to differ by far more than their noise, and short enough
for the function to look like a parabola. No sample leaves the box.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pqnm.support.arrays import EPS, Array

FIRST_SPACING = 2.0**-14  # of a variable's size
LONGEST_SPACING = 1e4  # of its size, or of 1 if that is more: a variable at 0 shows no size
ON_A_FLAT = 2.0**-7  # of its size
LEAP = 256  # from one spacing to the next, at most; or its square, if no value has changed
TRIES = 8  # spacings, each for four calls
AGREEMENT = 10  # times the noise: what two right differences may differ by
RESOLUTION = 1e-8  # of a spacing: how well differences place x, even with no noise at all
WANTED = 1e8  # times the noise: a second difference that resolves the curvature well
ENOUGH = 1e4  # and one that is not worth any calls to improve
CHUNK = 10**6  # numbers in one batch of samples

Sampler = Callable[[Array], Array]  # the values at some rows


class Parabolas(NamedTuple):
    """Along some axes, through x and two samples."""

    slope: Array
    curvature: Array
    rise: Array  # the larger of the two, in size


def parabolas(sample: Sampler, box: Array, x: Array, axes: Array, spacing: Array) -> Parabolas:
    """The samples are uneven, so that no symmetry hides a term. Both move off a domain's edge."""
    far = _towards_the_room(box, x, spacing)[axes]
    behind = x[axes] - far / 2
    fits_behind = (box[0, axes] <= behind) & (behind <= box[1, axes])
    found = _through(sample, box, x, axes, far, np.where(fits_behind, -far, far) / 2)
    for side in far, -far:
        lost = np.flatnonzero(~np.isfinite(found[0]))
        if len(lost):
            found[:, lost] = _through(sample, box, x, axes[lost], side[lost], side[lost] / 2)
    return Parabolas(*found)


def _towards_the_room(box: Array, x: Array, spacing: Array) -> Array:
    lower, upper = box
    return np.where((x + spacing <= upper) | (upper - x >= x - lower), spacing, -spacing)


def _through(sample: Sampler, box: Array, x: Array, axes: Array, far: Array, near: Array) -> Array:
    places = np.clip(x[axes] + [far, near], *box[:, axes])
    moves = places - x[axes]
    rises = _values_on_axes(sample, x, np.tile(axes, 2), places.ravel()) - sample(x[None])
    chords = rises.reshape(2, -1) / moves
    half_curvature = (chords[0] - chords[1]) / (moves[0] - moves[1])
    slope = chords[0] - half_curvature * moves[0]
    return np.array([slope, 2 * half_curvature, abs(rises).reshape(2, -1).max(axis=0)])


def _values_on_axes(sample: Sampler, x: Array, axes: Array, places: Array) -> Array:
    values = np.empty(len(axes))
    count = max(CHUNK // len(x), 1)
    for first in range(0, len(axes), count):
        rows = slice(first, first + count)
        X = np.tile(x, (len(axes[rows]), 1))
        X[np.arange(len(X)), axes[rows]] = places[rows]
        values[rows] = sample(X)
    return values


def fitted_spacing(
    sample: Sampler, box: Array, x: Array, size: Array, noise: float, earlier: Array | None
) -> Array:
    """For each variable, one whose parabola agrees with that of four times the spacing.

    It is 0 for a variable that cannot move. An `earlier` one is kept while it still fits.
    """
    least = 64 * EPS * np.maximum(abs(x), EPS * size)
    most = np.minimum((box[1] - box[0]) / 8, LONGEST_SPACING * np.maximum(size, 1))
    axes = np.flatnonzero(most > least)
    trial = FIRST_SPACING * size
    if earlier is not None:
        trial = np.where(earlier <= size, earlier, trial)
    trial = np.clip(trial, least, most)
    signal = WANTED if earlier is None else ENOUGH
    noise += EPS * abs(sample(x[None])[0])
    spacing = np.zeros(len(x))
    has_fitted = np.zeros(len(x), dtype=bool)
    for _ in range(TRIES):
        if not len(axes):
            break
        trial[axes] = 2 ** np.floor(np.log2(trial[axes]))  # so that objectives share their samples
        h = trial[axes]
        short = parabolas(sample, box, x, axes, trial)
        long = parabolas(sample, box, x, axes, 4 * trial)
        misfit = _misfit(short, long, h, noise)
        fits = misfit <= 1
        spacing[axes] = np.where(fits | ~has_fitted[axes], h, spacing[axes])
        has_fitted[axes] |= fits
        most[axes] = np.where(fits, most[axes], h / 4)

        # The misfit grows as h³, and the second difference as h².
        shorter = h / np.clip(np.cbrt(misfit), 4, LONGEST_SPACING)
        is_faint = _growth(short, h, signal * noise) > 1
        halfway = np.sqrt(most[axes] / h)  # a size of 1e-40 may be a 0 that a solver has left
        leap = np.where(long.rise == 0, np.maximum(LEAP**2, halfway), LEAP)
        longer = h * np.minimum(_growth(short, h, WANTED * noise), leap)
        wanted = np.where(fits, np.where(is_faint, longer, h), shorter)
        trial[axes] = np.minimum(np.maximum(wanted, least[axes]), most[axes])
        can_gain = np.where(has_fitted[axes], trial[axes] >= 4 * spacing[axes], h > 4 * least[axes])
        axes = axes[can_gain]
    return spacing


def _misfit(short: Parabolas, long: Parabolas, h: Array, noise: float) -> Array:
    """By how many times they differ more than noise explains."""
    bend = abs(short.curvature) * h**2
    allowed = AGREEMENT * (noise + EPS * long.rise) + RESOLUTION * bend + np.finfo(float).tiny
    of_slopes = abs(long.slope - short.slope) * h / allowed
    of_curvatures = abs(long.curvature - short.curvature) * h**2 / (3 * allowed + bend / 10)
    return np.asarray(np.nan_to_num(np.maximum(of_slopes, of_curvatures), nan=np.inf))


def _growth(found: Parabolas, h: Array, wanted: float) -> Array:
    """The factor on h that makes the second difference so large, or else the first far larger."""
    by_curvature = np.sqrt(wanted / abs(found.curvature)) / h
    by_slope = ENOUGH * wanted / abs(found.slope * h)
    return np.asarray(np.nan_to_num(np.fmin(by_curvature, by_slope), nan=np.inf))


def gradient(sample: Sampler, box: Array, x: Array, spacing: Array) -> Array:
    return _on_all_axes(sample, box, x, spacing).slope


@np.errstate(all="ignore")  # a spacing whose samples are not finite is passed over
def fitted_gradient(sample: Sampler, x: Array) -> Array:
    """At one point on its own, with no bounds."""
    box = np.outer([-np.inf, np.inf], np.ones(len(x)))
    spacing = fitted_spacing(sample, box, x, size_or_guess(abs(x)), 0.0, None)
    return gradient(sample, box, x, spacing)


def size_or_guess(size: Array) -> Array:
    """A variable that has always been 0 has no size, so 1 is a guess."""
    return np.where(size > 0, size, 1)


def diagonal(sample: Sampler, box: Array, x: Array, spacing: Array) -> Array:
    return _on_all_axes(sample, box, x, spacing).curvature


def _on_all_axes(sample: Sampler, box: Array, x: Array, spacing: Array) -> Parabolas:
    found = np.zeros((3, len(x)))
    axes = np.flatnonzero(spacing)
    usable = np.maximum(spacing, 16 * EPS * abs(x))  # x may have outgrown it
    found[:, axes] = parabolas(sample, box, x, axes, usable)
    return Parabolas(*found)


def hessian(
    sample: Sampler, box: Array, x: Array, spacing: Array, size: Array, is_held: Array
) -> Array:
    """One more call for each pair of variables. Those that are held are taken as unrelated."""
    along_the_axes = _on_all_axes(sample, box, x, spacing)
    H = np.diag(along_the_axes.curvature)
    # On a flat axis any spacing fits, but beside it the function may be no parabola.
    spacing = np.where(along_the_axes.rise == 0, np.minimum(spacing, ON_A_FLAT * size), spacing)
    axes = np.flatnonzero((spacing > 0) & ~is_held)
    places = np.clip(x + _towards_the_room(box, x, spacing), *box)[axes]
    moves = places - x[axes]
    here = sample(x[None])
    rises = _values_on_axes(sample, x, axes, places) - here
    for k, j in enumerate(axes[1:], 1):
        moved = x.copy()
        moved[j] = places[k]
        together = _values_on_axes(sample, moved, axes[:k], places[:k]) - here
        H[j, axes[:k]] = H[axes[:k], j] = (together - rises[k] - rises[:k]) / (moves[k] * moves[:k])
    return H
