"""A set of runs, and the points of the front that they found."""

import html
import operator
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pqnm.model import inputs
from pqnm.model.frames import Labels, column_names, label_order
from pqnm.model.result import Result
from pqnm.support.arrays import Array

if TYPE_CHECKING:
    import pandas as pd

# For up to so many objectives, the most points whose hypervolume moocore finds in some ten seconds.
HYPERVOLUME_POINTS = {
    4: 100_000,
    5: 20_000,
    6: 1500,
    7: 400,
    8: 150,
    9: 100,
    10: 60,
    12: 35,
    31: 20,
}


class Front:
    """The points that `pareto_front` or `multistart` found. `len(front)` counts them, and
    `front[k]` is the `Result` of row k.

    Args:
        results: every run, failures too.
        names: the objectives' names.
        labels: the variables' labels. By default they are x1, x2, …
        rows: the runs that are the front's points. By default they are all that converged.
        signs: −1 for each objective that is maximised, and 1 for the others.
        error: see below.

    Attributes:
        X: the points, one in each row.
        F: their objectives' values, each in the user's sign.
        weights: their multipliers, on the simplex: X[k] is stationary for `weights[k] * signs @ F`.
        error: for two to five convex objectives, a proven ε: for every feasible point, some mixture
            of the front's points is worse in no objective by more than ε of its range. For two, it
            also bounds the scaled distance from the true front to the line through the points. It
            is None otherwise: also after `multistart`, with a number for `omega`, or where an end
            is missing.
        results: every run, failures too. After `pareto_front` it includes those that searched.
        names: the objectives' names.
        labels: the variables' labels.
        signs: −1 for each objective that is maximised, and 1 for the others.

    Examples:
        >>> import pqnm
        >>> problem = pqnm.Problem([pqnm.Linear([1]), pqnm.Linear([-1], 2)], None, pqnm.Box(0, 2))
        >>> pqnm.multistart(problem, [[0.5], [1.5]]).F
        array([[0.5, 1.5],
               [1.5, 0.5]])
    """

    provenance: dict[str, Any] | None = None  # what `pareto_front` needs to go on from here

    def __init__(
        self,
        results: Sequence[Result],
        names: Sequence[str],
        labels: Labels | None = None,
        rows: Sequence[int] | None = None,
        signs: Any = None,
        error: float | None = None,
    ) -> None:
        self.results = list(results)
        self.names = list(names)
        self.error = error
        n = len(labels or results[0].x)
        m = len(names)
        self.signs = np.ones(m) if signs is None else np.array(signs, dtype=float)
        self.labels = list(labels or (f"x{j + 1}" for j in range(n)))
        self._by_start = rows is None
        if rows is None:
            rows = [k for k, run in enumerate(results) if run.success]
        self._rows = rows
        points = [results[k] for k in self._rows]
        self.X = np.array([run.x for run in points]).reshape(-1, n)
        self.F = np.array([run.fun for run in points]).reshape(-1, m)
        self.weights = np.array([run.weights for run in points]).reshape(-1, m)

    def _as_stored(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The constructor's arguments, and the other attributes."""
        attributes = {name: value for name, value in vars(self).items() if name[0] != "_"}
        names = "results", "names", "labels", "signs", "error"
        arguments = {name: attributes.pop(name) for name in names}
        arguments["rows"] = None if self._by_start else self._rows
        return arguments, attributes

    def __len__(self) -> int:
        return len(self.F)

    def __iter__(self) -> Iterator[Result]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, k: int) -> Result:
        """The `Result` of row k."""
        try:
            row = self._rows[operator.index(k)]
        except TypeError:
            raise TypeError(
                f"A front's points are numbered, but the index is {k!r:.60}. "
                "For a column or for several rows, use front.to_frame()."
            ) from None
        except IndexError:
            raise IndexError(f"There is no point {k} in a front of {len(self)}.") from None
        run = self.results[row]
        if run.names:
            return run
        return replace(run, names=tuple(self.names), labels=tuple(self.labels))

    def to_frame(self) -> "pd.DataFrame":
        """A table of the objectives and then the variables, with a row for each point.

        After `multistart`, the index is the start's row. A variable that is named like an objective
        gets " (variable)" after its name, so that every column can be picked by name.

        Examples:
            >>> import pqnm
            >>> problem = pqnm.Problem([pqnm.Linear({"oil": 3})], None, pqnm.Box(1, 2), names="oil")
            >>> pqnm.multistart(problem, [[1]]).to_frame().to_dict("list")
            {'oil': [3.0], 'oil (variable)': [1.0]}
        """
        import pandas as pd

        index = pd.Index(self._rows, dtype=int, name="start") if self._by_start else None
        columns = column_names(self.names, self.labels)
        return pd.DataFrame(np.hstack([self.F, self.X]), index, columns)

    def hypervolume(self, reference: Any) -> float:
        """The volume of {y : F[k] ≤ y ≤ reference for some k}.

        For a maximised objective the inequalities turn round, so its reference is a low value.

        The work grows so fast with the objectives that the points are limited: to 100,000 for up
        to four, 20,000 for five, 1,500 for six, 400 for seven, 150 for eight, 100 for nine, 60 for
        ten, 35 for up to twelve, and 20 for up to 31.

        Args:
            reference: a value for each objective, in order or labelled with the objectives' names.
                A point that is not better than it in every objective adds nothing.

        Raises:
            ValueError: there are too many points or objectives, or `reference` is not finite or
                does not fit the objectives.

        Examples:
            >>> import pqnm
            >>> problem = pqnm.Problem([pqnm.Linear([1]), pqnm.Linear([-1], 2)])
            >>> pqnm.multistart(problem, [[0.5], [1.5]]).hypervolume([2, 2])
            1.25
        """
        import moocore

        F = self.F * self.signs
        point = self._read_values("reference", reference) * self.signs
        inside = F[(point > F).all(axis=1)]
        _check_the_work(*inside.shape)
        if len(inside) == 0 or point.size == 1:
            return float(np.max(point - inside, initial=0))
        return float(moocore.hypervolume(inside, ref=point))

    def plot(
        self,
        ax: Any = None,
        *,
        x: str | None = None,
        y: str | None = None,
        color_by: str | None = None,
        mark: Any = None,
        **style: Any,
    ) -> Any:
        """Draw the front, and return the axes.

        Two objectives are drawn as points, a third as their colour, and more on parallel axes. Name
        any of `x`, `y` and `color_by` to choose the objectives. One that spans many decades gets a
        logarithmic scale, unless `ax` already holds a plot.

        Failed runs are counted above the plot. Names are drawn as typed, but one that is wholly a
        formula, such as "$F_1$", is typeset.

        Args:
            ax: the matplotlib axes to draw on. By default, those of a new figure. On 3-D axes,
                three objectives are drawn in space.
            x: the objective along the plot. By default, the first that is not yet used.
            y: the objective up the plot. By default, the next.
            color_by: the objective that gives each point its colour. With three objectives it is
                the one left over, unless `color` is given.
            mark: a point to stand out, a list of points, or a dict of them by label. A point is a
                `Result`, or a value for each objective, in order or by name. A `Result` that
                failed is a red cross, and the legend gives its status.
            **style: goes to matplotlib's `plot`, or to its `scatter` if the points are coloured.

        Raises:
            ValueError: an objective is unknown or named twice, or `mark` does not fit.

        Examples:
            >>> import pqnm
            >>> from matplotlib.figure import Figure
            >>> problem = pqnm.Problem([pqnm.Linear([1]), pqnm.Linear([-1])], names=["in", "out"])
            >>> front, ax = pqnm.multistart(problem, [[0], [1]]), Figure().add_subplot()
            >>> front.plot(ax, x="out", mark={"today": [1, 0], "goal": [0, -1]}).get_ylabel()
            'in'
        """
        from pqnm.model import plotting  # matplotlib is slow to load

        view = plotting.choose_view(self.names, {"x": x, "y": y, "color_by": color_by}, ax, style)
        marks = []
        for label, where, point in plotting.each_mark(mark):
            if not isinstance(point, Result):
                marks.append(plotting.Mark(label, self._read_values(where, point)))
            elif point.success:
                marks.append(plotting.Mark(label, self._read_values(where, point.fun)))
            else:
                self._read_values(where, np.zeros(len(point.fun)))  # its own may be NaN
                marks.append(plotting.failed_mark(label, point.status, point.fun, self.F))
        failures = self._failures()
        return plotting.plot_front(self.F, marks, self.signs, self.names, view, failures, ax, style)

    def _read_values(self, name: str, values: Any) -> Array:
        """A value for each objective, in their order."""
        objectives, _ = inputs.split_row(name, values, self.names)
        point, labels = inputs.vector(name, objectives)
        if point.size != len(self.names):
            raise ValueError(
                f"{name} has {point.size} entries, but there are {len(self.names)} objectives."
            )
        if labels is None:
            return point.ravel()
        return point[label_order(name, labels, tuple(self.names), "names")]

    def _failures(self) -> str:
        counts = Counter(run.status for run in self.results if not run.success)
        del counts["max_time"]  # these were cut short
        if set(counts) == {"unconfirmed"}:
            return f"{counts.total()} of {len(self)} points were not shown to be stationary"
        if not counts:
            return ""
        kinds = ", ".join(f"{count} {status}" for status, count in sorted(counts.items()))
        return f"{counts.total()} of {len(self.results)} runs failed: {kinds}"

    def __repr__(self) -> str:
        points = "1 point" if len(self) == 1 else f"{len(self)} points"
        size = f"{points}, m={len(self.names)}, n={len(self.labels)}"
        route = f", {self.results[0].route} route" if self.results else ""
        return f"Front({size}{route}; {self._failures() or 'no run failed'})"

    def _repr_html_(self) -> str:
        frame = self.to_frame()
        table = frame.to_html(max_rows=10, max_cols=12, float_format="{:.4g}".format, border=0)
        return f"<p>{html.escape(repr(self))}</p>{table}"


def _check_the_work(n_points: int, m: int) -> None:
    """Ctrl-C cannot stop moocore, so a hypervolume that would take minutes is refused."""
    if m > max(HYPERVOLUME_POINTS):
        raise ValueError(
            f"hypervolume takes at most {max(HYPERVOLUME_POINTS)} objectives, "
            f"but this front has {m}."
        )
    most = next(points for objectives, points in HYPERVOLUME_POINTS.items() if m <= objectives)
    if n_points > most:
        raise ValueError(
            f"hypervolume takes at most {most:,} points in {m} objectives, but {n_points:,} are "
            "within the reference. For an estimate, pass front.F to moocore.hv_approx."
        )
