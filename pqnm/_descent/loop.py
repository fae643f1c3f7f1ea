"""The one descent loop: Algorithms 1 and 2, for a batch of starts."""

import itertools

import numpy as np

from pqnm._base import evaluations
from pqnm._base.arrays import Array, apply, norms
from pqnm._descent.assumptions import curves_down
from pqnm._descent.curvature import Secant
from pqnm._descent.omega import Damping
from pqnm._descent.options import Options
from pqnm._descent.oracle import Oracle, Points
from pqnm._descent.recorder import Recorder
from pqnm._descent.state import RUNNING, Checks, Move, Runs, Scalarization, Sizes
from pqnm._descent.step import Line
from pqnm._descent.stop import JudgedStop, PaperStop
from pqnm._descent.units import ScaleHints
from pqnm._direction.model import Route, Steps
from pqnm.result import Result


# Trial points may overflow or leave a domain. Every such value is tested for, and ends in a
# shorter step or a status, so NumPy need not report it as well.
@np.errstate(all="ignore")
def descend(
    oracle: Oracle, route: Route, options: Options, start: Points, goal: Scalarization | None
) -> list[Result]:
    """A run from each start, on a scalarization if there is one, until it or the time ends."""
    recorder = Recorder(oracle, route.name, options, start)
    try:
        with evaluations.current().on_the_clock():
            damping = options.damping(oracle, route)
            _iterate(_first_state(damping, options, start, goal), damping, options, recorder)
    except evaluations.OutOfTime:
        recorder.out_of_time()
    return recorder.results


def _iterate(runs: Runs, damping: Damping, options: Options, recorder: Recorder) -> None:
    oracle, curvature, rule = damping.oracle, damping.curvature, options.step_rule
    stop = (JudgedStop if options.automatic else PaperStop)(damping, options.tol, options.max_iter)
    for k in itertools.count():
        evaluations.current().check_the_time()

        # Step 2: the direction (8).
        sizes = damping.sizes(runs)
        steps, runs.omega = damping.direction(runs, sizes)

        # Step 3: the stop.
        status, weights, runs.at, runs.checks = stop(runs, sizes, steps, k)
        if (ended := status != RUNNING).any():
            recorder.close(runs[ended], status[ended], weights[ended], norms(steps.d[ended]))
            if ended.all():
                return
            runs, sizes, steps = runs[~ended], sizes[~ended], steps[~ended]

        # Not in the paper: where the judge has just said no, take its units and repeat step 2.
        if len(refused := np.flatnonzero(runs.checks.when == k)):
            runs = runs.put(refused, damping.rescaled(runs[refused]))
            sizes = damping.sizes(runs)
            steps, runs.omega = damping.direction(runs, sizes)

        # Step 4: the step length, by (11) or another rule.
        line = Line(damping, runs, sizes, steps, options.tau, options.zeta)
        move, runs.memory, runs.omega = rule.move(line, runs.memory)

        # Step 5: the update (12), (13) or (14), and the next x.
        at, to, unit = runs.at, move.to, runs.units.unit[:, None]
        secant = Secant((to.x - at.x)[:, None], to.G - at.G, at.g - to.g, at.G, sizes.noise, unit)
        runs.B = curvature.update(runs.B, secant, oracle, to)
        runs.omega = damping.after(runs, sizes, steps, move)
        _advance(oracle, runs, sizes, steps, move)
        recorder.record(runs, sizes, steps)


def _first_state(
    damping: Damping, options: Options, at: Points, goal: Scalarization | None
) -> Runs:
    """Step 1: the units, B⁰ and ω."""
    (k, m), extent = at.g.shape, np.abs(at.x)
    if goal is None:
        offset, lam = np.zeros((k, m)), np.full((k, m), 1 / m)
        units = damping.units(at, ScaleHints(extent, offset, None), None)
    else:
        offset, lam = _below_the_top(apply(goal.mix, at.g + at.h) - goal.level), goal.lam
        hints = ScaleHints(extent, goal.least_scale, goal.mix.sum(axis=1))
        units = damping.units(at, hints, goal.unit)
    unasked = Checks(np.full(k, -1), np.full(k, np.inf), np.zeros(k, int), units, np.zeros(k, bool))
    runs = Runs(
        at=at,
        nit=np.zeros(k, int),
        extent=extent,
        first_size=np.maximum(extent, units.unit),
        first_scale=units.scale,
        scalarization=goal,
        offset=offset,
        lam=lam,
        units=units,
        failure=np.full(k, RUNNING),
        step=np.ones(k),
        last_d=np.full(k, np.inf),
        checks=unasked,
        memory=options.step_rule.first_state(at.g + at.h + damping.problem.constants),
    )
    runs.B, runs.lipschitz, runs.omega = damping.start(runs, options.omega)
    if options.B0 is not None:
        runs.B[:] = options.B0
    return runs


def _advance(oracle: Oracle, runs: Runs, sizes: Sizes, steps: Steps, move: Move) -> None:
    """x becomes x + λd. On the way, note any function that belies `convex=True`."""
    if oracle.problem.convex and oracle.functions:
        oracle.concave[runs.at.run] |= curves_down(runs.at, move.to, sizes)
    if runs.scalarization is not None:
        runs.offset = _below_the_top(runs.offset + apply(sizes.mix, move.change))
    runs.at, runs.lam, runs.failure, runs.step = move.to, steps.lam, move.failure, move.step
    runs.nit, runs.last_d = runs.nit + (move.failure == RUNNING), norms(steps.d / runs.units.unit)
    runs.extent = np.maximum(runs.extent, np.abs(move.to.x))


def _below_the_top(terms: Array) -> Array:
    return terms - terms.max(axis=1, keepdims=True)
