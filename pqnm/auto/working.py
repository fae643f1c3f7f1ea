"""Working sets: descend in the few variables that matter, and then check all the others.

Variables that rest on a kink or a bound are held there. One proximal gradient step of the whole
problem then shows which of them would move. Those join the set, until none is left.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pqnm.auto.rounds import descend_in_rounds
from pqnm.model.instance import Instance
from pqnm.model.kinks import Kinks
from pqnm.model.nonsmooth import NonsmoothTerm
from pqnm.model.region import Region
from pqnm.model.sets import Set
from pqnm.run.job import Job, Outcome
from pqnm.subproblem.objectives import Goal
from pqnm.subproblem.question import Subproblem
from pqnm.support.arrays import ROUNDING, Array

FIRST_QUOTA = 40  # variables that may join at first; it grows, so that the rounds are few
DENSE = 0.95  # of a set: if so many stay off their resting places, more are sure to follow
AT_REST = 10 * ROUNDING  # of the size of x: a shorter move is rounding error


def descend_on_sets(job: Job, x: Array) -> Outcome:
    problem = job.problem
    members = _is_moving(problem, x)
    weights = job.even @ job.goal.mix if job.goal.levels is not None else None
    quota = FIRST_QUOTA
    outcome = None
    while True:
        F = np.add(*job.oracle.values(x))
        pulls = np.where(members, 0, _pulls(job, x, weights))
        if outcome is not None and not pulls.any():
            return outcome._replace(x=x, F=F, survey=None)
        members[np.argsort(-pulls, kind="stable")[: min(quota, np.count_nonzero(pulls))]] = True
        members[0] |= not members.any()

        keep = np.flatnonzero(members)
        part = Part(problem, keep, x)
        held = F - np.add(*part.values(x[None, keep]))[0]
        part.constants = problem.constants + held
        mix, levels = job.goal
        goal = Goal(mix, None if levels is None else levels - mix @ held)
        outcome = descend_in_rounds(job.on_a_part(part, goal), x[keep], None)
        x = part.whole(outcome.x)
        weights = outcome.weights
        is_dense = np.mean(_is_moving(problem, x)[keep]) > DENSE
        quota *= 8 if is_dense else 2
        if outcome.status in ("diverged", "not_finite", "bad_update") or not job.steps_left:
            F = np.add(*job.oracle.values(x))
            is_unfinished = (
                outcome.status == "converged" and _pulls(job, x, weights)[~members].any()
            )
            status = "max_iter" if is_unfinished else outcome.status
            return outcome._replace(x=x, F=F, status=status, survey=None)


def _is_moving(problem: Instance, x: Array) -> Array:
    return np.asarray(np.all(abs(x - problem.resting_places) > ROUNDING * abs(x), axis=0))


def _pulls(job: Job, x: Array, weights: Array | None) -> Array:
    """How far a proximal gradient step for weights·F moves each variable, in units of its own.

    Without weights, each objective counts by its own size.
    """
    problem = job.problem
    G = job.oracle.gradients(x, job.needed)
    size = abs(x).max() or 1.0
    slopes = abs(G) + problem.steepness(x, np.full(problem.n, size))
    if weights is None:
        weights = 1 / np.maximum(slopes.max(axis=1), np.finfo(float).tiny ** 0.5)
    bends = weights @ np.array(problem.diagonals)
    bends = np.where(bends > 0, bends, (weights @ slopes).max() / size or 1.0)
    unit = 2 ** np.log2(bends**-0.5).round()

    m = problem.m
    length = float(np.linalg.norm(x / unit))
    h = problem.values(x[None])[1][0]
    terms = weights[None], np.zeros(1), np.ones(1)
    subproblem = Subproblem(x / unit, G * unit, np.zeros((m, 1, 1)), h, 1.0, *terms, length)
    step = job.route.rescaled(unit, np.ones(m)).solve(subproblem)
    if step is None:
        return np.ones(problem.n)
    return np.where(abs(step.d) > AT_REST * length, abs(step.d), 0)


class Part(Instance):
    """A problem in the variables `keep`, with the others held at x. Its F is off by a constant."""

    def __init__(self, problem: Instance, keep: Array, x: Array) -> None:
        self._keep = keep
        self._held = x.copy()
        self._held[keep] = 0
        smooth: list[Any] = [g.restricted(keep, self._held) for g in problem.smooth]
        nonsmooth = [
            _SlicedKinks(h.kinks, keep) if h and h.kinks else None for h in problem.nonsmooth
        ]
        super().__init__(smooth, nonsmooth, [_Slice(problem.region, keep, x)], len(keep))
        self.signs = problem.signs

    def whole(self, x: Array) -> Array:
        whole = self._held.copy()
        whole[self._keep] = x
        return whole


class _SlicedKinks(NonsmoothTerm):
    def __init__(self, whole: Kinks, keep: Array) -> None:
        self.kinks = Kinks(None, whole.center[keep], whole.left[keep], whole.right[keep])


@dataclass
class _Slice(Set):
    """A polyhedron, cut through its point x."""

    region: Region
    keep: Array
    x: Array

    def bounds(self) -> tuple[Array, Array]:
        return self.region.lower[self.keep], self.region.upper[self.keep]

    def rows(self, n: int) -> tuple[Array, Array, Array]:
        """Measured from x, so that its rounding error cannot leave the slice empty."""
        region = self.region
        K = region.K[:, self.keep]
        sides = np.array([region.lower[region.n :], region.upper[region.n :]])
        lower, upper = sides - (region.K @ self.x).clip(*sides) + K @ self.x[self.keep]
        return K, lower, upper
