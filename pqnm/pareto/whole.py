"""A whole front from one call."""

import warnings
from typing import Any

from pqnm.methods import Method
from pqnm.model import inputs
from pqnm.model.front import Front
from pqnm.model.problem import Problem, check_problem
from pqnm.pareto.call import Call, opened_call, read_limits
from pqnm.pareto.earlier import read_start
from pqnm.pareto.evaluated import with_the_cache
from pqnm.pareto.fingerprint import fingerprint
from pqnm.pareto.interruption import keeping
from pqnm.pareto.local_front import LocalFront
from pqnm.pareto.planned_front import PlannedFront
from pqnm.pareto.sandwich import MOST_OBJECTIVES
from pqnm.pareto.simulated import SimulatedFront
from pqnm.support import evaluations

MOST_POINTS = 100_000
LEAST_ERROR = 1e-5  # a solve may be off by about this much, and the points would be too many


def pareto_front(
    problem: Problem,
    n_points: int = 100,
    *,
    seed: int = 0,
    method: str | Method = "auto",
    n_jobs: int | None = 1,
    progress: bool | None = None,
    x0: Any = None,
    max_time: float | None = None,
    limits: Any = None,
    error: float | None = None,
    start: Any = None,
    solver: str | None = None,
    max_evals: int | None = None,
    **options: Any,
) -> Front:
    """Up to `n_points` distinct, nondominated points, sorted by the first objective.

    They run from end to end, and objectives that do not conflict give one point. Two objectives
    are evenly spaced, once each is scaled to its range. With three to five convex ones, the points
    go first where `Front.error` needs them, and then to the largest empty parts. The front is built
    from coarse to fine, ends first, so one that is cut short still spans its range. After Ctrl-C,
    `pqnm.interrupted_front()` gives the points so far.

    A problem whose terms can all be stated in cvxpy goes straight to Clarabel or HiGHS, unless it
    has so much data that the kernel is far the quicker. Naming a `method`, or any option of
    `minimize`, asks for the descent.

    A `NonlinearConstraint` goes to SciPy's SLSQP. So do functions with no gradient in a box, if
    `max_evals` or `max_time` is given. A search that is cut short returns no point that an
    evaluated one beats, and the status "unconfirmed" marks those not shown to be stationary.

    Unless the problem is known to be convex, random starts look for better parts of the front, in
    proportion to `n_points` and while they find something. The points are then stationary and do
    not dominate one another, but a better part may have been missed.

    Args:
        problem: what to optimise.
        n_points: how many points, up to 100,000.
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
            towards `n_points`, even if they are more. They are not solved for again. It may also
            be a table from `to_frame()`, as `pandas.read_csv` gives it back. Each row is then
            checked, and is kept if it is on the front. Otherwise it only shows where to look.
        solver: the name of any solver that cvxpy has installed, such as "SCS" or "MOSEK". Its
            points are checked like any others.
        max_evals: the most points at which your functions are called. All of them at one point
            count as one.
        **options: those of `minimize`.

    Raises:
        ValueError: an objective is unbounded, no point is found where all are finite, a limit
            or a `NonlinearConstraint` cannot be met, `error` cannot be proven, `start` is of
            another problem, or an argument is out of range.

    Warns:
        RuntimeWarning: the time or the calls ran out, failed runs may have left the front
            incomplete, some points were not shown to be stationary, as at a kink, a loss has no
            minimiser, or two functions are identical.

    Examples:
        >>> import pqnm
        >>> near = [pqnm.LeastSquares([[1]], [centre]) for centre in (1, 3)]
        >>> front = pqnm.pareto_front(pqnm.Problem(near), 3)
        >>> front.X.round(3).tolist(), front.F.round(3).tolist()
        ([[1.0], [2.0], [3.0]], [[0.0, 2.0], [0.5, 0.5], [2.0, 0.0]])
    """
    check_problem(problem, takes_functions=True)
    n_points = inputs.whole("n_points", n_points, 1)
    if n_points > MOST_POINTS:
        raise ValueError(f"n_points must be at most {MOST_POINTS:,}, but it is {n_points:,}.")
    given = read_limits(limits, problem.names)
    error = None if error is None else inputs.number("error", error, 0)
    options |= {"seed": seed, "method": method, "n_jobs": n_jobs, "progress": progress, "x0": x0}
    options |= {"max_time": max_time, "max_evals": max_evals, "solver": solver}
    total = None if error else n_points
    with opened_call(problem, total, ["n_points", "error", "start"], **options) as call:
        if error is not None:
            _check_error(call, error)
        earlier = read_start(start, call)
        origin = {"fingerprint": fingerprint(call.instance), "given": given}

        def signed(front: Front) -> Front:
            front.provenance = (front.provenance or {"engine": None}) | origin
            return front

        def so_far() -> Front:
            front = finder.so_far()
            if not (isinstance(finder, PlannedFront) and call.has_functions):
                return signed(front)
            return signed(with_the_cache(call, given, [*front], max(n_points, len(front))))

        has_a_budget = max_time is not None or max_evals is not None
        finder: PlannedFront | SimulatedFront
        if call.can_simulate and (has_a_budget or call.instance.nonlinear):
            finder = SimulatedFront(call, n_points, given, earlier)
        else:
            kind = PlannedFront if call.instance.convex else LocalFront
            finder = kind(call, n_points, given, error, earlier)
        with keeping(so_far, call):
            front = finder.find()
            cache = evaluations.current()
            has_a_rival = call.descends and call.can_use_cvxpy and not cache.expired()
            if has_a_rival and isinstance(finder, PlannedFront) and finder.is_in_doubt:
                call = call._replace(descends=False)
                finder = PlannedFront(call, n_points, given, error, earlier)
                front = finder.find()
            if finder.is_late and call.has_functions:
                front = so_far()

    doubts = [cache.reason()] if finder.is_late else []
    if unconfirmed := sum(point.status == "unconfirmed" for point in front):
        doubts.append(f"{unconfirmed} of {len(front)} points were not shown to be stationary.")
        doubts += [] if finder.is_late else ["A function may have a kink."]
    doubts += finder.doubts
    if error is not None and not (front.error is not None and front.error <= error):
        doubts.append(f"Its proven error is {front.error}, where {error:g} was asked for.")
    messages = [f"The front may be incomplete: {' '.join(doubts)}"] if doubts else []
    for message in messages + finder.remarks:
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return signed(front)


def _check_error(call: Call, error: float) -> None:
    problem = call.instance
    if not problem.convex:
        reason = "the objectives are not known to be convex. If they are, say convex=True"
    elif not call.options.automatic:
        reason = 'a number for omega does not show that a point is optimal. Use omega="auto"'
    elif not 2 <= problem.m <= MOST_OBJECTIVES:
        reason = f"that needs 2 to {MOST_OBJECTIVES} objectives, not {problem.m}"
    elif error < LEAST_ERROR and (call.descends or not problem.model.program.is_linear):
        reason = f"unless the problem is linear, it must be at least {LEAST_ERROR:g}"
    else:
        return
    raise ValueError(f"error = {error:g} cannot be proven: {reason}.")
