"""Objectives that the user writes as Python functions."""

import copy
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from pqnm.model import inputs
from pqnm.model.frames import Labels, Table, label_order, unpack
from pqnm.model.inputs import Variables
from pqnm.model.terms import SmoothTerm
from pqnm.support import evaluations
from pqnm.support.arrays import Array, dense

Function = Callable[[Array], Any]

# How the math module reports log(-1) and its kind.
DOMAIN_ERRORS = ("math domain error", "expected a positive", "expected a nonnegative")


class Smooth(SmoothTerm):
    """g(x) = fun(x), for any smooth function of a NumPy vector. It may be nonconvex.

    A point is outside the domain if a function returns NaN, infinity or a complex number there, or
    raises an `ArithmeticError` (`OverflowError`, `ZeroDivisionError`, `FloatingPointError`), a
    `LinAlgError`, or the `ValueError` of `math.log(-1)` and its kind. Such an exception counts as
    NaN, so the line search shortens its step. Every other exception reaches the caller.

    Within one solve, a function is never called twice at one point, nor outside a `Box` (except
    by "apg" with a number for omega). Values that are good to fewer digits than float64, as with
    float32 or rounded output, are noticed: the run converges as far as they allow, and says so.

    Args:
        fun: returns one number.
        grad: returns n numbers. Without it, finite differences cost about 2n calls of `fun`.
            Where the problem or the start has labels, a labelled result is matched by name.
        hess: returns an n × n matrix. Only the method "newton" needs it.
        convex: your word that the function is convex. It spares `pareto_front` its random starts.

    Raises:
        TypeError: an argument is not a function or, in a run, returns something other than numbers.
        ValueError: in a run, a function returns the wrong shape or labels.

    Warns:
        RuntimeWarning: in a run, a function that is said to be convex clearly curves downwards.

    Examples:
        >>> import math, pqnm
        >>> term = pqnm.Smooth(lambda x: x[0] - math.log(x[0]), lambda x: 1 - 1 / x)
        >>> pqnm.minimize(pqnm.Problem([term]), [5]).x.round(3)
        array([1.])
    """

    name = "Smooth"  # its place in the problem, so that errors name the objective
    order: Labels | None = None  # the variables' labels, so that labelled derivatives are matched

    def __init__(
        self,
        fun: Function,
        grad: Function | None = None,
        hess: Function | None = None,
        convex: bool = False,
    ) -> None:
        self.fun = inputs.function("fun", fun)
        self.grad = None if grad is None else inputs.function("grad", grad)
        self.hess = None if hess is None else inputs.function("hess", hess)
        self.convex = inputs.flag("convex", convex)
        self.has_gradient = grad is not None
        self.has_hessian = hess is not None

    def joined(self, name: str, variables: Variables) -> Self:
        term = super().joined(name, variables)
        term.name = name
        return term

    def labelled(self, labels: Labels | None) -> Self:
        if labels == self.order:
            return self
        term = copy.copy(self)
        term.order = labels
        return term

    def formula(self, k: str) -> str:
        return f"f_{{{k}}}(x)"

    def value(self, X: Array) -> Array:
        return self._call("fun", X, ())

    def gradient(self, X: Array) -> Array:
        if self.grad is None:
            return super().gradient(X)
        return self._call("grad", X, X.shape[1:])

    def hessian(self, x: Array) -> Array:
        H = self._call("hess", x[None], (len(x), len(x)))[0]
        return (H + H.T) / 2

    def _call(self, name: str, X: Array, shape: tuple[int, ...]) -> Array:
        """The user's function at each row, from the cache where it has been called before."""
        cache = evaluations.current()
        out = np.empty((len(X), *shape))
        key = id(getattr(self, name)), shape
        with evaluations.opened(None):  # the function may use pqnm itself
            for k, entry in enumerate(cache.entries(X)):
                if key not in entry and not cache.is_closed:
                    cache.pay(entry)
                    cache.store(entry, key, self._call_once(name, X[k], shape))
                out[k] = entry.get(key, np.nan)
        return out

    def _call_once(self, name: str, x: Array, shape: tuple[int, ...]) -> Any:
        """Outside the function's domain, the result is NaN."""
        result = called(getattr(self, name), x, f"{name} of {self.name}")
        if isinstance(result, Exception):
            self.last_error = result
            return np.nan
        if isinstance(result, float) and not shape:
            return result
        fits = type(result) is np.ndarray and result.dtype == float and result.shape == shape
        if not fits:
            result = self._fit(name, result, shape, x)
        return result.astype(float)  # a copy, since the function may reuse its array

    def _fit(self, name: str, result: Any, shape: tuple[int, ...], x: Array) -> Array:
        owner = f"{self.name}'s {name}"
        said = self._said(name)
        # With no labels to match them to, a dict's keys would be ignored.
        bare = isinstance(result, dict) and not self.order
        table = Table(result) if bare else unpack(owner, result)
        try:
            array = dense(table.values)
        except ValueError as error:
            raise ValueError(f"{said} returned rows that differ in length.") from error
        if array.dtype.kind == "c":  # Python's (-1.0) ** 0.5
            array = np.where(array.imag == 0, array.real, np.nan)
        if array.dtype.kind not in "biuf":
            raise TypeError(f"{said} must return numbers, but gave {result!r:.60}.")
        if array.squeeze().shape != tuple(size for size in shape if size > 1):
            raise ValueError(f"{said} returned shape {array.shape}, but {self._wanted(shape, x)}.")
        array = array.reshape(shape)
        return self._matched(owner, array, table) if self.order else array

    def _said(self, name: str) -> str:
        return f"{self.name}: {name}"

    def _wanted(self, shape: tuple[int, ...], x: Array) -> str:
        if shape:
            return f"x has shape {x.shape}"
        return "it must return one number. For several at once, use Problem.from_function"

    def _matched(self, owner: str, array: Array, table: Table) -> Array:
        """A derivative with its labelled axes in the variables' order."""
        assert self.order
        shape = array.shape
        n = len(self.order)
        labelled = [axis for axis in (table.rows, table.columns) if axis and len(axis) == n]
        if len(shape) == 2 and table.columns:
            finite = table._replace(values=np.nan_to_num(array))
            _, rows, columns = inputs.square(owner, finite)
            labelled = [rows, columns]
        for axis, labels in enumerate(labelled[: len(shape)]):
            array = array.take(label_order(owner, labels, self.order), axis)
        return array


