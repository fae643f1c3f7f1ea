"""Random points, and random variations on known ones, for what slopes cannot find."""

import numpy as np
import scipy

from pqnm.convex.question import Question
from pqnm.simulation.archive import Archive, values_of
from pqnm.simulation.ledger import Sample
from pqnm.simulation.local import ranked
from pqnm.support.arrays import Array

CELLS = 50  # along each range: the samples in one cell count as one parent
POPULATION = 8  # that evolves towards the feasible set
GENERATIONS = 4  # for each variable


class Chance:
    def __init__(self, archive: Archive, rng: np.random.Generator) -> None:
        self.rng = rng
        self._archive = archive
        self._ledger = archive.ledger

    def points(self, count: int) -> Array:
        """A Latin hypercube. Where there is no box, it is normal."""
        ledger = self._ledger
        strata = np.tile(np.arange(count), (len(ledger.units.lower), 1))
        shares = (self.rng.permuted(strata, axis=1).T + self.rng.random(strata.T.shape)) / count
        lower = np.where(ledger.units.is_bounded, ledger.units.lower, 0)
        return np.where(ledger.units.is_bounded, lower + shares, scipy.special.ndtri(shares))

    def parents(self, count: int) -> list[Sample]:
        """Best samples, drawn evenly along the front, however they crowd."""
        best = self._archive.best()
        f = values_of(best) / self._archive.span()
        cells = np.unique(np.round(CELLS * f), axis=0, return_index=True)[1]
        return [best[k] for k in self.rng.choice(cells, count)]

    def redrawn(self, u: Array) -> Array:
        """With some of the variables drawn anew, and at least one."""
        is_drawn = self.rng.random(len(u)) < self.rng.random()
        is_drawn[self.rng.integers(len(u))] = True
        return np.where(is_drawn, self.points(1)[0], u)

    def vary(self, count: int) -> None:
        """Sample differential evolution's steps, or in half of the cases a mutation."""
        a, b, c = (np.array([s.u for s in self.parents(count)]) for _ in range(3))
        steps = self.rng.random((count, 1)) * (b - c)
        is_mutant = (self.rng.random((count, 1)) < 0.5) | ~steps.any(axis=1, keepdims=True)
        self._ledger.at_each(np.where(is_mutant, self._mutated(a), a + steps))

    def evolve(self, question: Question) -> Sample:
        """Cross and mutate the nearest misses, until one is feasible or the generations are up."""
        ledger = self._ledger
        population = ranked(ledger, question, ledger.first_samples)[:POPULATION]
        population[-1] = ranked(ledger, question, ledger.samples)[0]
        for _ in range(GENERATIONS * ledger.problem.n):
            U = np.array([sample.u for sample in population])
            children = np.where(self.rng.random(U.shape) < 0.5, U, self.rng.permutation(U))
            offspring = ledger.at_each(self._mutated(children))
            everyone = [*dict.fromkeys(population + offspring)]
            population = ranked(ledger, question, everyone)[: len(U)]
            if self._archive.best():
                break
        return population[0]

    def _mutated(self, U: Array) -> Array:
        """Each row with one variable drawn anew."""
        count, n = U.shape
        is_drawn = np.arange(n) == self.rng.integers(n, size=(count, 1))
        return np.where(is_drawn, self.points(count), U)
