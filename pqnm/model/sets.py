"""Convex sets, which serve as feasible sets (§5.1) and as uncertainty sets (§5.2)."""

import operator
import sys
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np
from scipy import sparse

from pqnm.model import inputs, latex
from pqnm.model.frames import unpack
from pqnm.model.inputs import Part, Variables
from pqnm.model.kinks import inverse
from pqnm.support.arrays import Array

# The kernel holds rows dense, and takes them one at a time. A sparse matrix with more entries and
# more rows than these stays sparse, and goes to a cone solver.
MOST_ENTRIES = 4 * 10**6
MOST_ROWS = 50


class Set(Part):
    """The base of the convex sets, for `subject_to` and `WorstCase`. A new set is one subclass.

    A polyhedral set gives `bounds`, `rows` or both, which the compiled kernel can take. Any other
    sets `curved` and gives `constraints`.

    Examples:
        >>> import cvxpy as cp, pqnm
        >>> class Disc(pqnm.Set):
        ...     curved = True
        ...     def constraints(self, x):
        ...         return [cp.norm(x) <= 5]
        >>> pqnm.minimize(pqnm.Problem([pqnm.Linear([3, 4])], None, Disc()), [0, 0]).x.round(3)
        array([-3., -4.])
    """

    curved = False
    is_a_function = False  # as SciPy's `NonlinearConstraint` is

    def bounds(self) -> tuple[Any, Any]:
        """lower ≤ x ≤ upper"""
        return -np.inf, np.inf

    def rows(self, n: int) -> tuple[Array, Array, Array]:
        """K, lower and upper, with lower ≤ Kx ≤ upper."""
        return np.zeros((0, n)), np.zeros(0), np.zeros(0)

    def constraints(self, x: Any) -> Any:
        """cvxpy constraints that put x in a curved set."""
        raise NotImplementedError

    def stated(self, x: Any) -> list[Any]:
        """All of the set's conditions, as cvxpy constraints on x."""
        lower, upper = (np.broadcast_to(bound, x.size) for bound in self.bounds())
        K, least, most = self.rows(x.size)
        conditions = _between(lower, x, upper)
        if len(K):
            conditions += _between(least, K @ x, most)
        if self.curved:
            _, curved_conditions = self._statement(x.size).at(x)
            conditions += curved_conditions
        return conditions

    def trees(self, n: int) -> list[Any]:
        is_in_cvxpy = self.curved and type(self).constraints is not Set.constraints
        return self._statement(n).trees if is_in_cvxpy else []

    def _statement(self, n: int) -> Any:
        """`constraints` is read once for each problem."""
        from pqnm.model.statement import Statement  # it loads cvxpy

        if n not in self._statements:
            statement = Statement.of(type(self).__name__, lambda x: (0, self.constraints(x)), n)
            self._statements.setdefault(n, statement)
        return self._statements[n]

    def joined(self, name: str, variables: Variables) -> Self:
        part = super().joined(name, variables)
        if not variables.is_restored:
            part._statements = {}
        return part

    def formula(self, k: str) -> str:
        return rf"x\in{latex.words(type(self).__name__)}_{{{k}}}"

    @cached_property
    def _statements(self) -> dict[int, Any]:
        return {}


def _between(lower: Array, t: Any, upper: Array) -> list[Any]:
    """lower ≤ t ≤ upper in cvxpy, for the entries that have such a bound."""
    is_fixed = lower == upper
    sides = [
        (is_fixed, operator.eq, upper),
        (~is_fixed & (lower > -np.inf), operator.ge, lower),
        (~is_fixed & (upper < np.inf), operator.le, upper),
    ]
    conditions = []
    for rows, relation, bound in sides:
        if rows.any():
            entries = t if rows.all() else t[np.flatnonzero(rows)]
            conditions.append(relation(entries, bound[rows]))
    return conditions


def first_empty(lower: Array, upper: Array) -> int | None:
    """The first entry at which no number lies between the bounds, if there is one."""
    empty = np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf))
    return int(empty[0]) if len(empty) else None


