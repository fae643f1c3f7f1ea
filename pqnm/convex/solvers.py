"""Calls of the solvers. What they claim is only passed on: `verdict.py` judges it."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import clarabel
import cvxpy as cp
import numpy as np
from scipy import sparse

from pqnm.convex.cones import EXP, NONNEG, NORM, POWER, PSD, ROTATED, ZERO, Cone, Cones
from pqnm.convex.question import INFEASIBLE, SOLVED, UNBOUNDED, UNSETTLED
from pqnm.convex.trees import LOCK
from pqnm.support import evaluations
from pqnm.support.arrays import Array

TOLERANCE = 1e-10  # the solvers' own 1e-8 or so leaves too little for breaking ties
# Where all numbers are near 1, Clarabel needs no scaling of its own, and far less regularisation.
NEAR_ONE = {
    "equilibrate_enable": False,
    "static_regularization_constant": 1e-11,
    "max_iter": 100,
    "tol_gap_abs": 1e-12,
    "tol_gap_rel": 1e-12,
    "tol_feas": 1e-12,
}
BROKEN_DOWN = 1e-8  # a residual that Clarabel would not accept by default
# The first-order solvers stop at about 1e-5 unless they are told otherwise.
FIRST_ORDER = {
    cp.SCS: {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iters": 10_000},
    cp.OSQP: {"eps_abs": 1e-9, "eps_rel": 1e-9},
}
TIME_LIMITS = {cp.SCS: "time_limit_secs", cp.OSQP: "time_limit"}


class Task(NamedTuple):
    """Minimise ½zᵀPz + cost·z, with b − Az in the cones. P is an upper triangle.

    The rotated cones have been turned into norm cones.
    """

    P: Any
    cost: Array
    A: Any
    b: Array
    cones: Cones
    is_near_one: bool


class Solution(NamedTuple):
    """If the task is said to be infeasible, `dual` is the proof; if unbounded, z is a ray."""

    status: str
    z: Array
    slack: Array
    dual: Array
    iterations: int = 0


Solver = Callable[[Task], Solution]
NOTHING = Solution(UNSETTLED, np.zeros(0), np.zeros(0), np.zeros(0))


def by_clarabel(task: Task) -> Solution:
    """Its last point is worth judging even where it says that it has failed."""
    found, residual = _clarabel(task, NEAR_ONE if task.is_near_one else {})
    if residual > BROKEN_DOWN and task.is_near_one:  # it may have needed its regularisation
        again, second_residual = _clarabel(task, {})
        return again if second_residual < residual else found
    return found


def _clarabel(task: Task, options: dict[str, Any]) -> tuple[Solution, float]:
    """The solution, and its residual by Clarabel's own measure."""
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.time_limit = evaluations.current().seconds_left()
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = TOLERANCE
    for name, value in options.items():
        setattr(settings, name, value)
    cones = [_clarabel_cone(cone) for cone in task.cones.cones]
    try:
        found = clarabel.DefaultSolver(task.P, task.cost, task.A, task.b, cones, settings).solve()
    except BaseException as error:  # Rust's panic has no class that could be imported
        if type(error).__name__ != "PanicException":
            raise
        return NOTHING, np.inf
    said = str(found.status)
    if said == "MaxTime":
        raise evaluations.OutOfTime
    status = SOLVED
    if "Infeasible" in said:
        status = INFEASIBLE if "Primal" in said else UNBOUNDED
    z, slack, dual = map(np.array, (found.x, found.s, found.z))
    residual = np.nan_to_num(found.r_prim + found.r_dual, nan=np.inf) if status == SOLVED else 0.0
    return Solution(status, z, slack, dual, found.iterations), residual


def _clarabel_cone(cone: Cone) -> Any:
    if cone.kind == EXP:
        return clarabel.ExponentialConeT()
    if cone.kind == PSD:
        return clarabel.PSDTriangleConeT(int(np.sqrt(2 * cone.size)))
    if cone.kind == POWER and cone.size == 3:
        return clarabel.PowerConeT(cone.powers[0])
    if cone.kind == POWER:
        return clarabel.GenPowerConeT(list(cone.powers), 1)
    if cone.kind == ZERO:
        return clarabel.ZeroConeT(cone.size)
    if cone.kind == NONNEG:
        return clarabel.NonnegativeConeT(cone.size)
    return clarabel.SecondOrderConeT(cone.size)


def through_cvxpy(name: str, task: Task) -> Solution:
    """Any solver that cvxpy has. It passes on no proof that a task is infeasible or unbounded."""
    options: dict[str, Any] = dict(FIRST_ORDER.get(name, {}))
    seconds = evaluations.current().seconds_left()
    if name in TIME_LIMITS and seconds < np.inf:
        options[TIME_LIMITS[name]] = seconds
    with LOCK, warnings.catch_warnings():
        problem, z, slack = restated(task)
        warnings.filterwarnings("ignore", "Solution may be inaccurate")  # every point is judged
        try:
            problem.solve(name, **options)
        except cp.SolverError:
            return NOTHING
    evaluations.current().check_the_time()
    if z.value is None:
        return NOTHING
    iterations = problem.solver_stats.num_iters or 0
    if not len(task.b):
        return Solution(SOLVED, z.value, task.b, task.b, iterations)
    dual = problem.constraints[0].dual_value
    is_bound = task.cones.is_linear & ~task.cones.is_equation
    inside = [np.where(is_bound, np.maximum(v, 0), v) for v in (slack.value, dual)]
    inside[0][task.cones.is_equation] = 0
    return Solution(SOLVED, z.value, inside[0], inside[1], iterations)


def restated(task: Task) -> tuple[Any, Any, Any]:
    """The task in cvxpy, with its z and its slack. The first constraint has all the multipliers."""
    z = cp.Variable(len(task.cost))
    cost = task.cost @ z
    if task.P.nnz:
        cost += cp.quad_form(z, task.P + sparse.triu(task.P, 1).T, assume_PSD=True) / 2
    if not len(task.b):
        return cp.Problem(cp.Minimize(cost)), z, None
    slack = cp.Variable(len(task.b))
    alike: dict[tuple[Cone, int], list[Array]] = {}
    for cone, rows in task.cones:
        can_share = cone.kind in (NORM, ROTATED, EXP) or len(cone.powers) == 2
        alike.setdefault((cone, 0 if can_share else rows[0]), []).append(rows)
    constraints = [_in_cone(cone, np.array(rows), slack) for (cone, _), rows in alike.items()]
    return cp.Problem(cp.Minimize(cost), [task.A @ z + slack == task.b, *constraints]), z, slack


def _in_cone(cone: Cone, rows: Array, s: Any) -> Any:
    """Each row of `rows` has the entries of s that lie in one such cone."""
    if cone.kind == ZERO:
        return s[rows[0]] == 0
    if cone.kind == NONNEG:
        return s[rows[0]] >= 0
    if cone.kind in (NORM, ROTATED):
        return cp.SOC(s[rows[:, 0]], s[rows[:, 1:]], axis=1)
    if cone.kind == EXP:
        return cp.ExpCone(*(s[column] for column in rows.T))
    if cone.kind == POWER and cone.size == 3:
        return cp.PowCone3D(*(s[column] for column in rows.T), cone.powers[0])
    if cone.kind == POWER:
        return cp.PowConeND(s[rows[0, :-1]], s[rows[0, -1]], np.array(cone.powers))
    side = int(np.sqrt(2 * cone.size))
    i, j = np.sort(np.indices((side, side)), axis=0)
    return cp.multiply(np.where(i == j, 1, 0.5**0.5), s[rows[0, j * (j + 1) // 2 + i]]) >> 0
