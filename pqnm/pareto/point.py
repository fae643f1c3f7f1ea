"""One chosen point of the front: a weighted sum or a compromise, within limits."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from pqnm.model import inputs
from pqnm.model.problem import Problem, check_problem
from pqnm.model.result import Result
from pqnm.pareto import evaluated
from pqnm.pareto.call import Call, by_name, opened_call, read_limits
from pqnm.pareto.interruption import keeping
from pqnm.pareto.limits import LEEWAY
from pqnm.pareto.planned_point import planned_point
from pqnm.pareto.simulated import SimulatedPoint, front_so_far
from pqnm.support import evaluations
from pqnm.support.arrays import Array

IDLE = 10 * LEEWAY  # of a limit: with more room than this, it does not bind
POINTS_KEPT = 100  # at most, for `interrupted_front`


def pareto_point(
    problem: Problem,
    *,
    limits: Any = None,
    weights: Any = None,
    max_time: float | None = None,
    solver: str | None = None,
    max_evals: int | None = None,
    **options: Any,
) -> Result:
    """One Pareto optimal point, chosen by limits, by weights, or as a compromise.

    Among the points that meet the limits, it minimises Σ weights_i·F_i, in which a maximised
    objective counts negatively. Without `weights`, it minimises

        max_i |F_i(x) − ideal_i| / range_i

    over the objectives with no limit, or over all if each has one. The ideal is an objective's best
    value, and the range is that of the whole front. So with a limit on one of two objectives, it
    makes the other as good as it can be. Unless the problem is known to be convex, several starts
    are tried, and a better point may have been missed. A `NonlinearConstraint` goes to SciPy's
    SLSQP, and so do functions with no gradient in a box.

    Args:
        problem: what to optimise.
        limits: the worst value allowed for some objectives, by name: the most for one that is
            minimised, and the least for one that is maximised. A successful point meets each
            to 1e-6 of its own size, or to rounding.
        weights: a number ≥ 0 for each objective, in its own units: in order, or by name, where a
            name that is left out has weight 0.
        max_time: after this many seconds, give up with the status "max_time". With functions of
            yours, x is then the best point within the limits that was evaluated, if there is one.
        solver: as in `pareto_front`.
        max_evals: the most points at which your functions are called. It ends a search likewise,
            with the status "max_evals".
        **options: `seed`, `method`, `x0`, `n_jobs` and `progress` as in `pareto_front`, and those
            of `minimize`.

    Returns:
        The point, with the counts `nit`, `nfev` and `njev` of all the runs. Check `success`.

    Raises:
        TypeError: `limits` does not map names to numbers.
        ValueError: a limit cannot be met, no point is found that meets a `NonlinearConstraint`, a
            name is unknown, a weight is negative or all are zero, or what is to be minimised is
            unbounded.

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
    check_problem(problem, takes_functions=True)
    given = read_limits(limits, problem.names)
    weights = _read_weights(weights, problem.names)
    is_free = np.isnan(given) | ~np.isnan(given).any()
    if weights is None and is_free.sum() == 1:
        weights = 1.0 * is_free
    options |= {"max_time": max_time, "max_evals": max_evals, "solver": solver}
    with opened_call(problem, 1, ["weights"], **options) as call:
        try:
            run, doubts, remarks = _find(call, given, weights)
        except evaluations.OutOfTime:
            run = _unreached(call)
            doubts = []
            remarks = []
        if not run.success and call.has_functions and not call.can_simulate:
            run = evaluated.best_instead_of(run, call, given, weights)
        if not run.success and evaluations.current().expired():
            run = _cut_short(run)
    messages = [f"A better point may have been missed: {' '.join(doubts)}"] if doubts else []
    for message in messages + remarks:
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return _with_idle_limits(run, call.bounds(given) - problem.signs * run.fun, given, weights)


def _with_idle_limits(run: Result, room: Array, limits: Array, weights: Array | None) -> Result:
    """A limit that does not bind has a price of 0, unless its objective counts towards the goal."""
    is_free = np.isnan(limits)
    counts = is_free | ~is_free.any() if weights is None else weights > 0
    is_idle = ~counts & (room > IDLE * abs(limits))
    if not (run.success and is_idle.any()):
        return run
    prices = run.prices
    if prices is None:  # at a corner, only a goal of one objective has a known price
        prices = np.where(counts & (counts.sum() == 1), 1, np.nan)
    return replace(run, prices=np.where(is_idle, 0, prices))


def _find(call: Call, given: Array, weights: Array | None) -> tuple[Result, list[str], list[str]]:
    if call.can_simulate:
        finder = SimulatedPoint(call, given, weights)
        with keeping(lambda: front_so_far(call, finder.search, POINTS_KEPT), call):
            return finder.find() or _unreached(call), [], []
    if not call.descends:
        return planned_point(call, given, weights)
    with keeping(lambda: evaluated.with_the_cache(call, given, [], POINTS_KEPT), call):
        found = planned_point(call, given, weights)
    if call.can_use_cvxpy and (found.doubts or not found.run.success):
        return planned_point(call._replace(descends=False), given, weights)
    return found


def _unreached(call: Call) -> Result:
    nowhere = np.full(call.instance.n, np.nan)
    nothing = np.full(call.instance.m, np.nan)
    return _cut_short(evaluated.as_result(call, nowhere, nothing, None, "none"))


def _cut_short(run: Result) -> Result:
    cache = evaluations.current()
    status = "max_evals" if cache.is_spent else "max_time"
    return replace(run, status=status, message=f"{cache.reason()} Raise {status}.", prices=None)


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
