"""The nonsmooth terms h_i."""

import copy
import re
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from pqnm.model import inputs, latex
from pqnm.model.frames import Labels, Table, is_default, unpack
from pqnm.model.inputs import Part, Variables
from pqnm.model.kinks import Kinks
from pqnm.model.region import Region
from pqnm.model.sets import Ellipsoid, Set, set_list
from pqnm.model.terms import Term
from pqnm.model.worst_case import OverEllipsoid, OverRegion
from pqnm.support.arrays import Array, apply

SOLVER_ERROR = 1e-13  # the relative error of a value that a solver has to find
PLAIN_RISE = 1e-8  # of a value: a smaller rise may be its rounding
LEAP = 1e4  # from a step that shows no rise to the next


class NonsmoothTerm(Term):
    """The base of the convex terms h(x). A new term is one subclass.

    It gives `value` and `expression`. Its data are the attributes named after its constructor's
    arguments; a `Problem` keeps them fixed.

    Examples:
        >>> import cvxpy as cp, pqnm
        >>> class Largest(pqnm.NonsmoothTerm):
        ...     def value(self, X):
        ...         return X.max(axis=1)
        ...     def expression(self, x):
        ...         return cp.max(x), []
        >>> problem = pqnm.Problem([Largest()], subject_to=pqnm.Simplex())
        >>> pqnm.minimize(problem, [1, 0]).x.round(4)
        array([0.5, 0.5])
    """

    kinks: Kinks | None = None  # once it is sized, if the compiled kernel can take it
    error = 0.0  # the relative error of `value`, beyond rounding
    has_domain = False  # whether it may be infinite somewhere

    def sized(self, name: str, n: int) -> Self:
        return copy.copy(self)

    def value(self, X: Array) -> Array:
        """h at each row of X."""
        assert self.kinks is not None
        return self.kinks.value(X)

    def expression(self, x: Any) -> tuple[Any, list[Any]]:
        """h(x) for cvxpy: the minimum of an expression under constraints, as in (23)."""
        if self.kinks is None:
            raise NotImplementedError(f"{type(self).__name__} must define `expression`.")
        return self.kinks.expression(x), []

    @cached_property
    def slopes(self) -> Array | None:
        """Roughly the largest |∂h/∂x_j| anywhere, if there is one and it is known."""
        return None if self.kinks is None else self.kinks.slopes()

    def steepness(self, X: Array, step: Array) -> Array:
        """Roughly the largest |∂h/∂x_j| within `step` of each point."""
        if self.slopes is not None:
            return np.zeros_like(X) + self.slopes
        here = self.value(X)
        slopes = np.zeros_like(X)
        for k, j in np.ndindex(X.shape):
            slopes[k, j] = self._chord(X[k], here.item(k), j, step.item(k, j))
        return slopes

    def _chord(self, x: Array, here: float, j: int, step: float) -> float:
        """The steeper side's, over a longer step if rounding hides the rise, as it does near 0."""
        axis = np.arange(len(x)) == j
        while True:
            rises = self.value(x + np.outer([step, -step], axis)) - here
            rise = np.max(abs(rises), where=np.isfinite(rises), initial=0)
            is_hidden = rise <= PLAIN_RISE * abs(here) and np.isfinite(rises).any()
            if not (is_hidden and 0 < step < 1):
                return float(rise / step)
            step *= LEAP


class _OnRows(NonsmoothTerm):
    """A function of matrix·x − center. With no matrix, its rows are the variables themselves."""

    matrix: Any = None
    center: Array

    def _keep_rows(self, matrix: Any, **vectors: Any) -> list[Array]:
        """Keep the matrix, and return the vectors, each matched to its rows."""
        if matrix is None:
            return [self._keep_vector(name, vector) for name, vector in vectors.items()]
        array, rows, columns = inputs.matrix("matrix", matrix, keep_sparse=True)
        self.matrix = self._keep_columns("matrix", array, columns)
        found = []
        for name, vector in vectors.items():
            table = unpack(name, vector)
            labels = inputs.vector(name, table)[1]
            if labels and _lacks_names(rows, labels):
                # Rows with no names take the columns', if those fit, or else the vector's.
                rows = columns if set(labels) == set(columns or ()) else labels
            found.append(inputs.per_row(name, table, "matrix", array.shape[0], rows))
        return found

    def _rows_formula(self, k: str) -> str:
        center = f"-{latex.symbol('c', k, self.center)}" if self.center.any() else ""
        return ("x" if self.matrix is None else f"M_{{{k}}}x") + center.replace("--", "+")


