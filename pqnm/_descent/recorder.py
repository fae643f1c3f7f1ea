"""Keep the histories of a batch of runs, and write each run's result when it ends."""

import re
from typing import Any

import numpy as np

from pqnm._base import evaluations
from pqnm._base.arrays import Array, norms
from pqnm._descent import state
from pqnm._descent.options import Options
from pqnm._descent.oracle import Oracle, Points, WarmStart
from pqnm._descent.state import RUNNING, STATUS, Runs, Sizes
from pqnm._direction.model import Steps
from pqnm.result import History, Result

WORTH_KEEPING = 10**5  # numbers: a larger B is not kept for the neighbours


class Recorder:
    def __init__(self, oracle: Oracle, route: str, options: Options, start: Points) -> None:
        self.oracle, self.route, self.options = oracle, route, options
        self._results: dict[int, Result] = {}
        self._rows: dict[int, list[tuple[Any, ...]]] = {run: [] for run in start.run.tolist()}
        k, m = start.g.shape
        self._latest = start, np.zeros(k, int), np.full((k, m), 1 / m), np.full(k, np.nan)
        if options.history:
            self._append(start, *np.zeros((3, len(start))))

    @property
    def results(self) -> list[Result]:
        return [self._results[run] for run in self._rows]

    def record(self, runs: Runs, sizes: Sizes, steps: Steps) -> None:
        """Note the step that was just taken, by the runs that could take it."""
        if evaluations.current().deadline is not None:
            self._latest = runs.at, runs.nit, sizes.weights(steps.lam), norms(steps.d)
        moved = runs.failure == RUNNING
        if self.options.history:
            columns = runs.step, steps.theta, norms(steps.d)
            self._append(runs.at[moved], *(column[moved] for column in columns))
        if self.options.callback is not None:
            for x in runs.at.x[moved]:
                self.options.callback(x)

    def close(self, runs: Runs, ending: Array, weights: Array, norm_d: Array) -> None:
        """Write up runs that have ended."""
        self._write(runs.at, ending, runs.nit, weights, norm_d)
        keeps = self.options.curvature.takes_B0 and runs.B[0].size <= WORTH_KEEPING
        if self.oracle.functions or (keeps and runs.scalarization is not None):
            for k, run in enumerate(runs.at.run.tolist()):
                one, B = runs.at[np.array([k])], runs.B[k].copy() if keeps else None
                self.oracle.warm_starts[run] = WarmStart(one, B)

    def out_of_time(self) -> None:
        """Write up the runs that are still going, as they stood after their last step."""
        at, nit, weights, norm_d = self._latest
        k = np.array([run not in self._results for run in at.run.tolist()])
        self._write(at[k], np.full(k.sum(), state.MAX_TIME), nit[k], weights[k], norm_d[k])

    def _write(self, at: Points, ending: Array, nit: Array, weights: Array, norm_d: Array) -> None:
        weights, fun = weights / weights.sum(axis=1, keepdims=True), self._values(at)
        for k, (run, code) in enumerate(zip(at.run.tolist(), ending.tolist(), strict=True)):
            message = self._message(code, self.oracle.concave[run].any())
            if at.noise is not None and at.noise[k].any():
                message += _NOISY.format(at.noise[k].max())
            self._results[run] = Result(
                x=at.x[k].copy(),
                fun=fun[k],
                status=STATUS[code],
                message=message,
                nit=int(nit[k]),
                nfev=int(self.oracle.nfev[run]),
                njev=int(self.oracle.njev[run]),
                weights=weights[k],
                stationarity=float(norm_d[k]),
                route=self.route,
                history=self._history(run),
            )

    def _values(self, at: Points) -> Array:
        problem = self.oracle.problem
        return problem.signs * (at.g + at.h + problem.constants)

    def _append(self, at: Points, *columns: Array) -> None:
        for run, *row in zip(at.run, at.x.copy(), self._values(at), *columns, strict=True):
            self._rows[run].append(tuple(row))

    def _history(self, run: int) -> History | None:
        if not self.options.history:
            return None
        x, fun, step, theta, norm_d = map(np.array, zip(*self._rows[run], strict=True))
        return History(x, fun, step[1:], theta[1:], norm_d[1:])

    def _message(self, code: int, concave: bool) -> str:
        options, problem = self.options, self.oracle.problem
        if code == state.CONVERGED:
            optimal = _OPTIMAL * (problem.convex and not concave)
            return _MESSAGES[code] + optimal if options.automatic else _SHORT
        text = _MESSAGES[code].format(max_iter=options.max_iter, route=self.route)
        if code == state.STALLED:
            text += _CHECK_GRADIENTS if problem.handwritten else _MESSAGES[state.BELOW_ROUNDING]
        if STATUS[code] == "stalled" and problem.differenced:
            text += " Finite differences may be too coarse here, or a function may have a kink."
        if code in (state.MAX_ITER, state.DIVERGED, state.NOT_FINITE) and not options.automatic:
            text += _UNIT_STEP if not options.searches else ' omega="auto" is usually faster.'
        return text


def continued(earlier: Result | None, result: Result, max_iter: int) -> Result:
    """One result, from that of a run and that of another which went on from its end."""
    result.message = re.sub(r"max_iter = \d+", f"max_iter = {max_iter}", result.message)
    if earlier is None:
        return result
    result.nit += earlier.nit
    if (old := earlier.history) is not None and (new := result.history) is not None:
        parts = (np.concatenate([old[key], new[key][key in ("x", "fun") :]]) for key in old)
        result.history = History(*parts)
    return result


_MESSAGES = {
    state.CONVERGED: "Converged to a Pareto stationary point.",
    state.MAX_ITER: (
        "Stopped at max_iter = {max_iter} before ‖d‖ < tol. Raise max_iter or tol, "
        "and check that the objectives are bounded below."
    ),
    state.STALLED: "The objectives do not fall as their slopes predict. ",
    state.BELOW_ROUNDING: (
        "Rounding hides whether x is optimal. tol may be too small for floats, or some variables "
        "may nearly depend on each other: centre columns that lie far from zero."
    ),
    state.DIVERGED: (
        "The iterates grew without bound. The objectives may be unbounded below: add a "
        "constraint or a penalty."
    ),
    state.NOT_FINITE: (
        "A step led where an objective or its slope is not finite, and x is the last point "
        "before it. Keep x inside the domain with subject_to."
    ),
    state.SUBPROBLEM_FAILED: (
        "The {route} route could not solve the direction's subproblem accurately. Try a larger "
        "tol, or another route (see the option subproblem)."
    ),
    state.MAX_TIME: "Stopped because the time was up. Raise max_time.",
}
_NOISY = (
    " The values are good only to about {:.0e}, as with float32, rounding or noise, and that "
    "limits the accuracy of x."
)
_OPTIMAL = " The objectives are convex, so it is (at least weakly) Pareto optimal."
_SHORT = (
    "Stopped at ‖d‖ < tol, as in the paper. That shows little where omega far exceeds the "
    'curvature; omega="auto" checks the point itself.'
)
_CHECK_GRADIENTS = (
    "Check each gradient against its function, and that the functions are smooth. If so, tol may "
    "be too small for floats."
)
_UNIT_STEP = " Without a line search, omega must exceed L/2: raise it, or set line_search=True."
