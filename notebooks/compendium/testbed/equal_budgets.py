"""The runs of 13-comparison.ipynb, in which every solver has the same budget of evaluations.

An evaluation is one call to all objectives, or one to all their gradients. No run has a time limit.
"""

import json
import math
import sys
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pqnm
from compendium import files, metrics, testbed
from compendium.accuracy import ACCURATE, gap
from compendium.model import Array, Model
from compendium.study import barzilai_borwein
from compendium.testbed import peers, runner, shared_bfgs, sizes
from compendium.testbed.testbed_results import Comparison
from compendium.testbed.timing import load_kernel, timed
from pqnm import problems
from pqnm.problems import StandardProblem

STARTS = 3
SOLVERS = ["bfgs", "ss-bfgs", "h-bfgs", "pgm", "apg", "zfista", "zfista accelerated"]
NEED_CONVEXITY = ["apg", "zfista accelerated"]
COSTS = ["iterations", "evaluations", "seconds"]
POINT_BUDGET = runner.MAX_EVALUATIONS
FRONT_BUDGET = 20_000  # 200 generations of NSGA-II
POINTS = 100  # asked of each front
HARD_STARTS = 20
# For each subproblem of zfista. At its default of 100,000, one run on MGH16 spent ten minutes
# without using up its evaluations. The subproblems that we sampled took under 60.
INNER_ITERATIONS = 200
LEAST_WEIGHT = 1e-6  # a weight of zero would let cvxpy return a point that is only weakly optimal


class Meter(testbed.Case):
    """A case whose budget is checked between iterations, so that a run keeps its last point."""

    def __init__(self, standard: StandardProblem, budget: int) -> None:
        super().__init__(standard, sys.maxsize)
        self.standard = standard
        self.budget = budget

    @property
    def evaluations(self) -> float:
        return sum(self.spent().values())

    def check(self) -> None:
        if self.evaluations >= self.budget:
            raise runner.OutOfEvaluations("capped")  # peers.zfista knows a cut run by this word


def run_zfista(meter: Meter, x0: Array, **options: Any) -> peers.Run:
    """zfista, stopped at its last iterate once the budget is spent."""
    f, g, jacobian, prox = peers.zfista_functions(meter.F)

    def prox_within_budget(weights: Array, v: Array) -> Array:
        meter.check()
        return prox(weights, v)

    functions = f, g, jacobian, prox_within_budget
    return peers.zfista(functions, x0, math.inf, max_iter_internal=INNER_ITERATIONS, **options)


def run_pqnm(meter: Meter, x0: Array, method: str, tol: float) -> peers.Run:
    """`minimize`, stopped at its last iterate once the budget is spent."""
    path = [x0]

    def keep(x: Array) -> None:
        meter.check()
        path.append(x)

    try:
        result = pqnm.minimize(meter.problem, x0, method, tol=tol, callback=keep)
    except runner.OutOfEvaluations:
        return peers.Run(path[-1], len(path) - 1, "capped")
    return peers.Run(result.x, result.nit, str(result.status))


def point(
    solver: str, name: str, variant: str, start: int, budget: int = POINT_BUDGET
) -> dict[str, Any]:
    """One run. A solver that stops too soon starts afresh with a tolerance 100 times tighter."""
    case = problems.get(name, variant)
    x0 = case.starts(start + 1)[start]

    def solve(tighter: float) -> tuple[peers.Run, float]:
        meter = Meter(case, budget)
        if solver.startswith("zfista"):
            run = run_zfista(meter, x0, nesterov=solver != "zfista", tol=1e-5 / tighter)
        else:
            run = run_pqnm(meter, x0, solver, tol=1e-6 / tighter)
        return run, meter.evaluations

    for tighter in (1, 100, 10_000):
        (run, spent), seconds = timed(partial(solve, tighter), budget=0.02, repeats=3)
        accuracy = gap(Model.of(case), run.x)
        if accuracy <= ACCURATE or run.status != "converged":
            break
    label = {"problem": name, "variant": variant, "start": start, "solver": solver}
    verdict = {"status": run.status, "gap": accuracy, "solved": accuracy <= ACCURATE}
    costs = {"iterations": run.nit, "evaluations": spent, "seconds": seconds}
    return label | {"convex": case.is_convex, "m": case.m} | verdict | costs


def points() -> pd.DataFrame:
    """A row for each test problem, variant, start and solver that applies."""
    load_kernel()
    cases = product(problems.names(), ("plain", "l1"), range(STARTS), SOLVERS)
    return pd.DataFrame(
        point(solver, name, variant, start)
        for name, variant, start, solver in cases
        if name in problems.names(convex=True) or solver not in NEED_CONVEXITY
    )


def our_front(meter: Meter) -> Array:
    """`pareto_front`, or its points so far once the budget is spent."""

    def within_budget(x: Array) -> None:
        meter.check()

    try:
        return pqnm.pareto_front(meter.problem, POINTS, progress=False, callback=within_budget).X
    except runner.OutOfEvaluations:
        return pqnm.interrupted_front().X


