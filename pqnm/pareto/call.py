"""The arguments that `pareto_front` and `pareto_point` share, and the choice of an engine."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from pqnm.model import inputs
from pqnm.model.frames import Labels
from pqnm.model.instance import Instance
from pqnm.model.problem import Problem
from pqnm.pareto.descent import DescentEngine
from pqnm.run.options import Options
from pqnm.run.runner import Runner
from pqnm.simulation.units import NO_BOUND
from pqnm.support import evaluations
from pqnm.support.arrays import Array
from pqnm.support.parallel import Workers
from pqnm.support.progress import Progress

if TYPE_CHECKING:
    from pqnm.convex.engine import CvxpyEngine

ARGUMENTS = ["limits", "max_time", "max_evals", "seed", "n_jobs", "progress", "x0", "solver"]
MUCH_DATA = 10**4  # entries in the smooth terms, from which on the descent is far the quicker
KERNEL_ROWS = 40  # beyond the variables themselves: with more, it is not
MOST_VARIABLES = 500  # of a simulation: SLSQP's matrices are dense
BAND = 50  # nor if the Hessians have no more entries for each variable, and there are no kinks


class Call(NamedTuple):
    problem: Problem
    instance: Instance
    labels: Labels | None
    x0: Array | None
    options: Options
    n_jobs: int | None
    rng: np.random.Generator
    bar: Progress
    solver: str | None
    can_use_cvxpy: bool
    can_simulate: bool
    descends: bool  # where both engines could serve, cvxpy takes over if the descent is in doubt

    @property
    def has_functions(self) -> bool:
        return bool(self.instance.functions or self.instance.nonlinear)

    def engine(self) -> "CvxpyEngine | DescentEngine":
        workers = Workers(self.n_jobs)
        if self.descends:
            runner = Runner(self.problem, self.instance.n, self.labels, self.options, self.bar.tick)
            return DescentEngine(runner, None if self.x0 is None else self.x0[0], self.rng, workers)
        from pqnm.convex.engine import CvxpyEngine  # it loads cvxpy

        return CvxpyEngine(self.instance.model, self.solver, workers)

    def bounds(self, limits: Array) -> Array:
        """A user's limits as upper bounds on what is minimised."""
        return np.where(np.isnan(limits), np.inf, self.instance.signs * limits)


@contextmanager
def opened_call(
    problem: Problem,
    total: int | None,
    own: list[str],
    *,
    max_time: float | None = None,
    max_evals: int | None = None,
    seed: int = 0,
    method: Any = "auto",
    n_jobs: int | None = 1,
    progress: bool | None = None,
    x0: Any = None,
    solver: str | None = None,
    **options: Any,
) -> Iterator[Call]:
    """Check the arguments, and start the clock. `own` are the caller's other arguments."""
    max_time = None if max_time is None else inputs.number("max_time", max_time, 0)
    max_evals = None if max_evals is None else inputs.whole("max_evals", max_evals, 1)
    cache = evaluations.Cache(max_time, max_evals)
    rng = np.random.default_rng(inputs.whole("seed", seed, 0))
    checked = Options.read(options | {"method": method}, [*own, *ARGUMENTS])
    cache.n_evals = int(problem.m is None)  # x0 then leads to a call that counts the objectives
    start, labels = (None, problem.labels) if x0 is None else problem.read_point("x0", x0)
    n = problem.n if start is None else start.shape[1]
    if n is None:
        raise ValueError("n is not known: no term or set shows it. Pass n to Problem, or give x0.")
    instance = problem.instance(n, labels)
    n_jobs = inputs.workers(n_jobs)
    progress = progress if progress is None else inputs.flag("progress", progress)
    for_the_descent = [*options] if checked.method == "auto" else ["method", *options]
    if instance.nonlinear:
        _check_nonlinear(instance, [*for_the_descent, *["solver"] * (solver is not None)])
    if solver is not None:
        solver = _read_solver(solver, instance, for_the_descent)
    can_use_cvxpy = instance.has_expressions and not for_the_descent
    can_simulate = _is_a_simulation(instance) and not for_the_descent
    counts_calls = max_evals is not None and not instance.has_expressions
    if counts_calls and not can_simulate:
        n_jobs = 1  # workers could not keep to one count
    total, unit = (max_evals, "call") if counts_calls else (total, "point")
    bar = Progress(total, progress, unit)
    with evaluations.opened(cache), bar:
        if counts_calls:
            cache.count = lambda n_evals: bar.advance(1)
        points = Progress(None, False, "point") if counts_calls else bar
        descends = not can_use_cvxpy or (solver is None and _suits_the_kernel(instance))
        choices = solver, can_use_cvxpy, can_simulate, descends
        yield Call(problem, instance, labels, start, checked, n_jobs, rng, points, *choices)
        if not (cache.expired() or counts_calls):
            bar.finish()


