"""A whole front from one call."""

from typing import Any

import numpy as np

from pqnm import inputs
from pqnm._base.arrays import Array
from pqnm._base.evaluations import OutOfTime
from pqnm._descent.curvature import Curvature
from pqnm.front import Front
from pqnm.pareto.ends import check_ends
from pqnm.pareto.limits import Limits, read_limits
from pqnm.pareto.plan import explore, find_or_cut_ends, layout, restrict
from pqnm.pareto.report import as_front, warn
from pqnm.pareto.resume import check_start, take_in
from pqnm.pareto.sandwich import Sandwich
from pqnm.pareto.search import MOST_OBJECTIVES, Search, searching
from pqnm.problem import Problem, check_problem

LEAST_ERROR = 1e-5  # a solve is checked to a tenth of this, and the points would be too many
_INTERRUPTED: list[Front] = []  # the latest


def pareto_front(
    problem: Problem,
    n_points: int = 100,
    *,
    seed: int = 0,
    method: str | Curvature = "auto",
    n_jobs: int | None = 1,
    progress: bool | None = None,
    x0: Any = None,
    max_time: float | None = None,
    limits: Any = None,
    error: float | None = None,
    start: Front | None = None,
    **options: Any,
) -> Front:
    """Up to `n_points` distinct, nondominated points, sorted by the first objective.

    They run from end to end, and objectives that do not conflict give one point. Two objectives
    are evenly spaced, once each is scaled to its range. With three to five convex ones, the points
    go first where `Front.error` needs them, and then to the largest empty parts. The front is built
    from coarse to fine, ends first, so one that is cut short still spans its range. After Ctrl-C,
    `pqnm.interrupted_front()` gives the points so far.

    A problem whose terms can all be stated in cvxpy goes straight to Clarabel or HiGHS, unless the
    kernel is the quicker. Naming a `method`, or any option of `minimize`, asks for the descent.

    Unless the problem is known to be convex, random starts look for better parts of the front, in
    proportion to `n_points` and while they find something. The points are then stationary and do
    not dominate one another, but a better part may have been missed.

    Args:
        problem: what to optimise.
        n_points: how many points.
        seed: for the random choices. The same seed gives the same front.
        method: as in `minimize`. "auto" is "newton" where the Hessians are known, and otherwise
            "bfgs", or "l-bfgs" past 400 variables. Past the memory limit it is "l-bfgs" or "pgm".
        n_jobs: workers for joblib, or -1 for all cores. The result does not depend on it.
        progress: whether to show a bar. None shows one on long, interactive work.
        x0: a point where the objectives are finite, if random starts are unlikely to find one.
        max_time: after this many seconds, return the points so far. A call of your function is
            never cut in two, so it may take a little longer.
        limits: keep to the part of the front within these, which read as in `pareto_point`.
        error: add points until `Front.error` is at most this, in place of `n_points`. It needs two
            to five convex objectives.
        start: an earlier front of this problem. Its points within the limits are kept, and count
            towards `n_points`, even if they are more. They are not solved for again.
            One that was never proven optimal is dropped if a new point dominates it.
        **options: those of `minimize`.

    Raises:
        ValueError: an objective is unbounded, no point is found where all are finite, a limit
            cannot be met, `error` cannot be proven, `start` is of another problem, or an argument
            is out of range.

    Warns:
        RuntimeWarning: the time ran out, failed runs may have left the front incomplete, a loss has
            no minimiser, or two functions are identical.
            Without gradients, a run stalls at a kink. Its point is then
            kept if no other beats it, and the warning says so.

    Examples:
        >>> import pqnm
        >>> near = [pqnm.LeastSquares([[1]], [centre]) for centre in (1, 3)]
        >>> front = pqnm.pareto_front(pqnm.Problem(near), 3)
        >>> front.X.round(3).tolist(), front.F.round(3).tolist()
        ([[1.0], [2.0], [3.0]], [[0.0, 2.0], [0.5, 0.5], [2.0, 0.0]])
    """
    check_problem(problem)
    n_points, given = inputs.whole("n_points", n_points, 1), read_limits(limits, problem.names)
    error = None if error is None else inputs.number("error", error, 0)
    shared = {"seed": seed, "method": method, "n_jobs": n_jobs, "progress": progress, "x0": x0}
    own, total = ["n_points", "error", "start"], None if error else n_points
    with searching(problem, total, own, max_time=max_time, **shared, **options) as search:
        if error is not None:
            _check_error(search, error)

        def so_far() -> Array:
            count = max(n_points, len(search.kept))
            return search.update_front() if error else layout(search, count).choose()

        try:
            _find_the_ends(search, given, start)
            made: int | None = len(search.results)
            if error is not None:
                chosen = Sandwich(search).narrow(np.inf, error)
            elif len(search.kept) < n_points:
                chosen = explore(search, n_points).fill()
            else:
                chosen = search.kept
        except OutOfTime:
            chosen, made = so_far(), None
            search.warnings.append(f"The time ran out, at max_time = {max_time:g} seconds.")
        except KeyboardInterrupt as interrupt:
            _INTERRUPTED[:] = [front := as_front(search, so_far(), given)]
            interrupt.args = (f"pqnm.interrupted_front() gives the {len(front)} points so far.",)
            vars(interrupt)["front"] = front
            raise
    front = as_front(search, chosen, given)
    # A convex front has room for any number of points, and no failure matters if all came.
    if search.problem.convex and not error and made is not None and len(front) < n_points:
        search.needed.update(range(made, len(search.results)))
        if len(chosen) > 1:
            search.warnings.append(f"Only {len(front)} of {n_points} points were told apart.")
    if len(front) and len(search.ends) and (error or n_points >= problem.m):
        check_ends(search, np.array(front._rows))
    if error is not None and not (front.error is not None and front.error <= error):
        search.warnings.append(f"Its proven error is {front.error}, where {error:g} was asked for.")
    warn(search, n_points if len(chosen) > 1 else 0, "The front may be incomplete")
    return front


