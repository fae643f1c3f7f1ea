"""Make a start feasible, and refuse one at which the objectives are not finite."""

from typing import NamedTuple

import numpy as np

from pqnm.model.instance import Instance
from pqnm.model.oracle import Oracle
from pqnm.subproblem.projection import projected
from pqnm.support.arrays import Array


class Start(NamedTuple):
    x: Array
    was_projected: bool = False


def checked_start(problem: Instance, x: Array, name: str) -> Start:
    start = Start(*projected(problem, x))
    check_finite(problem, start, name)
    return start


@np.errstate(all="ignore")  # the error says it better
def check_finite(problem: Instance, start: Start, name: str) -> None:
    earlier_errors = [term.last_error for term in problem.smooth]
    oracle = Oracle(problem)
    g, h = oracle.values(start.x)
    G = oracle.gradients(start.x, list(range(problem.m)))
    checks = [("", "smooth", g), ("", "nonsmooth", h), ("The gradient of ", "smooth", G)]
    for what, side, values in checks:
        for where in np.argwhere(~np.isfinite(values))[:1]:
            i = where[0]
            error = problem.smooth[i].last_error
            cause = None if error is earlier_errors[i] else error
            moved = ", once projected onto the feasible set" if start.was_projected else ""
            raised = f", which raised {cause!r}" if cause else ""
            raise ValueError(
                f"{what}{problem.title(i, side)} is not finite at {name}{moved}: it is "
                f"{values[tuple(where)]} at {np.array2string(start.x, threshold=8)}{raised}. "
                "Start inside the objective's domain."
            ) from cause
