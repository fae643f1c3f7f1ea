"""Hessians from second differences of a function's values."""

from collections.abc import Callable

import numpy as np

from pqnm._base.arrays import Array

# How far a step along a valley may grow in one round: the first differences err by about 1e-4.
VALLEY_STRETCH = 100
STRETCHES = 3  # of stretching, which resolve condition numbers up to about 1e12
RESOLVED_RATIO = 1e-2  # curvatures within this ratio are all resolved
# Lengths over which the function doubles: from so far out, a valley may lead a long way.
FAR_OUT = 100


def difference_hessian(
    value: Callable[[Array], Array], x: Array, steps: Array, box: Array
) -> Array:
    """The Hessian at x. A step of 0 gives zeros, and costs no call. Twice a step stays in the box.

    Along a narrow valley, steps on the axes show only their own error. So where x lies far out,
    as the intercept beside a year does, the valley is measured again with longer steps. These
    count only while they bear out the shorter ones: past that, the function is no parabola.
    """
    live, H, f = np.flatnonzero(steps), np.zeros((len(x), len(x))), value(x[None])[0]
    moves, inverse = np.diag(steps)[live], np.diag(1 / steps[live])
    seconds = _second_differences(value, x, f, moves)
    far = np.abs(seconds.diagonal()) @ (x[live] / steps[live]) ** 2 > FAR_OUT**2 * abs(f)
    for _ in range(STRETCHES if far else 0):
        sizes, axes = np.linalg.eigh(seconds)
        sizes = np.abs(sizes) / np.abs(sizes).max()
        if not sizes.min() < RESOLVED_RATIO:
            break
        turned = axes.T @ moves
        factor = _within(x, turned / np.sqrt(np.maximum(sizes, VALLEY_STRETCH**-2))[:, None], box)
        factor /= np.sqrt(np.maximum(sizes, VALLEY_STRETCH**-2))
        if np.abs(factor).min() < 1 / VALLEY_STRETCH:  # a bound is in the way
            break
        longer, back = turned * factor[:, None], axes / factor
        found = _second_differences(value, x, f, longer)
        if np.abs(back @ found @ back.T - seconds).max() > np.abs(seconds).max():
            break
        moves, inverse, seconds = longer, inverse @ back, found
    H[np.ix_(live, live)] = inverse @ seconds @ inverse.T
    return H


def _second_differences(value: Callable[[Array], Array], x: Array, f: float, moves: Array) -> Array:
    """The second difference over each pair of moves, or 0 where it is not finite."""
    found, rise = np.zeros((len(moves), len(moves))), value(x + moves) - f
    for a, move in enumerate(moves):
        found[a, a:] = found[a:, a] = value(x + (move + moves[a:])) - f - rise[a] - rise[a:]
    return np.where(np.isfinite(found), found, 0)


def _within(x: Array, moves: Array, box: Array) -> Array:
    """For each move, the factor in [−1, 1] of largest size that keeps twice it in the box."""
    room = np.abs(box - x)[:, None] / (2 * np.abs(moves))
    ahead, behind = np.where(moves > 0, room[::-1], room)
    ahead, behind = (np.fmin.reduce(part, axis=1, initial=1) for part in (ahead, behind))
    return np.where(ahead >= behind, ahead, -behind)