class Box(Set):
    """lower ≤ x ≤ upper

    Args:
        lower: a number, or one for each variable. None or -inf is no bound.
        upper: likewise, with None or inf for no bound. It may equal `lower`.

    Raises:
        ValueError: if a lower bound exceeds its upper one, or a bound is NaN.

    Examples:
        >>> import pqnm
        >>> box = pqnm.Box([0, None], [None, 1])
        >>> pqnm.minimize(pqnm.Problem([pqnm.Linear([1, -1])], subject_to=box), [3, 0]).x
        array([0., 1.])
    """

    def __init__(self, lower: Any, upper: Any) -> None:
        self.lower = self._keep_vector("lower", _filled(lower, -np.inf), infinite=True)
        self.upper = self._keep_vector("upper", _filled(upper, np.inf), infinite=True)
        low, high = np.broadcast_arrays(np.atleast_1d(self.lower), self.upper)
        j = first_empty(low, high)
        if j is not None:
            where = f"[{j}]" if self.n else ""
            raise ValueError(
                f"The Box is empty: lower{where} is {low[j]:g} and upper{where} is {high[j]:g}."
            )

    def bounds(self) -> tuple[Any, Any]:
        return self.lower, self.upper

    def formula(self, k: str) -> str:
        low = latex.symbol(r"\ell", k, self.lower)
        high = latex.symbol("h", k, self.upper)
        return rf"{low}\le x\le {high}".removeprefix(r"-\infty\le ").removesuffix(r"\le \infty")


class Simplex(Set):
    """x ≥ 0 and Σx = 1, for any number of variables.

    Examples:
        >>> import pqnm
        >>> problem = pqnm.Problem([pqnm.Quadratic([[3, 0], [0, 1]])], subject_to=pqnm.Simplex())
        >>> pqnm.minimize(problem, [1, 0]).x.round(4)
        array([0.25, 0.75])
    """

    def bounds(self) -> tuple[Any, Any]:
        return 0.0, np.inf

    def rows(self, n: int) -> tuple[Array, Array, Array]:
        return np.ones((1, n)), np.ones(1), np.ones(1)

    def formula(self, k: str) -> str:
        return r"x\ge0,\ \mathbf{1}^\top x=1"


class Polyhedron(Set):
    """Ax ≤ b and A_eq·x = b_eq

    Args:
        A: a matrix with a row for each inequality, dense or sparse. A large sparse one stays
            sparse.
        b: a number, or one for each row of A.
        A_eq: a matrix with a row for each equation.
        b_eq: a number, or one for each row of A_eq.

    Raises:
        ValueError: if a matrix comes without its right-hand side, their sizes differ, or an entry
            is not finite. `Problem` and `WorstCase` refuse a polyhedron that is empty.

    Examples:
        >>> import pqnm
        >>> beyond = pqnm.Polyhedron([[-1, -1]], [-2])  # x₁ + x₂ ≥ 2
        >>> problem = pqnm.Problem([pqnm.Quadratic([[1, 0], [0, 1]])], subject_to=beyond)
        >>> pqnm.minimize(problem, [5, 0]).x.round(4)
        array([1., 1.])
    """

    def __init__(self, A: Any = None, b: Any = None, A_eq: Any = None, b_eq: Any = None) -> None:
        if all(argument is None for argument in (A, b, A_eq, b_eq)):
            raise ValueError("A Polyhedron needs A and b, or A_eq and b_eq.")
        self.A, self.b = self._keep_system("A", A, "b", b)
        self.A_eq, self.b_eq = self._keep_system("A_eq", A_eq, "b_eq", b_eq)

    def _keep_system(self, left: str, A: Any, right: str, b: Any) -> tuple[Any, Array]:
        if (A is None) != (b is None):
            raise ValueError(f"{left} and {right} go together, but only one was given.")
        if A is None:
            return None, np.zeros(0)
        array, rows, columns = inputs.matrix(left, A, keep_sparse=True)
        count, n = array.shape
        if sparse.issparse(array) and (count * n <= MOST_ENTRIES or count <= MOST_ROWS):
            array = array.toarray()
        self.curved |= sparse.issparse(array)  # so that the kernel does not take it
        b = inputs.per_row(right, b, left, count, rows)
        return self._keep(left, array, columns, axis=1), b

    def rows(self, n: int) -> tuple[Array, Array, Array]:
        if self.curved:
            return super().rows(n)
        K = np.vstack([A for A in (self.A, self.A_eq) if A is not None])
        lower = np.append(np.full(len(self.b), -np.inf), self.b_eq)
        upper = np.append(self.b, self.b_eq)
        return K, lower, upper

    def stated(self, x: Any) -> list[Any]:
        conditions = []
        if len(self.b):
            conditions.append(self.A @ x <= self.b)
        if len(self.b_eq):
            conditions.append(self.A_eq @ x == self.b_eq)
        return conditions

    def formula(self, k: str) -> str:
        systems = []
        if len(self.b):
            systems.append(rf"A_{{{k}}}x\le " + latex.symbol("b", k, self.b))
        if len(self.b_eq):
            systems.append(f"E_{{{k}}}x=" + latex.symbol("e", k, self.b_eq))
        return r",\ ".join(systems)


