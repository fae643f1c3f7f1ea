"""Minimise the largest of some quadratics over a program's cones, to nearly all digits.

A solver is accurate only beside the numbers that it is given. So each pass is centred on the last
answer, and magnifies what is still in doubt. The first has the quadratics as cones, as in (25).
Later ones try their tangents, with the curvature in the cost, which gives more digits of z.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pqnm.convex.cones import NONNEG, NORM, Cone, Cones
from pqnm.convex.magnifier import magnified
from pqnm.convex.program import Program
from pqnm.convex.question import INFEASIBLE, SOLVED, UNSETTLED
from pqnm.convex.solvers import Solution, Task, by_clarabel
from pqnm.support.arrays import EPS, ROUNDING, Array
from pqnm.support.definite import root

ZOOM = 1e3  # from one pass to the next
PASSES = 8
WIDENINGS = 8
FINEST = 1e-7  # of a natural step: a pass at this radius resolves it to the last digit
PULL = 1e-12  # towards a pass's centre, so that what costs nothing stays where it is
FAR = 100  # radii: nearer than this, the pull is as weak as the solver's own errors
USELESS = 1e-4  # an error of a pass, as a share of what its radius changes


class Minimax(NamedTuple):
    """The largest of constants + slopes·(z − x) + ½eᵀBe, plus ω/2·‖e‖².

    x is the program's own part of z, and e is its change in units. z − x leaves the rest as it is.
    """

    x: Array
    unit: Array
    constants: Array  # one for each term
    slopes: Array  # (terms, len(z))
    B: Array  # (terms, n, n); or (terms, 1, 1), for multiples of I
    omega: float


class Minimum(NamedTuple):
    z: Array
    multipliers: Array  # of the terms
    value: float
    error: float  # how far the value may be from the least, unless it is held
    rounding: float  # the part of that error which no pass can remove
    reach: float  # the radius for a pass that would go on from here
    is_held: bool  # whether the pull has kept it from going further
    doubt: float = 0.0  # the part of the error that only says that the least may be lower


def minimized(
    program: Program, minimax: Minimax, radius: float, precision: float, is_x_fixed: bool = False
) -> Minimum | str:
    """The best answer, or else why there is none.

    `radius` is a natural length of e. An error of `precision` times the value is small enough.
    """
    finest = FINEST * radius
    z = np.zeros(program.A.shape[1])
    z[program.own_columns] = minimax.x
    has_one_term = len(minimax.B) == 1
    has_cones = not has_one_term and minimax.B.any()
    one_pass = partial(_one_pass, program, minimax, is_x_fixed)

    for _ in range(1 if is_x_fixed else WIDENINGS):
        best = one_pass(z, radius, np.ones(1) if has_one_term else None, is_rough=True)
        if isinstance(best, Minimum):
            break
        radius *= ZOOM  # the answer may lie further out than the solver could see
    if isinstance(best, str):
        return best

    for k in range(PASSES):
        is_precise = best.error <= precision * abs(best.value) + 2 * best.rounding
        is_precise &= not best.is_held
        if (is_precise and (k > 0 or not has_cones)) or best.reach < finest:
            break
        found = _improved(best, one_pass(best.z, best.reach, best.multipliers))
        if found is None and has_cones and not is_precise:
            found = _improved(best, one_pass(best.z, best.reach, None))
        if found is None:
            break
        best = found
    return best


def _improved(best: Minimum, found: Minimum | str) -> Minimum | None:
    """The new answer, if it is surer than the best so far, or lower than that one allows."""
    if isinstance(found, str):
        return None
    if found.value + found.error < best.value - best.error:
        return found
    if found.is_held:
        return None
    error = max(found.error, found.value - best.value - best.error)
    is_surer = best.is_held or error < best.error / 2
    return found._replace(error=error, doubt=error - found.error) if is_surer else None


def least_cost(program: Program, x: Array) -> float:
    """The least value of a program's one objective, with x held. NaN if it cannot be told."""
    columns = program.own_columns
    constant = program.constants + program.costs[:, columns] @ x
    flat = np.zeros((1, 1, 1))
    for unit in abs(x) + EPS**2, np.full(len(x), abs(x).max() or 1.0):
        minimax = Minimax(x, unit, constant, program.costs, flat, 0.0)
        found = minimized(program, minimax, 1.0, precision=ROUNDING / 10, is_x_fixed=True)
        if isinstance(found, Minimum) and not found.is_held:
            return found.value
    return np.inf if found == INFEASIBLE else np.nan


def _times(B: Array, e: Array) -> Array:
    return B @ e if B.shape[-1] > 1 else B[:, 0] * e


def _terms_at(program: Program, minimax: Minimax, z: Array) -> tuple[Array, Array]:
    """The terms under the max, and e."""
    columns = program.own_columns
    change = z.copy()
    change[columns] -= minimax.x
    e = change[columns] / minimax.unit
    return minimax.constants + minimax.slopes @ change + _times(minimax.B, e) @ e / 2, e


class _Scaled(NamedTuple):
    """A minimax in the variables u of a pass: max(slopes·u + ½uᵀBu − below) + cost·u + ½uᵀPu.

    B and P are for x's part of u.
    """

    slopes: Array
    B: Array
    below: Array
    cost: Array
    P: Array


