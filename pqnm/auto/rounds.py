"""Rounds of the paper's algorithm, each in the units that suit its first point."""

from typing import Any, NamedTuple

import numpy as np

from pqnm.algorithm import Run
from pqnm.auto.derivatives import Derivatives
from pqnm.auto.judge import OMEGA, Verdict, errors_at, verdict
from pqnm.auto.probes import has_a_wrong_gradient, held_by_a_bound
from pqnm.auto.scales import Curvature, rescaled
from pqnm.methods import Method, Newton, QuasiNewton
from pqnm.run.job import DIVERGENCE, Job, Outcome, Survey
from pqnm.run.messages import FLAT_START
from pqnm.subproblem.objectives import Objectives, Point
from pqnm.subproblem.question import Step
from pqnm.support.arrays import Array
from pqnm.support.differences import size_or_guess

ROUND_STEPS = 500  # after so many steps, the scales are out of date
ROUND_LENGTH = 1e7  # and so they are after a way of so many units
DIGITS = 12  # a round that ends by itself makes the next aim one digit finer, up to so many
STALLS = 4  # failed rounds in a row; one that does not move at all counts twice
CRAWLING_TOL = 1e-4  # a front's run may creep along a curved ridge, pulled only by a tie's weight
HESSIANS_UP_TO = 400  # variables; past this, Hessians are formed only if known and affordable
PATIENCE = 20  # steps, and four for each variable: with more, "auto" changes to Newton's method
REFUSALS = 4  # and it does once the judge has refused so many points


class Footing(NamedTuple):
    """A point of the rescaled problem, and what was measured there."""

    at: Point
    curvature: Curvature


class Tally(NamedTuple):
    """Of the rounds so far, to tell when a run is to be given up."""

    digits: int = 0
    stalls: int = 0

    def after(self, run: Run, found: Verdict, has_moved: bool) -> "Tally":
        was_cut_short = run.status in ("max_iter", "diverged")  # by ROUND_STEPS or ROUND_LENGTH
        digits = self.digits if was_cut_short else self.digits + 1
        has_gone_well = was_cut_short or run.status == "converged"  # by the round's own B
        if has_gone_well and found.status == "open":
            return Tally(digits, 0)
        return Tally(digits, self.stalls + (1 if has_moved else 2))

    @property
    def is_spent(self) -> bool:
        return self.digits > DIGITS or self.stalls >= STALLS


def descend_in_rounds(job: Job, x0: Array, near: Outcome | None) -> Outcome:
    """Until the judge is content, the steps run out, x diverges, or the tally is spent.

    `near` is a run that has ended close to x0, whose measurements spare some of this one's.
    """
    options = job.options
    method = options.method_in_use
    footing = _first_footing(job, x0, near)
    B = _new_matrices(method, footing, from_hessians=near is not None)
    if options.B0 is not None:
        B = footing.at.objectives.in_units(options.B0)
    least_length = np.maximum(footing.at.objectives.unit, 1)  # x0 may be 0 but for a residue
    too_far = DIVERGENCE * np.maximum(abs(x0), least_length)
    extent = abs(x0)
    tally = Tally()
    while True:
        # Run the paper's loop.
        has_hessians = footing.curvature.hessians is not None
        may_switch = options.may_switch and has_hessians and not isinstance(method, Newton)
        is_brief = may_switch or isinstance(method, Newton)  # which has no B to lose
        most = min(PATIENCE + 4 * len(x0), ROUND_STEPS) if is_brief else ROUND_STEPS
        steps_before = job.record.nit
        run = _one_round(job, method, footing, B, tally.digits, min(most, job.steps_left))
        has_moved = job.record.nit > steps_before
        x = run.end.plain.x
        if run.status == "bad_update":
            return job.outcome(run, "bad_update")
        if np.any(abs(x) > too_far):
            return job.outcome(run, "diverged")

        # Rescale, and ask the judge.
        extent = np.maximum(extent, abs(x))
        size = np.maximum(abs(x), options.tol * extent)  # so that a run towards x = 0 can end
        footing = footing_at(job, run.end, size, run.direction)
        is_stuck = run.status in ("stalled", "subproblem_failed") or not has_moved
        is_stuck |= not job.steps_left
        is_crawling = run.status == "max_iter" and job.goal.levels is not None
        tol = max(options.tol, CRAWLING_TOL) if is_crawling else options.tol
        found = verdict(footing.at, footing.curvature, run.direction, tol, is_stuck)
        if found.status in ("converged", "wrong_gradient"):
            return _outcome(job, footing, found, found.status)
        if not job.steps_left:
            return _outcome(job, footing, found, _reason(footing, run, found, "max_iter"))

        # Go on from a better point, or by Newton's method, or as before; or else give up.
        tally = tally.after(run, found, has_moved)
        if found.better is not None and not tally.is_spent:
            job.record.on_jump(footing.at, found.better)
            footing = _first_footing(job, found.better.plain.x, None)
        elif may_switch and (run.status != "converged" or tally.digits >= REFUSALS):
            job.record.on_switch(options.method, "newton")
            method = Newton()
            tally = tally._replace(stalls=0)
        elif tally.is_spent:
            return _outcome(job, footing, found, _reason(footing, run, found, "stalled"))
        B = _new_matrices(method, footing, from_hessians=not has_moved)