class Ellipsoid(Set):
    """center + shape·v with ‖v‖ ≤ 1

    Args:
        shape: a ball's radius, a vector of semi-axes, or a matrix with a row for each variable.
        center: a number, or one for each variable.

    Raises:
        ValueError: if a radius is negative, an entry is not finite, or the sizes differ.

    Examples:
        >>> import pqnm
        >>> problem = pqnm.Problem([pqnm.Linear([3, 4])], subject_to=pqnm.Ellipsoid(1))
        >>> pqnm.minimize(problem, [0, 0]).x.round(4)
        array([-0.6, -0.8])
    """

    curved = True

    def __init__(self, shape: Any, center: Any = 0) -> None:
        table = unpack("shape", shape)
        array = inputs.real("shape", table)
        if array.ndim > 2 or array.size == 0:
            raise ValueError(f"shape must be a matrix, but it has shape {array.shape}.")
        if array.ndim < 2 and np.any(array < 0):
            raise ValueError(f"shape must not be a negative radius, but it is {array.min():g}.")
        rows = table.rows
        columns = table.columns
        if array.ndim == 2 and not rows and array.shape[0] == array.shape[1]:
            _, rows, columns = inputs.square("shape", table)  # as in polars, which has no index
        self.shape = self._keep("shape", array, rows)
        if rows and columns and set(rows) == set(columns):  # the same set, but the same bits too
            self.shape = self._keep("shape", self.shape, columns, axis=1)
        self.center = self._keep_vector("center", center)

    def matrix(self, n: int) -> Any:
        return self.shape if self.shape.ndim == 2 else sparse.diags_array(np.zeros(n) + self.shape)

    def stated(self, x: Any) -> list[Any]:
        import cvxpy as cp

        if self.shape.ndim < 2 and self.shape.all():
            return [cp.norm((x - self.center) / self.shape) <= 1]
        shape = self.matrix(x.size)
        is_square = self.shape.shape == (x.size, x.size)
        to_the_ball = inverse(shape) if is_square else None
        if to_the_ball is not None:
            return [cp.norm(to_the_ball @ (x - self.center)) <= 1]
        v = cp.Variable(shape.shape[1])
        return [x - self.center == shape @ v, cp.norm(v) <= 1]

    def formula(self, k: str) -> str:
        center = f"{latex.symbol('c', k, self.center)}+" if self.center.any() else ""
        shape = f"S_{{{k}}}" if self.shape.ndim == 2 else latex.symbol("S", k, self.shape)
        return rf"x={center}{shape}\,v,\ \lVert v\rVert_2\le1"


class ConvexSet(Set):
    """The x that satisfy `fn(x)`.

    Args:
        fn: takes a cvxpy vector, and gives a convex constraint or a list of them. They may have
            variables of their own. Each `Problem` calls it once, as soon as it knows n.

    Raises:
        TypeError: if `fn` is not a function. `Problem` refuses one that gives anything but
            convex constraints.

    Examples:
        >>> import cvxpy as cp, pqnm
        >>> disc = pqnm.ConvexSet(lambda x: [cp.norm(x) <= 5])
        >>> pqnm.minimize(pqnm.Problem([pqnm.Linear([3, 4])], subject_to=disc), [0, 0]).x.round(3)
        array([-3., -4.])
    """

    curved = True

    def __init__(self, fn: Callable[[Any], Any]) -> None:
        self.fn = inputs.function("fn", fn, "a cvxpy vector")

    def constraints(self, x: Any) -> Any:
        return self.fn(x)


