"""A program in other units. They are guessed, so they only make an attempt, and never judge one."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from pqnm.convex.cones import EXP
from pqnm.convex.program import Program
from pqnm.convex.question import SOLVED
from pqnm.convex.solvers import Solution, Task
from pqnm.support.arrays import ROUNDING, Array

REWEIGHTINGS = 4  # they keep a huge bound, or a tiny entry, from counting
SETTLED = 0.5  # they end sooner once no equation's trust changes by a larger share
CG_STEPS = 60  # for each of them; a scale need only be right to a factor of ten
NO_BOUND = 1e13  # a bound that is further off says nothing of a variable's size
NEAR_ZERO = 1e-3  # of a variable's guessed unit


class Frame:
    """A program in u, where z = centre + scale·u, and with its rows brought near 1.

    Without a scale it is the program as written, which is what a loop in cvxpy would solve.
    """

    def __init__(self, program: Program, centre: Any = 0.0, scale: Array | None = None) -> None:
        self.program = program
        self.is_rescaled = scale is not None
        self.centre = centre + np.zeros(program.A.shape[1])
        self.scale = np.ones(len(self.centre)) if scale is None else scale

        D = sparse.diags_array(self.scale)
        A = program.A @ D
        b = program.b - program.A @ self.centre
        self._to_solver = self._from_solver = program.cones.turn
        if self.is_rescaled:
            forwards, backwards = _row_maps(program, A, b)
            self._to_solver = program.cones.turn @ forwards
            self._from_solver = backwards @ program.cones.turn
        self._dual_from_solver = self._to_solver.T
        self._A = sparse.csc_array(self._to_solver @ A)
        self._b = self._to_solver @ b
        self._slopes = program.slopes(self.centre) * self.scale

    def for_program(self, program: Program) -> "Frame":
        """The same units for the same program with a target, whose shortfall is near 1 already."""
        if program is self.program:
            return self
        scale = np.append(self.scale, 1.0) if self.is_rescaled else None
        return Frame(program, np.append(self.centre, 0.0), scale)

    def task(self, weights: Array) -> tuple[Task, float]:
        """What a solver is given, and the unit of its cost."""
        pattern, entries = self._hessians
        curvature = weights @ entries
        cost = weights @ self._slopes + self.program.shortfall * self.scale
        if self.is_rescaled:
            unit = max(abs(cost).max(), abs(curvature).max(initial=0))
        else:
            unit = max(weights.max(initial=0), self.program.shortfall.max())
        unit = unit or 1.0
        P = sparse.csc_array((curvature / unit, pattern.indices, pattern.indptr), pattern.shape)
        task = Task(P, cost / unit, self._A, self._b, self.program.cones, self.is_rescaled)
        return task, unit

    def bare_task(self) -> Task:
        """Only the constraints."""
        return Task(None, np.zeros(0), self._A, self._b, self.program.cones, self.is_rescaled)

    def in_solver_units(self, errors: Array) -> Array:
        """Errors of the program's rows, as errors of the solver's."""
        return np.asarray(abs(self._to_solver) @ errors)

    def read(self, found: Solution, unit: float) -> Solution:
        """A solution in the program's own units. A ray has no origin."""
        if not len(found.z):
            return found
        origin = self.centre if found.status == SOLVED else 0
        return found._replace(
            z=origin + self.scale * found.z,
            slack=self._from_solver @ found.slack,
            dual=unit * (self._dual_from_solver @ found.dual),
        )

    @cached_property
    def _hessians(self) -> tuple[Any, Array]:
        """The places in which any of their upper triangles has an entry, and each one's entries."""
        n = len(self.scale)
        together = sum(self.program.abs_hessians, sparse.csr_array((n, n)))
        pattern = sparse.triu(together, format="csc")
        places = pattern.tocoo()
        entries = np.zeros((len(self.program.hessians), pattern.nnz))
        for row, H in zip(entries, self.program.hessians, strict=True):
            if H.nnz:
                row[:] = H[places.row, places.col]
        return pattern, entries * self.scale[places.row] * self.scale[places.col]


def _row_maps(program: Program, A: Any, b: Array) -> tuple[Any, Any]:
    """A map that keeps each cone in itself and brings its largest number to 1; and its inverse."""
    cones = program.cones
    own = np.maximum(abs(b), _row_maxima(A))
    own = np.where(own > 0, own, cones.largest(own))
    size = np.exp(cones.ties @ np.log(np.where(own > 0, own, 1)))

    # (x, y, z) → (x − y·log k, y, z/k) keeps a point in an exponential cone.
    x = cones.first_rows(EXP)
    shear = sparse.csr_array((np.log(size[x + 2] / size[x + 1]), (x, x + 1)), (len(b), len(b)))
    identity = sparse.eye_array(len(b), format="csr")
    if len(x):
        own = np.maximum(abs(b - shear @ b), _row_maxima(A - shear @ A))
    excess = cones.largest(own / size)
    size *= np.where(excess > 0, excess, 1)
    forwards = sparse.diags_array(1 / size) @ (identity - shear)
    backwards = (identity + shear) @ sparse.diags_array(size)
    return forwards, backwards