def _one_round(job: Job, method: Method, footing: Footing, B: Any, digits: int, most: int) -> Run:
    """The plain loop, until its own B shows next to nothing left to gain.

    With so small an ω, rounding errors alone would keep ‖d‖ long.
    """
    errors = errors_at(*footing)
    finer = 10.0**-digits

    def gains_little(step: Step) -> bool:
        return step.gain <= (finer * job.options.tol) ** 2 + finer * errors.feigned_gain(step)

    return job.loop(footing.at, B, method, _omega(job, footing), gains_little, most, ROUND_LENGTH)


def _omega(job: Job, footing: Footing) -> float:
    """It only has to keep (8) well defined, unless it must stand in for the curvature."""
    objectives = footing.at.objectives
    if not job.options.searches:  # above the L/2 that Lemma 9 needs
        L = np.array([term.lipschitz(objectives.unit) for term in job.problem.smooth])
        return OMEGA + float(np.max(objectives.goal.mix @ (L / objectives.scale)))
    return 1.0 if job.options.accelerates else OMEGA


def _first_footing(job: Job, x0: Array, near: Outcome | None) -> Footing:
    """The size of a start says nothing of how far it has to go, so only curvature limits that."""
    survey = near and near.survey
    if survey and survey.covers(job.needed):
        derivatives = Derivatives(job.oracle, job.needed, survey.fit)
        curvature = Curvature(survey.diagonals, survey.hessians)
    else:
        derivatives = Derivatives.near(job.oracle, job.needed, x0, size_or_guess(abs(x0)), None)
        curvature = _first_curvature(job, derivatives, x0)
    at = Objectives(job.oracle, derivatives, job.route, job.goal).point(x0)
    job.record.on_start(at)
    is_curved = np.any(curvature.diagonals[job.needed] > 0, axis=0)
    reach = np.where(is_curved, np.inf, derivatives.fit.size)
    return Footing(rescaled(at, curvature, reach, job.even), curvature)


def footing_at(job: Job, end: Point, size: Array, last: Step | None) -> Footing:
    """Measured afresh. Each variable is expected to go no further than its size."""
    earlier = end.objectives
    x = end.plain.x
    fit = earlier.derivatives.fit
    guessed = np.where(size > 0, size, np.minimum(earlier.unit, fit.size))
    derivatives = Derivatives.near(job.oracle, job.needed, x, guessed, fit)
    plain = Objectives(job.oracle, derivatives, job.route, job.goal)
    at = Point(plain, x, end.plain.g, end.plain.h)
    multipliers = job.even if last is None else last.multipliers
    curvature = _curvature(job, derivatives, x, held_by_a_bound(end, multipliers))
    reach = np.where(job.problem.is_at_rest(x), 0, size)
    return Footing(rescaled(at, curvature, reach, multipliers), curvature)


def _first_curvature(job: Job, derivatives: Derivatives, x: Array) -> Curvature:
    """A start needs only the diagonals, and differences of values give those for nothing."""
    if set(job.needed) <= set(job.problem.differenced):
        return Curvature(derivatives.rough_diagonals(x), None)
    return _curvature(job, derivatives, x, job.problem.on_a_bound(x))


def _curvature(job: Job, derivatives: Derivatives, x: Array, is_held: Array) -> Curvature:
    problem = job.problem
    are_known = problem.has_hessians and job.options.holds_matrices(problem)
    if problem.n > HESSIANS_UP_TO and not are_known:
        return Curvature(derivatives.rough_diagonals(x), None)
    H = derivatives.true_hessians(x, is_held)
    return Curvature(abs(H.diagonal(0, 1, 2)), H)


def _new_matrices(method: Method, footing: Footing, from_hessians: bool) -> Any:
    """A round's B⁰ is the Hessians' diagonals.

    It is the whole Hessians after a round that did not move, and beside an earlier run.
    """
    objectives = footing.at.objectives
    H = footing.curvature.hessians
    if from_hessians and H is not None and isinstance(method, QuasiNewton):
        return objectives.convexified(objectives.in_units(H)) + OMEGA * np.eye(H.shape[1])
    diagonals = footing.curvature.diagonals * objectives.unit**2 / objectives.scale[:, None]
    return method.first(footing.at, diagonals + OMEGA)


def _reason(footing: Footing, run: Run, found: Verdict, otherwise: str) -> str:
    """Why a run that has not converged is given up."""
    if found.status != "open":
        return found.status
    if has_a_wrong_gradient(footing.at):
        return "wrong_gradient"
    return run.status if run.status in ("not_finite", "subproblem_failed") else otherwise


def _outcome(job: Job, footing: Footing, found: Verdict, status: str) -> Outcome:
    is_flat = not (footing.at.G.any() or footing.curvature.diagonals.any())
    if is_flat and job.problem.functions and not (job.record.nit or job.problem.convex):
        job.record.remarks += FLAT_START
    survey = Survey(footing.at.objectives.derivatives.fit, *footing.curvature, job.needed)
    end = found.better if status == "converged" and found.better else footing.at
    return job.outcome(Run(end, status, found.newton), status, survey)
