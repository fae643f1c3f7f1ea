"""The compiled kernel against (25) in cvxpy, and the time it takes to compile."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import pandas as pd

import pqnm
from benchmarks.accuracy import gaps
from benchmarks.measure import timed
from benchmarks.model import paper_model
from benchmarks.report import Report, Target

FIRST_USE = """
import pqnm
problem, starts = pqnm.paper.instance(0.1), pqnm.paper.starts(2)
for method in ("pgm", "bfgs", "ss-bfgs", "h-bfgs"):
    pqnm.multistart(problem, starts, method=method, **pqnm.paper.SETTINGS)
pqnm.pareto_front(problem, 5)
"""


def first_use_seconds() -> list[float]:
    """The time of a short script in a new process: with an empty cache, then with that cache."""
    with tempfile.TemporaryDirectory() as cache:
        script = partial(
            subprocess.run,
            [sys.executable, "-c", FIRST_USE],
            env=os.environ | {"NUMBA_CACHE_DIR": cache},
            cwd=Path(__file__).parent.parent,
            check=True,
        )
        return [timed(script, repeats=1)[1] for _ in range(2)]


def run() -> Report:
    problem, starts, rows = pqnm.paper.instance(0.1), pqnm.paper.starts(100), []
    for route, subproblem in [("compiled kernel", "auto"), ("(25) in cvxpy", "cvxpy")]:
        solve = partial(
            pqnm.multistart, problem, progress=False, subproblem=subproblem, **pqnm.paper.SETTINGS
        )
        solve(starts[:1])
        front, seconds = timed(partial(solve, starts), budget=2)
        iterations = sum(result.nit for result in front.results)
        rows.append(
            {
                "route": route,
                "converged": len(front.X),
                "iterations": iterations,
                "seconds": seconds,
                "µs an iteration": 1e6 * seconds / iterations,
                "largest gap": gaps(paper_model(0.1), front.X, 100).max(),
            }
        )
    cold, warm = first_use_seconds()
    ratio = rows[1]["seconds"] / rows[0]["seconds"]
    return Report(
        [
            Target("100 starts of BFGS: speed-up over (25) in cvxpy", ratio, "≥", 50, 200, "×"),
            Target("First use, compiling the kernel", cold, "≤", 30, unit=" s"),
        ],
        [pd.DataFrame(rows), pd.DataFrame({"cache": ["empty", "filled"], "seconds": [cold, warm]})],
    )
