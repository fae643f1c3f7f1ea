"""Run any methods side by side on the test set. The testbed counts, times and judges each run."""

import gc
import sys
import time
import traceback
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from IPython import get_ipython
from tqdm import tqdm

import pqnm
from compendium import parameters
from compendium.accuracy import ACCURATE, gap
from compendium.model import Array, Model, Objective
from compendium.testbed.testbed_results import Comparison
from pqnm import problems
from pqnm.methods import LimitedBFGS, QuasiNewton, StepRule
from pqnm.subproblem.kernel.route import KERNEL

BUILT_IN = {"PGM": "pgm", "BFGS": "bfgs", "SS-BFGS": "ss-bfgs", "H-BFGS": "h-bfgs"}
MAX_EVALUATIONS = 5000
_INTERRUPTED: list[Comparison] = []  # at most one: the last comparison that was stopped


class OutOfEvaluations(Exception):
    """A run has spent its budget."""


class Case:
    """A test problem as a solver sees it. Every call of the smooth terms is counted.

    Attributes:
        problem: the case as a `pqnm.Problem`.
        F, g, h: functions of x that give the m objectives, and their smooth and nonsmooth terms.
        jacobian: a function of x that gives the m gradients of g, as rows.
        norms: a pair (K, c) for each objective, with h_i(x) = ‖K x − c‖₁, or none if h = 0.
        lower, upper: the bounds on x.
    """

    def __init__(self, standard: problems.StandardProblem, budget: int) -> None:
        plain = Model.of(standard)
        self._calls, self._m, self._budget = {"values": 0, "gradients": 0}, plain.m, budget
        watched = [
            Objective(self._watch(g.fun, "values"), self._watch(g.grad, "gradients"))
            for g in plain.objectives
        ]
        self.F = Model(watched, plain.lower.copy(), plain.upper.copy(), plain.norms)
        self.g, self.h, self.jacobian = self.F.smooth, self.F.nonsmooth, self.F.jacobian
        self.norms, self.lower, self.upper = self.F.norms, self.F.lower, self.F.upper
        smooth = [pqnm.Smooth(g.fun, g.grad, convex=standard.is_convex) for g in watched]
        self.problem = pqnm.Problem(smooth, standard.nonsmooth, standard.subject_to)

    def spent(self) -> dict[str, float]:
        """The evaluations so far. One evaluation is of all m objectives."""
        return {kind: calls / self._m for kind, calls in self._calls.items()}

    def _watch(self, function: Callable[[Array], Any], kind: str) -> Callable[[Array], Any]:
        def watched(x: Array) -> Any:
            if sum(self._calls.values()) >= self._budget * self._m:
                raise OutOfEvaluations(f"max_evaluations = {self._budget} is spent")
            self._calls[kind] += 1
            return function(x)

        return watched


Solver = Callable[[Case, Array], Any]


@dataclass(frozen=True)
class Minimize:
    """`pqnm.minimize` as a solver, with no progress bar of its own inside the testbed's."""

    options: Mapping[str, Any]

    def __call__(self, case: Case, x0: Array) -> pqnm.Result:
        result = pqnm.multistart(case.problem, [x0], progress=False, **self.options).results[0]
        has_own_update = isinstance(self.options.get("method"), QuasiNewton)
        if has_own_update and result.status in ("stalled", "subproblem_failed"):
            hint = "First check that your update keeps B positive semidefinite."
            return replace(result, message=f"{hint} {result.message}")
        return result


def compare(
    methods: Mapping[str, Any],
    names: Iterable[str] | None = None,
    variants: Iterable[str] = problems.VARIANTS,
    n_starts: int = 10,
    *,
    seed: int = 0,
    delta: float = 0.1,
    accuracy: float = ACCURATE,
    max_evaluations: int = MAX_EVALUATIONS,
    options: Mapping[str, Any] | None = None,
    rivals: Mapping[str, Any] = BUILT_IN,
    progress: bool | None = None,
) -> Comparison:
    """Run `methods` and `rivals` from the same starts on every case.

    Args:
        methods: by name. Each is an update, a step rule, the name of a built-in method, a dict of
            options for `pqnm.minimize`, or a function of a `Case` and a start. An update must keep
            B symmetric and positive semidefinite. The function returns its last x, or an object
            with the field `x`, and if it likes `nit`, `status` and `message`.
        names: problems of `pqnm.problems`, or None for all but the harder set.
        variants: any of "plain", "l1" and "robust".
        n_starts: runs of each method on each case.
        seed: picks the starts, and the robust variants' uncertainty sets.
        delta: the size of those sets.
        accuracy: a run is solved if its `accuracy.gap` is at most this, whatever it reports.
        max_evaluations: of values and gradients together. A run that asks for more has failed.
        options: for `pqnm.minimize`, in all methods but the functions. A method's own dict wins.
        rivals: the methods to compare with, by default the paper's four.
        progress: whether to show a bar. None shows one in a terminal or a live notebook.

    Raises:
        KeyboardInterrupt: it was stopped. `interrupted()` then gives the runs that had finished.
    """
    if not isinstance(methods, Mapping):
        raise TypeError(f'methods must be a dict by name, like {{"mine": …}}, not {methods!r:.60}.')
    if shared := sorted(methods.keys() & rivals.keys()):
        raise ValueError(f"methods: {shared[0]!r} is the name of a rival. Choose another.")
    solvers = {name: _solver(name, m, options or {}) for name, m in {**rivals, **methods}.items()}
    if not solvers:
        raise ValueError("methods and rivals are both empty.")
    n_starts, seed = parameters.integer("n_starts", n_starts, 1), parameters.integer("seed", seed)
    accuracy = parameters.number("accuracy", accuracy, positive=True)
    budget = parameters.integer("max_evaluations", max_evaluations, 1)
    cases = _cases(problems.names() if names is None else names, variants, delta, seed)

    # Untimed, so that no method is charged for compiling the kernel or for an import.
    KERNEL.compile()
    for case in cases:
        pqnm.multistart(case, case.starts(1), max_iter=1, progress=False)
    jobs = [
        (case, start, x0, name)
        for case in cases
        for (start, x0), name in product(enumerate(case.starts(n_starts, seed)), solvers)
    ]
    shown = _someone_is_watching() if progress is None else progress
    rows: list[dict[str, Any]] = []
    try:
        for case, start, x0, name in tqdm(jobs, unit="run", file=sys.stdout, disable=not shown):
            label = {"problem": case.name, "variant": case.variant, "start": start, "method": name}
            rows.append(label | _attempt(solvers[name], case, x0, budget, accuracy))
    except KeyboardInterrupt as stop:
        _INTERRUPTED.clear()
        if rows:
            _INTERRUPTED.append(Comparison(pd.DataFrame(rows), accuracy))
            stop.add_note(f"testbed.interrupted() has the first {len(rows)} of {len(jobs)} runs.")
        raise
    return Comparison(pd.DataFrame(rows), accuracy)


