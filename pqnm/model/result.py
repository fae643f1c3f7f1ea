"""What a direction and a run return."""

import html
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from pqnm.model.frames import Labels, column_names
from pqnm.support.arrays import Array

if TYPE_CHECKING:
    import pandas as pd

SHOWN = 12  # variables that a result displays by name
MOST_RATED = 5  # with more objectives, a result displays no trade-offs


class _Record:
    """Fields read as `record.name` or `record["name"]`, as in SciPy, and display as a table."""

    def keys(self) -> Any:
        """The fields' names, as a list."""
        return [each.name for each in fields(self) if each.repr]  # type: ignore[arg-type]

    def __getitem__(self, name: str) -> Any:
        if name not in self:
            message = f"There is no field {name!r}. The fields are {', '.join(self.keys())}."
            if isinstance(self, Result):
                message += " For an objective or a variable, use result.to_series()[name]."
            raise KeyError(message)
        return getattr(self, name)

    def __contains__(self, name: object) -> bool:
        return name in self.keys()

    def _rows(self) -> list[tuple[str, str]]:
        names = self.keys()
        return [(name, _short(self[name])) for name in names if self[name] is not None]

    def __repr__(self) -> str:
        return "\n".join(f"{name:>12}: {text}" for name, text in self._rows())

    def _repr_html_(self) -> str:
        cell = '<tr><th>{}</th><td style="text-align:left">{}</td></tr>'
        rows = [cell.format(name, html.escape(text)) for name, text in self._rows()]
        return f"<table>{''.join(rows)}</table>"


class _MappedRecord(_Record, Mapping[str, Any]):
    """It also iterates over its names, and has `len`, `items`, `values` and `get`, as in SciPy."""

    __eq__ = object.__eq__  # its arrays have no single truth value
    __hash__ = object.__hash__

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def __len__(self) -> int:
        return len(self.keys())

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        """One object, or NumPy would turn a list of records into a table of their names."""
        cell = np.empty((), object)
        cell[()] = self
        return cell


@dataclass(repr=False, eq=False)
class Direction(_Record):
    """The solution of (8), which `direction` returns. It unpacks as `d, theta, beta, weights`.

    Attributes:
        d: the minimiser of θ(d) + (ω/2)·‖d‖².
        theta: θ(d) = max_i ∇g_i(x)ᵀd + ½dᵀB_i d + h_i(x + d) − h_i(x), which is (7).
        beta: the minimum θ(d) + (ω/2)·‖d‖², which is (9).
        weights: the objectives' multipliers, on the simplex.
        route: the route that solved it.

    Examples:
        >>> import pqnm
        >>> problem = pqnm.Problem([pqnm.Linear([3, 0]), pqnm.Linear([0, 4])])
        >>> d, theta, beta, weights = pqnm.direction(problem, [0, 0])
        >>> d.round(2), weights.round(2)
        (array([-1.92, -1.44]), array([0.64, 0.36]))
    """

    d: Array
    theta: float
    beta: float
    weights: Array
    route: str

    def __iter__(self) -> Iterator[Any]:
        return iter((self.d, self.theta, self.beta, self.weights))


@dataclass(repr=False, eq=False)
class History(_MappedRecord):
    """Every iterate of a run, which `history=True` keeps. It reads like a `Result`.

    Attributes:
        x: the iterates, in nit + 1 rows with the start first.
        fun: F at each of them.
        step: the nit step lengths.
        theta: the decrease (7) that each direction predicted.
        norm_d: each direction's length ‖d‖.

    Examples:
        >>> import pqnm
        >>> problem = pqnm.Problem([pqnm.Quadratic([[1]])])
        >>> run = pqnm.minimize(problem, [8], "pgm", omega=2, max_iter=3, history=True)
        >>> run.history.x.ravel()
        array([8., 4., 2., 1.])
    """

    x: Array
    fun: Array
    step: Array
    theta: Array
    norm_d: Array


