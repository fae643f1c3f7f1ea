"""Working sets: descend in the few variables that matter, then check all the others.

A round holds the variables that rest on a kink or a bound, but for those whose proximal
gradient residual is largest. It runs the usual loop on the rest. One proximal gradient step of the
whole problem, for the multipliers found, then shows whether any held variable would still move.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pqnm._base.arrays import Array, apply, dots
from pqnm._base.quality import INEXACT
from pqnm._base.tolerances import ROUNDING
from pqnm._descent.loop import descend
from pqnm._descent.options import Options
from pqnm._descent.oracle import Oracle, Points
from pqnm._descent.recorder import continued
from pqnm._descent.restriction import breakpoints, restricted
from pqnm._descent.state import Scalarization
from pqnm._descent.units import ScaleHints, first_units
from pqnm._direction.model import Models, Route
from pqnm._direction.routes import choose_route
from pqnm._instance import Instance
from pqnm.result import Result

# Variables that join in the first round, or half as many as are free if that is more.
FIRST_QUOTA = 40
# Variables that a neighbour may add to a set for less than a round of its own costs.
SHARED_EXTRA = 400
# Held variables are settled if their residuals are at most this many times the set's.
HELD_RESIDUAL = 10
FINAL = ("diverged", "not_finite", "max_time")  # more variables would not help these runs
BATCH_ENTRIES = 4e5  # gradients' entries in a batch of neighbours: few enough for the cache
ROUND_ENTRIES = 4e6  # entries of the matrices that the runs of one round hold


def batch_size(problem: Instance) -> int:
    """Neighbours share sets, so their batches must not depend on the workers or the bar."""
    return max(int(BATCH_ENTRIES / (problem.m * problem.n)), 1)


@np.errstate(all="ignore")  # as in `descend`
def descend_on_sets(
    oracle: Oracle, route: Route, options: Options, start: Points, goal: Scalarization | None
) -> list[Result]:
    """`descend`, for a problem that `suits_working_sets`."""
    problem, at, results = oracle.problem, start, dict[int, Result]()
    places, nit = breakpoints(problem), np.zeros(len(at), dtype=int)
    members, residual = _free(at.x, places), np.zeros_like(at.x)
    # A run with a goal starts between neighbours, whose free variables may be all that it needs.
    if len(rows := np.flatnonzero(~members.any(axis=1) | (goal is None))):
        guess = None if goal is None else np.einsum("kai,ka->ki", goal.mix, goal.lam)[rows]
        residual[rows] = _residuals(route, _proximal(oracle, at[rows], guess, goal and goal[rows]))

    going, quota = np.ones(len(at), dtype=bool), FIRST_QUOTA
    while len(rows := np.flatnonzero(going)):
        # The quota doubles, so that a run in which most variables must move needs few rounds.
        members[rows], quota = _enlarged(members[rows], residual[rows], quota), 2 * quota
        for group in _groups(members[rows], at.x[rows], nit[rows], goal is not None):
            union = _union(members[rows[group]], at.x[rows[group]])
            left = replace(options, max_iter=options.max_iter - int(nit[rows[group]].max()))
            one = _Round(oracle, route, left, union, at.x[rows[group[0]]])
            for some in one.batches(rows[group]):
                found = one.descend(at[some], goal and goal[some])
                steps = np.array([result.nit for result in found])
                if steps.any():
                    at = at.put(some, oracle.points(at.run[some], np.array([r.x for r in found])))
                residual[some], settled = one.check(at[some], found, goal and goal[some])
                nit[some] += steps
                status = np.array([result.status for result in found])
                ended = np.where(status == "max_iter", nit[some] == options.max_iter, settled)
                going[some] = ~(ended | np.isin(status, FINAL))
                # A set shrinks only after a step, so that the rounds cannot go in circles.
                members[some] = _free(at.x[some], places) | (union & (steps == 0)[:, None])
                for k, result in zip(some.tolist(), found, strict=True):
                    results[k] = continued(results.get(k), result, options.max_iter)

    values = problem.signs * (at.g + at.h + problem.constants)
    counts = oracle.nfev[at.run].tolist(), oracle.njev[at.run].tolist()
    return [
        replace(results[k], fun=fun, nfev=nfev, njev=njev)
        for k, (fun, nfev, njev) in enumerate(zip(values, *counts, strict=True))
    ]


class _Round:
    """The problem in the variables `members`, with the others held at x."""

    def __init__(
        self, oracle: Oracle, route: Route, options: Options, members: Array, x: Array
    ) -> None:
        self.oracle, self.whole_route, self.keep, self.x = oracle, route, np.flatnonzero(members), x
        self.part, self.route, self.holds = oracle.problem, route, not members.all()
        if self.holds:
            self.part = restricted(oracle.problem, self.keep, x)
            self.route = choose_route(self.part.region, self.part.nonsmooth, options.subproblem)
        # Sets may grow to all of a problem that is too large for matrices, so they stop early.
        whole, size = oracle.problem, self.part.m * self.part.n**2
        self.options, self.note = options, ""
        if options.may_switch and not options.fits(whole, whole.n) and size > ROUND_ENTRIES:
            self.options = replace(options, method="l-bfgs")
            self.note = ' "auto" changed to "l-bfgs" when the working set grew large.'
        self.options.check_memory(whole, self.part.n)

    def batches(self, rows: Array) -> list[Array]:
        """As many runs in each as have room for their matrices."""
        if self.options.curvature.exact and self.part.quadratic:  # all share the Hessians
            return [rows]
        count = np.ceil(len(rows) * self.part.m * self.part.n**2 / ROUND_ENTRIES)
        return np.array_split(rows, min(int(count), len(rows)))

    def descend(self, at: Points, goal: Scalarization | None) -> list[Result]:
        """The results, and what the callback sees, are in terms of the whole problem."""
        oracle, options, keep = self.oracle, self.options, self.keep
        if not self.holds:
            results = descend(oracle, self.route, options, at, goal)
            return [replace(result, message=result.message + self.note) for result in results]
        inner = Oracle(self.part, len(at))
        start = inner.points(np.arange(len(at)), at.x[:, keep])
        gap = at.g + at.h - (start.g + start.h)
        self.part.constants = oracle.problem.constants + gap[0]
        if goal is not None:
            unit = None if goal.unit is None else goal.unit[:, keep]
            goal = replace(goal, level=goal.level - apply(goal.mix, gap), unit=unit)
        if (callback := options.callback) is not None:
            options = replace(options, callback=lambda x: callback(self._widened(x)))
        results = descend(inner, self.route, options, start, goal)
        oracle.nfev[at.run] += inner.nfev
        oracle.njev[at.run] += inner.njev
        for result in results:
            result.message += self.note
            result.x = self._widened(result.x)
            if result.history is not None:
                result.history.x = self._widened(result.history.x)
        return results

    def check(
        self, at: Points, results: list[Result], goal: Scalarization | None
    ) -> tuple[Array, Array]:
        """Each variable's residual, and for each run whether the held ones are settled.

        They are if none has a residual, or none much larger than those left in the set.
        """
        if not self.holds:
            return np.zeros_like(at.x), np.ones(len(at), dtype=bool)
        step = _proximal(self.oracle, at, np.array([result.weights for result in results]), goal)
        residual, keep = _residuals(self.whole_route, step), self.keep
        outside, inside = np.delete(residual, keep, axis=1).max(axis=1), np.zeros(len(at))
        if outside.any():  # a step of their own, since constraints tie them to the others
            own = replace(step, x=step.x[:, keep], G=step.G[..., keep], unit=step.unit[:, keep])
            inside = np.nan_to_num(_residuals(self.route, own).max(axis=1))
        return residual, outside <= HELD_RESIDUAL * inside

    def _widened(self, X: Array) -> Array:
        full = np.tile(self.x, (*X.shape[:-1], 1))
        full[..., self.keep] = X
        return full


def _proximal(
    oracle: Oracle, at: Points, weights: Array | None, goal: Scalarization | None
) -> Models:
    """A proximal gradient step for `weights @ F`, in units that the user's play no part in."""
    least, guess = (0 * at.g, None) if goal is None else (goal.least_scale, goal.unit)
    units = first_units(oracle, at, ScaleHints(np.abs(at.x), least, weights), guess)
    weights = 1 / np.where(units.scale > 0, units.scale, np.inf) if weights is None else weights
    scale, one = dots(weights, units.scale), np.ones((len(at), 1))
    flat, omega = np.zeros((1, oracle.problem.m, 1, 1)), np.where(scale > 0, scale, 1)
    mix, length = weights[:, None], one[:, 0]
    return Models(at.x, at.G, flat, at.h, mix, 0 * one, omega, one, length, units.unit)


