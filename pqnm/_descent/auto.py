"""The one place where a run changes to Newton's method: under method="auto", and in the open."""

from dataclasses import replace

import numpy as np

from pqnm._descent.loop import descend
from pqnm._descent.newton import HESSIANS_UP_TO
from pqnm._descent.options import Options
from pqnm._descent.oracle import Oracle, Points
from pqnm._descent.recorder import continued
from pqnm._descent.state import Scalarization
from pqnm._direction.model import Route
from pqnm.result import Result

FIRST_STEPS, STEPS_FOR_EACH, MOST_STEPS = 20, 4, 500  # a run is slow after 20 + 4n steps, or 500
_SWITCHED = ' "auto" changed from "{}" to "newton" after {} steps.'


def descend_or_switch(
    oracle: Oracle, route: Route, options: Options, start: Points, goal: Scalarization | None
) -> list[Result]:
    """`descend`. Under method="auto", a run that is stuck or slow goes on by Newton's method."""
    switches = options.may_switch and options.automatic and not options.curvature.exact
    if not switches or oracle.problem.n > HESSIANS_UP_TO:
        return descend(oracle, route, options, start, goal)
    slow = min(FIRST_STEPS + STEPS_FOR_EACH * oracle.problem.n, MOST_STEPS)
    first = replace(options, max_iter=min(options.max_iter, slow))
    results = descend(oracle, route, first, start, goal)
    for k, run in enumerate(results):
        if run.status in ("stalled", "max_iter") and run.nit < options.max_iter:
            one = np.array([k])
            newton = replace(options, method="newton", B0=None, max_iter=options.max_iter - run.nit)
            learnt = oracle.warm_starts.get(int(start.run[k]))
            with np.errstate(all="ignore"):  # as in `descend`
                there = oracle.points(start.run[one], run.x[None], learnt and learnt.at)
            if there.stencil is not None:  # two samples cannot show that a step has grown too long
                there.stencil.four_point[:] = True
            again = descend(oracle, route, newton, there, goal and replace(goal[one], B=None))[0]
            results[k] = continued(run, again, options.max_iter)
            results[k].message += _SWITCHED.format(options.method, run.nit)
    return results
