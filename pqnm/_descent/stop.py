"""Step 3: when a run ends, and with which status. A stop never moves x."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pqnm._base.arrays import Array, norms, put
from pqnm._base.quality import EXACT, FAILED, INEXACT
from pqnm._descent.judge import has_converged, is_resolved, unseen
from pqnm._descent.newton import newtons_model
from pqnm._descent.omega import Damping
from pqnm._descent.state import (
    CONVERGED,
    CRAWL,
    DIVERGED,
    MAX_ITER,
    RUNNING,
    STALLED,
    SUBPROBLEM_FAILED,
    UNRESOLVED,
    Checks,
    Runs,
    Sizes,
)
from pqnm._descent.vetting import wrong_gradients
from pqnm._direction.model import Steps

FAR = 1e15  # a run has diverged once x has grown this many times
IDLE = 1e-2  # times tol: so short a step is not worth taking before the judge is asked
LONGEST_WAIT = 500  # steps; a run this slow may have outgrown its units
PROGRESS = 0.9  # the judge sees progress if Newton's −θ has fallen to this share
# How often in a row it may see none, in a run that cannot move, crawls, or follows rounding errors.
STUCK, CRAWLING, IN_ROUNDING = 3, 5, 7


class Verdict(NamedTuple):
    status: Array  # RUNNING, or why the run has ended
    weights: Array  # of the objectives
    runs: Runs  # at the same x; where the judge said no, with the units that were measured there


@dataclass
class PaperStop:
    """Remark 2: stop at ‖d‖ < tol."""

    damping: Damping
    tol: float
    max_iter: int

    def __call__(self, runs: Runs, sizes: Sizes, steps: Steps, k: int) -> Verdict:
        status, weights, runs = self.decide(runs, sizes, steps, k)
        status[(status == RUNNING) & (runs.nit == self.max_iter)] = MAX_ITER
        oracle = self.damping.oracle
        if oracle.problem.handwritten and len(rows := np.flatnonzero(status == CONVERGED)):
            status[rows[wrong_gradients(oracle, runs[rows], sizes[rows])]] = STALLED
        if runs.extent.max() > FAR:
            flown = runs.extent.max(axis=1) > FAR * runs.first_size.max(axis=1, initial=1)
            status[flown] = DIVERGED
        return Verdict(status, weights, runs)

    def decide(self, runs: Runs, sizes: Sizes, steps: Steps, k: int) -> Verdict:
        short = norms(steps.d) < self.tol
        status = np.where(short, CONVERGED, RUNNING)
        if steps.quality.any():  # an inexact d may serve as a step, but not as a reason to stop
            status[np.where(short, steps.quality >= INEXACT, _no_step(steps))] = SUBPROBLEM_FAILED
        status = np.where(runs.setback == RUNNING, status, runs.setback)
        return Verdict(status, sizes.weights(steps.lam), runs)


class JudgedStop(PaperStop):
    """Under omega="auto", a short d may only mean that B is too large. So the judge is asked."""

    def decide(self, runs: Runs, sizes: Sizes, steps: Steps, k: int) -> Verdict:
        status, weights = np.full(len(runs), RUNNING), sizes.weights(steps.lam)
        unresolved, stuck = ~is_resolved(runs, sizes, steps), runs.setback != RUNNING
        length, limit = norms(steps.d / runs.units.unit), self.tol * sizes.length
        short = (length < IDLE * limit) | (np.maximum(length, runs.length) < limit)
        short |= -steps.theta < unseen(self.damping.problem, runs, weights, self.tol)
        # Newton's model is dear, so each answer that shows no progress doubles the wait.
        waited = k - runs.checks.when
        due = (short | unresolved | (runs.step < CRAWL)) & (waited >= 2.0**runs.checks.doubts)
        due |= stuck | (waited >= LONGEST_WAIT) | (runs.nit == self.max_iter)
        if not len(rows := np.flatnonzero(due)):
            return Verdict(status, weights, runs)

        some, own = runs[rows], steps[rows]
        model = newtons_model(self.damping, some, sizes[rows], own)
        converged = has_converged(self.damping.problem, *model, self.tol)
        w = model.sizes.weights(model.steps.lam)
        promised, least = np.maximum(-model.steps.theta, 0) / w.sum(axis=1), some.checks.gain
        doubts = np.where(promised < PROGRESS * least, 0, some.checks.doubts + 1)
        # Built-in terms are smooth, so a run that crawls on them is only slow.
        crawling = (some.step < CRAWL) & bool(self.damping.oracle.functions)
        found = np.full(len(rows), RUNNING)
        found[crawling & (doubts >= CRAWLING)] = STALLED
        found = np.where(stuck[rows] & (doubts >= STUCK), some.setback, found)
        found[unresolved[rows] & (doubts >= IN_ROUNDING)] = UNRESOLVED
        found[_no_step(own) & (doubts >= STUCK)] = SUBPROBLEM_FAILED
        status[rows] = np.where(converged, CONVERGED, found)
        weights = put(weights, rows[converged], w[converged])
        some = replace(some, at=model.runs.at)
        if len(going := np.flatnonzero(status[rows] == RUNNING)):
            some.checks = Checks(np.full(len(rows), k), np.where(doubts, least, promised), doubts)
            lost = (stuck | unresolved)[rows[going]]
            some = some.put(going, self.damping.renewed(some[going], model.runs.units[going], lost))
        return Verdict(status, weights, runs.put(rows, some))


def _no_step(steps: Steps) -> Array:
    return np.asarray((steps.quality == FAILED) | ((steps.quality != EXACT) & ~(steps.theta < 0)))
