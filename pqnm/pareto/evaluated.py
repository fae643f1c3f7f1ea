"""Nothing that was paid for is lost: a front from its runs, and from all other evaluated points."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pqnm.model.front import Front
from pqnm.model.result import Result
from pqnm.pareto.call import Call
from pqnm.pareto.limits import limits_at
from pqnm.support import evaluations
from pqnm.support.arrays import Array
from pqnm.support.spread import apart, farthest, nondominated

SAME = 1e-5  # of the ranges: a point that beats a stationary one by less is as stationary
WIDE_GAP = 0.2  # of the ranges: in a descent's front, only such a gap takes an unconfirmed point

_STATIONARY = "It is feasible, and stationary as far as the functions' digits show."
_UNCONFIRMED = (
    "It is feasible, and no other point that was evaluated beats it. But it was not shown to be "
    "stationary. Allow more calls or time, or look for a kink."
)


class Evaluated(NamedTuple):
    """Feasible points within the limits that do not dominate one another. F is to be minimised."""

    X: Array
    F: Array


def with_the_cache(call: Call, given: Array, runs: list[Result], count: int) -> Front:
    """The front of a descent that was stopped."""
    return as_front(call, runs, _in_the_cache(call, given), count, "none", near=WIDE_GAP)


def best_instead_of(run: Result, call: Call, given: Array, weights: Array | None) -> Result:
    """A failed run for a chosen point, moved to the best point that has been evaluated."""
    X, F = _in_the_cache(call, given)
    if not len(X):
        return run
    if weights is None:
        is_free = np.isnan(given) | ~np.isnan(given).any()
        span = np.ptp(F, axis=0)
        merits = ((F - F.min(axis=0)) / np.where(span > 0, span, 1))[:, is_free].max(axis=1)
    else:
        merits = F @ weights
    best = as_result(call, X[merits.argmin()], F[merits.argmin()], None, run.route)
    return replace(run, x=best.x, fun=best.fun)


def _in_the_cache(call: Call, given: Array) -> Evaluated:
    """Those at which the descent has called all of the user's functions."""
    problem = call.instance
    cache = evaluations.current()
    X = cache.points(problem.n)
    X = X[~problem.region.breaks_a_row(X)] if not problem.region.curved else X[:0]
    with cache.closed(), np.errstate(all="ignore"):  # a function that was not called gives NaN
        F = np.add(*problem.values(X)) if len(X) else np.zeros((0, problem.m))
    limits = limits_at(call.bounds(given), problem.constants)
    rows = np.flatnonzero(np.all(np.isfinite(F) & (limits.bounds >= F), axis=1))
    rows = rows[nondominated(F[rows])] if len(rows) else rows
    return Evaluated(X[rows], F[rows])


def as_result(call: Call, x: Array, F: Array, prices: Array | None, route: str) -> Result:
    """`prices` are None unless the point has been shown to be stationary."""
    problem = call.instance
    is_stationary = prices is not None
    weights = np.nan * F if prices is None else prices / (prices.sum() or 1)
    return Result(
        x=x,
        fun=problem.signs * (F + problem.constants),
        status="converged" if is_stationary else "unconfirmed",
        message=_STATIONARY if is_stationary else _UNCONFIRMED,
        nit=0,
        nfev=1,
        njev=0,
        weights=weights,
        stationarity=0.0 if is_stationary else np.nan,
        route=route,
        history=None,
        names=tuple(problem.names),
        labels=call.labels,
        prices=np.where(weights > 0, weights, np.nan) if is_stationary else None,
    )


def as_front(
    call: Call,
    runs: list[Result],
    evaluated: Evaluated,
    count: int,
    route: str,
    near: float,
    noise: Any = 0.0,
) -> Front:
    """Up to `count` points that nothing evaluated beats.

    Those of the runs come first. Other points are added unless they are `near` one that is there.
    """
    problem = call.instance
    labels = call.labels or tuple(f"x{j + 1}" for j in range(problem.n))
    own = np.reshape([problem.signs * run.fun for run in runs], (-1, problem.m))
    F = np.vstack([own, evaluated.F + problem.constants])
    if not len(F):
        return Front([], problem.names, labels, [], problem.signs)
    is_best = nondominated(F)
    span = np.ptp(F[is_best], axis=0)
    span = np.where(span > 0, span, 1)
    results = {k: run for k, run in enumerate(runs) if is_best[k]}

    def unconfirmed(k: int) -> Result:
        return as_result(call, evaluated.X[k - len(runs)], evaluated.F[k - len(runs)], None, route)

    for k in np.flatnonzero(~is_best[: len(runs)]):
        heirs = np.flatnonzero(is_best & np.all(F[k] >= F, axis=1))
        gains = (F[k] - F[heirs] - noise) / span
        heir = int(heirs[gains.max(axis=1).argmax()])
        if heir not in results:
            results[heir] = unconfirmed(heir)
            if gains.max() <= SAME:
                results[heir] = replace(runs[k], x=results[heir].x, fun=results[heir].fun)

    f = F / span
    rows = np.array([*results], dtype=int)
    rows = rows[apart(f[rows], SAME, 0)] if len(rows) else rows
    if len(rows) > count:
        rows = _spread_out(f, rows, rows[:0], count, 0)
    else:
        rows = _spread_out(f, np.flatnonzero(is_best), rows, count, near)
    rows = rows[np.lexsort((problem.signs * F[rows]).T[::-1])]
    points = [results.get(k) or unconfirmed(k) for k in rows.tolist()]
    return Front(points, problem.names, labels, range(len(points)), problem.signs)


def _spread_out(f: Array, offered: Array, chosen: Array, count: int, least: float) -> Array:
    """To the chosen rows, add the ends unless they are there, and then the farthest each time."""
    proper = offered[nondominated(f[offered] + 10 * SAME * f[offered].sum(axis=1, keepdims=True))]
    for end in proper[f[proper].argmin(axis=0)]:
        is_new = not len(chosen) or np.linalg.norm(f[chosen] - f[end], axis=1).min() > least
        if is_new and len(chosen) < count:
            chosen = np.append(chosen, end)
    return np.append(chosen, proper[farthest(f[proper], f[chosen], count - len(chosen), least)])