@dataclass(repr=False, eq=False)
class Result(_MappedRecord):
    """One run. A run that fails raises nothing, so check `success`.

    Read a field as `result.x` or `result["x"]`. As with SciPy's result, `list`, `dict` and `len`
    work on it, and so do `keys`, `values`, `items` and `get`.

    Attributes:
        x: the last point.
        fun: F(x).
        status: how the run ended. Only "converged" is a success.
        message: the same in words, with what to try next.
        nit: the number of steps.
        nfev: the number of points at which F was evaluated, for finite differences too.
        njev: the number of evaluations of all m gradients.
        weights: multipliers on the simplex. At convergence, x is stationary for `weights @ F`,
            in which a maximised objective counts negatively.
        stationarity: the last ‖d‖.
        route: what solved the subproblems: "compiled", "conic" or "cvxpy". If the problem was
            solved directly, it is the solver's name, such as "clarabel", "highs" or "slsqp".
        history: a `History` if the run kept one, or else None.
        names: the objectives' names.
        labels: the variables' labels, or None.
        prices: the weights behind `rates`, with NaN for one that tells nothing; or None.

    Raises:
        KeyError: `result[name]` names no field. Objectives and variables are in `to_series()`.

    Examples:
        >>> import pqnm
        >>> result = pqnm.minimize(pqnm.Problem([pqnm.Quadratic([[2]], [-6])]), [0])
        >>> result.success, result["x"].round(3)
        (True, array([3.]))
        >>> list(result)[:5]
        ['message', 'success', 'status', 'x', 'fun']
    """

    x: Array
    fun: Array
    status: str
    message: str
    nit: int
    nfev: int
    njev: int
    weights: Array
    stationarity: float
    route: str
    history: History | None
    names: tuple[str, ...] | None = field(default=None, repr=False)
    labels: Labels | None = field(default=None, repr=False)
    prices: Array | None = field(default=None, repr=False)

    @property
    def success(self) -> bool:
        """Whether the status is "converged"."""
        return self.status == "converged"

    def keys(self) -> Any:
        """The fields' names, as a list."""
        return list(dict.fromkeys(["message", "success", "status", *super().keys()]))

    def to_series(self) -> "pd.Series":
        """The objectives and then the variables, by name, like a row of `Front.to_frame()`.

        Examples:
            >>> import pqnm
            >>> problem = pqnm.Problem({"cost": pqnm.Linear({"oil": 3})}, subject_to=pqnm.Box(1, 2))
            >>> pqnm.pareto_point(problem).to_series().to_dict()
            {'cost': 3.0, 'oil': 1.0}
        """
        import pandas as pd

        index = pd.Index(column_names(*self._names()), tupleize_cols=False)
        return pd.Series(np.append(self.fun, self.x), index)

    def variables(self) -> "pd.Series":
        """x by label. Labels from a `MultiIndex` are one again, so `.unstack()` gives a table.

        Examples:
            >>> import pqnm
            >>> price = pqnm.Linear({"oil": 3, "gas": -2})
            >>> problem = pqnm.Problem([price], subject_to=pqnm.Box(1, 2))
            >>> pqnm.pareto_point(problem).variables().to_dict()
            {'oil': 1.0, 'gas': 2.0}
        """
        import pandas as pd

        index = pd.Index(self._names()[1])
        return pd.Series(self.x, index.set_names(getattr(self.labels, "names", index.names)))

    def rates(self) -> "pd.DataFrame":
        """What one more unit gained in the row's objective costs in the column's, in their units.

        The other objectives stay as they are. It is the front's slope, so it holds for small
        changes; at a corner or on an edge, gaining costs at least this much. It is NaN where it is
        not known: at the ends of a whole front, at a linear problem's vertex that weights have
        picked or on its edge, and after `minimize` or `multistart`. After `pareto_point`, the row
        of a limit that does not bind is 0, since tightening that limit a little costs nothing.

        Examples:
            >>> import pqnm
            >>> goals = {"cost": pqnm.Linear([10, 20]), "co2": pqnm.Linear([9, 4])}
            >>> problem = pqnm.Problem(goals, subject_to=pqnm.Simplex())
            >>> rates = pqnm.pareto_point(problem, limits={"co2": 6}).rates()
            >>> float(rates.loc["co2", "cost"].round(6))
            2.0
        """
        import pandas as pd

        names = self._names()[0]
        return pd.DataFrame(self._rates(), names, names).rename_axis(index="gain", columns="costs")

    def _rates(self) -> Array:
        prices = np.nan * self.fun if self.prices is None else self.prices
        return prices[:, None] / np.where(prices > 0, prices, np.nan)

    def _names(self) -> tuple[list[str], list[Any]]:
        names = self.names or (f"F{i + 1}" for i in range(len(self.fun)))
        return list(names), list(self.labels or (f"x{j + 1}" for j in range(len(self.x))))

    def _rows(self) -> list[tuple[str, str]]:
        rows = dict(super()._rows())
        names, labels = self._names()
        if self.names and self.names[0] != "F1":
            rows["fun"] = _by_name(names, self.fun)
        if self.labels:
            rows["x"] = _by_name(labels, self.x)
        lines = list(rows.items())
        if len(names) <= MOST_RATED:
            for (i, j), rate in np.ndenumerate(self._rates()):
                if i != j and 0 < rate < np.inf:
                    text = f"gaining 1 unit of {names[i]} costs {rate:.4g} of {names[j]}"
                    lines.append(("trade-off", text))
        return lines


def _by_name(names: list[Any], values: Array) -> str:
    shown = [f"{name} = {value:.6g}" for name, value in zip(names[:SHOWN], values, strict=False)]
    if len(names) > SHOWN:
        shown.append(f"… ({len(names)} in all)")
    return ", ".join(shown)


def _short(value: Any) -> str:
    if isinstance(value, History):
        return ", ".join(value.keys())
    if isinstance(value, np.ndarray):
        if value.ndim > 1:
            return f"array of shape {value.shape}"
        style: Any = {"float": "{:.6g}".format}
        return np.array2string(value, 10**6, threshold=12, separator=", ", formatter=style)
    return f"{value:.3g}" if isinstance(value, float) else str(value)
