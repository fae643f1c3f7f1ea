"""A user's cvxpy model as the terms and the set of a `Problem`. Importing this loads cvxpy.

The model keeps its own variables, and x is only a way to list their values.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from pqnm import stored
from pqnm.convex.feasibility import Constraints
from pqnm.convex.layout import Layout
from pqnm.convex.tape import Tape
from pqnm.convex.trees import LOCK, Copier, checked_copy, with_roots
from pqnm.model.nonsmooth import NonsmoothTerm
from pqnm.model.sets import Set
from pqnm.support.arrays import Array


class CvxpyModel:
    """Copies of some costs and constraints, with their numbers as they were when it was made.

    Attributes:
        variables: the user's own, in the order of their making. Only `assign` touches them.
        layout: of their copies in x.
    """

    def __init__(
        self, variables: Sequence[Any], copies: Sequence[Any], costs: Any, constraints: Any
    ) -> None:
        self.variables = list(variables)
        self.layout = Layout(copies)
        self.costs = list(costs)
        self.constraints = list(constraints)
        self.x = self.layout.stack()

    @classmethod
    def of(cls, costs: Mapping[str, Any], constraints: Mapping[str, Any]) -> "CvxpyModel":
        """From the user's trees, each under the name that an error calls it by."""
        with LOCK:
            copier = Copier()
            scalars = [cp.sum(checked_copy(name, cost, copier)) for name, cost in costs.items()]
            rules = [checked_copy(name, rule, copier) for name, rule in constraints.items()]
            trees = [*costs.values(), *constraints.values()]
            found = {v.id: v for tree in trees for v in tree.variables()}
            keys = sorted(found.keys() - copier.inner)
            if not keys:
                raise ValueError("The model has no variables.")
            copies = [copier.variables[key] for key in keys]
            rules = [with_roots(rule) for rule in [*rules, *copier.implied]]
            return cls([found[key] for key in keys], copies, scalars, rules)

    @property
    def copies(self) -> list[Any]:
        return list(self.layout.variables)

    def __reduce__(self) -> tuple[Any, ...]:
        return stored.reduced(self)

    def assign(self, x: Array) -> None:
        values = self.layout.split(x.copy()).values()
        for variable, value in zip(self.variables, values, strict=True):
            variable.save_value(value)

    def tied_to(self, x: Any) -> list[Any]:
        """The constraints that make any cvxpy vector stand for the model's variables."""
        return [] if x is self.x else [x == self.x]


def restored(variables: Any, copies: Any, costs: Any, constraints: Any) -> CvxpyModel:
    """A stored model, in new variables: cvxpy may have given their old ids to others."""
    with LOCK:
        copier = Copier()
        return CvxpyModel(variables, *([*map(copier, own)] for own in (copies, costs, constraints)))


class CvxpyCost(NonsmoothTerm):
    """One of a model's costs. It is infinite outside its domain."""

    def __init__(self, model: CvxpyModel, index: int) -> None:
        self.model = model
        self.index = index
        self.n = model.layout.size

    def __reduce__(self) -> tuple[Any, ...]:
        return stored.reduced(self)

    def value(self, X: Array) -> Array:
        return np.array([self._value_at(self.model.layout.split(x)) for x in X])

    def _value_at(self, variables: dict[int, Array]) -> float:
        if self._tape.domain and not self._edges.hold(variables):
            return np.inf
        return float(self._tape.values(variables)[0].real.item())

    def expression(self, x: Any) -> tuple[Any, list[Any]]:
        return self.model.costs[self.index], self.model.tied_to(x)

    def trees(self, n: int) -> list[Any]:
        return [self.model.x, self.model.costs[self.index]]

    @property
    def has_domain(self) -> bool:  # type: ignore[override]
        return bool(self._tape.domain)

    @cached_property
    def _tape(self) -> Tape:
        with LOCK:
            return Tape([self.model.costs[self.index]])

    @cached_property
    def _edges(self) -> Constraints:
        with LOCK:
            return Constraints(self._tape.domain)

    def formula(self, k: str) -> str:
        return f"f_{{{k}}}(x)"


class CvxpyConstraints(Set):
    """The x that meet a model's constraints, and the attributes of its variables."""

    curved = True

    def __init__(self, model: CvxpyModel) -> None:
        self.model = model
        self.n = model.layout.size

    def __reduce__(self) -> tuple[Any, ...]:
        return stored.reduced(self)

    def constraints(self, x: Any) -> list[Any]:
        return [*self.model.constraints, *self.model.tied_to(x)]

    stated = constraints

    def trees(self, n: int) -> list[Any]:
        return [self.model.x, *self.model.constraints]

    def formula(self, k: str) -> str:
        return rf"x\in C_{{{k}}}"


def read_objectives(objectives: Any) -> tuple[dict[str, Any], list[float]]:
    """Each cost to minimise, by its title; and −1 for those that the user raises."""
    if isinstance(objectives, Mapping):
        titled = {f"objective {str(name)!r}": goal for name, goal in objectives.items()}
    else:
        titled = {f"objectives[{i}]": goal for i, goal in enumerate(_listed(objectives))}
    if not titled:
        raise ValueError("objectives is empty, but a problem needs at least one.")
    costs = {title: _cost(title, goal) for title, goal in titled.items()}
    return costs, [-1.0 if isinstance(goal, cp.Maximize) else 1.0 for goal in titled.values()]


def _cost(title: str, goal: Any) -> Any:
    if isinstance(goal, cp.Minimize | cp.Maximize):
        goal = -goal.expr if isinstance(goal, cp.Maximize) else goal.expr
    if not isinstance(goal, cp.Expression):
        raise TypeError(f"{title} must be a cvxpy expression, but it is {goal!r:.60}.")
    if goal.size != 1:
        raise ValueError(f"{title} must be a scalar, but it has shape {goal.shape}.")
    if goal.is_complex():
        raise ValueError(f"{title} must be real, but it is complex. Take cp.real or cp.abs of it.")
    return goal


def read_constraints(constraints: Any) -> dict[str, Any]:
    """Each by its title. As in cvxpy, True always holds, and False never does."""
    titled = {}
    for j, constraint in enumerate(_listed(constraints)):
        title = f"constraints[{j}]"
        if isinstance(constraint, cp.Constraint):
            titled[title] = constraint
        elif not isinstance(constraint, bool | np.bool_):
            raise TypeError(f"{title} must be a cvxpy constraint, but it is {constraint!r:.60}.")
        elif not constraint:
            raise ValueError(f"The model is infeasible: {title} is False.")
    return titled


def _listed(items: Any) -> list[Any]:
    if items is None:
        return []
    is_one = isinstance(items, cp.Expression | cp.Constraint | cp.Minimize | cp.Maximize)
    return [items] if is_one or not np.iterable(items) else list(items)
