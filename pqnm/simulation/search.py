"""Choose the questions and their starts, so that the front is of use whenever the calls run out.

Random samples come first, and then the ends. After that, runs fill the largest gap, while a share
of the calls goes to variations on the known points, which may find other pieces of the front.
"""

from collections.abc import Callable

import numpy as np
import scipy

from pqnm.convex.question import Limits, Question, Target
from pqnm.simulation.archive import SAME, Archive, is_proper, values_of
from pqnm.simulation.chance import Chance
from pqnm.simulation.ledger import Ledger
from pqnm.simulation.local import Visit, improved, ranked, repaired
from pqnm.simulation.narrowing import narrow, scales_without_ranges
from pqnm.simulation.units import CUT, Sample
from pqnm.support import evaluations
from pqnm.support.arrays import ROUNDING, Array

SAMPLES = 5  # at the outset, for each variable and for each objective
TOLERANCE = 1e-4  # of stationarity, on a front
TIE = 1e-3  # the weight by which every objective counts, beside a target
NEAR = 0.2  # of the gap that the points would have along one range: nearer ones are repeats
FINEST = 0.02  # of the ranges: smaller pieces of a front are not looked for
EXPLORING = 0.35  # the share of the calls that goes to variations
QUIET = 12  # waves of them in a row that find nothing, after which they stop
NARROWINGS = 4  # of the sizes, at most, for one question; each is followed by another run
STARTS = 10  # from which a feasible point is sought


class NothingFeasible(Exception):
    """No sample meets the constraints and the limits."""


