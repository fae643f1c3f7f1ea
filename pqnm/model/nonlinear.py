"""SciPy's `NonlinearConstraint` among a problem's sets. It need not be convex."""

from typing import Any, Self

import numpy as np

from pqnm.model import inputs
from pqnm.model.frames import Labels, Table, label_order, unpack
from pqnm.model.function import Function, called
from pqnm.model.inputs import Variables
from pqnm.model.sets import Set, first_empty
from pqnm.support import evaluations
from pqnm.support.arrays import Array, dense


class Nonlinear(Set):
    """lb ≤ fun(x) ≤ ub. It adds nothing to the convex region, so only a simulation can take it."""

    name = "NonlinearConstraint"  # its place in the problem
    is_a_function = True

    def __init__(self, fun: Function, lb: Any, ub: Any, jac: Function | None = None) -> None:
        self.fun = inputs.function("NonlinearConstraint: fun", fun)
        self.jac = jac if callable(jac) else None  # SciPy names a kind of differences by a string
        self.lb, self.rows_labels = _side("lb", lb, None)
        self.ub, self.rows_labels = _side("ub", ub, self.rows_labels)
        self._order: Labels | None = None
        if 1 not in (self.lb.size, self.ub.size) and self.lb.size != self.ub.size:
            raise ValueError(
                f"NonlinearConstraint: lb has {self.lb.size} entries, but ub has {self.ub.size}."
            )
        lb, ub = np.broadcast_arrays(self.lb, self.ub)
        j = first_empty(lb, ub)
        if j is not None:
            raise ValueError(
                f"NonlinearConstraint is empty: lb[{j}] is {lb[j]:g} and ub[{j}] is {ub[j]:g}."
            )

    def joined(self, name: str, variables: Variables) -> Self:
        part = super().joined(name, variables)
        part.name = name
        part._order = variables.labels
        return part

    def values(self, x: Array) -> Array:
        """NaN outside the function's domain."""
        return self._call("fun", x).ravel()

    def slopes(self, x: Array, size: int) -> Array:
        slopes = self._call("jac", x)
        if slopes.ndim == 0 and np.isnan(slopes):
            return np.full((size, len(x)), np.nan)
        if slopes.squeeze().shape != np.empty((size, len(x))).squeeze().shape:
            raise ValueError(
                f"{self.name}: jac returned shape {slopes.shape}, but it must be {size, len(x)}."
            )
        return slopes.reshape(size, len(x))

    def sides(self, size: int) -> Array:
        """lb and ub, for a function with so many values."""
        for name, side in ("lb", self.lb), ("ub", self.ub):
            if side.size not in (1, size):
                raise ValueError(
                    f"{self.name}: fun returned {size} values, but {name} has {side.size}."
                )
        return np.array([np.broadcast_to(side, size) for side in (self.lb, self.ub)])

    def check_size(self, size: int, earlier: int) -> None:
        if size != earlier:
            raise ValueError(f"{self.name}: fun returned {size} values, but earlier {earlier}.")

    def _call(self, name: str, x: Array) -> Array:
        with evaluations.opened(None):  # the function may use pqnm itself
            result = called(getattr(self, name), x, f"{name} of {self.name}")
        if isinstance(result, Exception):
            return np.array(np.nan)
        array = self._by_label(name, unpack(f"{self.name}'s {name}", result))
        if array.dtype.kind == "c":
            array = np.where(array.imag == 0, array.real, np.nan)
        if array.dtype.kind not in "iuf":
            raise TypeError(f"{self.name}: {name} must return numbers, but gave {result!r:.60}.")
        return array.astype(float)

    def _by_label(self, name: str, table: Table) -> Array:
        """Labelled values go in the order of the sides, and labelled slopes in the variables'."""
        array = dense(table.values)
        title = f"{self.name}'s {name}"
        rows = table.rows
        columns = table.columns
        if array.ndim == 1:
            labels = rows or columns
            rows = labels if name == "fun" else None
            columns = None if name == "fun" else labels
        if rows and self.rows_labels:
            array = array.take(label_order(title, rows, self.rows_labels), 0)
        if columns and self._order:
            array = array.take(label_order(title, columns, self._order), -1)
        return array

    def formula(self, k: str) -> str:
        return rf"l_{{{k}}}\le c_{{{k}}}(x)\le u_{{{k}}}"

    def __repr__(self) -> str:
        return f"NonlinearConstraint({getattr(self.fun, '__name__', 'fun')}, {self.lb}, {self.ub})"


def _side(name: str, value: Any, rows: Labels | None) -> tuple[Array, Labels | None]:
    """lb or ub, in the order of the labels so far; and those labels."""
    title = f"NonlinearConstraint: {name}"
    side, labels = inputs.vector(title, value, infinite=True)
    if labels and rows:
        return side[label_order(title, labels, rows)], rows
    return side.ravel(), rows or labels
