"""The best points so far: among all samples, and among those at which runs have ended."""

from itertools import compress

import numpy as np

from pqnm.convex.question import Limits
from pqnm.simulation.ledger import Ledger
from pqnm.simulation.local import Visit
from pqnm.simulation.units import Sample
from pqnm.support.arrays import Array
from pqnm.support.spread import nondominated

SAME = 1e-5  # of the ranges: a smaller gain is no news
HAIR = 1e-4  # of what a point loses in one objective: a smaller gain in another is not worth it


class Archive:
    """`visits` are the points at which runs have ended, and those that were put between them.

    Two that are `near` each other, as a share of the ranges, count as one.
    """

    def __init__(self, ledger: Ledger, limits: Limits) -> None:
        self.ledger = ledger
        self.limits = limits
        self.visits: list[Visit] = []
        self.near = SAME
        self._best: list[Sample] = []
        self._n_ranked = 0
        self._leeway = ledger.equation_leeway  # with which they were ranked

    def best(self) -> list[Sample]:
        """The feasible samples within the limits that no other dominates."""
        ledger = self.ledger
        if self._leeway is not ledger.equation_leeway:
            self._leeway = ledger.equation_leeway
            self._best = []
            self._n_ranked = 0
        new = ledger.samples[self._n_ranked :]
        self._n_ranked = len(ledger.samples)
        known = self._best + [sample for sample in new if self.counts(sample)]
        if len(known) > len(self._best):
            is_best = nondominated(values_of(known))
            self._best = [sample for sample, stays in zip(known, is_best, strict=True) if stays]
        return self._best

    def span(self) -> Array:
        """The ranges of the front so far, without points that gain a hair and lose a lot."""
        m = self.ledger.problem.m
        spread = self.ledger.spread[:m] if len(self.ledger.spread) else np.ones(m)
        if not self.best():
            return spread
        F = values_of(self.best())
        span = np.ptp(F, axis=0)
        if np.all(span > 0):
            span = np.ptp(F[is_proper(F / span)], axis=0)
        return np.where(span > SAME * np.minimum(spread, abs(F).max(axis=0)), span, spread)

    def members(self) -> list[Visit]:
        """The visits that no sample beats by more than error."""
        visits = [visit for visit in self.visits if self.counts(visit.sample)]
        if not visits:
            return []
        error = SAME * self.span() + self.ledger.noise_of_objectives
        best = values_of(self.best())
        F = values_of([visit.sample for visit in visits])[:, None]
        is_as_good = np.all(best <= F, axis=2)
        is_better = np.any(best < F - error, axis=2)
        is_beaten = np.asarray(np.any(is_as_good & is_better, axis=1))
        self.visits = [visit for visit, beaten in zip(visits, is_beaten, strict=True) if not beaten]
        return self.visits

    def counts(self, sample: Sample) -> bool:
        return self.ledger.is_feasible(sample) and self.limits.met_by(sample.F)

    def enter(self, visit: Visit) -> None:
        """It takes the place of any earlier visit that it repeats."""
        if not self.counts(visit.sample):
            return
        is_apart = self.distances(visit, self.visits) > self.near
        self.visits = [*compress(self.visits, is_apart), visit]

    def distances(self, visit: Visit, others: list[Visit]) -> Array:
        span = self.span()
        F = values_of([other.sample for other in others]).reshape(-1, len(span))
        return np.asarray(np.linalg.norm((F - visit.sample.F) / span, axis=1))

    def unbeaten(self, sample: Sample) -> Sample:
        """It, or else one that dominates it."""
        return next(other for other in self.best() if np.all(other.F <= sample.F))


def values_of(samples: list[Sample]) -> Array:
    return np.array([sample.F for sample in samples])


def is_proper(f: Array) -> Array:
    """Which points pay for what they lose in one objective by a fair gain in another."""
    return nondominated(f + HAIR * f.sum(axis=1, keepdims=True))