def _row_maxima(A: Any) -> Array:
    entries = A.tocoo()
    largest = np.zeros(A.shape[0])
    np.maximum.at(largest, entries.row, abs(entries.data))
    return largest


def guessed(program: Program) -> Frame:
    """The balanced frame about 0. It is worked out once, however many calls a model serves."""
    if "guess" not in program.derived:
        origin = np.zeros(program.A.shape[1])
        program.derived["guess"] = balanced(program, origin, origin)
    frame: Frame = program.derived["guess"]
    return frame


def balanced(program: Program, centre: Array, blur: Array) -> Frame:
    """The frame about a point that brings the logarithms of all numbers near 0 (Curtis and Reid).

    The point is known to within `blur`, so any slack or slope that is smaller counts as none.
    """
    blur = blur + ROUNDING * abs(centre)
    slack = program.b - program.A @ centre
    slack[abs(slack) <= program.abs_A @ blur + ROUNDING * abs(program.b)] = 0
    is_bound = program.cones.is_linear & ~program.cones.is_equation
    slack[is_bound & (slack > NO_BOUND * _row_maxima(program.A))] = 0
    slopes = program.slopes(centre)
    noise = program.slope_sizes(blur) - (1 - ROUNDING) * abs(program.costs)
    slopes[abs(slopes) <= noise] = 0
    equations, numbers = _equations(program, slack, slopes)
    logarithms = _robust_fit(equations, -np.log(abs(numbers)))
    return Frame(program, centre, np.exp(logarithms[: len(centre)]))


def _equations(program: Program, slack: Array, slopes: Array) -> tuple[Any, Array]:
    """Each nonzero number says: log(its column's scale) − log(its row's size) = −log(itself).

    The unknowns are the logarithms for each column, each objective and each row, in that order.
    """
    m, n = slopes.shape
    unknowns = sparse.eye_array(n + m + len(slack), format="csr")
    of_rows = program.cones.ties @ unknowns[n + m :]
    A = program.A.tocoo()
    curvature = np.reshape([H.diagonal() for H in program.hessians], (m, n))
    rows = np.flatnonzero(slack)
    sloped, sloped_columns = np.nonzero(slopes)
    curved, curved_columns = np.nonzero(curvature)
    equations = [
        unknowns[A.col] - of_rows[A.row],
        -of_rows[rows],
        unknowns[sloped_columns] - unknowns[n + sloped],
        2 * unknowns[curved_columns] - unknowns[n + curved],
    ]
    numbers = [A.data, slack[rows], slopes[slopes != 0], curvature[curvature != 0]]
    return sparse.vstack(equations, format="csr"), np.concatenate(numbers)


def _robust_fit(equations: Any, wanted: Array) -> Array:
    """Least squares, again and again with less trust in the equations that are far off."""
    transposed = sparse.csr_array(equations.T)
    trust = np.ones(len(wanted))
    found = np.zeros(equations.shape[1])
    for _ in range(1 + REWEIGHTINGS):
        normal = (transposed * trust).tocsr() @ equations
        diagonal = normal.diagonal()
        jacobi = sparse.diags_array(1 / np.where(diagonal > 0, diagonal, 1))
        found = cg(normal, transposed @ (trust * wanted), found, maxiter=CG_STEPS, M=jacobi)[0]
        misses = abs(equations @ found - wanted)
        before = trust
        trust = 1 / np.maximum(misses, 1) ** 2
        if np.all(abs(trust - before) <= SETTLED * before):
            break
    return found


@np.errstate(divide="ignore")  # a variable with no price has no such bound on its scale
def magnified(frame: Frame, found: Solution, weights: Array, size: float) -> Frame:
    """The same frame, but no variable's unit changes the cost, or a priced row, by over `size`.

    So a forbidding price no longer hides the others.
    """
    program = frame.program
    price = abs(weights @ program.slopes(found.z)) + program.transposed[1] @ abs(found.dual)
    curvature = sum((w * H.diagonal() for w, H in zip(weights, program.hessians, strict=True)), 0.0)
    most = np.minimum(size / price, np.sqrt(size / np.asarray(curvature)))
    return Frame(program, frame.centre, np.minimum(frame.scale, most))


def sized(frame: Frame) -> Frame:
    """About the same centre, with each variable's own value as its unit, unless that is near 0."""
    own = abs(frame.centre)
    least = NEAR_ZERO * np.minimum(frame.scale, own.max() or np.inf)
    return Frame(frame.program, frame.centre, np.maximum(own, least))