class Component(Smooth):
    """Entry `index` of a function that returns `count` values. The cache shares out each call."""

    def __init__(self, fun: Function, grad: Function | None, convex: bool, index: int, count: int):
        if grad is not None:
            grad = inputs.function("jac", grad)
        super().__init__(fun, grad, None, convex)
        self.index = index
        self.count = count

    def value(self, X: Array) -> Array:
        return self._call("fun", X, (self.count,))[:, self.index]

    def gradient(self, X: Array) -> Array:
        if self.grad is None:
            return super().gradient(X)
        return self._call("grad", X, (self.count, X.shape[1]))[:, self.index]

    def _said(self, name: str) -> str:
        return "fun" if name == "fun" else "jac"

    def _wanted(self, shape: tuple[int, ...], x: Array) -> str:
        return f"it must be {shape}, for {self.count} objectives and {len(x)} variables"

    def _matched(self, owner: str, array: Array, table: Table) -> Array:
        if array.ndim == 2 and table.columns and self.order:
            return array.take(label_order("jac", table.columns, self.order), 1)
        return array


def called(function: Function, x: Array, title: str) -> Any:
    """What a user's function returns; or the error by which it says that x is not in its domain."""
    try:
        return _detached(function(x.copy()))
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        return error
    except ValueError as error:
        if not str(error).startswith(DOMAIN_ERRORS):
            error.add_note(f"Raised by {title}, with x of shape {x.shape}.")
            raise
        return error


def count_objectives(fun: Function, x: Array) -> int:
    """How many values `fun` returns, from one call at x."""
    term = Component(fun, None, False, 0, 0)
    try:
        with np.errstate(all="ignore"):  # only the shape matters here
            result = _detached(term.fun(x.copy()))
    except Exception as error:
        error.add_note(
            f"Raised by fun at {np.array2string(x, threshold=8)}, where it was called to count "
            "the objectives. Give names, and that call is not made."
        )
        raise
    count = len(result) if isinstance(result, list | tuple) else np.size(result)
    if not count:
        raise ValueError("fun returned no values, but a problem needs at least one objective.")
    term.count = count
    return len(term._fit("fun", result, (count,), x))


def _detached(result: Any) -> Any:
    """PyTorch's tensors as plain numbers, whatever graph or device they are on."""
    if isinstance(result, list | tuple):
        return [_detached(item) for item in result]
    if hasattr(result, "detach"):
        result = result.detach()
        return result.tolist() if hasattr(result, "tolist") else np.asarray(result)
    return result
