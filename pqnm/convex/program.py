"""A model as cvxpy compiles it for a solver, and the same with limits on its objectives."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from pqnm.convex.cones import EXP, NONNEG, NORM, POWER, PSD, ROTATED, ZERO, Cone, Cones
from pqnm.convex.question import Target
from pqnm.support.arrays import Array
from pqnm.support.definite import matrix_root


@dataclass(frozen=True, eq=False)
class Program:
    """F_i(z) = ½zᵀ·hessians[i]·z + costs[i]·z + constants[i], where b − Az lies in the cones."""

    hessians: list[Any]
    costs: Array
    constants: Array
    A: Any
    b: Array
    cones: Cones
    reader: Any  # the model's own variables are reader @ z
    shortfall: Array  # the shortfall from a target is shortfall·z
    limit_rates: Array  # how b changes with the limit on each objective
    level_rates: Array  # and with each level of a target

    @property
    def is_linear(self) -> bool:
        return bool(self.cones.is_linear.all()) and not any(H.nnz for H in self.hessians)

    @cached_property
    def derived(self) -> dict[str, Any]:
        """What other modules have worked out from it."""
        return {}

    @cached_property
    def own_columns(self) -> Array:
        """Where z holds x, if that is one plain variable."""
        return np.asarray(self.reader.indices)

    @cached_property
    def entries(self) -> Any:
        return self.A.tocoo()

    @cached_property
    def abs_A(self) -> Any:
        return abs(self.A)

    @cached_property
    def transposed(self) -> tuple[Any, Any]:
        """Aᵀ and its absolute values."""
        return self.A.T, self.abs_A.T

    @cached_property
    def abs_hessians(self) -> list[Any]:
        return [abs(H) for H in self.hessians]

    def slopes(self, z: Array) -> Array:
        """The gradient of each objective."""
        return self.costs + np.reshape([H @ z for H in self.hessians], self.costs.shape)

    def slope_sizes(self, z: Array) -> Array:
        """The same, if none of the terms cancelled."""
        curved = [H @ abs(z) for H in self.abs_hessians]
        return np.asarray(abs(self.costs) + np.reshape(curved, self.costs.shape))

    def within(self, bounds: Array) -> "Program":
        """With F ≤ bounds."""
        program = self
        for i in np.flatnonzero(np.isfinite(bounds)).tolist():
            program, rates = program._bounded(i, bounds[i], 0.0)
            program.limit_rates[i] = rates
        return program

    def towards(self, target: Target) -> "Program":
        """With one more variable t, which is the shortfall, and F ≤ levels + t·ray."""
        n = self.A.shape[1]
        program = replace(
            self,
            hessians=[_resized(H, n + 1, n + 1) for H in self.hessians],
            costs=np.pad(self.costs, ((0, 0), (0, 1))),
            A=_resized(self.A, len(self.b), n + 1),
            reader=_resized(self.reader, self.reader.shape[0], n + 1),
            shortfall=np.append(self.shortfall, 1.0),
        )
        for i in np.flatnonzero(np.isfinite(target.levels)).tolist():
            program, rates = program._bounded(i, target.levels[i], target.ray[i])
            program.level_rates[i] = rates
        return program

    def _bounded(self, i: int, bound: float, ray: float) -> tuple["Program", Array]:
        """With F_i ≤ bound + t·ray; and how its b changes with that bound."""
        room = bound - self.constants[i]
        cost = self.costs[i] - ray * self.shortfall
        if self.hessians[i].nnz:  # 2·(p/k)·k ≥ ‖Rz + r‖², where p is the room that the cost leaves
            R = sparse.csr_array(matrix_root(self.hessians[i]))
            r = _completing_the_square(R, self.costs[i], room)
            room += r @ r / 2
            line = sparse.csr_array((cost - R.T @ r)[None])
            k = np.sqrt(abs(room) + ray) or 1.0
            rows = sparse.vstack([line / k, sparse.csr_array(line.shape), -R])
            sides = np.append([room / k, k], r)
            cone = Cone(ROTATED, len(sides))
        else:
            k = 1.0
            rows = sparse.csr_array(cost[None])
            sides = np.array([room])
            cone = Cone(NONNEG, 1)
        rates = np.zeros(len(self.b) + len(sides))
        rates[len(self.b)] = 1 / k
        bounded = replace(
            self,
            A=sparse.vstack([self.A, rows], format="csr"),
            b=np.append(self.b, sides),
            cones=Cones([*self.cones.cones, cone]),
            limit_rates=np.pad(self.limit_rates, ((0, 0), (0, len(sides)))),
            level_rates=np.pad(self.level_rates, ((0, 0), (0, len(sides)))),
        )
        return bounded, rates


def _completing_the_square(R: Any, cost: Array, room: float) -> Array:
    """r with Rᵀr = cost, if that keeps large terms from cancelling in the cone; or else 0."""
    r = np.asarray(lsqr(R.T, cost, atol=0, btol=0, conlim=0, iter_lim=100)[0])
    return r if abs(room + r @ r / 2) < abs(room) / 10 else 0 * r


def _resized(matrix: Any, rows: int, columns: int) -> Any:
    matrix = matrix.copy()
    matrix.resize((rows, columns))
    return matrix


def compiled(
    objectives: Sequence[Any], constraints: Sequence[Any], x: Any, has_linear_costs: bool = False
) -> Program:
    """cvxpy compiles a weighted sum once, and each objective is read off by its own weight.

    One more equation, x = marker·(1, 2, …), shows where x has gone. It is then taken out again.
    With `has_linear_costs`, an objective's squares go into cones.
    """
    m = len(objectives)
    weights = cp.Parameter(m + 1, nonneg=True)
    total = sum(weights[i] * objective for i, objective in enumerate(objectives))
    marked = x == weights[m] * np.arange(1, x.size + 1)
    problem = cp.Problem(cp.Minimize(total), [marked, *constraints])

    def data_for(values: Array) -> dict[str, Any]:
        weights.value = values
        options = {"use_quad_obj": not has_linear_costs}
        data, _, inverse = problem.get_problem_data(cp.CLARABEL, solver_opts=options)
        return data | {"constant": inverse[-1]["offset"]}

    *each, with_marks = map(data_for, np.eye(m + 1))
    data = each[0] if each else data_for(np.zeros(1))
    A = _tidy(data["A"])
    b = data["b"]
    n = A.shape[1]

    marks = np.flatnonzero(with_marks["b"] != b)
    marks = marks[np.argsort(abs(with_marks["b"][marks]))]
    reader = sparse.diags_array(np.sign(with_marks["b"][marks])) @ A[marks]
    is_kept = b < np.inf  # an infinite bound is none
    is_kept[marks] = False
    A = A[is_kept]
    b = b[is_kept]
    cones = _cones(data["dims"], len(marks), np.sum(~is_kept) - len(marks), A)
    return Program(
        hessians=[_tidy(own.get("P", (n, n))) for own in each],
        costs=np.reshape([own["c"] for own in each], (m, n)),
        constants=np.array([own["constant"] for own in each], dtype=float),
        A=_tidy(cones.turn @ A),
        b=cones.turn @ b,
        cones=cones,
        reader=sparse.csr_array(reader),
        shortfall=np.zeros(n),
        limit_rates=np.zeros((m, len(b))),
        level_rates=np.zeros((m, len(b))),
    )


def _tidy(matrix: Any) -> Any:
    tidy = sparse.csr_array(matrix, copy=True)
    tidy.eliminate_zeros()
    tidy.sort_indices()
    return tidy


def _cones(dims: Any, fewer_equations: int, fewer_bounds: int, A: Any) -> Cones:
    cones = [Cone(ZERO, dims.zero - fewer_equations), Cone(NONNEG, dims.nonneg - fewer_bounds)]
    first = cones[0].size + cones[1].size
    for size in dims.soc:
        cones.append(Cone(ROTATED if size > 2 and _is_product(A, first) else NORM, size))
        first += size
    cones += [Cone(PSD, side * (side + 1) // 2) for side in dims.psd]
    cones += [Cone(EXP, 3)] * dims.exp
    cones += [Cone(POWER, 3, (power, 1 - power)) for power in dims.p3d]
    cones += [Cone(POWER, len(powers) + 1, tuple(powers)) for powers in getattr(dims, "pnd", [])]
    return Cones(cones)


def _is_product(A: Any, first: int) -> bool:
    """cvxpy writes p·q ≥ ‖w‖² with the rows p + q and p − q, though p and q may differ in size."""
    start, middle, end = A.indptr[first : first + 3]
    return bool(middle > start and np.array_equal(A.indices[start:middle], A.indices[middle:end]))
