"""From an engine's answers to what the user reads: results, and reasons for errors."""

from dataclasses import replace

import numpy as np

from pqnm.convex.question import INFEASIBLE, SOLVED, UNBOUNDED, Answer, Engine
from pqnm.model.result import Result
from pqnm.pareto.call import Call
from pqnm.pareto.descent import DescentEngine
from pqnm.pareto.ends import Unbounded
from pqnm.pareto.limits import OutOfReach
from pqnm.run import messages
from pqnm.support.arrays import Array

_CHECKED = "Solved directly, and checked. The objectives are convex, so it is Pareto optimal."
_ADVICE = "Try another solver, or state the model in units that bring its numbers nearer to 1."
UNCONFIRMED = f"The solver found no point whose optimality could be confirmed. {_ADVICE}"
NO_POINT = f"The solver found no point that meets the constraints. {_ADVICE}"
ONE_POINT = (
    "Only one point was found. If the objectives do conflict, they may have been flat wherever it "
    "looked: give x0, or bounds that are closer to where they change. If they are convex, say so."
)
_INACCURATE = (
    "The run came to rest, but its point could not be confirmed as optimal. With a number for "
    'omega, lower tol, or use omega="auto".'
)
_FAILURES = {
    SOLVED: ("subproblem_failed", UNCONFIRMED),
    INFEASIBLE: ("subproblem_failed", "No point meets all of the conditions."),
    UNBOUNDED: ("diverged", "There is a ray along which the objectives are unbounded."),
}


def as_result(call: Call, answer: Answer, is_success: bool, is_rate: Array) -> Result:
    """`is_rate` says which of the prices are rates of exchange, and do not only break a tie."""
    problem = call.instance
    status, message = _FAILURES.get(answer.status, ("subproblem_failed", NO_POINT))
    if is_success:
        status = "converged"
        message = _CHECKED
    weights = answer.prices / (answer.prices.sum() or 1)
    has_rates = is_success and not answer.is_corner
    result = Result(
        x=answer.x,
        fun=problem.signs * (answer.F + problem.constants),
        status=status,
        message=message,
        nit=answer.iterations,
        nfev=1,
        njev=0,
        weights=weights,
        stationarity=0.0 if is_success else np.nan,
        route=answer.route,
        history=None,
        names=tuple(problem.names),
        labels=call.labels,
        prices=np.where(is_rate & (weights > 0), weights, np.nan) if has_rates else None,
    )
    run = answer.run
    if run is None:
        return result
    prices = result.prices if run.success else None
    run = replace(run, x=result.x, fun=result.fun, weights=weights, prices=prices)
    if run.success and not is_success:
        return replace(run, status="stalled", message=_INACCURATE)
    return run


def failures(call: Call, failed: list[Answer]) -> str:
    """How many runs have failed, and why."""
    count = f"{len(failed)} runs failed."
    first = as_result(call, failed[0], False, np.zeros(call.instance.m, dtype=bool))
    if failed[0].run is None:
        return f"{count} {first.message}"
    if call.instance.functions and any(a.run.status == "stalled" for a in failed):
        count += (
            " A likely cause is a kink (such as max, min or abs) inside a function that should be "
            "smooth: round it off, or state it as a nonsmooth term."
        )
    return f"{count} The first said: {first.message}"


def of_the_functions(call: Call, engine: Engine) -> list[str]:
    """What the descent has noticed about a user's functions."""
    if not isinstance(engine, DescentEngine):
        return []
    names = call.instance.names
    remarks = [messages.CONCAVE.format(names[i]) for i in sorted(engine.concave)]
    for i, j in engine.twins()[:1]:
        remarks.append(
            f"The objectives {names[i]} and {names[j]} are identical at every point tried. If they "
            "are lambdas made in a loop, all of them see the loop's last value. "
            "Problem.from_function takes one function that returns every objective."
        )
    return remarks


def explained(call: Call, error: Unbounded | OutOfReach, limits: Array) -> ValueError:
    """The error in the user's names and signs."""
    problem = call.instance
    if isinstance(error, OutOfReach):
        i = error.i
        others = ", ".join(repr(problem.names[j]) for j in error.others)
        beside = f" together with the limit{'s' * (len(error.others) > 1)} on {others}"
        possible = "possible" if problem.convex else "that was found"
        best = problem.signs[i] * (error.least + problem.constants[i])
        return ValueError(
            f"limits[{problem.names[i]!r}] = {limits[i]:.8g} cannot be met"
            f"{beside if others else ''}: the best value {possible} is {best:.8g}."
        )
    what = "weighted sum" if error.i is None else f"objective {title(call, error.i)}"
    side = "above" if error.i is not None and problem.signs[error.i] < 0 else "below"
    if not call.can_use_cvxpy:  # the descent has only seen it go on improving
        side += f", or has no {'minimiser' if side == 'below' else 'maximiser'}"
    return ValueError(f"The {what} is unbounded {side}. Add a constraint, a penalty or limits.")


def title(call: Call, i: int) -> str:
    name = call.instance.names[i]
    return repr(name) if call.problem.model else f"smooth[{i}] ({name})"


def no_optimum(call: Call, i: int, bounds: Array) -> str:
    problem = call.instance
    values = problem.signs * (bounds + problem.constants)
    shown = [f"{problem.names[j]!r}: {values[j]:.3g}" for j in np.flatnonzero(np.isfinite(bounds))]
    return (
        f"{problem.names[i]} has no optimum: it improves without end, ever more slowly. The front "
        f"stops where that no longer matters, at limits={{{', '.join(shown)}}}. "
        "Give limits to go further."
    )
