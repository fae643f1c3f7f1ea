"""Turn what users pass into clean float arrays, or say what is wrong with it."""

import copy
import inspect
import numbers
from collections.abc import Iterable, Sequence
from functools import cache, cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from pqnm.model import latex
from pqnm.model.frames import Labels, Table, is_default, label_order, unpack, warn
from pqnm.support.arrays import Array
from pqnm.support.definite import SIX_DIGITS

# Up to this many entries, dense products are faster than sparse ones.
SMALL_MATRIX = 250_000


def real(name: str, value: Any, *, infinite: bool = False, keep_sparse: bool = False) -> Any:
    """A float64 copy of an array-like. A large sparse matrix may stay sparse."""
    table = unpack(name, value)
    value = table.values
    if sparse.issparse(value):
        if keep_sparse and value.ndim == 2 and value.shape[0] * value.shape[1] > SMALL_MATRIX:
            matrix = sparse.csr_array(value, copy=True)
            matrix.data = real(f"the stored entries of {name}", matrix.data)
            return matrix
        value = value.toarray()
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill or drop them.")
    try:
        raw = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is ragged: its rows differ in length.") from error
    if raw.dtype.kind not in "biuf":
        _refuse_other_entries(name, raw, table)
    array = np.array(raw, dtype=float, order="C")
    bad = np.isnan(array) if infinite else ~np.isfinite(array)
    if bad.any():
        where = tuple(int(i) for i in np.argwhere(bad)[0])
        entry = f"{name}{list(where)}" if where else name
        is_missing = np.isnan(array[where])
        found = "NaN (nan)" if is_missing else array[where]
        place = _place(table, where)
        wanted = "number" if infinite else "finite number"
        message = f"{entry} is {found}{place}, but it must be a {wanted}."
        if is_missing and place:
            message += (
                " Fill missing entries, or drop them: dropna() in pandas, drop_nulls() in polars."
            )
        raise ValueError(message)
    return array


def vector(name: str, value: Any, *, infinite: bool = False) -> tuple[Array, Labels | None]:
    """A scalar or a vector, with its labels. A single row or column counts as a vector."""
    table = unpack(name, value)
    array = real(name, table, infinite=infinite)
    if array.size == 0:
        raise ValueError(f"{name} is empty.")
    if array.ndim == 2 and 1 in array.shape:
        labels = table.rows if array.shape[1] == 1 else table.columns
        return array.ravel(), labels
    if array.ndim > 1:
        raise ValueError(f"{name} must be a vector, but it has shape {array.shape}.")
    return array, table.rows


def split_row(name: str, value: Any, names: Sequence[str]) -> tuple[Table, Table]:
    """The objectives and the variables in a row of `to_frame()`. Any other vector is both."""
    array, labels = vector(name, value)
    m = len(names)
    if labels is None or labels[:m] != tuple(names) or len(labels) == m:
        return Table(array, labels), Table(array, labels)
    variables = tuple(str(label).removesuffix(" (variable)") for label in labels[m:])
    return Table(array[:m], labels[:m]), Table(array[m:], variables)


def matrix(name: str, value: Any, *, keep_sparse: bool = False) -> tuple[Any, Any, Any]:
    """A matrix, with its row and column labels. A vector counts as one row."""
    table = unpack(name, value)
    array = real(name, table, keep_sparse=keep_sparse)
    if array.ndim < 2:
        array = array.reshape(1, -1)
        rows = None
        columns = table.rows
    else:
        rows = table.rows
        columns = table.columns
    if array.ndim != 2 or array.shape[1] == 0:
        raise ValueError(f"{name} must be a matrix, but it has shape {array.shape}.")
    return array, rows, columns


def square(name: str, value: Any, *, keep_sparse: bool = False) -> tuple[Any, Any, Any]:
    """A matrix over the variables on both axes. An axis with no names takes the other's."""
    Q, rows, columns = matrix(name, value, keep_sparse=keep_sparse)
    named = [labels for labels in (rows, columns) if labels and not is_default(labels)]
    is_square = Q.shape[0] == Q.shape[1]
    one_axis_serves = columns and (not rows or len(named) == 1)
    if not (is_square and one_axis_serves):
        return Q, rows, columns
    unit = np.sqrt(abs(Q.diagonal()))
    if named and np.any(abs(Q - Q.T) > SIX_DIGITS * np.outer(unit, unit)):
        warn(
            f"{name} is not symmetric, and only one of its axes has names. The other is taken to "
            "be in the same order: if you reordered the columns, reorder the rows too."
        )
    labels = named[0] if named else columns
    return Q, labels, labels


