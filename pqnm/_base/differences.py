"""Gradients by finite differences, with a step for each variable that its unit does not affect.

A step is long enough for the values to differ by far more than their rounding error, and short
enough for the function to look like a parabola. Once found, it is kept while it still fits.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pqnm._base.arrays import Array, Batch, norms
from pqnm._base.tolerances import EPS

FIRST_STEP = EPS ** (1 / 3)  # of |x_j|: the best for central differences, if x_j sets the scale
LEAST_STEP = 500 * EPS  # of |x_j|: shorter steps are too coarsely rounded
ABOVE_NOISE = 30  # a difference this many times the rounding error is real
# A step is long enough at this ratio of second difference to noise, or its square for the first.
SIGNAL = 1e5
NOISY_SIGNAL = 1e3  # the same for noisy values, which have fewer digits to spend
# Functions whose steps are within this factor take the same, and share their samples.
SHARED_STEP = 16
# Higher terms beyond these shares call for a shorter step, or void it.
HIGHER_TERMS, VOID_HIGHER_TERMS = 1e-4, 0.05
SPARE_STEP = 1 / 16  # so does any higher term, if this share of the step would be enough
REFIT = 1e3  # a kept step is fitted again once its second difference has changed this many times
TRIALS, FLAT_TRIALS = 8, 3  # steps tried; fewer where the function does not change at all
SAMPLE_CHUNK = 10**6  # numbers in one batch of sample points

# A function's values at some samples, given also the point that each sample belongs to.
Sampler = Callable[[Array, Array], Array]

_CENTRAL, _ONE_SIDED = np.array([[1, -1, 0.5, -0.5], [1, 2, 0.5, 1.5]])


@dataclass
class Stencil(Batch):
    """What differences have shown of a function, along each axis at each point."""

    spacing: Array  # the step
    curvature: Array  # the second derivative's size, or 0 if rounding hides it
    error: Array  # of the first derivative
    two_point: Array  # whether two samples are as good as four
    four_point: Array  # whether four are taken all the same


class _Axes:
    """The lines through some points along each axis: line e is axis e % n at point e // n."""

    def __init__(self, value: Sampler, X: Array, f: Array, error: Array, box: Array) -> None:
        self.value, self.X, self.n = value, X, X.shape[1]
        self.x, self.f = X.ravel(), np.repeat(f, self.n)
        self.lower, self.upper = np.tile(box, len(X))
        self.error, self.effect = np.repeat(error, self.n), np.zeros(X.size)
        self.cancelled = np.zeros(X.size)

    def sample(self, lines: Array, offsets: Array) -> tuple[Array, Array]:
        """The offsets as floats can hold them, and the function's rise at each."""
        x = self.x[lines, None]
        places = (x + offsets).clip(self.lower[lines, None], self.upper[lines, None])
        point, axis = np.divmod(np.repeat(lines, offsets.shape[1]), self.n)
        values, size = np.empty(places.size), max(SAMPLE_CHUNK // self.n, 1)
        for start in range(0, places.size, size):
            part = slice(start, start + size)
            X = self.X[point[part]]
            X[np.arange(len(X)), axis[part]] = places.ravel()[part]
            values[part] = self.value(X, point[part])
        return places - x, values.reshape(places.shape) - self.f[lines, None]

    def pair(self, lines: Array, h: Array) -> tuple[Array, Array, Array]:
        """Four offsets, and two samples: central, or one-sided at a bound or the domain's edge."""
        x, h = self.x[lines, None], h[:, None]
        offsets = h * np.where(x - h < self.lower[lines, None], _ONE_SIDED, _CENTRAL)
        offsets = np.where(x + h > self.upper[lines, None], -h * _ONE_SIDED, offsets)
        t, rise = self.sample(lines, offsets[:, :2])
        lost = ~np.isfinite(rise)
        if len(edge := np.flatnonzero((lost[:, 0] != lost[:, 1]) & (t[:, 0] * t[:, 1] < 0))):
            offsets[edge] = np.where(lost[edge, :1], -h[edge], h[edge]) * _ONE_SIDED
            t[edge], rise[edge] = self.sample(lines[edge], offsets[edge, :2])
        return offsets, t, rise

    def on_a_bound(self, lines: Array) -> Array:
        return np.asarray(((self.x == self.lower) | (self.x == self.upper))[lines])

    def allow_for_cancelling(self, lines: Array, h: Array, t: Array, rise: Array) -> None:
        """Far from the origin, every value bears the rounding of each x_j that it depends on.

        Where slopes vanish, a fit's residuals still do: they are about √f, and change as √f″.
        """
        slope, second, noise = self.parabola(lines, h, t, rise)
        curved = np.where(second > ABOVE_NOISE * noise, np.sqrt(second * np.abs(self.f[lines])), 0)
        effect = np.abs(self.x[lines]) * (np.abs(slope) + curved / h)
        self.effect[lines] = np.where(effect < np.inf, effect, 0)
        self.cancelled = EPS * np.repeat(norms(self.effect.reshape(self.X.shape)), self.n)

    def parabola(self, lines: Array, h: Array, t: Array, rise: Array) -> tuple[Array, ...]:
        """The slope and the second difference over h, from two samples; and their rounding."""
        chords = rise / t
        second = (chords[:, 0] - chords[:, 1]) / (t[:, 0] - t[:, 1])
        top = np.abs(rise).max(axis=1)
        noise = EPS * (np.abs(self.f[lines]) + top * (1 + np.abs(self.x[lines]) / h))
        noise += self.error[lines] + self.cancelled[lines]
        slope = _above_rounding(chords[:, 0] - t[:, 0] * second, h, top)
        return slope, 2 * np.abs(second) * h * h, noise

    def overlong(self, lines: Array, second: Array, noise: Array) -> Array:
        """Whether the samples lie so far up the parabola that their own rounding is the noise.

        They rise by at most twice the second difference. Where f is 0, no step need ever be short
        enough, so it is left as it is.
        """
        return np.asarray((noise < 4 * EPS * second) & (self.f[lines] != 0))


def fitted_gradients(
    value: Sampler, X: Array, f: Array, error: Array, box: Array, near: Stencil | None
) -> tuple[Array, Stencil]:
    """The gradient at each row of X, and its stencil.

    `f` holds the values at X, `error` their noise, `box` the bounds that no sample may leave, and
    `near` the stencil of points nearby.
    """
    axes = _Axes(value, X, f, error, box)
    resolved = np.where(axes.error > 0, NOISY_SIGNAL, SIGNAL)
    widest, least = (axes.upper - axes.lower) / 4, LEAST_STEP * np.abs(axes.x)
    usual = FIRST_STEP * np.minimum(widest, 1)
    h = FIRST_STEP * np.abs(axes.x) if near is None else np.maximum(near.spacing.ravel(), least)
    h = np.minimum(np.where(h > 0, h, usual), widest)
    slope, spacing, seconds, errors, last_turn = np.zeros((5, X.size))
    two_point, best = np.ones(X.size, dtype=bool), np.full(X.size, np.inf)
    lines = np.flatnonzero(widest > least)  # a fixed variable needs no derivative
    h = h[lines]

    for attempt in range(TRIALS):
        # Two samples give a slope, and the factor by which the step could grow.
        offsets, t, rise = axes.pair(lines, h)
        axes.allow_for_cancelling(lines, h, t, rise)
        first, second, noise = axes.parabola(lines, h, t, rise)
        growth = np.sqrt(resolved[lines] * noise / np.maximum(second, noise))
        growth = np.fmin(growth, resolved[lines] ** 2 * noise / np.abs(first * h))
        flat = ~rise.any(axis=1)
        if attempt == 0:
            slope[lines], spacing[lines], errors[lines] = first, h, noise / h
            seconds[lines] = np.where(second > ABOVE_NOISE * noise, second, 0)
            if near is not None:  # a line whose old step still fits is done
                before = near.curvature.ravel()[lines] * h * h
                fits = (second <= REFIT * (before + noise)) & ~axes.overlong(lines, second, noise)
                fits &= (growth**2 < REFIT) | (flat & (before == 0))
                left = np.flatnonzero(~(fits & (near.two_point & ~near.four_point).ravel()[lines]))
                known: tuple[Array, ...] = lines, h, offsets, t, rise, first, second, noise, growth
                lines, h, offsets, t, rise, first, second, noise, growth = (a[left] for a in known)
                flat = ~rise.any(axis=1)
        if not len(lines):
            break

        # Two more show the higher terms. Keep the slope that has the least error so far.
        more_t, more_rise = offsets[:, 2:].copy(), 0 * rise
        more_t[~flat], more_rise[~flat] = axes.sample(lines[~flat], offsets[~flat, 2:])
        finer, higher = _quartic(t, rise, more_t, more_rise)
        finer = _above_rounding(finer, h, np.abs(rise).max(axis=1))
        void = ~(higher <= VOID_HIGHER_TERMS * (np.abs(first * h) + second) + ABOVE_NOISE * noise)
        too_long = void | (higher > HIGHER_TERMS * second + ABOVE_NOISE * noise)
        error = (noise + higher * np.fmin(1, higher / second)) / h
        refutes = (h < spacing[lines]) & (np.abs(finer - slope[lines]) > ABOVE_NOISE * error)
        better = ~void & ~flat & ((error < best[lines]) | refutes)
        kept = better | (attempt == 0) | ~np.isfinite(slope[lines])
        own = lines[kept]
        slope[own], spacing[own], errors[own] = finer[kept], h[kept], error[kept]
        seconds[own] = np.where(second > ABOVE_NOISE * noise, second, 0)[kept]
        two_point[own] = (~too_long & (np.abs(finer - first) <= ABOVE_NOISE * error))[kept]
        best[lines[better]] = error[better]

        # The next step. A line is done once that stays, stops gaining, or turns back to a good one.
        wanted = np.where(flat, np.maximum(REFIT * h, usual[lines]), growth * h)
        # A long step may reach across a whole bend, so it goes back to the shortest that will do.
        too_long |= (growth < SPARE_STEP) & (higher > ABOVE_NOISE * noise)
        too_long |= axes.overlong(lines, second, noise)
        shorter = h * np.fmin(np.where(void, 1 / 64, 1 / 16), 4 * growth)
        wanted = np.where(too_long, shorter, np.where(wanted > 4 * h, wanted, h))
        wanted = wanted.clip(least[lines], widest[lines])
        turn = np.sign(wanted - h)
        improving = better | too_long | (flat & (attempt < FLAT_TRIALS))
        # Like √x at 0, where no step will do. Such a slope holds x on its bound, whatever its size.
        singular = void & (best[lines] == np.inf) & (attempt > 0) & axes.on_a_bound(lines)
        singular &= (rise[:, 0] > 0) & (rise[:, 1] > rise[:, 0]) & (rise[:, 1] < 2 * rise[:, 0])
        two_point[lines[singular]] = True
        back = (turn == -last_turn[lines]) & (best[lines] < np.inf)
        going = improving & ~singular & (turn != 0) & ~back
        last_turn[lines] = turn
        lines, h = lines[going], wanted[going]
        if not len(lines):
            break

    curvature = np.divide(seconds, spacing**2, out=np.zeros_like(seconds), where=seconds > 0)
    four_point = np.zeros(X.size, dtype=bool) if near is None else near.four_point
    found = spacing, curvature, errors, two_point, four_point
    return slope.reshape(X.shape), Stencil(*(part.reshape(X.shape) for part in found))


def shared(spacing: Array, flat: Array) -> Array:
    """Steps (k, m, n) with like ones made equal, so that one sample serves all m functions."""
    least = np.where(flat, np.inf, spacing).min(axis=1, keepdims=True)
    return np.where((flat | (spacing <= SHARED_STEP * least)) & (least < np.inf), least, spacing)


def _above_rounding(slope: Array, h: Array, rise: Array) -> Array:
    """0 for a slope that is only the rounding of the samples' own rise, as at a minimiser."""
    return np.where(np.abs(slope * h) <= ABOVE_NOISE * EPS * rise, 0, slope)


def _quartic(t: Array, rise: Array, more_t: Array, more_rise: Array) -> tuple[Array, Array]:
    """The slope at 0 through four samples, and how much they differ from a parabola."""
    nodes = np.hstack([t, more_t]).T
    table = np.hstack([rise, more_rise]).T / nodes  # Newton's divided differences, from node 0
    for order in range(1, 4):
        table[order:] = (table[order:] - table[order - 1]) / (nodes[order:] - nodes[order - 1])
    a, b, c, _ = nodes
    slope = table[0] - a * (table[1] - b * (table[2] - c * table[3]))
    return slope, np.abs(table[2] * a**3) + np.abs(table[3] * a**4)