def _is_a_simulation(problem: Instance) -> bool:
    """Whether it has a constraint function; or functions with no gradient, and only a box."""
    if problem.nonlinear:
        return True
    is_a_black_box = problem.differenced and not problem.convex and not any(problem.nonsmooth)
    if not is_a_black_box or problem.n > MOST_VARIABLES:
        return False
    return bool(problem.region.is_box and np.all(problem.width < NO_BOUND))


def _check_nonlinear(problem: Instance, options: list[str]) -> None:
    name = f"{problem.nonlinear[0].name} is a NonlinearConstraint"
    if options:
        raise ValueError(f"{name}, so {options[0]} cannot be given: its method needs a convex set.")
    for i, term in enumerate(problem.nonsmooth):
        if term is not None:
            raise ValueError(
                f"{name}, which needs smooth objectives, but {problem.title(i, 'nonsmooth')} has "
                "a nonsmooth term."
            )
    for j, s in enumerate(problem.sets):
        if s.curved:
            raise ValueError(
                f"{name}, which goes only with bounds and linear constraints. State "
                f"subject_to[{j}] as a NonlinearConstraint too."
            )
    if problem.n > MOST_VARIABLES:
        raise ValueError(
            f"{name}, which takes at most {MOST_VARIABLES} variables, but there are {problem.n:,}."
        )


def _read_solver(solver: Any, instance: Instance, for_the_descent: list[str]) -> str:
    import cvxpy as cp

    if not isinstance(solver, str):
        raise TypeError(f"solver must be a name, such as 'SCS', but it is {solver!r:.60}.")
    if solver.upper() not in cp.installed_solvers():
        raise ValueError(
            f"solver must be one that cvxpy has installed, but it is {solver!r}. "
            f"They are {', '.join(cp.installed_solvers())}."
        )
    if for_the_descent:
        raise ValueError(
            f"solver and {for_the_descent[0]} do not go together: {for_the_descent[0]} asks for "
            "the descent, which calls no solver."
        )
    for i, term in enumerate(instance.smooth):
        if not term.has_expression:
            raise ValueError(
                f"solver needs terms that can be stated in cvxpy, but {instance.title(i)} is known "
                "only by its values."
            )
    return solver.upper()


def _suits_the_kernel(problem: Instance) -> bool:
    """Whether the kernel can take it, and has so much data that a cone solver would be slow."""
    if problem.cvxpy_model is not None or problem.region.curved:
        return False
    kinks = [term.kinks for term in problem.nonsmooth if term is not None]
    if not all(kinks):
        return False
    general_rows = len(problem.region.K) + sum(k.general_rows for k in kinks if k)
    parts = [part for term in problem.smooth for part in term.inner or [term]]
    entries = max(map(_entries, parts))
    is_banded = entries <= BAND * problem.n and not kinks
    return general_rows <= KERNEL_ROWS and entries >= MUCH_DATA and not is_banded


def _entries(term: Any) -> int:
    """The nonzeros that a solver would be given for a smooth term."""
    matrix = vars(term).get("Q", vars(term).get("A"))
    if matrix is None:
        return 0
    if sparse.issparse(matrix):
        return int(matrix.nnz)
    return int(np.count_nonzero(matrix[: term.n] if term.quadratic else matrix))


def read_limits(limits: Any, names: list[str]) -> Array:
    """In the user's sign, and NaN where there is none."""
    if limits is not None and not hasattr(limits, "keys"):
        raise TypeError(
            f"limits must map names to values, as in {{{names[0]!r}: 1.0}}, "
            f"but it is {limits!r:.60}."
        )
    return by_name("limits", {} if limits is None else limits, names, np.nan)


def by_name(argument: str, values: Any, names: list[str], default: float) -> Array:
    found = np.full(len(names), default)
    for name, value in values.items():
        if str(name) not in names:
            raise ValueError(f"{argument} names {name!r}, but the objectives are {names}.")
        found[names.index(str(name))] = inputs.number(f"{argument}[{name!r}]", value)
    return found