def per_row(name: str, value: Any, owner: str, count: int, rows: Labels | None) -> Array:
    """A vector with one entry for each row of a matrix, matched by label where both have them."""
    if count == 0 and np.size(value) == 0:
        return np.zeros(0)
    array, labels = vector(name, value)
    if array.ndim and len(array) != count:
        raise ValueError(f"{name} has {len(array)} entries, but {owner} has {count} rows.")
    if labels is not None and rows is not None and labels != rows:
        array = array[label_order(name, labels, rows, f"the rows of {owner}")]
        if (is_default(labels) or is_default(rows)) and set(labels) == set(rows):
            warn(
                f"Of {owner} and {name}, one has the default index 0, 1, … and the other has it "
                f"shuffled, so {name} was reordered to match by label. To match by position, pass "
                f"{name}.to_numpy(), or call reset_index(drop=True) on both. To match by label "
                "without this warning, call sort_index() on both."
            )
    return np.broadcast_to(array, count).copy()


def number(name: str, value: Any, low: float = -np.inf, high: float = np.inf) -> float:
    """A finite number strictly between low and high."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.flat[0] if value.dtype.kind in "mM" else value.item()
    if isinstance(value, bool | np.bool_) or not _is_real(value):
        raise TypeError(f"{name} must be a number, but it is {value!r:.60}.")
    if not low < value < high:
        if (low, high) == (0, np.inf):
            wanted = "positive and finite"
        elif high < np.inf:
            wanted = f"between {low:g} and {high:g}, ends excluded"
        else:
            wanted = "finite"
        raise ValueError(f"{name} must be {wanted}, but it is {value}.")
    return float(value)


def whole(name: str, value: Any, least: float) -> int:
    has_fraction = number(name, value) % 1 != 0
    if has_fraction or value < least:
        limit = f" of at least {least}" if np.isfinite(least) else ""
        raise ValueError(f"{name} must be a whole number{limit}, but it is {value}.")
    return int(value)


def workers(n_jobs: Any) -> int | None:
    if n_jobs is None:
        return None
    count = whole("n_jobs", n_jobs, -np.inf)
    if count == 0:
        raise ValueError("n_jobs must be a number of workers, or -1 for all, but it is 0.")
    return count


def nonnegative(name: str, value: Any) -> Any:
    if np.any(value < 0):
        verb = "holds" if np.size(value) > 1 else "is"
        raise ValueError(f"{name} must not be negative, but it {verb} {np.min(value):g}.")
    return value


def function(name: str, value: Any, argument: str = "x") -> Any:
    if not callable(value):
        raise TypeError(f"{name} must be a function of {argument}, but it is {value!r:.60}.")
    return value


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, int | np.bool_ | np.integer) or value not in (0, 1):
        raise TypeError(f"{name} must be True or False, but it is {value!r:.60}.")
    return bool(value)


def choice(name: str, value: Any, choices: Iterable[str]) -> str:
    """One of the choices, whatever its case, and with `_` or a space for `-`."""
    text = isinstance(value, str)
    key = value.strip().lower().replace("_", "-").replace(" ", "-") if text else ""
    if key not in choices:
        options = ", ".join(map(repr, choices))
        error = ValueError if text else TypeError
        raise error(f"{name} must be one of {options}, but it is {value!r:.60}.")
    return str(key)


class Variables:
    """What some inputs reveal about the variables: their number and their labels."""

    n: int | None = None
    labels: Labels | None = None
    is_restored = False  # whether the inputs come from a pickle, and keep what they had read
    _source = ""

    @cached_property
    def shared(self) -> dict[int, Any]:
        """What the copies of one input have in common, by its id, when it is joined many times."""
        return {}

    def admit(self, name: str, n: int | None, labels: Labels | None) -> Array | None:
        """Check one more input against the earlier ones. Returns the order to put it in."""
        order = None
        if labels is not None:
            order = label_order(name, labels, self.labels or labels)
            if self.labels is None:
                self.labels = labels
            elif is_default(self.labels) and set(labels) != set(self.labels):
                self.labels = labels  # names replace the labels that a library made up
        if self.n is None:
            self.n = n
            self._source = name
        elif n not in (None, self.n):
            raise ValueError(f"{name} has {n} variables, but {self._source} has {self.n}.")
        return order


class Part(Variables):
    """A term or a set: it holds arrays, some of whose axes run over the variables."""

    _axes: tuple[tuple[str, int], ...] = ()
    _sealed = False

    @property
    def inner(self) -> Sequence["Part"]:
        """The terms and sets that this one is made of."""
        return ()

    def trees(self, n: int) -> list[Any]:
        """The cvxpy expressions and constraints that hold data of this part."""
        return []

    def formula(self, k: str) -> str:
        """In LaTeX, with the subscript k on the letters that stand for its data."""
        return rf"{latex.words(type(self).__name__)}_{{{k}}}(x)"

    def _repr_latex_(self) -> str:
        return rf"$\displaystyle {self.formula('')}$".replace("_{}", "")

    def _keep(self, name: str, array: Any, labels: Labels | None, axis: int = 0) -> Any:
        """Register an axis of the attribute `name`, and return the array in the part's order."""
        if array.ndim == 0:
            return array
        self._axes += ((name, axis),)
        return _reordered(array, self.admit(name, array.shape[axis], labels), axis)

    def _keep_vector(self, name: str, value: Any, infinite: bool = False) -> Any:
        return self._keep(name, *vector(name, value, infinite=infinite))

    def _keep_columns(self, name: str, array: Any, columns: Labels | None) -> Any:
        if array.shape[0] == 0:
            raise ValueError(f"{name} has no rows.")
        return self._keep(name, array, columns, axis=1)

    def joined(self, name: str, variables: Variables) -> Self:
        """A copy of this part with its variables in the order of the problem's."""
        order = variables.admit(name, self.n, self.labels)
        part = copy.copy(self)
        if order is not None:
            part.labels = variables.labels
            for attribute, axis in self._axes:
                setattr(part, attribute, _reordered(getattr(part, attribute), order, axis))
        return part

    def seal(self) -> None:
        """Refuse changes to the data from now on: what is derived from them would go stale."""
        kind: type = type(self)
        for part in self.inner:
            part.seal()
        for name in data_names(kind):
            value: Any = getattr(self, name, None)
            if any(array.flags.writeable for array in _buffers(value)):
                # A large matrix is shared with the user's own term, which then cannot change it
                # either. A copy would double the memory, and cost as much as many steps.
                if value.size <= SMALL_MATRIX or name not in dict(self._axes):
                    value = copy.deepcopy(value)
                if sparse.issparse(value):
                    value.sum_duplicates()  # or SciPy would try to, in place, later on
                for array in _buffers(value):
                    array.flags.writeable = False
                object.__setattr__(self, name, value)
        self._sealed = True

    def __setattr__(self, name: str, value: Any) -> None:
        kind: type = type(self)
        if self._sealed and name in data_names(kind):
            raise AttributeError(
                f"{name} cannot be changed once its {kind.__name__} is in a Problem. "
                f"Put a new {kind.__name__} in its place, or build a new Problem."
            )
        super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_sealed": False}  # a copy belongs to no problem yet

    def __copy__(self) -> Self:
        """It shares the data, which are not checked again."""
        part = object.__new__(type(self))
        vars(part).update(self.__getstate__())
        return part

    def __repr__(self) -> str:
        size = "" if self.n is None else f"n={self.n}"
        return f"{type(self).__name__}({size})"


