"""Step 3: when a run ends, and with which status. A stop changes neither x, nor B, nor ω."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pqnm._base.arrays import Array, norms, put
from pqnm._base.quality import EXACT, FAILED, INEXACT
from pqnm._descent.assumptions import wrong_gradients
from pqnm._descent.errors import is_resolved
from pqnm._descent.judge import has_converged
from pqnm._descent.newton import newtons_model
from pqnm._descent.omega import Damping
from pqnm._descent.oracle import Points
from pqnm._descent.state import (
    BELOW_ROUNDING,
    CONVERGED,
    CRAWL,
    DIVERGED,
    MAX_ITER,
    RUNNING,
    STALLED,
    SUBPROBLEM_FAILED,
    Checks,
    Runs,
    Sizes,
)
from pqnm._direction.model import Steps

DIVERGENCE = 1e15  # a run has diverged once x has grown this many times
TINY_STEP = 1e-2  # times tol: so short a step is not worth taking before the judge is asked
LONGEST_WAIT = 500  # steps; a run this slow may have outgrown its units
PROGRESS = 0.9  # the judge sees progress if Newton's −θ/Σw has fallen to this share
# How often in a row it may see none, in a run that cannot move, crawls, or follows rounding errors.
IDLE_IF_STUCK, IDLE_IF_CRAWLING, IDLE_IN_ROUNDING = 3, 5, 7


class Verdict(NamedTuple):
    status: Array  # RUNNING, or why the run has ended
    weights: Array  # of the objectives
    at: Points  # the same x, with finer differences if the judge needed them
    checks: Checks


@dataclass
class PaperStop:
    """Remark 2: stop at ‖d‖ < tol."""

    damping: Damping
    tol: float
    max_iter: int

    def __call__(self, runs: Runs, sizes: Sizes, steps: Steps, k: int) -> Verdict:
        verdict = self.decide(runs, sizes, steps, k)
        status, oracle = verdict.status, self.damping.oracle
        status[(status == RUNNING) & (runs.nit == self.max_iter)] = MAX_ITER
        if oracle.problem.handwritten and len(rows := np.flatnonzero(status == CONVERGED)):
            done = replace(runs, at=verdict.at)[rows]
            status[rows[wrong_gradients(oracle, done, sizes[rows])]] = STALLED
        if runs.extent.max() > DIVERGENCE:
            diverged = runs.extent.max(axis=1) > DIVERGENCE * runs.first_size.max(axis=1, initial=1)
            status[diverged] = DIVERGED
        return verdict

    def decide(self, runs: Runs, sizes: Sizes, steps: Steps, k: int) -> Verdict:
        short = norms(steps.d) < self.tol
        status = np.where(short, CONVERGED, RUNNING)
        if steps.quality.any():  # an inexact d may serve as a step, but not as a reason to stop
            status[np.where(short, steps.quality >= INEXACT, _no_step(steps))] = SUBPROBLEM_FAILED
        status = np.where(runs.failure == RUNNING, status, runs.failure)
        return Verdict(status, sizes.weights(steps.lam), runs.at, runs.checks)


class JudgedStop(PaperStop):
    """Under omega="auto", a short d may only mean that B is too large. So the judge is asked."""

    def decide(self, runs: Runs, sizes: Sizes, steps: Steps, k: int) -> Verdict:
        status, weights = np.full(len(runs), RUNNING), sizes.weights(steps.lam)
        unresolved = ~is_resolved(runs, sizes, steps)
        if not len(rows := np.flatnonzero(self._is_due(runs, sizes, steps, unresolved, k))):
            return Verdict(status, weights, runs.at, runs.checks)

        some, own, unresolved = runs[rows], steps[rows], unresolved[rows]
        model = newtons_model(self.damping, some, sizes[rows], own)
        converged = has_converged(self.damping.problem, *model, self.tol)
        w = model.sizes.weights(model.steps.lam)
        weights = put(weights, rows[converged], w[converged])

        decrease, least = np.maximum(-model.steps.theta, 0) / w.sum(axis=1), some.checks.decrease
        idle = np.where(decrease < PROGRESS * least, 0, some.checks.idle + 1)
        status[rows] = np.where(converged, CONVERGED, self._failure(some, own, unresolved, idle))
        checks = Checks(
            when=np.full(len(rows), k),
            decrease=np.where(idle, least, decrease),
            idle=idle,
            units=model.runs.units,
            stuck=(some.failure != RUNNING) | unresolved,
        )
        at = runs.at.put(rows, model.runs.at)
        return Verdict(status, weights, at, runs.checks.put(rows, checks))

    def _is_due(self, runs: Runs, sizes: Sizes, steps: Steps, unresolved: Array, k: int) -> Array:
        """Which runs to judge. That is dear, so each check without progress doubles the wait."""
        length, limit = norms(steps.d / runs.units.unit), self.tol * sizes.length
        short = np.maximum(length, runs.last_d) < limit
        # A tiny step to a kink still gains in proportion to its length, so it is taken first.
        tiny = length < TINY_STEP * limit
        short |= tiny & (-steps.theta < limit**2 * sizes.omega_unit)
        short |= -steps.theta < runs.ftol(sizes.weights(steps.lam))
        waited = k - runs.checks.when
        due = (short | unresolved | (runs.step < CRAWL)) & (waited >= 2.0**runs.checks.idle)
        due |= (runs.failure != RUNNING) | (waited >= LONGEST_WAIT) | (runs.nit == self.max_iter)
        return np.asarray(due)

    def _failure(self, runs: Runs, steps: Steps, unresolved: Array, idle: Array) -> Array:
        """Why a run that has not converged is given up, or RUNNING."""
        # Built-in terms are smooth, so a run that crawls on them is only slow.
        crawling = (runs.step < CRAWL) & bool(self.damping.oracle.functions)
        status = np.where(crawling & (idle >= IDLE_IF_CRAWLING), STALLED, RUNNING)
        status = np.where((runs.failure != RUNNING) & (idle >= IDLE_IF_STUCK), runs.failure, status)
        status[unresolved & (idle >= IDLE_IN_ROUNDING)] = BELOW_ROUNDING
        status[_no_step(steps) & (idle >= IDLE_IF_STUCK)] = SUBPROBLEM_FAILED
        return status


def _no_step(steps: Steps) -> Array:
    return np.asarray((steps.quality == FAILED) | ((steps.quality != EXACT) & ~(steps.theta < 0)))
