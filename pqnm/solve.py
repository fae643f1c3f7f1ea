"""One direction, one run, and many runs."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pqnm.auto.derivatives import Derivatives
from pqnm.methods import Method, StepRule
from pqnm.model import inputs
from pqnm.model.front import Front
from pqnm.model.oracle import Oracle
from pqnm.model.problem import Problem, check_problem
from pqnm.model.result import Direction, Result
from pqnm.run.options import Options, read_matrices
from pqnm.run.runner import Runner, warn_if_concave
from pqnm.run.start import Start, check_finite, checked_start
from pqnm.subproblem.objectives import Goal, Objectives
from pqnm.subproblem.projection import is_inside, projected
from pqnm.subproblem.routes import ROUTES, Routes, check_route
from pqnm.support import evaluations
from pqnm.support.arrays import Array
from pqnm.support.differences import size_or_guess
from pqnm.support.parallel import Workers
from pqnm.support.progress import Progress

FEASIBLE = 1e-7  # of its size: another solver's answer may lie this far outside the set
AT_REST = 1e-10  # of ‖x‖: a direction this short is zero, whichever weights are the best


def direction(
    problem: Problem, x: Any, B: Any = None, omega: float = 1.0, subproblem: str = "auto"
) -> Direction:
    """The paper's subproblem (8): the d that minimises θ(d) + (ω/2)·‖d‖², where

        θ(d) = max_i ∇g_i(x)ᵀd + ½dᵀB_i d + h_i(x + d) − h_i(x).

    Args:
        problem: the objectives, and the set that x + d must lie in.
        x: a feasible point.
        B: a positive semidefinite matrix for each objective, or None for zeros.
        omega: ω > 0.
        subproblem: the route, as in `minimize`.

    Raises:
        ValueError: x is not feasible, an objective is not finite there, or B does not fit.
        RuntimeError: the solution could not be found accurately.

    Examples:
        >>> import pqnm
        >>> problem = pqnm.Problem([pqnm.Linear([3, 0]), pqnm.Linear([0, 4])])
        >>> pqnm.direction(problem, [0, 0]).d.round(2)
        array([-1.92, -1.44])
    """
    check_problem(problem)
    omega = inputs.number("omega", omega, 0)
    subproblem = inputs.choice("subproblem", subproblem, ROUTES)
    (x,), labels = problem.read_point("x", x)
    instance = problem.instance(len(x), labels)
    B = np.zeros((problem.m, 1, 1)) if B is None else read_matrices("B", B, instance, labels)
    check_route(instance, subproblem)
    if not is_inside(instance, x, FEASIBLE) and projected(instance, x)[1]:
        raise ValueError("x is outside the feasible set, where the direction is not defined.")

    oracle = Oracle(instance)
    every = list(range(problem.m))
    with evaluations.opened(evaluations.Cache()), np.errstate(all="ignore"):  # as in a run
        check_finite(instance, Start(x), "x")
        derivatives = Derivatives.near(oracle, every, x, size_or_guess(abs(x)), None)
        for choice in ["auto", "cvxpy"] if subproblem == "auto" else [subproblem]:
            route = Routes.of(instance, choice)
            objectives = Objectives(oracle, derivatives, route, Goal(np.eye(problem.m)))
            step = objectives.direction(objectives.point(x), B, omega, None)
            if step is None:
                continue
            is_at_rest = route.name == "compiled" and abs(step.d).max() <= AT_REST * abs(x).max()
            if step.is_exact or is_at_rest:
                beta = step.theta + omega / 2 * float(step.d @ step.d)
                return Direction(step.d, float(step.theta), beta, step.multipliers, route.name)
    raise RuntimeError(
        f"The {route.name} route could not solve (8) accurately. Try a larger omega, "
        "or objectives of more similar size."
    )


def minimize(
    problem: Problem,
    x0: Any,
    method: str | Method = "bfgs",
    *,
    line_search: bool | StepRule = True,
    omega: float | str = "auto",
    tau: float = 0.5,
    zeta: float = 0.5,
    tol: float = 1e-6,
    max_iter: int = 5000,
    B0: Any = None,
    subproblem: str = "auto",
    history: bool = False,
    callback: Callable[[Array], object] | None = None,
) -> Result:
    """Descend from x0 to a Pareto stationary point, by the paper's Algorithm 1 or 2.

    Each step goes along the `direction` d, to x + λd. With a line search, λ is the largest of
    1, ζ, ζ², … for which F_i(x + λd) ≤ F_i(x) + τλθ in every objective. If the objectives are
    convex, the end is at least weakly Pareto optimal: no point is better in all of them.

    Args:
        problem: what to optimise.
        x0: the start. It is projected onto the feasible set if it lies outside.
        method: "bfgs" (12), "ss-bfgs" (13), "h-bfgs" (14), "l-bfgs", "newton", "pgm" or "apg"; an
            object from `pqnm.methods`; or "auto", as in `pareto_front`. Letter case does not
            matter, and _ or a space may stand for the hyphen. Every step is the named method's.
            Only "auto" may change to Newton's method when it is stuck, and `message` then says so.
        line_search: True for Algorithm 1. False for Algorithm 2's unit step, which needs ω > L/2,
            where L is the gradients' Lipschitz constant. Or a `methods.StepRule` of your own.
        omega: a positive number gives exactly the paper's algorithm. "auto" needs no tuning, and
            does not depend on the units of the objectives or of the variables. Without a line
            search it needs L, which a `Smooth` does not know.
        tau: the share of the predicted decrease that (11) demands, in (0, 1).
        zeta: the factor that shortens a rejected step, in (0, 1).
        tol: with a number for omega, the run stops at ‖d‖ < tol. Under "auto", it is the accuracy
            of x as a share of each variable's own scale. One too fine for floats ends as "stalled".
        max_iter: the most steps to take.
        B0: the first matrices of BFGS and its variants: m of them, positive definite. By default
            they are I, or under omega="auto" diagonal.
        subproblem: the route to d. "auto" takes the quickest. "compiled" refuses a problem that
            the kernel cannot take. "cvxpy" is the paper's formulation (23), and is slow.
        history: keep every iterate in `result.history`.
        callback: called with a copy of x after each step. What it returns is ignored, and what it
            raises reaches the caller.

    Returns:
        The run. One that fails raises nothing, so check `success` and read `message`.

    Raises:
        ValueError: an option is out of range or does not fit the problem, an objective is not
            finite at x0, or the method's matrices would not fit in memory.
        TypeError: an argument is of the wrong kind.

    Examples:
        >>> import pqnm
        >>> near = [pqnm.LeastSquares([[1]], [centre]) for centre in (1, 3)]
        >>> run = pqnm.minimize(pqnm.Problem(near), [7])
        >>> run.status, run.x.round(3)
        ('converged', array([3.]))
    """
    check_problem(problem)
    options = Options(
        method, line_search, omega, tau, zeta, tol, max_iter, B0, subproblem, history, callback
    )
    (x,), labels = problem.read_point("x0", x0)
    with evaluations.opened(evaluations.Cache()), Progress(1, None, "run") as bar:
        runner = Runner(problem, len(x), labels, options, bar.tick)
        report = runner.run(checked_start(runner.instance, x, "the start x0"))
    warn_if_concave(problem.names, [report])
    return report.result


def multistart(
    problem: Problem,
    starts: Any,
    *,
    n_jobs: int | None = 1,
    progress: bool | None = None,
    **options: Any,
) -> Front:
    """One run of `minimize` from each start, as in the paper's §6.

    The front keeps the order of the starts. It drops no converged point, even a repeated or a
    dominated one, and the failed runs are in its `results`.

    Args:
        problem: what to optimise.
        starts: one in each row.
        n_jobs: workers for joblib, or -1 for all cores. Lambdas are fine, and the results do not
            depend on it. A `callback` then runs in the workers, on copies of what it closes over:
            it can print, write a file or raise, but a list that it appends to stays empty here.
        progress: whether to show a bar. None shows one on long work in a terminal or a notebook.
        **options: those of `minimize`.

    Raises:
        ValueError: as for `minimize`. A bad start is named by its row.
        TypeError: there is no such option.

    Examples:
        >>> import pqnm
        >>> near = [pqnm.LeastSquares([[1]], [centre]) for centre in (1, 3)]
        >>> pqnm.multistart(pqnm.Problem(near), [[0], [2], [7]]).X.round(3).tolist()
        [[1.0], [2.0], [3.0]]
    """
    check_problem(problem)
    checked = Options.read(options, ["n_jobs", "progress"])
    progress = progress if progress is None else inputs.flag("progress", progress)
    workers = Workers(inputs.workers(n_jobs))
    X, labels = problem.read_points("starts", starts)
    reports = []
    with evaluations.opened(evaluations.Cache()), Progress(len(X), progress, "run") as bar:
        runner = Runner(problem, X.shape[1], labels, checked, bar.tick)
        tasks = [(checked_start(runner.instance, x, f"starts[{k}]"),) for k, x in enumerate(X)]
        for report in runner.each(Runner.run, tasks, workers):
            reports.append(report._replace(outcome=report.outcome._replace(survey=None)))
            bar.advance(1)
    warn_if_concave(problem.names, reports)
    results = [report.result for report in reports]
    return Front(results, problem.names, labels, signs=runner.instance.signs)