def _reordered(array: Any, order: Array | None, axis: int) -> Any:
    if order is None or np.array_equal(order, np.arange(len(order))):
        return array
    array = array[:, order] if axis else array[order]
    return array if sparse.issparse(array) else np.ascontiguousarray(array)


@cache
def data_names(kind: type) -> frozenset[str]:
    """A part's data are the attributes that are named after its constructors' arguments."""
    bases = [base for base in kind.__mro__ if issubclass(base, Part)]
    arguments = [name for base in bases for name in inspect.signature(base).parameters]
    return frozenset({"c", "n", "labels", *arguments})


def _buffers(value: Any) -> list[Array]:
    if sparse.issparse(value) and value.format in ("csr", "csc"):
        return [value.data, value.indices, value.indptr]
    return [value] if isinstance(value, np.ndarray) else []


def _refuse_other_entries(name: str, raw: Array, table: Table) -> None:
    others = [(where, entry) for where, entry in np.ndenumerate(raw) if not _is_real(entry)]
    if others:
        # One stray letter makes text of a whole column, so text that reads as a number comes last.
        where, entry = min(others, key=lambda pair: _reads_as_number(pair[1]))
        place = _place(table, where)
        message = f"{name} must hold real numbers, but it holds {entry!r:.60}{place}."
        if any(word in type(entry).__name__.lower() for word in ("date", "time")):
            message += " Turn dates and durations into numbers, in a unit of your choice."
        raise TypeError(message)


def _place(table: Table, where: tuple[int, ...]) -> str:
    """An entry's labels, as in " in row 'north', column 'oil'"; empty if it has none."""
    axes = zip(("row", "column"), (table.rows, table.columns), where, strict=False)
    found = {axis: labels[i] for axis, labels, i in axes if labels}
    if table.title not in (None, ""):
        found["column"] = table.title
    words = [f"{axis} {x!r}" if isinstance(x, str) else f"{axis} {x}" for axis, x in found.items()]
    return f" in {', '.join(words)}" if words else ""


def _reads_as_number(value: Any) -> bool:
    try:
        return isinstance(value, str) and not np.isnan(float(value))
    except ValueError:
        return False


def _is_real(value: Any) -> bool:
    if isinstance(value, np.timedelta64):  # NumPy counts it as an integer
        return False
    return isinstance(value, numbers.Real | np.bool_) or type(value).__name__ == "Decimal"
