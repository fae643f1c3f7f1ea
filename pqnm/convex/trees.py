"""Check a user's cvxpy expressions and constraints, and copy them so that they cannot change."""

import copy
import threading
from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.atoms.suppfunc import SuppFuncAtom
from cvxpy.constraints import Inequality
from cvxpy.transforms.partial_optimize import PartialProblem
from scipy import sparse

from pqnm.support.definite import matrix_root

# cvxpy numbers its objects from one counter, and keeps values on its variables.
LOCK = threading.RLock()


class Copier:
    """Copies of trees with their numbers as they are now, in variables of their own.

    Attributes:
        variables: for the id of each variable that was met, the one that took its place.
        inner: the ids of those over which a `partial_optimize` minimises.
        implied: the constraints of indicators, which count as 0 in the copies.
    """

    def __init__(self, variables: dict[int, Any] | None = None) -> None:
        self.variables = dict(variables or {})
        self.inner: set[int] = set()
        self.implied: list[Any] = []
        self._copies: dict[int, tuple[Any, Any]] = {}

    def __call__(self, node: Any) -> Any:
        if id(node) not in self._copies:
            self._copies[id(node)] = node, self._copy(node)  # the node is kept, and so is its id
        return self._copies[id(node)][1]

    def _copy(self, node: Any) -> Any:
        if isinstance(node, cp.Variable):
            return self._variable(node)
        if isinstance(node, cp.Parameter | cp.Constant):
            return _constant(node)
        if isinstance(node, cp.transforms.indicator):
            self.implied += [self(constraint) for constraint in node.args]
            return cp.Constant(0)
        if isinstance(node, PartialProblem):
            return self._partial_problem(node)
        # The next four hold expressions that are not among their arguments.
        if is_perspective(node):
            recession = None if node.f_recession is None else self(node.f_recession)
            return cp.perspective(self(node.f), self(node.args[0]), recession)
        if isinstance(node, SuppFuncAtom):
            return SuppFuncAtom(self(node.args[0]), node._parent)
        if isinstance(node, cp.atoms.elementwise.power.Power) and node.p.parameters():
            return cp.power(self(node.args[0]), float(node.p.value))
        arguments = [self(argument) for argument in node.args]
        data = node.get_data() or []
        if any(isinstance(item, cp.Expression) and item.parameters() for item in data):
            data = [self(item) if isinstance(item, cp.Expression) else item for item in data]
            return type(node)(*arguments, *data)
        copied = node.copy(arguments)
        if isinstance(copied, cp.Constraint):
            copied.id = cp.lin_ops.lin_utils.get_id()
        return copied

    def _variable(self, variable: Any) -> Any:
        if variable.id not in self.variables:
            attributes = dict(variable.attributes)
            if attributes["bounds"] is not None:
                attributes["bounds"] = [_value(bound) for bound in attributes["bounds"]]
            self.variables[variable.id] = cp.Variable(variable.shape, variable.name(), **attributes)
        return self.variables[variable.id]

    def _partial_problem(self, node: Any) -> Any:
        problem = node.args[0]
        outer = {variable.id for variable in node.dont_opt_vars}
        self.inner |= {variable.id for variable in problem.variables()} - outer
        constraints = [self(constraint) for constraint in problem.constraints]
        copied = cp.Problem(self(problem.objective), constraints)
        held = [self(variable) for variable in node.dont_opt_vars]
        return PartialProblem(copied, node.opt_vars, held, node.solver or cp.CLARABEL)


def is_perspective(node: Any) -> bool:
    """Its class has another name from cvxpy 1.10 on."""
    return hasattr(node, "f_recession")


def _value(bound: Any) -> Any:
    return copy.copy(bound.value if isinstance(bound, cp.Expression) else bound)


def _constant(leaf: Any) -> Any:
    """cvxpy would drop a real part under 1e-5, such as that of a radio channel's gains."""
    value = copy.copy(leaf.value)
    constant = cp.Constant(value)
    if constant.is_imag() and abs(value.real).max() > 0:
        return cp.Constant(value.real) + 1j * cp.Constant(value.imag)
    return constant


