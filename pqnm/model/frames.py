"""Take the labels off data frames, series and dicts, and match one input's to another's."""

import sys
import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pqnm.support.arrays import Array

Labels = tuple[Hashable, ...]


class Levels(tuple[Hashable, ...]):
    """The labels of a pandas `MultiIndex`, which remember the names of its levels."""

    names: list[Hashable]


class Table(NamedTuple):
    """An input's values, not yet checked, and its labels. A vector's labels are `rows`."""

    values: Any
    rows: Labels | None = None
    columns: Labels | None = None
    title: Hashable = None  # the name of a series


def unpack(name: str, value: Any) -> Table:
    """Separate values from labels. A frame's missing entries become NaN."""
    if isinstance(value, np.ndarray | float | int):
        return Table(value)
    if isinstance(value, Table):
        return value
    if isinstance(value, list | tuple):
        return _stacked(name, value)
    if _is_pandas(value):
        values = np.asarray(value)
        if values.dtype == object:
            values = np.where(value.isna().to_numpy(), np.nan, values)
        if value.ndim == 1:
            return Table(values, _labels(value.index), title=value.name)
        return Table(values, _labels(value.index), _labels(value.columns))
    if hasattr(type(value), "columns"):
        return _other_frame(value)
    if isinstance(value, Mapping) and not hasattr(value, "shape"):  # a sparse matrix may be a dict
        return Table(list(value.values()), tuple(value))
    return Table(value, title=getattr(value, "name", None))


def label_order(name: str, labels: Labels, wanted: Labels, other: str = "earlier inputs") -> Array:
    """The positions in `labels` of the wanted labels. Default labels fit any names."""
    position = {label: j for j, label in enumerate(labels)}
    if len(position) < len(labels):
        twice = sorted({str(x) for j, x in enumerate(labels) if position[x] != j})
        raise ValueError(f"{name} repeats the labels {twice[:10]}.")
    known = set(wanted)
    if position.keys() == known:
        return np.array([position[label] for label in wanted])
    if len(labels) == len(wanted) and (is_default(labels) or is_default(wanted)):
        return np.arange(len(labels))
    extra = [label for label in labels if label not in known]
    missing = [label for label in wanted if label not in position]
    raise ValueError(
        f"The labels of {name} differ from those of {other}: "
        f"only {name} has {extra[:10]}, and it lacks {missing[:10]}."
    )


def is_default(labels: Labels) -> bool:
    """Whether a library made the labels up: pandas' 0, 1, … or polars' column_0, column_1, …"""
    if labels == tuple(range(len(labels))):
        return True
    return all(label == f"column_{j}" for j, label in enumerate(labels))


def column_names(names: Sequence[str], labels: Sequence[Hashable]) -> list[Any]:
    """The objectives and then the variables, each of which can be picked by its name."""
    columns: dict[Any, None] = dict.fromkeys(names)
    own = set(labels)
    for label in labels:
        column = label
        while column in columns or (column is not label and column in own):
            column = f"{column} (variable)"
        columns[column] = None
    return list(columns)


def warn(message: str) -> None:
    """Warn at the user's own line, since Python shows a warning once for each line."""
    level = 1
    frame = sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("pqnm."):
        level += 1
        frame = frame.f_back
    warnings.warn(message, UserWarning, stacklevel=level)


def _stacked(name: str, rows: Any) -> Table:
    """A list whose rows all have names is a frame. Any other list has no labels."""
    values = []
    columns: Labels | None = None
    for row in rows:
        table = Table(row) if isinstance(row, list | tuple) else unpack(name, row)
        if not table.rows or table.columns or is_default(table.rows):
            return Table(rows)
        columns = columns or table.rows
        order = label_order(name, table.rows, columns, "its first row")
        values.append([table.values[j] for j in order])
    return Table(values, None, columns)


def _labels(index: Any) -> Labels:
    if index.nlevels == 1:
        return tuple(index)
    labels = Levels(index)
    labels.names = list(index.names)
    return labels


def _other_frame(value: Any) -> Table:
    import narwhals as nw

    pyarrow: Any = sys.modules.get("pyarrow")
    if isinstance(value, getattr(pyarrow, "RecordBatch", ())):
        value = pyarrow.table(value)
    frame = nw.from_native(value, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, nw.DataFrame) or not frame.columns:
        return Table(value)
    # Column by column, because a whole frame's conversion turns dates into numbers.
    series = list(frame.iter_columns())
    columns = [column.to_numpy() for column in series]
    if any(column.dtype.kind not in "biuf" or column.ndim > 1 for column in columns):
        columns = [
            np.where(source.is_null().to_numpy(), np.nan, np.fromiter(column, object))
            for source, column in zip(series, columns, strict=True)
        ]
    index = nw.maybe_get_index(frame)
    rows = None if index is None else tuple(index)
    return Table(np.column_stack(columns), rows, tuple(frame.columns))


def _is_pandas(value: Any) -> bool:
    pandas = sys.modules.get("pandas")  # if it is not loaded, no value can be one of its objects
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)