def _one_pass(
    program: Program,
    minimax: Minimax,
    is_x_fixed: bool,
    centre: Array,
    radius: float,
    guess: Array | None,
    is_rough: bool = False,
) -> Minimum | str:
    """With a `guess` at the multipliers, the terms' curvature goes into the cost."""
    columns = program.own_columns
    view = magnified(program, centre, radius * minimax.unit, is_rough, is_x_fixed)
    terms, e = _terms_at(program, minimax, centre)
    step = 0.0 if is_x_fixed else radius

    slopes = minimax.slopes * view.scale
    slopes[:, columns] += step * _times(minimax.B, e)
    cost = np.zeros(len(centre))
    cost[columns] = step * minimax.omega * e
    B = step**2 * minimax.B
    P = step**2 * minimax.omega * np.eye(B.shape[-1])
    if guess is not None:
        P = P + np.tensordot(guess, B, 1)
    scaled = _Scaled(slopes, B if guess is None else 0 * B, terms.max() - terms, cost, P)

    if not all(np.isfinite(part).all() for part in scaled):
        return UNSETTLED
    task, size, sizes = _task(view.task, columns, scaled)
    found = by_clarabel(task)
    if found.status != SOLVED:
        return found.status
    accuracy = _accuracy(task, found)
    u = found.z[: len(centre)]
    if not accuracy <= USELESS * (1 + abs(u).max()):
        return UNSETTLED

    n_rows = len(view.task.b)
    multipliers = _multipliers(found.dual[n_rows:], sizes)
    z = centre + view.scale * u
    reached, new_e = _terms_at(program, minimax, z)
    value = reached.max() + minimax.omega / 2 * new_e @ new_e

    rounding = size * float(abs(found.dual[:n_rows]) @ view.rounding)
    rounding += EPS * (abs(value) + multipliers @ abs(minimax.slopes) @ abs(z))
    pulled = PULL * u @ u
    error = size * accuracy + rounding
    error += reached.max() - multipliers @ reached  # the tangents' error shows as uneven terms
    if guess is not None:  # and the cost had the curvature of other multipliers
        error += abs(multipliers - guess) @ (_times(minimax.B, new_e - e) @ (new_e - e))

    gain = abs(task.cost @ found.z)
    if abs(u).max() > FAR and pulled > 10 * accuracy + gain / 100:
        return Minimum(z, multipliers, value, error, rounding, radius * ZOOM, True)
    error += size * pulled
    reach = radius * np.clip(np.sqrt(error / size), 1 / ZOOM, 1)
    return Minimum(z, multipliers, value, error, rounding, reach, False)


def _task(bare: Task, columns: Array, scaled: _Scaled) -> tuple[Task, float, Array]:
    """With one more variable μ in the cost, which each term must stay below.

    Returns:
        The task, the size by which its cost is divided, and that of each term.
    """
    n_terms, n_variables = scaled.slopes.shape
    sizes = np.max([abs(scaled.slopes).max(axis=1), scaled.B.max(axis=(1, 2)), scaled.below], 0)
    size = max(sizes.min(), abs(scaled.cost).max(), scaled.P.max()) or sizes.max() or 1.0
    sizes = np.maximum(sizes, size)

    P = _placed(scaled.P / size, columns, columns, (n_variables + 1,) * 2)
    P += sparse.diags_array(np.append(np.full(n_variables, PULL), 0))
    cost = np.append(scaled.cost / size, 1)

    # Term a holds where its room, t = b − row·(u, μ), is at least ½uᵀBu.
    rows = np.column_stack([scaled.slopes, np.full(n_terms, -size)]) / sizes[:, None]
    room = scaled.below / sizes
    if scaled.B.any():
        roots = root(scaled.B / (2 * sizes[:, None, None]))
        blocks = [_as_cone(*term, columns) for term in zip(rows, room, roots, strict=True)]
        cones = [Cone(NORM, len(b)) for _, b in blocks]
    else:
        blocks = [(sparse.coo_array(rows), room)]
        cones = [Cone(NONNEG, n_terms)]
    bare.A.resize((len(bare.b), n_variables + 1))
    A = sparse.vstack([bare.A, *(A for A, _ in blocks)], format="csc")
    b = np.concatenate([bare.b, *(b for _, b in blocks)])
    task = Task(sparse.triu(P, format="csc"), cost, A, b, Cones([*bare.cones.cones, *cones]), True)
    return task, size, sizes


def _as_cone(row: Array, room: float, R: Array, columns: Array) -> tuple[Any, Array]:
    """t ≥ ‖Ru‖² is (t + 1)/2 ≥ ‖((t − 1)/2, Ru)‖."""
    n = len(columns)
    tail = _placed(R, np.arange(n), columns, (n, len(row)))
    A = sparse.vstack([sparse.coo_array([row / 2, row / 2]), tail], format="coo")
    return A, np.append([(room + 1) / 2, (room - 1) / 2], np.zeros(n))


def _placed(M: Array, rows: Array, columns: Array, shape: tuple[int, ...]) -> Any:
    """M in these rows and columns of a sparse matrix. A 1 × 1 matrix is a multiple of I."""
    if M.size == 1:
        return sparse.coo_array((np.full(len(rows), M.item()), (rows, columns)), shape)
    i, j = np.nonzero(M)
    return sparse.coo_array((M[i, j], (rows[i], columns[j])), shape)


def _multipliers(dual: Array, sizes: Array) -> Array:
    """Those of the terms, on the simplex, from the duals of their rows or cones."""
    own = dual.reshape(len(sizes), -1)[:, :2].sum(axis=1)
    multipliers = np.maximum(own, 0) / sizes + np.finfo(float).tiny
    return np.asarray(multipliers / multipliers.sum())


def _accuracy(task: Task, found: Solution) -> float:
    """The duality gap, the price of what is violated, and what an imbalance could hide."""
    u = found.z
    dual = found.dual
    curvature = task.P @ u + task.P.T @ u - task.P.diagonal() * u
    imbalance = abs(task.cost + curvature + task.A.T @ dual)
    slack = task.b - task.A @ u
    violation = task.cones.violation(slack, found.slack)
    return float(abs(dual @ slack) + abs(dual) @ violation + imbalance @ (1 + abs(u)) + EPS)
