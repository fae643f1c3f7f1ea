"""One chosen point of the front: a weighted sum or a compromise, within limits."""

from dataclasses import replace
from typing import Any

import numpy as np

from pqnm import inputs
from pqnm._base.arrays import Array
from pqnm._base.evaluations import OutOfTime
from pqnm._forms.scaled import Question
from pqnm.pareto.descent import total_counts
from pqnm.pareto.limits import Limits, by_name, read_limits
from pqnm.pareto.plan import prepare
from pqnm.pareto.report import warn
from pqnm.pareto.search import Search, searching
from pqnm.problem import Problem, check_problem
from pqnm.result import Result

_LATE = "The time ran out before the point was found. Raise max_time."
_MISSED = "The run ended outside the limits, though they may be met. Try another method or x0."


def pareto_point(
    problem: Problem,
    *,
    limits: Any = None,
    weights: Any = None,
    max_time: float | None = None,
    **options: Any,
) -> Result:
    """One Pareto optimal point, chosen by limits, by weights, or as a compromise.

    Among the points that meet the limits, it minimises Σ weights_i·F_i, in which a maximised
    objective counts negatively. Without `weights`, it minimises

        max_i |F_i(x) − ideal_i| / range_i

    over the objectives with no limit, or over all if each has one. The ideal is an objective's best
    value, and the range is that of the whole front. So with a limit on one of two objectives, it
    makes the other as good as it can be. Unless the problem is known to be convex, a coarse front
    gives the starts, and a better point may have been missed.

    Args:
        problem: what to optimise.
        limits: the worst value allowed for some objectives, by name: the most for one that is
            minimised, and the least for one that is maximised. A successful point meets each
            to 1e-6 of its own size, or to rounding.
        weights: a number ≥ 0 for each objective, in its own units: in order, or by name, where a
            name that is left out has weight 0.
        max_time: after this many seconds, give up with the status "max_time".
        **options: `seed`, `method`, `x0`, `n_jobs` and `progress` as in `pareto_front`, and those
            of `minimize`.

    Returns:
        The last run, with the counts `nit`, `nfev` and `njev` of all the runs. Check `success`.

    Raises:
        TypeError: `limits` does not map names to numbers.
        ValueError: a limit cannot be met, a name is unknown, a weight is negative or all are zero,
            or what is to be minimised is unbounded.

    Examples:
        >>> import pqnm
        >>> near = {"a": pqnm.LeastSquares([[1]], [1]), "b": pqnm.LeastSquares([[1]], [3])}
        >>> problem = pqnm.Problem(near)
        >>> pqnm.pareto_point(problem).x.round(3)
        array([2.])
        >>> pqnm.pareto_point(problem, weights={"a": 1, "b": 3}).x.round(3)
        array([2.5])
        >>> pqnm.pareto_point(problem, limits={"a": 0.125}).fun.round(3)
        array([0.125, 1.125])
    """
    check_problem(problem)
    given, weights = read_limits(limits, problem.names), _read_weights(weights, problem.names)
    with searching(problem, 1, ["weights"], max_time=max_time, **options) as search:
        try:
            run = _choose(search, Limits(search, given), weights)
        except OutOfTime:
            run = _unreached(search)
        search.needed &= set(search.ends)
        warn(search, 0, "A better point may have been missed")
    return replace(run, **total_counts(search.results))


def _choose(search: Search, limits: Limits, weights: Array | None) -> Result:
    free = ~limits.limited | limits.limited.all()
    if weights is None and free.sum() == 1:
        weights = free * 1.0
    # Positive weights alone leave no tie to break, and need no scales.
    plain = weights is not None and weights.all() and not limits.limited.any()
    if not (plain and search.problem.convex):
        prepare(search, ranges=weights is None)
    if weights is None:
        ideal = np.where(free, search.ideal, np.inf)
        goal = Question(0 * search.span, limits.bounds, ideal, search.span)
    else:
        goal = Question(weights / (weights @ search.span), limits.bounds)
    row = limits.best(goal)
    run = search.results[row]
    missed = run.success and not limits.met(row)
    return replace(run, status="stalled", message=_MISSED) if missed else run


def _unreached(search: Search) -> Result:
    """The last point that was looked at, or none at all."""
    if search.results:
        return replace(search.results[-1], status="max_time", message=_LATE, prices=None)
    x, fun = np.full(search.problem.n, np.nan), np.full(search.problem.m, np.nan)
    names, labels = tuple(search.names), search.runner.labels
    return Result(x, fun, "max_time", _LATE, 0, 0, 0, fun, np.nan, "none", None, names, labels)


def _read_weights(weights: Any, names: list[str]) -> Array | None:
    if weights is None:
        return None
    if hasattr(weights, "keys") and list(weights.keys()) != list(range(len(names))):
        found = by_name("weights", weights, names, 0.0)
    elif (found := inputs.vector("weights", weights)[0].ravel()).size != len(names):
        raise ValueError(
            f"weights has {found.size} entries, but there are {len(names)} objectives."
        )
    if found.min() < 0 or not found.any():
        raise ValueError(
            f"weights must be ≥ 0 and not all zero, but they are {found.tolist()}. "
            "An objective that is maximised also takes a positive weight."
        )
    return found
