"""A problem restated about a point so that its numbers are near 1, to be solved many times.

From one solve to the next, only the cost and the right-hand sides of the limits change.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pqnm._base.arrays import Array
from pqnm._base.tolerances import EPS
from pqnm._forms.backend import SOLVED, Clarabel, Outcome
from pqnm._forms.cones import NONNEG, NORM, Cone, Form
from pqnm._forms.objectives import Objectives
from pqnm._forms.scaling import equilibrate
from pqnm._forms.simplex import Simplex

TOLERANCE = 1e-9  # asked of Clarabel: a digit beyond its default costs one more step
REGULARIZATION = 1e-13  # Clarabel's own, 1e-8, would hide the curvature along a narrow valley
SIMPLEX_ROWS = 15_000  # beside bounds: with more, the simplex method needs too many pivots


class Question(NamedTuple):
    """Minimise weights·F + t, with F ≤ limits and F ≤ levels + t·ray. Infinity is no limit."""

    weights: Array
    limits: Array
    levels: Array | None = None  # without them, t is 0
    ray: Array | None = None


class Answer(NamedTuple):
    status: int
    z: Array
    reach: Array  # of the pass that found it
    weights: Array = np.zeros(0)  # the question's, with the multipliers of its limits and levels
    error: float = np.inf  # how far weights·F may lie above its least value
    rounding: float = 0.0  # the part of that error which no solve can remove
    step: Array | float = 0.0  # how far each x_j has moved


class Scaled:
    """The problem in ẑ, where z = centre + scale·ẑ, for moves of x of about `reach`.

    An answer is compared with all points within `horizon`, which a closer look must not shrink.
    """

    def __init__(self, problem: Objectives, centre: Array, reach: Array, horizon: Array) -> None:
        self.centre, self.reach, self.curved = centre, reach, problem.curved
        self.form, scale, self.rounding = equilibrate(problem.form, centre, reach)
        rows = np.count_nonzero(np.bincount(self.form.row) > 1)
        self.simplex = problem.is_linear and bool(rows <= SIMPLEX_ROWS)
        self.scale, width = scale[: len(centre)], len(scale) + 1  # the last variable is t
        self.far = np.append(np.maximum(horizon / reach, 1), np.ones(width - len(reach)))
        to_z = sparse.diags_array(self.scale, shape=(len(centre), width))
        self.values, self.slopes = problem.values(centre), problem.gradients(centre) @ to_z
        self.roots = [sparse.coo_array(R @ to_z) for R in problem.roots]
        squares = np.array([R.data @ R.data / 2 for R in self.roots])
        self.changes = abs(self.slopes).sum(axis=1) + squares  # of each F_i, over a reach
        self.sizes = np.maximum(abs(self.slopes).max(axis=1), squares) + (self.changes == 0)

        # The Hessians' upper triangles, as rows of entries on one pattern.
        grams = [sparse.csr_array(R.T @ R) for R in self.roots]
        self.P = sparse.triu(sum(map(abs, grams)), format="csc")
        places = self.P.tocoo().coords
        self.hessians = np.array([gram[places] if gram.nnz else 0 * self.P.data for gram in grams])
        self._solvers: dict[Any, tuple[Any, Array, Array]] = {}

    def solve(self, question: Question) -> Answer:
        weights, limits, levels, ray = question
        bounds = np.append(limits, [] if levels is None else levels)
        held = np.flatnonzero((bounds < np.inf) | (self.simplex and levels is None))
        which = held % len(limits)
        unit = 1.0 if ray is None else np.min((self.sizes / ray)[which[held >= len(limits)]])
        column = np.where(held < len(limits), 0.0, 0.0 if ray is None else unit * ray[which])
        if (key := (held.tobytes(), column.tobytes())) not in self._solvers:
            self._solvers[key] = self._with_limits(which, column)
        solver, heads, owners = self._solvers[key]

        b, cost = solver.form.b.copy(), weights @ self.slopes
        b[heads] += ((bounds[held] - self.values[which]) / self.sizes[which])[owners]
        cost[-1], P, entries = unit * (ray is not None), self.P, weights @ self.hessians
        size = max(abs(cost).max(), entries.max(initial=0)) or 1.0
        cost, P.data = cost / size, entries / size
        found = solver.solve(cost, b) if self.simplex else solver.solve(P, cost, b)
        if found.status != SOLVED:
            return Answer(found.status, self.centre, self.reach)

        prices = np.bincount(which[owners], found.dual[heads], len(limits))
        weights = weights + size * np.maximum(prices, 0) / self.sizes
        if self.simplex and not weights.all():  # an objective with no weight must still be low
            others = (weights == 0) / self.sizes @ self.slopes
            found = found._replace(z=solver.among_the_best(others))
        z = self.centre + self.scale * found.z[: len(self.scale)]
        rounding = size * abs(found.dual[: len(self.rounding)]) @ self.rounding
        rounding += EPS * weights @ (abs(self.values) + self.changes * EPS)
        error = size * _error(solver.form, P, cost, b, found, self.far) + rounding
        step = abs(z - self.centre)[: self.form.n]
        return Answer(SOLVED, z, self.reach, weights, error, rounding, step)

    def _with_limits(self, which: Array, column: Array) -> tuple[Any, Array, Array]:
        """A solver with a limit on each of these objectives; the rows that hold a limit, and whose.

        With p for the room that the linear part leaves, p ≥ ½‖w‖² is p + ½ ≥ ‖(p − ½, w)‖.
        """
        form, first, heads, owners = self.form, len(self.form.b), list[int](), list[int]()
        parts, cones = [(form.row, form.column, form.entry)], list(form.cones)
        b: list[Any] = [form.b]
        for k, i in enumerate(which):
            room, R = np.append(-self.slopes[i, :-1], column[k]) / self.sizes[i], self.roots[i]
            used, count = np.flatnonzero(room), 2 if self.curved[i] else 1
            parts += [(np.full(len(used), first + j), used, room[used]) for j in range(count)]
            parts.append((first + count + R.row, R.col, R.data / np.sqrt(self.sizes[i])))
            b.append(np.append([0.5, -0.5], np.zeros(R.shape[0])) if self.curved[i] else [0.0])
            cones.append(Cone(NORM if self.curved[i] else NONNEG, len(b[-1])))
            heads, owners = [*heads, *range(first, first + count)], owners + [k] * count
            first += len(b[-1])
        M = *map(np.concatenate, zip(*parts, strict=True)), self.slopes.shape[1]
        whole = Form.of(form.n, M, np.concatenate(b), cones)
        rows = np.array(heads, int), np.array(owners, int)
        if self.simplex:
            return Simplex(whole, len(which)), *rows
        return Clarabel(whole, TOLERANCE, REGULARIZATION), *rows


def _error(form: Form, P: Any, cost: Array, b: Array, found: Outcome, far: Array) -> float:
    """By weak duality, no point within `far` of z is better by more. The solver has no say."""
    z, dual = found.z, found.dual
    slack = np.where(b < np.inf, b, 0) + form.row_sums(form.entry * z[form.column])
    residual = cost - np.bincount(form.column, form.entry * dual[form.row], len(z))
    i, j = P.indices, np.repeat(np.arange(len(z)), np.diff(P.indptr))  # its upper triangle
    residual += np.bincount(i, P.data * z[j], len(z))
    residual += np.bincount(j, P.data * z[i] * (i < j), len(z))
    gaps = np.bincount(form.layout.block, dual * slack)
    return float(abs(gaps).sum() + abs(residual) @ np.maximum(abs(z), far))