class L1(_OnRows):
    """Σ_j weight_j·|(matrix·x − center)_j|

    With no matrix it is the lasso's penalty. Differences give total variation, and data with their
    targets as `center` give absolute deviations.

    Args:
        weight: a number, or one for each row. Zero leaves a row free.
        center: a number, or one for each row.
        matrix: dense or sparse, with a column for each variable. None is the identity.

    Raises:
        ValueError: if a weight is negative, an entry is not finite, or sizes or labels differ.

    Examples:
        >>> import pqnm
        >>> pqnm.Problem([pqnm.L1([1, 10]), pqnm.L1(1, matrix=[[1, -1]])])([-2, 3])
        array([32.,  5.])
    """

    def __init__(self, weight: Any, center: Any = 0, matrix: Any = None) -> None:
        self.weight, self.center = self._keep_rows(matrix, weight=weight, center=center)
        inputs.nonnegative("weight", self.weight)

    def sized(self, name: str, n: int) -> Self:
        zero = np.zeros(n if self.matrix is None else self.matrix.shape[0])
        term = copy.copy(self)
        weight = zero + self.weight
        term.kinks = Kinks(self.matrix, zero + self.center, -weight, weight)
        return term

    def formula(self, k: str) -> str:
        if np.ptp(self.weight):
            return rf"w_{{{k}}}^\top\lvert {self._rows_formula(k)}\rvert"
        return latex.total([(self.weight.max(), rf"\lVert {self._rows_formula(k)}\rVert_1")])


class Norm(_OnRows):
    """weight·‖matrix·x − center‖₂, or with groups Σ_g weight_g·‖(matrix·x − center)_g‖₂

    Args:
        weight: a number. With groups, it may be a dict or a series from each group to its weight,
            or a list if the groups are 0, 1, … Zero leaves a group free.
        center: a number, or one for each row. For ‖M(x − c)‖, pass center=M @ c.
        matrix: dense or sparse, with a column for each variable. None is the identity.
        groups: the name of a group for each row, such as ["a", "a", "b"]. For groups that
            overlap, add two terms.

    Raises:
        ValueError: if a weight is negative or missing, a row has no group, an entry is not finite,
            or sizes or labels differ.

    Examples:
        >>> import pqnm
        >>> grouped = pqnm.Norm({"a": 1, "b": 10}, groups=["a", "a", "b"])
        >>> pqnm.Problem([pqnm.Norm(), grouped])([3, 4, 12])
        array([ 13., 125.])
    """

    names: Labels | None  # of the groups
    _members: Any  # a sparse matrix, with a 1 where a group holds a row

    def __init__(
        self, weight: Any = 1, center: Any = 0, matrix: Any = None, groups: Any = None
    ) -> None:
        places: Table | int = 0
        self.names = None
        if groups is not None:
            places, self.names = _group_codes(groups)
        self.center, self.groups = self._keep_rows(matrix, center=center, groups=places)
        self.weight = inputs.nonnegative("weight", _for_each_group(weight, self.names))

    def sized(self, name: str, n: int) -> Self:
        term = copy.copy(self)
        rows = n if self.matrix is None else self.matrix.shape[0]
        places = np.broadcast_to(self.groups, rows).astype(int), np.arange(rows)
        term._members = sparse.csr_array((np.ones(rows), places))
        return term

    def value(self, X: Array) -> Array:
        t = X if self.matrix is None else apply(self.matrix, X)
        t = t - self.center
        squares = np.vecdot(t, t)[:, None] if self.names is None else apply(self._members, t * t)
        return np.vecdot(np.sqrt(squares), self.weight)

    def expression(self, x: Any) -> tuple[Any, list[Any]]:
        import cvxpy as cp

        t = x if self.matrix is None else self.matrix @ x
        t = t - self.center
        if self.names is None:
            return self.weight[0] * cp.norm(t), []
        total = cp.Constant(0)
        sizes = np.diff(self._members.indptr)
        for size in np.unique(sizes[self.weight > 0]):  # groups of one size share an atom
            groups = np.flatnonzero((sizes == size) & (self.weight > 0))
            rows = self._members[groups].indices.reshape(-1, size)
            total += self.weight[groups] @ cp.norm(t[rows], axis=1)
        return total, []

    @cached_property
    def slopes(self) -> Array:
        squares = self._members if self.matrix is None else self._members @ self.matrix**2
        return self.weight @ squares**0.5

    def formula(self, k: str) -> str:
        rows = self._rows_formula(k)
        if self.names is None:
            return latex.total([(self.weight[0], rf"\lVert {rows}\rVert_2")])
        norm = r"\lVert x_g\rVert_2" if rows == "x" else rf"\lVert ({rows})_g\rVert_2"
        if np.ptp(self.weight):
            return rf"\sum_g w_{{{k}g}}{norm}"
        return latex.total([(self.weight[0], rf"\sum_g {norm}")])


