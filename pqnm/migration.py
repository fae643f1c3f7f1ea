"""Let the pickles of formats 1 to 3 load. They name classes in modules that have gone.

Each such name gets a stand-in. Once it has its state, it turns into what `stored` makes of that.
"""

import sys
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np

from pqnm import stored
from pqnm.model.frames import Levels
from pqnm.model.problem import Problem
from pqnm.model.sets import Simplex

State = dict[str, Any]

MOVED = {
    "front": "Front",
    "function": "Component Smooth",
    "nonlinear": "Nonlinear",
    "nonsmooth": "Convex CVaR L1 Norm WorstCase",
    "problem": "Problem",
    "result": "Direction History Result",
    "sets": "Box ConvexSet Ellipsoid Polyhedron Sublevel",
    "smooth": "LeastSquares Linear Logistic Quadratic Smooth",
    "sums": "NonsmoothSum SmoothSum",
    "terms": "Maximize Sum",
}
DERIVED = {
    "inputs": "Variables",
    "_forms.body": "Body",
    "_forms.composite": "Composite",
    "_forms.cones": "Cone Form Layout",
    "_forms.region": "Kinks Region",
    "_forms.scaling": "Equilibrated Frame",
    "_forms.support": "BallSupport Support",
}


class _Moved:
    kind: type

    def __setstate__(self, state: State) -> None:
        made: Any
        if self.kind is Problem:
            made = _problem(state)
        else:
            old: Any = object.__new__(self.kind)
            vars(old).update(_defaults(self.kind.__name__, state) | state)
            made = stored.load(*stored.description(old))
        self.__dict__ = vars(made)
        self.__class__ = type(made)


class _Derived:
    """It was worked out from a problem's data, and is no longer read."""

    def __new__(cls, *_: Any) -> "_Derived":
        return super().__new__(cls)


class _Statement:
    """What the `fn` of a `Convex` or a `ConvexSet` had returned."""

    def __setstate__(self, state: State) -> None:
        self.x = state["_x"]
        self.cost = _for_todays_cvxpy(state["_value"])
        self.constraints = [_for_todays_cvxpy(limit) for limit in state["_limits"]]


class _Tree:
    """In format 3, the `fn` of a cvxpy model's `Convex` or `ConvexSet`."""

    tree: Any  # a cost, or a list of constraints, in the user's variables

    def __call__(self, x: Any) -> None:
        raise ValueError("This term is of a stored cvxpy model, and serves only that problem.")


def _defaults(kind: str, state: State) -> State:
    """For what an earlier format did not have, or kept under another name."""
    if kind == "Front":
        return {"signs": np.ones(len(state["names"])), "error": None}
    if kind == "Nonlinear":
        return {"rows_labels": state["_rows"]}
    return {}


def _problem(state: State) -> Problem:
    names = "smooth", "nonsmooth", "subject_to", "n", "names"
    arguments = {name: state[name] for name in names}
    attributes = {k: v for k, v in state.items() if k not in (*names, "m") and k[0] != "_"}
    if isinstance(state.get("model"), list):
        attributes["model"] = _with_its_cvxpy_model(arguments, state["model"])
    return Problem.restored(arguments, attributes)


def _with_its_cvxpy_model(arguments: State, variables: list[Any]) -> Any:
    """In format 3, a `model` was only a list of the user's variables, and the parts held trees."""
    from pqnm.model.cvxpy_model import CvxpyConstraints, CvxpyCost, restored

    def has_a_tree(part: Any) -> bool:
        return isinstance(getattr(part, "fn", None), _Tree)

    def migrated(term: Any) -> Any:
        if hasattr(term, "terms"):
            term.terms = tuple(map(migrated, term.terms))
        return CvxpyCost(model, costs.index(term)) if has_a_tree(term) else term

    parts = [part for term in arguments["nonsmooth"] if term for part in term.inner or [term]]
    costs = list(filter(has_a_tree, parts))
    rules = [rule for s in filter(has_a_tree, arguments["subject_to"]) for rule in s.fn.tree]
    trees = [_for_todays_cvxpy(cost.fn.tree) for cost in costs]
    model = restored(variables, variables, trees, [*map(_for_todays_cvxpy, rules)])
    arguments["nonsmooth"] = [migrated(term) for term in arguments["nonsmooth"]]
    others = [s for s in arguments["subject_to"] if not has_a_tree(s)]
    arguments["subject_to"] = [CvxpyConstraints(model), *others]
    return model


def _for_todays_cvxpy(tree: Any) -> Any:
    """The trees were stored by cvxpy 1.9, whose geometric mean had no axis."""
    from cvxpy.atoms.geo_mean import GeoMean

    from pqnm.convex.trees import nodes

    for node in nodes(tree):
        if isinstance(node, GeoMean) and not hasattr(node, "_p_orig"):
            vars(node).update(_p_orig=node.p, axis=None, keepdims=False)
    return tree


def _from_cvxpy_model(name: str, *arguments: Any) -> Any:
    from pqnm.model import cvxpy_model  # it loads cvxpy

    return getattr(cvxpy_model, name)(*arguments)


def _provide(module: str, name: str, stand_in: Any) -> None:
    module = f"pqnm.{module}"
    setattr(sys.modules.setdefault(module, ModuleType(module)), name, stand_in)


for _module, _names in MOVED.items():
    for _name in _names.split():
        _provide(_module, _name, type(_name, (_Moved,), {"kind": stored.KINDS[_name]}))
for _module, _names in DERIVED.items():
    for _name in _names.split():
        _provide(_module, _name, _Derived)
for _name in "restored", "CvxpyCost", "CvxpyConstraints":
    _provide("cvxpy_model", _name, partial(_from_cvxpy_model, _name))
_provide("sets", "Simplex", Simplex)  # it may have no state at all
_provide("_base.frames", "Levels", Levels)
_provide("_cvxpy_model", "_InX", _Tree)
_provide("_forms.stating", "Statement", _Statement)
