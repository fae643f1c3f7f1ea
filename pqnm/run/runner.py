"""Hand a start to the right driver, and write up what comes back."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from pqnm.algorithm import is_short
from pqnm.auto import probes
from pqnm.auto.derivatives import Derivatives
from pqnm.auto.judge import verdict
from pqnm.auto.rounds import descend_in_rounds, footing_at
from pqnm.auto.working import descend_on_sets
from pqnm.model.frames import Labels
from pqnm.model.oracle import Oracle
from pqnm.model.problem import Problem
from pqnm.model.result import Result
from pqnm.run import messages
from pqnm.run.job import DIVERGENCE, Job, Outcome
from pqnm.run.options import Options
from pqnm.run.record import Record
from pqnm.run.start import Start
from pqnm.subproblem.objectives import Goal, Objectives
from pqnm.subproblem.routes import Routes
from pqnm.support import evaluations
from pqnm.support.arrays import Array, norm
from pqnm.support.differences import size_or_guess
from pqnm.support.parallel import Workers

BATCHES = 4  # for each worker: few, since each builds the problem anew
REFITS = 5  # of the differences' spacings, in a run with a number for ω


class Report(NamedTuple):
    result: Result
    outcome: Outcome
    concave: set[int]  # the objectives that were said to be convex, but have curved downwards


class Runner:
    """Runs of one problem with one set of options. It serves one thread."""

    def __init__(
        self,
        problem: Problem,
        n: int,
        labels: Labels | None,
        options: Options,
        tick: Callable[[], None] = lambda: None,
    ) -> None:
        self.instance = problem.instance(n, labels)
        self.options = options.fitted_to(self.instance, labels)
        self._arguments = problem, n, labels, options
        self._labels = labels
        self._tick = tick

    @cached_property
    def route(self) -> Routes:
        return Routes.of(self.instance, self.options.subproblem)

    # Trial points may overflow or leave a domain. Every such value is tested for, and ends in a
    # shorter step or a status, so NumPy need not report it as well.
    @np.errstate(all="ignore")
    def run(
        self,
        start: Start,
        goal: Goal | None = None,
        near: Outcome | None = None,
        options: Options | None = None,
    ) -> Report:
        """Without a goal, it lowers every objective. `near` is a run that ended close by."""
        problem = self.instance
        options = options or self.options
        goal = goal or Goal(np.eye(problem.m))
        job = Job(Oracle(problem), self.route, goal, options, Record(options, self._tick))
        if not options.automatic:
            outcome = _as_in_the_paper(job, start.x)
        elif options.uses_working_sets(problem):
            outcome = descend_on_sets(job, start.x)
        else:
            outcome = descend_in_rounds(job, start.x, near)
        return Report(self._result(job, start, outcome), outcome, job.record.concave)

    def each(
        self, work: Callable[..., Any], tasks: list[tuple[Any, ...]], workers: Workers
    ) -> Iterator[Any]:
        """work(runner, *task) for each task, in order. A worker has a runner of its own."""
        if workers.count == 1 or len(tasks) == 1:
            return (work(self, *task) for task in tasks)
        size = -(-len(tasks) // (BATCHES * workers.count))
        batches = [(self._arguments, work, tasks[k : k + size]) for k in range(0, len(tasks), size)]
        return (found for batch in workers.map(_elsewhere, batches) for found in batch)

    def _result(self, job: Job, start: Start, outcome: Outcome) -> Result:
        problem = self.instance
        is_convex = problem.convex and not job.record.concave
        message = messages.message(outcome.status, problem, job.options, self.route.name, is_convex)
        if outcome.inexactness:
            message += messages.NOISY.format(outcome.inexactness)
        message += job.record.remarks + messages.PROJECTED * start.was_projected
        return Result(
            x=outcome.x,
            fun=problem.signs * (outcome.F + problem.constants),
            status=messages.ENDINGS[outcome.status][0],
            message=message,
            nit=job.record.nit,
            nfev=job.oracle.nfev.total,
            njev=job.oracle.njev.total,
            weights=outcome.weights / (outcome.weights.sum() or 1),
            stationarity=outcome.norm_d,
            route=self.route.name,
            history=job.record.history(),
            names=tuple(problem.names),
            labels=self._labels,
        )


def _as_in_the_paper(job: Job, x: Array) -> Outcome:
    """B⁰ = I, a fixed ω and the stop ‖d‖ < tol.

    Differences that suited the start may not suit the end, so such a run goes on with new ones.
    """
    options = job.options
    method = options.method_in_use
    is_small = partial(is_short, tol=options.tol)
    fit = None
    for _ in range(REFITS if job.problem.differenced else 1):
        derivatives = Derivatives.near(job.oracle, job.needed, x, size_or_guess(abs(x)), fit)
        start = Objectives(job.oracle, derivatives, job.route, job.goal).point(x)
        job.record.on_start(start)
        B = method.first(start, np.ones_like(start.G)) if options.B0 is None else options.B0
        too_far = DIVERGENCE * max(norm(x), 1)
        run = job.loop(start, B, method, float(options.omega), is_small, job.steps_left, too_far)
        if run.end is start or run.status not in ("converged", "stalled"):
            break
        x = run.end.x
        fit = derivatives.fit

    is_misled = run.status == "converged" and probes.has_a_wrong_gradient(run.end)
    outcome = job.outcome(run, "wrong_gradient" if is_misled else run.status)
    if job.goal.levels is None or outcome.status != "converged":
        return outcome
    # A front must know how good its points are, and a short d does not show that.
    footing = footing_at(job, run.end, abs(run.end.x), run.direction)
    newton = verdict(*footing, run.direction, options.tol).newton
    judged = job.outcome(run._replace(end=footing.at, direction=newton), outcome.status)
    return judged._replace(norm_d=outcome.norm_d)


def _elsewhere(arguments: Any, work: Callable[..., Any], tasks: list[Any]) -> list[Any]:
    with evaluations.current().on_the_clock():
        runner = Runner(*arguments)
        return [work(runner, *task) for task in tasks]


def warn_if_concave(names: list[str], reports: Iterable[Report]) -> None:
    """At the line that called the caller."""
    for i in sorted(set().union(*(report.concave for report in reports))):
        warnings.warn(messages.CONCAVE.format(names[i]), RuntimeWarning, stacklevel=3)