def with_roots(node: Any) -> Any:
    """The tree with its quadratic forms as sums of squares, which is how a cone holds them.

    cvxpy's own root of a matrix drops what is small beside the rest, which depends on the units.
    """
    if not isinstance(node, cp.atoms.atom.Atom | cp.Constraint):
        return node
    arguments = [with_roots(argument) for argument in node.args]
    if isinstance(node, QuadForm) and arguments[1].is_constant() and node.is_dcp():
        Q = arguments[1].value
        if np.isrealobj(Q) and arguments[0].is_real():
            sign = -1 if Q.diagonal().sum() < 0 else 1
            return sign * cp.sum_squares(matrix_root(sign * Q) @ arguments[0])
    unchanged = all(new is old for new, old in zip(arguments, node.args, strict=True))
    return node if unchanged else node.copy(arguments)


def checked_copy(name: str, tree: Any, copier: Copier) -> Any:
    """A copy of an expression to minimise, or of a constraint, if a convex solver can take it."""
    for parameter in tree.parameters():
        if parameter.value is None:
            raise ValueError(f"{name}: the cvxpy Parameter {parameter} has no value.")
    _check_numbers(name, tree)
    if _has_integers(tree):
        raise ValueError(f"{name}: {tree!s:.200} has integer variables, so it is not convex.")
    known = len(copier.implied)
    copied = copier(tree)
    for part in [copied, *copier.implied[known:]]:
        is_convex = part.is_convex() if isinstance(part, cp.Expression) else part.is_dcp()
        if not is_convex:
            raise ValueError(f"{name}: {part!s:.200} is not convex by cvxpy's rules.{_hint(part)}")
    return copied


def _hint(tree: Any) -> str:
    if not tree.is_dgp():
        return ""
    return (
        " It is part of a geometric program, so take logarithms: with x = exp(y), a product "
        "becomes a sum, and a sum becomes cp.log_sum_exp."
    )


def _has_integers(tree: Any) -> bool:
    kinds = [v.attributes[kind] for v in tree.variables() for kind in ("boolean", "integer")]
    return any(kinds) or any(isinstance(node, cp.FiniteSet) for node in nodes(tree))


@np.errstate(all="ignore")  # a value that is not finite is reported below
def _check_numbers(name: str, tree: Any) -> None:
    """Only a side of an inequality may be infinite, where that stands for no bound."""
    parts = [(tree, np.nan)]
    if isinstance(tree, Inequality):
        parts = [(tree.args[0], -np.inf), (tree.args[1], np.inf)]
    for part, no_bound in parts:
        for data in _data(part):
            value = data.value
            entries = value.data if sparse.issparse(value) else np.asarray(value)
            bad = ~np.isfinite(entries)
            if data is part:
                bad &= entries != no_bound
            if bad.any():
                where = [int(i) for i in np.argwhere(bad)[0]]
                place = f" at {where}" if where and not sparse.issparse(value) else ""
                shown = "NaN" if np.isnan(entries[bad][0]) else entries[bad][0]
                raise ValueError(f"{name} holds {shown}{place}, but its data must be finite.")


def _data(tree: Any) -> Iterator[Any]:
    """The largest parts of a tree that hold no variable."""
    seen = set()
    waiting = [tree]
    while waiting:
        node = waiting.pop()
        if id(node) in seen:
            continue
        seen.add(id(node))
        if isinstance(node, cp.Expression) and not node.variables():
            yield node
        else:
            waiting += children(node)


def nodes(tree: Any) -> Iterator[Any]:
    """Every node of a tree, each once, in an order that depends only on its shape."""
    seen = set()
    waiting = [tree]
    while waiting:
        node = waiting.pop()
        if id(node) not in seen:
            seen.add(id(node))
            yield node
            waiting += children(node)


def children(node: Any) -> list[Any]:
    if isinstance(node, cp.Problem):
        return [node.objective, *node.constraints]
    if is_perspective(node):
        return [node.f, *node.args]
    if isinstance(node, SuppFuncAtom):
        return [*node.args, *node._parent.constraints]
    if hasattr(node, "M"):  # Huber's threshold
        return [*node.args, node.M]
    return list(node.args)
