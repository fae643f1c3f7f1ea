"""A user's function of a cvxpy vector, and its values. Importing this file loads cvxpy."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.suppfunc import SuppFuncAtom

from pqnm.convex.feasibility import Constraints
from pqnm.convex.minimax import least_cost
from pqnm.convex.program import Program, compiled
from pqnm.convex.tape import Tape
from pqnm.convex.trees import LOCK, Copier, checked_copy, with_roots
from pqnm.support.arrays import Array


class Statement:
    """The least of a cost under constraints, over all variables but x, as in the paper's (23).

    It holds copies, so nothing that the user changes later can reach it.
    """

    def __init__(self, x: Any, cost: Any, constraints: Sequence[Any]) -> None:
        with LOCK:
            self.x = cp.Variable(x.size)
            self.cost, *self.constraints = map(Copier({x.id: self.x}), [cost, *constraints])

    @classmethod
    def of(cls, name: str, fn: Callable[[Any], Any], n: int) -> "Statement":
        """`fn` is called once. An error calls it `name`."""
        with LOCK:
            x = cp.Variable(n)
            return cls(x, *_checked(name, fn(x), x))

    @property
    def trees(self) -> list[Any]:
        return [self.cost, *self.constraints]

    @cached_property
    def needs_solver(self) -> bool:
        return not all(map(self._is_a_formula, self.trees))

    @cached_property
    def has_domain(self) -> bool:
        """Whether it may be infinite somewhere."""
        return bool(self.constraints or self.cost.domain)

    def at(self, x: Any) -> tuple[Any, list[Any]]:
        """The cost and the constraints for this x, with any other variables made anew."""
        with LOCK:
            cost, *constraints = map(Copier({self.x.id: x}), self.trees)
        return cost, constraints

    def value(self, x: Array) -> float:
        """It is infinite outside its domain, and NaN where a solver cannot tell."""
        if not np.isfinite(x).all():
            return np.nan
        variables = {self.x.id: x}
        if not self._domain.hold(variables):
            return np.inf
        if self.needs_solver:
            return least_cost(self._program, x)
        return float(self._tape.values(variables)[0].item())

    def _is_a_formula(self, tree: Any) -> bool:
        has_only_x = all(variable is self.x for variable in tree.variables())
        return has_only_x and SuppFuncAtom not in tree.atoms()

    @cached_property
    def _tape(self) -> Tape:
        with LOCK:
            return Tape([self.cost])

    @cached_property
    def _domain(self) -> Constraints:
        with LOCK:
            edges = [] if self.needs_solver else self._tape.domain
            return Constraints([*filter(self._is_a_formula, self.constraints), *edges])

    @cached_property
    def _program(self) -> Program:
        with LOCK:
            others = [rule for rule in self.constraints if not self._is_a_formula(rule)]
            return compiled([self.cost], others, self.x, has_linear_costs=True)


def _checked(name: str, found: Any, x: Any) -> tuple[Any, list[Any]]:
    """What `fn` gave, an expression alone or with constraints, as a convex scalar and a list."""
    is_a_pair = isinstance(found, tuple | list) and len(found) == 2
    cost, constraints = found if is_a_pair else (found, [])
    if isinstance(cost, int | float):
        cost = cp.Constant(cost)
    if not isinstance(constraints, list | tuple):
        constraints = [constraints]

    if not isinstance(cost, cp.Expression):
        raise TypeError(f"{name}: fn must give a cvxpy expression, not {cost!r:.60}.")
    if cost.size != 1:
        raise ValueError(f"{name}: fn must give a scalar, not shape {cost.shape}.")
    for constraint in constraints:
        if not isinstance(constraint, cp.Constraint):
            raise TypeError(f"{name}: fn must give cvxpy constraints, not {constraint!r:.60}.")

    trees = [cost, *constraints]
    copier = Copier({x.id: x})
    copies = [checked_copy(name, tree, copier) for tree in trees]
    used = [variable for tree in trees for variable in tree.variables()]
    if used and not any(variable is x for variable in used):
        raise ValueError(
            f"{name}: fn ignores its argument, and uses only other variables. For a model in "
            "cvxpy, use Problem.from_cvxpy(objectives, constraints)."
        )
    cost, *constraints = map(with_roots, [*copies, *copier.implied])
    return cp.sum(cost), constraints
