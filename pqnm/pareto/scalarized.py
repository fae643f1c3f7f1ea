"""One question as an ordinary run: a weighted sum, or the largest of some shifted objectives.

A limit is an exact penalty. Each term of the goal is repeated with ρ·(F_j − limit_j) added. Once ρ
exceeds the limit's multiplier, the least of the largest term lies on the limit itself.
"""

from dataclasses import replace

import numpy as np

from pqnm.convex.question import SOLVED, UNBOUNDED, UNSETTLED, Answer, Question
from pqnm.methods import VISIBLE
from pqnm.run.job import Outcome
from pqnm.run.runner import Report, Runner
from pqnm.run.start import Start
from pqnm.subproblem.objectives import Goal
from pqnm.support.arrays import Array

FIRST_PENALTY = 4  # times the goal's size, for each size of the limited objective
RAISE = 100  # of ρ, while a limit is passed
RAISES = 8
LOOSEST_TOL = 1e-4  # a point that is less accurate could not stand in a front
TRIAL_STEPS = 50  # and five for each variable: a trial that crawls is not worth waiting for


def answered(
    runner: Runner, question: Question, x: Array, near: Outcome | None, sizes: Array
) -> tuple[Answer, Report]:
    """`sizes` are about those of the objectives, and `near` is a run that has ended close to x."""
    options = runner.options
    if options.automatic:
        options = replace(options, tol=min(options.tol, LOOSEST_TOL))
    if question.is_a_trial:
        options = replace(options, max_iter=min(options.max_iter, TRIAL_STEPS + 5 * len(x)))

    plain = _goal(question, sizes)
    size = plain.mix.sum(axis=1).max()  # divided by it, the goal has the units that ω is meant for
    reports = []
    excess = np.inf
    penalties = FIRST_PENALTY / sizes
    for raised in range(RAISES):
        goal = _penalised(plain, question, penalties, sizes)
        assert goal.levels is not None
        reports.append(
            runner.run(Start(x), Goal(goal.mix / size, goal.levels / size), near, options)
        )
        outcome = reports[-1].outcome
        if question.limits.met_by(outcome.F):
            break
        before = excess
        passed = outcome.F - question.limits.bounds
        excess = np.max(passed / sizes)
        penalties = np.maximum(RAISE * penalties, 1 / np.where(passed > 0, passed, np.inf))
        if raised >= RAISES / 2 and not excess < before / 2:
            break
        if runner.instance.convex and outcome.status != "diverged":  # or no slope may lead back
            x = outcome.x
            near = outcome

    runs = [report.result for report in reports]
    total = replace(
        runs[-1],
        nit=sum(run.nit for run in runs),
        nfev=sum(run.nfev for run in runs),
        njev=sum(run.njev for run in runs),
    )
    report = reports[-1]._replace(result=total)
    return _as_answer(runner, question, plain, size, report), report


def _goal(question: Question, sizes: Array) -> Goal:
    """Without the limits. Where any point within them will do, all objectives count alike."""
    if question.target is None:
        weights = question.weights if question.weights.any() else 1 / sizes
        return Goal(weights[None], np.zeros(1))
    levels, ray = question.target
    aimed = np.flatnonzero(np.isfinite(levels))
    shortfalls = np.eye(len(ray))[aimed] / ray[aimed, None]
    return Goal(question.weights + shortfalls, levels[aimed] / ray[aimed])


def _penalised(goal: Goal, question: Question, penalties: Array, sizes: Array) -> Goal:
    assert goal.levels is not None
    penalties = penalties * (goal.mix @ sizes).max()
    mixes = [goal.mix]
    levels = [goal.levels]
    for j in np.flatnonzero(question.limits.given):
        mixes.append(goal.mix + penalties[j] * (np.arange(len(sizes)) == j))
        levels.append(goal.levels + penalties[j] * question.limits.bounds[j])
    return Goal(np.vstack(mixes), np.concatenate(levels))


def _as_answer(
    runner: Runner, question: Question, plain: Goal, size: float, report: Report
) -> Answer:
    run, outcome, _ = report
    weights = outcome.multipliers.reshape(-1, len(plain.mix)).sum(axis=0) @ plain.mix
    if question.target is None:
        weights = plain.mix[0]
    prices = size * outcome.weights if question.limits.given.any() else weights
    noise = float(prices @ outcome.noise)
    error = 2 * size * outcome.gain + noise

    status = SOLVED
    if run.status == "stalled" and runner.instance.differenced:  # they show nothing at a kink
        run = replace(run, status="unconfirmed")
        error = noise
    elif not run.success:
        is_a_proof = runner.options.automatic and runner.options.searches
        status = UNBOUNDED if run.status == "diverged" and is_a_proof else UNSETTLED
    if not question.limits.met_by(outcome.F):
        status = UNSETTLED
        if run.status in ("converged", "unconfirmed"):
            message = "The run ended outside the limits. Try another method or x0."
            run = replace(run, status="stalled", message=message)
    error = error if status == SOLVED else np.inf
    rounding = min(error, 3 * VISIBLE * noise)
    x = outcome.x
    return Answer(
        status, x, outcome.F, weights, prices, error, run.route, run.nit, False, rounding, run
    )
