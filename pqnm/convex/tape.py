"""The values of cvxpy expressions, worked out by cvxpy's own atoms, but without setting variables.

So threads may share a model, and a part that many expressions hold is worked out once.
"""

from collections.abc import Callable, Sequence
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.suppfunc import SuppFuncAtom
from cvxpy.constraints import Inequality
from cvxpy.transforms.partial_optimize import PartialProblem

from pqnm.convex.trees import LOCK, is_perspective
from pqnm.support.arrays import Array, dense

NUDGE = 1e-8  # of its arguments' sizes: the move that shows how sensitive a curved atom is

Values = dict[int, Array]  # for each variable's id
Operation = Callable[[list[Any]], Any]


class Step(NamedTuple):
    place: int
    operation: Operation
    arguments: list[int]
    on_sizes: Operation | None  # for a linear atom, the size of its terms from its arguments'


class Tape:
    """The nodes of some trees, in an order in which they can be worked out.

    An argument that lies just outside its atom's domain counts as on its edge. `domain` has the
    constraints that say how far outside it is.
    """

    def __init__(self, trees: Sequence[Any]) -> None:
        self.domain: list[Any] = []
        self._start: list[Any] = []  # the constants, with None in the places of all else
        self._variables: dict[int, int] = {}
        self._steps: list[Step] = []
        self._places: dict[int, int] = {}
        self._outputs = [self._place(tree) for tree in trees]
        self._start_sizes = [None if value is None else abs(value) for value in self._start]

    def values(self, variables: Values) -> list[Array]:
        every = self._run(variables)
        return [dense(every[place]) for place in self._outputs]

    @np.errstate(all="ignore")
    def values_and_sizes(self, variables: Values, sizes: Values) -> list[tuple[Array, Array]]:
        """Each value, with the size of its terms before they cancel, from the variables' sizes."""
        every = self._run(variables)
        size = self._begin(self._start_sizes, sizes)
        for step in self._steps:
            if step.on_sizes is not None:
                size[step.place] = abs(_apply(step.on_sizes, [size[k] for k in step.arguments]))
            else:
                size[step.place] = self._curved_size(step, every, size)
        return [(dense(every[place]), dense(size[place])) for place in self._outputs]

    def _curved_size(self, step: Step, every: list[Any], size: list[Any]) -> Array:
        nudged = []
        for k in step.arguments:
            is_constant = self._start[k] is not None
            outwards = np.where(np.real(every[k]) < 0, -NUDGE, NUDGE) if not is_constant else 0
            nudged.append(every[k] if is_constant else every[k] + outwards * size[k])
        change = abs(_apply(step.operation, nudged) - every[step.place])
        return np.asarray(np.nan_to_num(abs(every[step.place]) + change / NUDGE, posinf=0))

    @np.errstate(all="ignore")  # whoever asks tests for values that are not finite
    def _run(self, variables: Values) -> list[Any]:
        every = self._begin(self._start, variables)
        for step in self._steps:
            every[step.place] = _apply(step.operation, [every[k] for k in step.arguments])
        return every

    def _begin(self, constants: list[Any], variables: Values) -> list[Any]:
        every = list(constants)
        for key, place in self._variables.items():
            every[place] = variables[key]
        return every

    def _place(self, node: Any) -> int:
        if id(node) in self._places:
            return self._places[id(node)]
        constant = None
        if isinstance(node, cp.Variable):
            self._variables[node.id] = len(self._start)
        elif not node.variables():
            constant = node.value
        else:
            operation, parts = self._operation(node)
            arguments = [self._place(part) for part in parts]
            self._steps.append(Step(len(self._start), operation, arguments, _on_sizes(node)))
        self._places[id(node)] = len(self._start)
        self._start.append(constant)
        return self._places[id(node)]

    def _operation(self, node: Any) -> tuple[Operation, list[Any]]:
        """How a node is worked out, and from which others."""
        if isinstance(node, PartialProblem):
            return partial(_by_solving, node, node.dont_opt_vars), node.dont_opt_vars
        if isinstance(node, SuppFuncAtom):
            return partial(_by_solving, node, node.variables()), node.variables()
        if is_perspective(node):
            return _Perspective(node), node.args
        if isinstance(node, AffAtom):
            return node.numeric, node.args
        domain = node._domain()
        self.domain += domain
        floors = {id(c.args[1]): c.args[0] for c in domain if isinstance(c, Inequality)}
        edges = [floors[id(part)].value if id(part) in floors else None for part in node.args]
        return partial(_within_the_domain, node, edges), node.args


def _on_sizes(node: Any) -> Operation | None:
    if isinstance(node, cp.imag):  # a size is real
        return itemgetter(0)
    return node.numeric if isinstance(node, AffAtom) else None


def _apply(operation: Operation, arguments: list[Any]) -> Array:
    result = operation(arguments)
    return result if type(result) is np.ndarray else dense(result)


def _within_the_domain(atom: Any, edges: list[Any], arguments: list[Any]) -> Any:
    pairs = zip(arguments, edges, strict=True)
    inside = [value if edge is None else np.maximum(dense(value), edge) for value, edge in pairs]
    try:
        return atom.numeric(inside)
    except np.linalg.LinAlgError:  # a matrix that had to be definite is not
        return np.full(atom.shape, np.nan)


def _by_solving(node: Any, variables: list[Any], values: list[Any]) -> Any:
    with LOCK:
        for variable, value in zip(variables, values, strict=True):
            variable.save_value(value)
        try:
            return node.value
        except cp.SolverError:
            return np.nan


class _Perspective:
    """s·f(x/s). cvxpy's own formula sets the variables, and takes any s below 1e-8 for 0."""

    def __init__(self, node: Any) -> None:
        self.keys = [variable.id for variable in node.args[1:]]
        self.f = Tape([node.f])
        self.recession = None if node.f_recession is None else Tape([node.f_recession])

    def __call__(self, arguments: list[Any]) -> Any:
        s = arguments[0].item()
        x = dict(zip(self.keys, arguments[1:], strict=True))
        if s > 0:
            return s * self.f.values({key: value / s for key, value in x.items()})[0]
        if self.recession is not None:
            return self.recession.values(x)[0]
        return np.nan if any(value.any() for value in x.values()) else 0.0