class Search(Archive):
    def __init__(self, ledger: Ledger, limits: Limits, rng: np.random.Generator) -> None:
        super().__init__(ledger, limits)
        self.open_ends: set[int] = set()  # the objectives whose own run was not shown to be done
        self._chance = Chance(self, rng)
        self._tried = np.zeros((0, ledger.problem.m))  # the values that runs have set out from
        self._holes = self._tried  # those at which no new point was found
        self._kept: set[Visit] = set()
        self._retried: set[Visit] = set()
        self._explored = 0  # calls
        self._quiet = 0  # waves

    @property
    def n_kept(self) -> int:
        return len(self._kept)

    def begin(self) -> None:
        """Sample the origin and random points, until one of them is feasible."""
        ledger = self.ledger
        n = ledger.problem.n
        m = ledger.problem.m
        ledger.at_points(ledger.units.origin[None])
        count = min(SAMPLES * (n + m), evaluations.current().calls_left() / 10)
        ledger.at_each(self._chance.points(int(count)))
        if not any(sample.is_finite for sample in ledger.samples):
            ledger.at_each(self._chance.points(10 * SAMPLES * (n + m)))
        if not any(sample.is_finite for sample in ledger.samples):
            raise NothingFeasible
        ledger.measure_the_spread()
        bounds = self.limits.bounds
        leeway = self.limits.leeway
        sizes = np.minimum(ledger.spread[:m], np.where(bounds != 0, abs(bounds), 1))
        self.limits = self.limits._replace(leeway=leeway + ROUNDING * sizes)
        question = Question(1 / self.span(), self.limits)
        ledger.measure_the_noise(ranked(ledger, question, ledger.samples)[0])
        self.make_room()

    def make_room(self) -> None:
        """Look for a feasible point within the limits, unless one is known.

        Runs set out in turn from the first samples, and from what evolves from the nearest misses.
        """
        ledger = self.ledger
        anywhere = Question(np.zeros(ledger.problem.m), self.limits)
        for start in ranked(ledger, anywhere, ledger.first_samples)[:STARTS]:
            if not self.best():
                self.solved(anywhere, start, TOLERANCE)
            if not self.best():
                nearest = self._chance.evolve(anywhere)
                self.solved(anywhere, nearest, TOLERANCE)
        if not self.best():
            raise NothingFeasible

    def take_in(self, visits: list[Visit]) -> None:
        """The points of an earlier front."""
        self.visits = [visit for visit in visits if self.counts(visit.sample)]
        self._kept = set(self.members())

    def solved(self, question: Question, start: Sample, tolerance: float) -> Visit:
        """A run; and further ones, while the sizes prove too large where it has ended."""
        for _ in range(NARROWINGS):
            visit = improved(self.ledger, question, start, tolerance)
            start = visit.sample
            if not self._narrow(question, start):
                return visit
        return Visit(start)

    def _narrow(self, question: Question, sample: Sample) -> bool:
        """Whether the sizes had to be cut. What was shown with far coarser ones no longer holds."""
        if not sample.is_finite:
            return False
        best = self.best()
        scales = self._scales(question, sample)
        units = self.ledger.units
        before = {visit: units.sizes(visit.sample) for visit in self.visits}
        if not narrow(self.ledger, sample, scales):
            return False
        for k, visit in enumerate(self.visits):
            was_coarse = np.any(before[visit] > CUT * units.sizes(visit.sample))
            if was_coarse and visit not in self._kept:
                self.visits[k] = Visit(visit.sample)
        if best and not self.best():  # the equations now have less leeway
            improved(self.ledger, Question(0 * question.weights, self.limits), best[0], TOLERANCE)
            self.make_room()
        return True

    def _scales(self, question: Question, sample: Sample) -> Array:
        """The ranges may be a guess from all over the box, or be cut short by an open end."""
        if question.sizes is None:
            return scales_without_ranges(self.ledger, question, sample)
        seen = np.ptp(values_of([sample, *self.best()]), axis=0)
        ranges = np.inf if self.open_ends else question.sizes
        return np.asarray(np.minimum(ranges, np.maximum(abs(sample.F), seen)))

    def _find_the_ends(self) -> None:
        """Only then are the ranges known, beside which the sizes may prove too large."""
        objectives = range(self.ledger.problem.m)
        for _ in range(NARROWINGS):
            ends = [self.find_end(i).sample for i in objectives]
            ranges = Question(0 * self.span(), self.limits, self.span())
            if not sum(self._narrow(ranges, end) for end in ends):
                return
            self.visits = [visit for visit in self.visits if visit.sample not in ends]
        self.open_ends = set(objectives)

    def find_end(self, i: int) -> Visit:
        """Objective i alone, from the best sample for it. The others then break the tie."""
        span = self.span()
        weights = np.eye(len(span))[i] / span
        start = min(self.best(), key=lambda sample: sample.F[i])
        visit = improved(self.ledger, Question(weights, self.limits), start, TOLERANCE)
        self._tried = np.vstack([self._tried, start.F, visit.sample.F])
        self.open_ends.discard(i)
        if visit.prices is None:
            self.open_ends.add(i)
        end = self.untied(visit, weights, TOLERANCE)
        self.enter(end)
        return end

    def untied(self, visit: Visit, weights: Array, tolerance: float) -> Visit:
        """A point that is as good in the objectives with a weight, and plainly better in others."""
        sample = visit.sample
        is_idle = weights == 0
        if visit.prices is not None:
            is_idle &= visit.prices == 0
        if not is_idle.any() or not self.counts(sample):
            return visit
        span = self.span()
        slopes = self.ledger.steepness(sample)
        sizes = np.fmin.reduce([span, abs(sample.F), self.ledger.variation(sample)])
        room = SAME * np.fmax(sizes, slopes / 10)
        bounds = np.where(is_idle, np.inf, sample.F + room + 2 * self.ledger.noise[: len(span)])
        leeway = np.where(self.limits.given, self.limits.leeway, 0)
        held = Limits(np.minimum(bounds, self.limits.bounds), leeway)
        other = improved(self.ledger, Question(is_idle / span, held), sample, tolerance)
        gain = np.max((sample.F - other.sample.F) / span)
        is_better = gain > 3 * np.sqrt(SAME) and held.met_by(other.sample.F)
        return other if is_better and self.counts(other.sample) else visit

    def aim(self, F: Array, start: Sample) -> Visit:
        """Where the diagonal through the values F meets the front."""
        span = self.span()
        self._tried = np.vstack([self._tried, F])
        question = Question(TIE / span, self.limits, span, Target(F, span))
        return self.solved(question, start, TOLERANCE)

    def fill(self, n_points: int, count: Callable[[int], None], waves: int = QUIET) -> None:
        """Go on until there are so many points or no gap is left, and variations find no more."""
        self.near = NEAR / max(n_points, len(self.visits))
        self._find_the_ends()
        for_the_ends = len(self.ledger.samples)
        while self.ledger.units.is_free.any():
            evaluations.current().check_the_time()
            count(len(self.visits))
            is_exploring = self._explored < EXPLORING * (len(self.ledger.samples) - for_the_ends)
            if self._is_short_of_calls(n_points):
                if not self._fill_a_gap(n_points, runs=False):
                    self._chance.vary(1)
            elif is_exploring and self._quiet < waves:
                self._explore(n_points)
            elif self._follow_a_lead(n_points) or self._fill_a_gap(n_points, runs=True):
                continue
            elif self._quiet < waves:
                self._explore(n_points)
            elif not self._try_again():
                return

    def _try_again(self) -> bool:
        """One more run from a point that has not been shown to be stationary, if there is one."""
        for visit in self.members():
            if visit.prices is None and visit not in self._retried:
                again = self.aim(visit.sample.F, visit.sample)
                self._retried |= {visit, again}
                self.visits = [other for other in self.visits if other.sample is not visit.sample]
                self.enter(again)
                return True
        return False

    def _spacing(self, n_points: int) -> float:
        """About that of the finished front's points, as a share of the ranges."""
        return float(max(n_points ** (-1 / max(self.ledger.problem.m - 1, 1)), FINEST))

    def _is_short_of_calls(self, n_points: int) -> bool:
        """Whether those that are left are needed to put the missing points between the others."""
        one_run = 5 * (self.ledger.problem.n + 1)
        missing = n_points - len(self.members())
        return missing > 0 and evaluations.current().calls_left() < 2 * missing + one_run

    def _follow_a_lead(self, n_points: int) -> bool:
        """Run from a sample that is a better end, or lies far from all that runs have seen."""
        span = self.span()
        members = values_of([visit.sample for visit in self.members()]).reshape(-1, len(span))
        best = self.best()
        leads = [best[k] for k in np.flatnonzero(is_proper(values_of(best) / span))]
        F = values_of(leads)
        seen = np.vstack([self._tried, members])
        distances = scipy.spatial.KDTree(seen / span).query(F / span)[0]
        for i, k in enumerate(F.argmin(axis=0)):
            is_lower = F[k, i] < members[:, i].min(initial=np.inf) - 100 * SAME * span[i]
            if is_lower and distances[k] > 0:
                if self.find_end(i) not in self.members():  # it has run on along a flat tail
                    self.enter(self.aim(F[k], leads[k]))
                self._tried = np.vstack([self._tried, F[k]])
                return True
        gap = self._largest_gap(n_points)
        k = int(distances.argmax())
        widest = gap[0] if gap else 0
        if distances[k] <= max(widest, 2 * self._spacing(n_points)):
            return False
        self.enter(self.aim(F[k], leads[k]))
        return True

    def _fill_a_gap(self, n_points: int, runs: bool) -> bool:
        gap = self._largest_gap(n_points)
        if gap is None or len(self.members()) >= n_points:
            return False
        _, F, u = gap
        start = self.ledger.at(u)
        visit = self.aim(F, start) if runs else self._without_a_run(start)
        if np.all(self.distances(visit, self.members()) > self.near):
            self.enter(visit)
        if visit not in self.members():
            self._holes = np.vstack([self._holes, F])
        return True

    def _without_a_run(self, mixture: Sample) -> Visit:
        mixture = repaired(self.ledger, mixture)
        return Visit(self.unbeaten(mixture) if self.counts(mixture) else mixture)

    def _largest_gap(self, n_points: int) -> tuple[float, Array, Array] | None:
        """The place between two neighbours that is farthest from all points and known holes.

        Returns:
            That distance, and the neighbours' mixed values and variables.
        """
        members = sorted((visit.sample for visit in self.members()), key=lambda s: s.F[0])
        if len(members) < 2:
            return None
        span = self.span()
        f = values_of(members) / span
        first, second, shares = _links(f, n_points)
        sites = f[first] + shares[:, None] * (f[second] - f[first])
        distances = scipy.spatial.KDTree(np.vstack([f, self._holes / span])).query(sites)[0]
        k = int(distances.argmax())
        if distances[k] <= self.near:
            return None
        a = members[first[k]]
        b = members[second[k]]
        return distances[k], sites[k] * span, a.u + shares[k] * (b.u - a.u)

    def _explore(self, n_points: int) -> None:
        """A wave of variations, and a run from one more. It is quiet if it finds nothing new."""
        ledger = self.ledger
        calls = len(ledger.samples)
        span = self.span()
        before = values_of(self.best()) / span
        self._chance.vary(SAMPLES * (ledger.problem.n + 1))
        (parent,) = self._chance.parents(1)
        start = ledger.at(self._chance.redrawn(parent.u))
        aim = parent.F + span * self._chance.rng.normal(0, 0.3, len(span))
        question = Question(TIE / span, self.limits, span, Target(aim, span))
        improved(ledger, question, start, 100 * TOLERANCE)
        after = values_of(self.best()) / span
        gains = (before[:, None] - after).max(axis=2).min(axis=0)
        has_found_more = gains.max() > self._spacing(n_points) / 2
        self._quiet = 0 if has_found_more else self._quiet + 1
        self._explored += len(ledger.samples) - calls


def _links(f: Array, n_points: int) -> tuple[Array, Array, Array]:
    """Pairs of neighbours, and the share of the way at which to divide each.

    A curve is divided so that its gaps come out even in the end.
    """
    if f.shape[1] > 2:
        near = scipy.spatial.KDTree(f).query(f, min(len(f), 2 * f.shape[1] + 3))[1][:, 1:]
        first = np.repeat(np.arange(len(f)), near.shape[1])
        return first, near.ravel(), np.full(len(first), 0.5)
    lengths = np.linalg.norm(np.diff(f, axis=0), axis=1)
    parts = np.maximum(np.round((n_points - 1) * lengths / lengths.sum()), 2)
    first = np.arange(len(lengths))
    return first, first + 1, parts // 2 / parts