class CVaR(NonsmoothTerm):
    """The mean of the worst 1 − level of the N entries of losses·x: the conditional value at risk.

    It is Rockafellar and Uryasev's min_t t + Σ_r max((losses·x)_r − t, 0) / ((1 − level)·N), so
    the scenario on the edge of the tail counts in part.

    Args:
        losses: dense or sparse, with a row for each equally likely scenario and a column for each
            variable. For returns, pass their negative.
        level: between 0 and 1, ends excluded. 0.95 is the mean of the worst twentieth.

    Raises:
        ValueError: if the level is outside (0, 1), or an entry is missing or not finite.

    Examples:
        >>> import pqnm
        >>> pqnm.Problem([pqnm.CVaR([[1], [2], [3], [5]], 0.5)])([10])
        array([40.])
    """

    def __init__(self, losses: Any, level: float = 0.95) -> None:
        table = unpack("losses", losses)
        array, _, columns = inputs.matrix("losses", table, keep_sparse=True)
        if np.ndim(table.values) < 2:  # the scenarios of a single variable
            array = array.T
            columns = None
        self.losses = self._keep_columns("losses", array, columns)
        self.level = inputs.number("level", level, 0, 1)

    @property
    def tail(self) -> float:
        """How many scenarios are averaged. Less than one is the worst alone, and so is one."""
        return max(float((1 - self.level) * self.losses.shape[0]), 1.0)

    def value(self, X: Array) -> Array:
        return self._worst(apply(self.losses, X))

    def _worst(self, rows: Array) -> Array:
        edge = max(rows.shape[1] - 1 - int(self.tail), 0)
        rows = np.partition(rows, edge, axis=1)[:, edge:]
        return rows[:, 0] + (rows - rows[:, :1]).sum(axis=1) / self.tail

    def expression(self, x: Any) -> tuple[Any, list[Any]]:
        import cvxpy as cp

        t = cp.Variable()
        return t + cp.sum(cp.pos(self.losses @ x - t)) / self.tail, []

    @cached_property
    def slopes(self) -> Array:
        size = abs(self.losses)
        if sparse.issparse(size):
            return np.minimum(size.max(axis=0).toarray(), size.sum(axis=0) / self.tail)
        return self._worst(size.T)

    def formula(self, k: str) -> str:
        return rf"\operatorname{{CVaR}}_{{{latex.number(self.level)}}}(L_{{{k}}}x)"


class WorstCase(NonsmoothTerm):
    """max uᵀx over u in an uncertainty set: (22) and (24).

    Args:
        set: a nonempty, bounded set, or a list of sets whose intersection is.

    Raises:
        TypeError: if `set` is not a set.
        ValueError: if it is empty or unbounded. `Problem` raises this if only it knows n.

    Examples:
        >>> import pqnm
        >>> pqnm.Problem([pqnm.Linear([0, 0])], pqnm.WorstCase(pqnm.Ellipsoid(2)))([3, 4])
        array([10.])
    """

    _support: OverEllipsoid | OverRegion

    def __init__(self, set: Set | Sequence[Set]) -> None:
        sets = set_list("set", set)
        if any(s.is_a_function for s in sets):
            raise TypeError("set must be convex, so it cannot be a NonlinearConstraint.")
        self.sets = [s.joined(f"set[{j}]", self) for j, s in enumerate(sets)]
        if self.n is not None:
            self.sized("WorstCase", self.n)  # refuse a bad set as early as possible

    @property
    def inner(self) -> Sequence[Part]:
        return self.sets

    def joined(self, name: str, variables: Variables) -> Self:
        term = super().joined(name, variables)
        term.sets = [s.joined(name, variables) for s in self.sets]
        return term

    def sized(self, name: str, n: int) -> Self:
        term = copy.copy(self)
        if len(self.sets) == 1 and isinstance(self.sets[0], Ellipsoid):
            ball = self.sets[0]
            term._support = OverEllipsoid(np.zeros(n) + ball.center, ball.matrix(n))
            return term
        region = Region(self.sets, n)
        region.check(f"{name}: the uncertainty set")
        term.kinks = region.parallelotope()
        if term.kinks is None:
            support = OverRegion(region)
            if not support.is_bounded():
                raise ValueError(
                    f"{name}: the uncertainty set is unbounded, so the worst case is infinite."
                )
            term._support = support.without_far_bounds()
            term.error = SOLVER_ERROR
        return term

    def value(self, X: Array) -> Array:
        return (self.kinks or self._support).value(X)

    def expression(self, x: Any) -> tuple[Any, list[Any]]:
        return (self.kinks or self._support).expression(x), []

    @cached_property
    def slopes(self) -> Array:
        return (self.kinks or self._support).slopes()

    def formula(self, k: str) -> str:
        sets = zip(self.sets, latex.lettered(k, len(self.sets)), strict=True)
        in_x = r",\ ".join(s.formula(j) for s, j in sets)
        held = re.sub("(?<![a-zA-Z])x(?![a-zA-Z])", "u", in_x)
        return rf"\max\{{u^\top x:{held}\}}".replace(" + ", "+").replace(" - ", "-")