def interrupted() -> Comparison:
    """The runs that `compare` had finished when it was last stopped, as by Ctrl-C."""
    if not _INTERRUPTED:
        raise LookupError("There is no stopped comparison that had finished a run.")
    return _INTERRUPTED[0]


def _someone_is_watching() -> bool:
    """papermill and nbval switch a kernel's input off, and must not record a bar's timings."""
    kernel = getattr(get_ipython(), "kernel", None)
    return bool(getattr(kernel, "_allow_stdin", False)) if kernel else sys.stdout.isatty()


def _solver(name: str, method: Any, options: Mapping[str, Any]) -> Solver:
    if isinstance(method, type):
        raise TypeError(f"methods[{name!r}] is a class. Give an instance: {method.__name__}().")
    if isinstance(method, str | QuasiNewton | LimitedBFGS):
        method = {"method": method}
    elif isinstance(method, StepRule):
        method = {"line_search": method}
    if isinstance(method, Mapping):
        return Minimize({**options, **method})
    if not callable(method):
        raise TypeError(
            f"methods[{name!r}] must be an update, a step rule, a method's name, a dict of options "
            f"or a function, not {method!r:.60}."
        )
    return method


def _cases(
    names: Iterable[str], variants: Iterable[str], delta: float, seed: int
) -> list[problems.StandardProblem]:
    def text(_: str, item: object) -> str:
        return str(item).lower()

    names = parameters.sequence("names", names, text)
    variants = parameters.sequence("variants", variants, text)
    robust: dict[str, Any] = {
        "delta": parameters.number("delta", delta, positive=True),
        "seed": seed,
    }
    return [
        problems.get(name, variant, **(robust if variant == "robust" else {}))
        for name, variant in dict.fromkeys(product(names, variants))
    ]


def _attempt(
    solver: Solver, standard: problems.StandardProblem, x0: Array, budget: int, accuracy: float
) -> dict[str, Any]:
    """One run, judged on a copy of the problem that the solver never saw."""
    case, judge = Case(standard, budget), Model.of(standard)
    x, failure = None, {"error": "", "traceback": ""}
    report: dict[str, Any] = {"iterations": np.nan, "status": "raised", "message": ""}
    started = time.process_time()
    gc.disable()  # as timeit does: one collection would outlast many runs
    try:
        x, report = _read(solver(case, x0.copy()), judge.n)
    except Exception as raised:  # noqa: BLE001  One failure must not cost the reader all the runs.
        failure = {
            "error": f"{type(raised).__name__}: {raised}",
            "traceback": traceback.format_exc(),
        }
    finally:
        seconds = time.process_time() - started
        gc.enable()
    found = np.inf if x is None else gap(judge, x)
    F = judge(np.clip(x, judge.lower, judge.upper)) if x is not None and found < np.inf else None
    verdict = {"solved": found <= accuracy, "gap": found}
    return {**verdict, **report, **case.spent(), "seconds": seconds, "x": x, "F": F, **failure}


def _read(result: Any, n: int) -> tuple[Array, dict[str, Any]]:
    """The last point that a solver returned, and what else it says of its run."""
    x = getattr(result, "x", result)
    if isinstance(x, tuple) or np.shape(x) != (n,):
        raise ValueError(
            f"A solver must return an array of shape ({n},), or an object whose field x is one."
        )
    return np.array(x, dtype=float), {
        "iterations": float(getattr(result, "nit", np.nan)),
        "status": str(getattr(result, "status", "returned")),
        "message": str(getattr(result, "message", "")),
    }
