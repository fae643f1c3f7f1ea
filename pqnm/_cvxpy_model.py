"""A user's cvxpy model as terms and sets in one vector x, which holds all of its variables."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine import wraps

from pqnm._forms.stating import LOCK, check_convex, cone_form, substituted
from pqnm.nonsmooth import Convex
from pqnm.sets import ConvexSet
from pqnm.smooth import Linear
from pqnm.terms import Sum, Term


class Model:
    def __init__(self, objectives: Any, constraints: Any) -> None:
        self.names = [*map(str, objectives)] if isinstance(objectives, Mapping) else None
        listed = _listed(objectives.values() if self.names is not None else objectives)
        if not listed:
            raise ValueError("objectives is empty, but a problem needs at least one.")
        titles = [f"objective {name!r}" for name in self.names or ()]
        titles = titles or [f"objectives[{i}]" for i in range(len(listed))]
        signs = [-1.0 if isinstance(each, cp.Maximize) else 1.0 for each in listed]
        costs = list(map(_cost, titles, listed))
        constraints = [_constraint(j, each) for j, each in enumerate(_listed(constraints))]

        found = {v.id: v for part in (*costs, *constraints) for v in part.variables()}
        if not found:
            raise ValueError("The model has no variables.")
        self.variables = [found[key] for key in sorted(found)]  # in the order of their making
        self.labels = _labels(self.variables)
        constraints += [constraint for v in self.variables for constraint in _attributes(v)]
        self.sets = [ConvexSet(_InX(constraints, self.variables))] if constraints else []
        terms = map(self._term, costs)
        self.objectives = [Sum([term], [1.0], 0.0, s) for term, s in zip(terms, signs, strict=True)]

    def _term(self, cost: Any) -> Term:
        fn = _InX(cost, self.variables)
        if not cost.is_affine():
            return Convex(fn)
        with LOCK:
            form = cone_form(x := cp.Variable(len(self.labels)), fn(x), [])
        return Linear(form.cost, form.constant) if len(form.cost) == form.n else Convex(fn)


@dataclass(eq=False)
class _InX:
    """An expression or a list of constraints, as a function of x. Unlike a lambda, it pickles."""

    tree: Any
    variables: list[Any]

    def __call__(self, x: Any) -> Any:
        parts = {}
        for v, place in places(self.variables):
            part = x[place] if v.size < x.size else x
            part = part if part.shape == v.shape else cp.reshape(part, v.shape, order="C")
            # cvxpy's rules of convexity read these attributes. `_attributes` enforces them.
            part = wraps.psd_wrap(part) if v.attributes["PSD"] else part
            part = wraps.symmetric_wrap(part) if v.ndim == 2 and v.is_symmetric() else part
            part = wraps.nonneg_wrap(part) if v.is_nonneg() else part
            parts[id(v)] = -wraps.nonneg_wrap(-part) if v.is_nonpos() else part
        if isinstance(self.tree, list):
            return [substituted(constraint, parts) for constraint in self.tree]
        return substituted(self.tree, parts)


def places(variables: list[Any]) -> list[tuple[Any, slice]]:
    """Each variable, and where x holds its entries, row by row."""
    ends = accumulate(v.size for v in variables)
    return [(v, slice(end - v.size, end)) for v, end in zip(variables, ends, strict=True)]


def _listed(items: Any) -> list[Any]:
    alone = isinstance(items, cp.Expression | cp.Constraint | cp.Minimize | cp.Maximize)
    return [] if items is None else [items] if alone or not np.iterable(items) else list(items)


def _cost(title: str, objective: Any) -> Any:
    """What is to be minimised, with its numbers as they are now."""
    if isinstance(objective, cp.Minimize | cp.Maximize):
        objective = -objective.expr if isinstance(objective, cp.Maximize) else objective.expr
    if not isinstance(objective, cp.Expression):
        raise TypeError(f"{title} must be a cvxpy expression, but it is {objective!r:.60}.")
    if objective.size != 1:
        raise ValueError(f"{title} must be a scalar, but it has shape {objective.shape}.")
    return cp.sum(_fixed(title, objective))


def _constraint(j: int, constraint: Any) -> Any:
    title = f"constraints[{j}]"
    if not isinstance(constraint, cp.Constraint):
        raise TypeError(f"{title} must be a cvxpy constraint, but it is {constraint!r:.60}.")
    return _fixed(title, constraint)


def _fixed(title: str, tree: Any) -> Any:
    check_convex(title, tree)
    for v in tree.variables():
        if v.is_complex():
            raise ValueError(f"{title}: {v} is complex. Give it a real and an imaginary variable.")
    return substituted(tree, {})


def _attributes(v: Any) -> list[Any]:
    """A variable's attributes, as constraints."""
    constraints = [substituted(bound, {}) for bound in v.domain]  # signs, bounds and definiteness
    if v.ndim == 2 and v.is_symmetric() and v.size > 1:
        constraints.append(cp.upper_tri(v) == cp.upper_tri(v.T))
    if v.attributes["diag"] or v.attributes["sparsity"]:
        zero = np.ones(v.shape, dtype=bool)
        zero[np.diag_indices(len(zero)) if v.attributes["diag"] else tuple(v.sparse_idx)] = False
        constraints += [v[zero] == 0] if zero.any() else []
    return constraints


def _labels(variables: list[Any]) -> tuple[str, ...]:
    labels, seen = [], list[str]()
    for v in variables:
        seen.append(name := v.name())
        name += f" ({seen.count(name)})" * (seen.count(name) > 1)
        labels += [name + (str(list(index)) if index else "") for index in np.ndindex(v.shape)]
    return tuple(labels)