class Sublevel(Set):
    """term ≤ bound, as `<=` and `>=` on terms give it. `term` is a convex `Sum`."""

    _name = "term"  # its place in the problem, for errors

    def __init__(self, term: Any, bound: float) -> None:
        self.admit("term", term.n, term.labels)
        self.term = term
        self.bound = bound
        self.curved = not all(part.affine for _, part in term.pairs)

    @property
    def inner(self) -> Sequence[Part]:
        return (self.term,)

    def joined(self, name: str, variables: Variables) -> Self:
        part = super().joined(name, variables)
        part.term = self.term.joined(name, variables)
        part._name = name
        return part

    def rows(self, n: int) -> tuple[Array, Array, Array]:
        if self.curved:
            return super().rows(n)
        origin = np.zeros((1, n))
        row = np.zeros((1, n))
        room = self.bound
        for factor, term in self.term.pairs:
            row += factor * term.gradient(origin)
            room -= factor * (term.value(origin)[0] + term.c)
        return row, np.array([-np.inf]), np.array([room])

    def stated(self, x: Any) -> list[Any]:
        from pqnm.convex.trees import with_roots

        total: Any = 0
        conditions = []
        for factor, term in self._sized(x.size):
            value, own = term.expression(x)
            total = total + factor * (value + getattr(term, "c", 0))
            conditions += own
        return [with_roots(total <= self.bound), *conditions] if self.term.pairs else []

    def _sized(self, n: int) -> list[tuple[float, Any]]:
        return [(factor, term.sized(self._name, n)) for factor, term in self.term.pairs]

    def __bool__(self) -> NoReturn:
        raise TypeError(
            f"{self} is a set, not True or False. For a <= term <= b, Python would keep only one "
            "side: write the list [term >= a, term <= b]."
        )

    def _as_typed(self) -> tuple[Any, bool, float]:
        """The term, whether it is bounded from below, and the bound."""
        below = not self.curved and self.term.factors[0] < 0
        if below:
            return -self.term, True, 0 - self.bound
        return self.term, False, self.bound

    def formula(self, k: str) -> str:
        term, below, bound = self._as_typed()
        return term.formula(k) + (r"\ge " if below else r"\le ") + latex.number(bound)

    def __repr__(self) -> str:
        term, below, bound = self._as_typed()
        return f"{term} {'>=' if below else '<='} {bound:g}"


def _filled(bound: Any, infinity: float) -> Any:
    """The bound with its None entries made infinite, and its labels kept."""
    if isinstance(bound, np.ndarray) and bound.dtype == object:
        bound = bound.tolist()
    if isinstance(bound, list | tuple):
        return [_filled(entry, infinity) for entry in bound]
    if hasattr(bound, "map") and getattr(bound, "dtype", None) == np.dtype(object):
        return bound.map(lambda entry: _filled(entry, infinity))
    return infinity if bound is None else bound


def set_list(name: str, value: Any) -> list[Set]:
    """One set or several, with SciPy's turned into ours."""
    if isinstance(value, list | tuple):
        return [found for item in value for found in set_list(name, item)]
    if value is None:
        return []
    if isinstance(value, Set):
        return [value]
    return [_from_scipy(name, value)]


def _from_scipy(name: str, item: Any) -> Set:
    scipy = sys.modules.get("scipy.optimize")  # if it is not loaded, the item is none of its own
    if scipy and isinstance(item, scipy.Bounds):
        lower, upper = (np.ravel(b)[0] if np.size(b) == 1 else b for b in (item.lb, item.ub))
        return Box(lower, upper)
    if scipy and isinstance(item, scipy.LinearConstraint):
        A = sparse.csr_array(inputs.matrix(f"{name}: A", item.A, keep_sparse=True)[0])
        low = np.broadcast_to(inputs.real(f"{name}: lb", item.lb, infinite=True), A.shape[:1])
        high = np.broadcast_to(inputs.real(f"{name}: ub", item.ub, infinite=True), A.shape[:1])
        j = first_empty(low, high)
        if j is not None:
            raise ValueError(f"{name} is empty: lb[{j}] is {low[j]:g} and ub[{j}] is {high[j]:g}.")
        equal = low == high
        up = (high < np.inf) & ~equal
        down = (low > -np.inf) & ~equal
        sides = np.append(high[up], -low[down])
        return Polyhedron(sparse.vstack([A[up], -A[down]]), sides, A[equal], high[equal])
    if scipy and isinstance(item, scipy.NonlinearConstraint):
        from pqnm.model.nonlinear import Nonlinear

        return Nonlinear(item.fun, item.lb, item.ub, item.jac)
    advice = ""
    if isinstance(item, bool | np.bool_):
        advice = " For Linear(q) == b, write Polyhedron(A_eq=q, b_eq=b)."
    elif isinstance(item, int | float):
        advice = " For bounds on the variables, write Box(lower, upper)."
    elif type(item).__module__.startswith("cvxpy"):
        advice = " For a model in cvxpy, use Problem.from_cvxpy(objectives, constraints)."
    elif hasattr(item, "as_sum"):
        advice = " A term needs a bound, as in term <= 1."
    elif isinstance(item, dict) or callable(item):
        advice = " For a function, write scipy.optimize.NonlinearConstraint(fun, lb, ub)."
    raise TypeError(
        f"{name} must be a Box, Simplex, Polyhedron, Ellipsoid or ConvexSet, term <= bound, "
        "SciPy's Bounds, LinearConstraint or NonlinearConstraint, or a list of them, "
        f"but it holds {item!r:.60}.{advice}"
    )
