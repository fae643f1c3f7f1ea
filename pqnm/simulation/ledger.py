"""Every point that has been simulated, and slopes from the points around it."""

from collections.abc import Sequence

import numpy as np

from pqnm.model.instance import Instance
from pqnm.simulation.constraints import Conditions
from pqnm.simulation.noise import PLACES, SHORT_MOVE, noise_in
from pqnm.simulation.units import CUT, NEAR_ZERO, WIDE, Sample, Units
from pqnm.support import evaluations
from pqnm.support.arrays import EPS, Array
from pqnm.support.parallel import Workers

SHORTEST_STEP = 1e-7  # of a variable's size, for a finite difference
LONGEST_STEP = 0.03
NEGLIGIBLE = 1e-8  # of an objective's slope: less noise changes nothing
NOISY = 1e-9  # of how much a value varies: less is only what a cubic misses of a smooth curve
FAR_SMALLER = 30
EQUAL = 1e-7  # of its side, or of how much it varies if that is less: an equation's leeway
VISIBLE = 1e3 * EPS  # of a value: a smaller difference is mostly rounding


class Ledger:
    """No point is simulated twice.

    Attributes:
        spread: how much each value varies over the first samples.
        noise: a bound on each value's error.
        equation_leeway: by so much each equation may be missed, once the noise is known.
    """

    def __init__(self, problem: Instance, x0: Array | None, workers: Workers) -> None:
        self.problem = problem
        self.conditions = Conditions(problem)
        self.units = Units(problem.box, x0)
        self.samples: list[Sample] = []
        self.spread = self.noise = np.zeros(0)
        self.equation_leeway = np.zeros(0)
        self.first_samples: list[Sample] = []
        self._workers = workers
        self._by_place: dict[bytes, Sample] = {}
        self._slopes: dict[Sample, Array] = {}
        self._step = SHORTEST_STEP
        self._noisy_at = np.full(problem.m, np.inf)  # the least values at which noise was measured
        self._steepest = np.zeros(0)  # how much each constraint varied where its noise was measured

    @property
    def step(self) -> float:
        """That of the finite differences."""
        return self._step

    @property
    def noise_of_objectives(self) -> Array:
        """It counts as 0 until it has been measured."""
        return self.noise[: self.problem.m] if len(self.noise) else np.zeros(self.problem.m)

    def at(self, u: Array) -> Sample:
        return self.at_each(u[None])[0]

    def beside(self, sample: Sample, step: Array) -> Sample:
        """The step is taken in x, where a small variable in a wide box has the more digits."""
        lower, upper = self.problem.box
        x = sample.x + step * self.units.unit
        close = VISIBLE * abs(step) * self.units.unit
        x = np.select([x <= lower + close, x >= upper - close], [lower, upper], x)
        return self.at_points(x[None])[0]

    def short_move(self, sample: Sample, sizes: Array) -> Array:
        """How the values change over a short move by these sizes. Outside the domain it is 0."""
        there = self.beside(sample, SHORT_MOVE * sizes * self.units.inwards(sample))
        return np.asarray(np.nan_to_num(there.values - sample.values))

    def at_each(self, U: Array) -> list[Sample]:
        """A point beyond the box is moved onto it."""
        units = self.units
        lower, upper = self.problem.box
        X = np.clip(units.origin + units.unit * U, lower, upper)
        return self.at_points(np.select([units.lower >= U, units.upper <= U], [lower, upper], X))

    def at_points(self, X: Array) -> list[Sample]:
        places = [(x + 0.0).tobytes() for x in X]
        new = {place: x for place, x in zip(places, X, strict=True) if place not in self._by_place}
        cache = evaluations.current()
        points = list(new.values())
        if self._workers.count > 1 and len(points) > 1:
            paid = points[: int(min(len(points), cache.calls_left()))]
            for x in paid:
                cache.pay_for(x)
            tasks = [(self.conditions, x) for x in paid]
            for x, values in zip(paid, self._workers.map(Conditions.simulate, tasks), strict=True):
                self._enter(x, values)
            points = points[len(paid) :]
        for x in points:
            cache.pay_for(x)
            self._enter(x, self.conditions.simulate(x))
        return [self._by_place[place] for place in places]

    def _enter(self, x: Array, outputs: list[Array]) -> None:
        values = self.conditions.in_order(outputs)
        u = (x - self.units.origin) / self.units.unit
        sample = Sample(u, x, values, values[: self.problem.m])
        self.samples.append(sample)
        self._by_place[(x + 0.0).tobytes()] = sample

    def misses(self, sample: Sample) -> Array:
        """By how much each constraint is missed, in its own units. An inequality has no leeway."""
        m = self.problem.m
        values = sample.values[m:]
        is_equation = self.conditions.is_equation
        leeway = self.equation_leeway
        if not len(leeway):
            leeway = EQUAL * abs(self.conditions.bounds)
        beyond_leeway = abs(values) * (abs(values) > leeway)
        return np.where(is_equation, beyond_leeway, np.maximum(values, 0))

    def is_feasible(self, sample: Sample) -> bool:
        return sample.is_finite and not self.misses(sample).any()

    def measure_the_spread(self) -> None:
        values = np.array([sample.values for sample in self.samples if sample.is_finite])
        spread = np.median(abs(values - np.median(values, axis=0)), axis=0)
        spread = np.where(spread > 0, spread, abs(values).max(axis=0))
        self.spread = np.where(spread > 0, spread, 1)
        self.noise = np.zeros(len(spread))
        self.first_samples = list(self.samples)

    def measure_the_noise(self, centre: Sample) -> None:
        """And fit the step to it: where the noise and the curvature cost a difference as much."""
        self._noisy_at = np.minimum(self._noisy_at, abs(centre.F))
        way = self.units.inwards(centre) * self.units.sizes(centre)
        line = self.at_each(centre.u + np.outer(SHORT_MOVE * PLACES, way))
        values = np.array([sample.values for sample in line])
        if not np.isfinite(values).all():
            return
        self.noise = noise_in(values, may_bend_sharply=self.units.have_been_cut)
        on_the_line = np.ptp(values, axis=0)
        most = np.maximum(self.spread, on_the_line)  # the first samples may all lie on a plateau
        changes = np.minimum(most, np.maximum(on_the_line / SHORT_MOVE, abs(values[0])))
        shares = np.divide(self.noise, changes, out=0 * changes, where=changes > 0)
        self._step = float(np.clip(np.sqrt(shares.max()), SHORTEST_STEP, LONGEST_STEP))
        self._steepest = changes[len(centre.F) :]
        if not len(self.equation_leeway):
            self._fit_the_leeway(centre)

    def are_rough(self, sample: Sample) -> Array:
        """Which values are not straight even over the least move. Their noise is surely noise."""
        least = self.units.least_sizes(sample)
        whole = self.short_move(sample, least)
        half = self.short_move(sample, least / 2)
        return np.asarray(~(abs(whole - 2 * half) < abs(whole) / 10))

    def _fit_the_leeway(self, centre: Sample) -> None:
        """It is only ever tightened, and then by much, since that makes points infeasible."""
        if not (self.conditions.is_equation.any() and len(self._steepest)):
            return
        m = len(centre.F)
        sides = np.where(self.conditions.bounds != 0, abs(self.conditions.bounds), np.inf)
        leeway = EQUAL * np.minimum(sides, np.maximum(self._steepest, abs(centre.values[m:])))
        is_noisy = self.noise[m:] > NOISY * self._steepest
        if is_noisy.any():
            leeway += np.where(is_noisy & self.are_rough(centre)[m:], self.noise[m:], 0)
        if not len(self.equation_leeway):
            self.equation_leeway = leeway
        elif np.any(is_tighter := self.equation_leeway > CUT * leeway):
            self.equation_leeway = np.where(is_tighter, leeway, self.equation_leeway)

    def resize(self, sample: Sample, sizes: Array) -> None:
        """Take smaller sizes near a point, and measure afresh what rests on them."""
        self.units.cut_sizes(sample, sizes)
        self._slopes.clear()
        self.measure_the_noise(sample)
        self._fit_the_leeway(sample)

    def review_the_constraints(self, sample: Sample) -> bool:
        """Measure again, and say so, if one varies far less here than where it was measured."""
        m = len(sample.F)
        if not len(self._steepest):
            return False
        here = np.linalg.norm(self.slopes(sample)[m:] * self.units.sizes(sample), axis=1)
        is_noisy = self.noise[m:] > NEGLIGIBLE * here
        is_loose = self.conditions.is_equation & (self.conditions.bounds == 0)
        is_stale = (here > 0) & (FAR_SMALLER * here < self._steepest) & (is_noisy | is_loose)
        if not is_stale.any():
            return False
        self.measure_the_noise(sample)
        self._steepest = np.where(is_stale, np.minimum(self._steepest, here), self._steepest)
        self._fit_the_leeway(sample)
        return True

    def review_the_noise(self, sample: Sample) -> None:
        """What was measured at far larger values may be their rounding, and would hide a gain."""
        m = len(sample.F)
        matters = self.noise[:m] > NEGLIGIBLE * self.steepness(sample)
        if np.any(matters & (FAR_SMALLER * abs(sample.F) < self._noisy_at)):
            self.measure_the_noise(sample)

    def sizes_at(self, sample: Sample, span: Array) -> Array:
        """Each objective's range; or its value or its slope here, if both are far smaller."""
        return np.asarray(np.fmin(span, np.fmax(abs(sample.F), self.steepness(sample))))

    def steepness(self, sample: Sample) -> Array:
        """About how much each objective changes if the variables do so by their sizes."""
        slopes = self.slopes(sample)[: len(sample.F)]
        return np.asarray(np.linalg.norm(slopes * self.units.sizes(sample), axis=1))

    def variation(self, sample: Sample) -> Array:
        """Likewise, by its curvature too, so that it is not 0 at a minimiser."""
        move = SHORT_MOVE * self.units.sizes(sample) * self.units.inwards(sample)
        by_slopes = self.slopes(sample)[: len(sample.F)] @ move
        bend = abs(self.beside(sample, move).F - sample.F - by_slopes)
        return np.asarray(self.steepness(sample) + bend / SHORT_MOVE**2)

    def slopes(self, sample: Sample) -> Array:
        """The Jacobian of the values by u. It is NaN where no difference could be taken."""
        if sample not in self._slopes:
            if self.conditions.has_slopes:
                self._slopes[sample] = self.conditions.slopes(sample.x) * self.units.unit
            else:
                self._slopes[sample] = self._visible_differences(sample)
            self._size_those_at_zero(sample)
        return self._slopes[sample]

    def _size_those_at_zero(self, sample: Sample) -> None:
        """With no box and no value, a variable's size is the move that uses up some objective."""
        is_unknown = ~self.units.is_bounded & (sample.x == 0)
        if is_unknown.any():
            with np.errstate(all="ignore"):  # a slope of 0 shows no size
                moves = abs(sample.F[:, None] / self._slopes[sample][: len(sample.F)])
            least = np.min(moves, axis=0, where=moves > 0, initial=np.inf)
            sizes = np.where(is_unknown & (least < np.inf), least, self.units.sizes(sample))
            self.units.take_sizes(sample, sizes)

    def _visible_differences(self, sample: Sample) -> Array:
        """A variable that changes nothing within its own size is measured by its box instead."""
        sizes = self.units.sizes(sample)
        slopes = self._differences(sample, np.flatnonzero(self.units.is_free), sizes)
        rounding = VISIBLE * abs(sample.values) + self.noise
        is_seen = np.any(abs(slopes) * self._step * sizes > rounding[:, None], axis=0)
        unseen = np.flatnonzero(~is_seen & (sizes < NEAR_ZERO) & self.units.is_free)
        if len(unseen):
            sizes = sizes.copy()
            sizes[unseen] = np.minimum(WIDE * sizes[unseen], 1)
            self.units.take_sizes(sample, sizes)
            slopes[:, unseen] = self._differences(sample, unseen, sizes)[:, unseen]
        return slopes

    def slopes_near(self, sample: Sample) -> Array | None:
        """The nearest that are known, which cost no call."""
        if not self._slopes:
            return None
        nearest = min(self._slopes, key=lambda s: float(np.linalg.norm(s.u - sample.u)))
        return self._slopes[nearest]

    def _differences(self, sample: Sample, free: Array, sizes: Array) -> Array:
        """Forwards; or backwards at an upper bound, or where the functions have no value ahead."""
        slopes = np.zeros((len(sample.values), len(sample.u)))
        steps = self._step * sizes
        steps = np.where(sample.u + steps > self.units.upper, -steps, steps)
        for sign in 1, -1:
            around = self._moved(sample, free, sign * steps[free])
            for j, other in zip(free, around, strict=True):
                move = (other.x[j] - sample.x[j]) / self.units.unit[j]
                is_usable = other.is_finite and move != 0
                slopes[:, j] = (other.values - sample.values) / move if is_usable else np.nan
            free = free[np.isnan(slopes[0, free])]
        return slopes

    def _moved(self, sample: Sample, axes: Array, steps: Array) -> Sequence[Sample]:
        X = np.tile(sample.x, (len(axes), 1))
        X[np.arange(len(axes)), axes] += steps * self.units.unit[axes]
        return self.at_points(np.clip(X, *self.problem.box))