def _residuals(route: Route, step: Models) -> Array:
    """How many units the step moves each variable: all 0 at an optimum, NaN if it fails."""
    found = route.solve(step)
    return np.where(found.quality[:, None] < INEXACT, np.abs(found.d) / step.unit, np.nan)


def _free(X: Array, places: Array) -> Array:
    rounding = ROUNDING * np.abs(X)
    return np.asarray(np.logical_and.reduce([np.abs(X - place) > rounding for place in places]))


def _enlarged(members: Array, residual: Array, quota: int) -> Array:
    """Each set with the variables whose residuals are largest, or with all if those are unknown."""
    members = members | np.isnan(residual)
    for row, size in zip(members, residual, strict=True):
        count = max(int(np.count_nonzero(row)) // 2, quota)
        outside = np.flatnonzero((size > 0) & ~row)
        row[outside[np.argsort(-size[outside], kind="stable")[:count]]] = True
        row[0] |= not row.any()
        row |= 2 * np.count_nonzero(row) > len(row)  # holding so few saves nothing
    return members


def _groups(members: Array, X: Array, nit: Array, scalarized: bool) -> Iterator[Array]:
    """Rows that share a round. Only scalarized runs end at the same point whatever their set."""
    if not scalarized:
        keys = np.column_stack([np.where(members, np.inf, X), nit])
        groups: dict[bytes, list[int]] = {}
        for k, key in enumerate(keys):
            groups.setdefault(key.tobytes(), []).append(k)
        yield from map(np.array, groups.values())
        return
    first, sizes, union = 0, members.sum(axis=1), members[0]
    for k in range(1, len(X)):
        union = union | members[k] | (X[k] != X[first])
        least = sizes[first : k + 1].min()
        if np.count_nonzero(union) > least + SHARED_EXTRA:
            yield np.arange(first, k)
            first, union = k, members[k]
    yield np.arange(first, len(X))


def _union(members: Array, X: Array) -> Array:
    return np.asarray((members | (X[0] != X)).any(axis=0))
