"""A model in cvxpy: what the engine is given, and what has the last word on every point."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pqnm.convex.feasibility import Constraints
from pqnm.convex.kinks import Kinks
from pqnm.convex.layout import Layout
from pqnm.convex.program import Program, compiled
from pqnm.convex.trees import LOCK
from pqnm.support.arrays import Array


class Model:
    """Objectives to minimise, under constraints. It never changes, so threads may share it.

    Args:
        variables: those that make up x. Any others in the constraints follow them in `layout`.
        constraints: cvxpy's.
        objectives: scalar expressions.
        definitions: constraints on the objectives' own variables, as in the paper's (23).
        values: F(x), by the user's own terms.
        constants: what the user adds to each objective, and F leaves out.
    """

    def __init__(
        self,
        variables: Sequence[Any],
        constraints: Sequence[Any],
        objectives: Sequence[Any] = (),
        definitions: Sequence[Any] = (),
        values: Callable[[Array], Array] = lambda x: np.zeros(0),
        constants: Any = 0.0,
    ) -> None:
        self._constants = constants
        self._constraints = list(constraints)
        self._objectives = list(objectives)
        self._definitions = list(definitions)
        self._values = values
        self.own = Layout(variables)
        every = [*variables, *(variable for c in constraints for variable in c.variables())]
        self.layout = Layout(list({variable.id: variable for variable in every}.values()))
        # What cvxpy's rules of signs show of each objective's least value.
        self.floors = np.array([0 if goal.is_nonneg() else -np.inf for goal in objectives])

    @cached_property
    def program(self) -> Program:
        with LOCK:
            constraints = [*self._constraints, *self._definitions]
            return compiled(self._objectives, constraints, self.layout.stack())

    @cached_property
    def kinks(self) -> Kinks:
        return Kinks(self.program, ~self.program.cones.is_equation)

    @cached_property
    def zeros(self) -> Kinks:
        """Where the solution of some equations is 0, only an exact 0 meets them to its own size."""
        return Kinks(self.program, np.arange(len(self.program.b)))

    @np.errstate(all="ignore")  # a value that is not finite counts as infinite
    def values(self, x: Array) -> Array:
        F = self._values(x)
        return np.where(np.isfinite(F), F, np.inf)

    def sizes_of(self, F: Array) -> Array:
        """A constant does not make a value large, but one that cancels makes it small."""
        return np.asarray(np.minimum(abs(F), abs(F + self._constants)))

    def holds_at(self, point: Array, leeway: float = 1.0, is_solved: bool = True) -> bool:
        """Whether the constraints hold at a point that has all the variables of `layout`."""
        return self._conditions.hold(self.layout.split(point), leeway, is_solved)

    def held_at(self, x: Array) -> "Model":
        """What is left to satisfy once x is fixed."""
        with LOCK:
            return Model(self.layout.variables, [*self._constraints, self.own.stack() == x])

    def domain(self) -> "Model":
        """The feasible points at which the objectives have values."""
        with LOCK:
            edges = [edge for goal in self._objectives for edge in goal.domain if edge.is_dcp()]
            return Model(self.own.variables, [*self._constraints, *self._definitions, *edges])

    @cached_property
    def _conditions(self) -> Constraints:
        with LOCK:
            return Constraints([*self._constraints, *self.layout.attributes()])