def interrupted_front() -> Front:
    """The points that `pareto_front` had found when Ctrl-C last stopped it.

    Pass them as `start` to go on. The `KeyboardInterrupt` also carries them, as `.front`.

    Raises:
        LookupError: no front has been interrupted.

    Examples:
        >>> import pqnm
        >>> def stop(x):
        ...     raise KeyboardInterrupt
        >>> try:
        ...     pqnm.pareto_front(pqnm.paper.instance(0.1), callback=stop)
        ... except KeyboardInterrupt:
        ...     print(len(pqnm.interrupted_front()))
        0
    """
    if not _INTERRUPTED:
        raise LookupError("No call of pareto_front has been interrupted.")
    return _INTERRUPTED[0]


def _find_the_ends(search: Search, given: Array, start: Front | None) -> None:
    if start is not None:
        check_start(search, start)
        if take_in(search, start, given):
            return
    limits, earlier = Limits(search, given), search.kept
    search.kept = earlier[:0]
    try:
        if limits.limited.any():
            restrict(search, limits)
        else:
            find_or_cut_ends(search)
    except (OutOfTime, KeyboardInterrupt):  # it may come before the limits are in force
        if limits.limited.any():
            limits.enforce()
        search.usable &= search.within(search.F)
        search.ends = search.ends[:0]
        raise
    finally:
        search.kept = earlier[search.within(search.F[earlier])]
        search.usable[search.kept] = True


def _check_error(search: Search, error: float) -> None:
    if not search.problem.convex:
        reason = "the objectives are not known to be convex. If they are, say convex=True"
    elif not search.supported:
        reason = 'a number for omega does not show that a point is optimal. Use omega="auto"'
    elif not search.provable:
        reason = f"that needs 2 to {MOST_OBJECTIVES} objectives, not {search.problem.m}"
    elif error < LEAST_ERROR and not (search.direct and search.engine.simplex):
        reason = f"unless the problem is linear, it must be at least {LEAST_ERROR:g}"
    else:
        return
    raise ValueError(f"error = {error:g} cannot be proven: {reason}.")