def nsga2_front(meter: Meter) -> Array:
    model = meter.F

    def population(X: Array) -> Array:
        return np.array([model.smooth(x) for x in X])

    return peers.nsga2(population, model.m, model.lower, model.upper, meter.budget // POINTS)


def zfista_front(meter: Meter) -> Array:
    """The last points of runs from one random start after another, while the budget lasts."""
    ends = []
    for x0 in meter.standard.starts(POINTS):
        if meter.evaluations < meter.budget:
            ends.append(run_zfista(meter, x0, nesterov=meter.standard.is_convex).x)
    return np.array(ends)


def even_weights(m: int) -> Array:
    """The finest even grid on the simplex that has at most POINTS rows."""
    parts = max(k for k in range(1, POINTS) if math.comb(k + m - 1, m - 1) <= POINTS)
    grid = [row for row in product(range(parts + 1), repeat=m) if sum(row) == parts]
    return np.array(grid) / parts + LEAST_WEIGHT


def front_tools(case: StandardProblem) -> dict[str, Callable[[Meter], Array]]:
    """The tools that apply. Weighted sums read the formulas, and so make no evaluations."""
    tools: dict[str, Callable[[Meter], Array]] = {"pareto_front": our_front, "NSGA-II": nsga2_front}
    if case.is_convex:
        sweep = peers.weighted_sums(Model.of(case), case.name, solver="CLARABEL")
        weights = even_weights(case.m)
        tools["weighted sums"] = lambda meter: sweep(weights)
    if case.m == 2:  # with more, zfista needs minutes to spend the budget
        tools["zfista"] = zfista_front
    return tools


def front(name: str) -> list[dict[str, Any]]:
    """A row for each tool's front of one plain test problem."""
    case = problems.get(name)
    model = Model.of(case)

    def solve(tool: Callable[[Meter], Array]) -> tuple[Array, float]:
        meter = Meter(case, FRONT_BUDGET)
        return tool(meter), meter.evaluations

    values, prices = {}, {}
    for solver, tool in front_tools(case).items():
        (X, spent), seconds = timed(partial(solve, tool), budget=0.1, repeats=3)
        values[solver] = metrics.nondominated(np.reshape([model(x) for x in X], (-1, case.m)))
        prices[solver] = {"evaluations": spent, "seconds": seconds}
    everything = np.vstack(list(values.values()))
    known = case.known_front()
    reference = metrics.proper(everything) if known is None else known
    varies = np.ptp(reference, axis=0) > 0
    rows = []
    for solver, found in values.items():
        F = metrics.normalise(found, reference)
        quality = {
            "points": len(F),
            "hypervolume": metrics.hypervolume(F),
            "purity": metrics.purity(F, metrics.normalise(everything, reference)),
            "spread": metrics.spread(F[:, varies]),
        }
        label = {"problem": name, "convex": case.is_convex, "m": case.m, "solver": solver}
        rows.append(label | quality | prices[solver])
    return rows


def costs(runs: pd.DataFrame, cost: str) -> pd.DataFrame:
    """A row for each case and a column for each solver. A failure costs infinity."""
    # A start that is already stationary takes no iteration, or one, by the way of counting.
    values = runs[cost].clip(lower=1) if cost == "iterations" else runs[cost]
    table = runs.assign(cost=values.where(runs["solved"], np.inf)).pivot(
        index=["problem", "variant", "start"], columns="solver", values="cost"
    )
    return table[list(runs["solver"].unique())]


def fronts() -> pd.DataFrame:
    """The rows of every test problem whose front is more than a point."""
    load_kernel()
    names = [name for name in problems.names() if not problems.get(name).one_point_front]
    return pd.DataFrame(row for name in names for row in front(name))


def hard() -> pd.DataFrame:
    """The testbed's runs on the harder set, with its default budget, and without their points."""

    def bb_pgm(case: testbed.Case, x0: Array) -> barzilai_borwein.Run:
        return barzilai_borwein.solve(case.problem, x0)

    methods = {"L-BFGS": "l-bfgs", "BB-PGM": bb_pgm, "Shared L-BFGS": shared_bfgs.solve}
    found = testbed.compare(methods, problems.names(hard=True), ["plain"], HARD_STARTS)
    values = [json.dumps(None if F is None else F.tolist()) for F in found.runs["F"]]
    return found.runs.drop(columns=["x", "traceback"]).assign(F=values)


def save(folder: Path) -> None:
    """Run all the comparisons, and write a table for each."""
    comparisons = {"points": points, "fronts": fronts, "hard": hard, "sizes": sizes.study}
    for name, comparison in comparisons.items():
        text = comparison().to_csv(index=False, float_format="%.6g", lineterminator="\n")
        files.write(folder / f"{name}.csv", text)


def load_hard(folder: Path) -> Comparison:
    """The saved runs on the harder set."""
    runs = pd.read_csv(folder / "hard.csv", converters={"F": json.loads})
    return Comparison(runs.fillna({"error": "", "message": ""}), ACCURATE)