class Convex(NonsmoothTerm):
    """Any convex function that cvxpy can state. It is infinite outside its domain.

    Args:
        fn: takes a cvxpy vector. It gives a convex scalar expression, or (expression, constraints)
            with variables of their own to minimise over, as in (23). Each `Problem` calls it once,
            as soon as it knows n, so later changes to what it closes over have no effect.

    Raises:
        TypeError: if `fn` is not a function. `Problem` refuses one that is not convex by cvxpy's
            rules.

    Examples:
        >>> import cvxpy as cp, pqnm
        >>> pqnm.Problem([pqnm.Linear([0, 0])], pqnm.Convex(lambda x: cp.norm(x - 1)))([4, 5])
        array([5.])
    """

    _statement: Any

    def __init__(self, fn: Callable[[Any], Any]) -> None:
        self.fn = inputs.function("fn", fn, "a cvxpy vector")

    def joined(self, name: str, variables: Variables) -> Self:
        term = super().joined(name, variables)
        if not variables.is_restored:
            term._statements = variables.shared.setdefault(id(self), {})
        return term

    def sized(self, name: str, n: int) -> Self:
        from pqnm.model.statement import Statement  # it loads cvxpy

        if n not in self._statements:
            self._statements.setdefault(n, Statement.of(name, self.fn, n))
        term = copy.copy(self)
        term._statement = self._statements[n]
        term.has_domain = term._statement.has_domain
        term.error = SOLVER_ERROR if term._statement.needs_solver else 0.0
        return term

    def expression(self, x: Any) -> tuple[Any, list[Any]]:
        return self._statement.at(x)

    def trees(self, n: int) -> list[Any]:
        return self.sized("Convex", n)._statement.trees

    def value(self, X: Array) -> Array:
        return np.array([self._statement.value(x) for x in X], dtype=float)

    @cached_property
    def _statements(self) -> dict[int, Any]:
        """For each n. They go with the term into copies, pickles and workers."""
        return {}


def _lacks_names(rows: Labels | None, labels: Labels) -> bool:
    """Whether a matrix's rows have no labels, or only default ones that are not a vector's."""
    return not rows or (is_default(rows) and set(labels) != set(rows))


def _group_codes(groups: Any) -> tuple[Table, Labels]:
    """The groups with each name replaced by its place among the names, and those names."""
    table = unpack("groups", groups)
    values = np.asarray(table.values, dtype=object)
    flat = values.ndim == 1 or (values.ndim == 2 and table.columns and 1 in values.shape)
    if not flat or not all(isinstance(name, Hashable) for name in values.flat):
        raise ValueError(
            f"groups must name a group for each entry, as [0, 0, 1] does, not {groups!r:.60}."
        )
    for j, name in enumerate(values.flat):
        if name is None or name != name:
            raise ValueError(
                f"groups[{j}] is missing. To leave it free, give it a group of weight 0."
            )
    places = {name: k for k, name in enumerate(dict.fromkeys(values.flat))}
    numbers = np.reshape([places[name] for name in values.flat], values.shape)
    return table._replace(values=numbers), tuple(places)


def _for_each_group(weight: Any, names: Labels | None) -> Array:
    array, labels = inputs.vector("weight", weight)
    if array.size == 1 and labels is None:
        count = len(names) if names else 1
        return np.full(count, array.item())
    if names is None:
        raise ValueError(
            f"weight must be one number where there are no groups, but it has {array.size} "
            "entries. To weigh each entry inside the norm, pass matrix=np.diag(weights)."
        )
    if labels is None and set(names) != set(range(array.size)):
        raise ValueError(
            f"weight has {array.size} entries with no names, for the {len(names)} groups "
            f"{list(names[:10])}. Give a dict from each group to its weight."
        )
    weights = dict(zip(labels or range(array.size), array, strict=True))
    if len(weights) < array.size:
        raise ValueError("weight names a group more than once.")
    missing = [name for name in names if name not in weights]
    if missing:
        raise ValueError(f"weight must name each group, but it lacks {missing[:10]}.")
    return np.array([weights[name] for name in names])
