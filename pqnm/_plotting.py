"""Draw a front: points in the plane or in space, or a line for each point across parallel axes."""

import re
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any
from weakref import WeakKeyDictionary

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import ticker
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D
from matplotlib.mathtext import MathTextParser

from pqnm._base.arrays import Array

# Okabe and Ito's colours. Their counts have no common factor, so 35 marks all look different.
MARK_COLOURS = ("#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
MARK_SHAPES = (("*", 15), ("s", 8), ("^", 10), ("D", 8), ("P", 10), ("v", 10), ("X", 10))
SCATTER_NAMES = {"markeredgecolor": "edgecolors", "markeredgewidth": "linewidths"}
LETTER = 0.65  # the width of a digit, and of most letters, in font sizes
LARGE = ((1e12, " trillion"), (1e9, " billion"), (1e6, " million"))

# The names, best values and ranges of parallel axes, which a second front on them must share.
_SCALES: WeakKeyDictionary[Any, tuple[list[str], Array, Array]] = WeakKeyDictionary()

Marks = Mapping[str, Array]


def choose_view(
    names: list[str], chosen: dict[str, str | None], ax: Any, style: dict[str, Any]
) -> list[int] | None:
    """The objectives for x, y and perhaps the colour, or None if the user has named none."""
    given = {key: name for key, name in chosen.items() if name is not None}
    if not given:
        return None
    for key, name in given.items():
        if name not in names:
            raise ValueError(f"{key} must be one of {', '.join(map(repr, names))}, not {name!r}.")
    rest = [name for name in names if name not in given.values()]
    if len(rest) + len(given) > len(names) or len(names) < 2 + ("color_by" in given):
        raise ValueError(f"x, y and color_by need an objective each, of {names}: got {given}.")
    if ax is not None and ax.name == "3d":
        raise ValueError("x, y and color_by choose a flat plot, but ax is three-dimensional.")
    plain = normalize_kwargs(style, Line2D).keys() & {"color", "markerfacecolor"}
    if plain and "color_by" in given:
        raise ValueError(f"color_by and {min(plain)} both set the points' colour. Give only one.")
    keys = ["x", "y"] + ["color_by"] * ("color_by" in given or (len(names) == 3 and not plain))
    return [names.index(given[key] if key in given else rest.pop(0)) for key in keys]


def each_mark(mark: Any) -> list[tuple[str, str, Any]]:
    """For each point in `mark`: its label, what an error calls it, and the point."""
    if mark is None:
        return []
    if isinstance(mark, dict | list | tuple) or getattr(mark, "ndim", 0) == 2:
        mark = dict(mark.iterrows()) if hasattr(mark, "iterrows") else mark
        by_label = isinstance(mark, dict)
        points = dict(mark if by_label else enumerate(mark))
        if all(isinstance(point, Mapping) or np.ndim(point) for point in points.values()):
            return [
                (str(key) if by_label else f"point {key + 1}", f"mark[{key!r}]", point)
                for key, point in points.items()
            ]
    return [("chosen", "mark", mark)]


def plot_front(
    F: Array,
    marks: Marks,
    signs: Array,
    names: list[str],
    view: Sequence[int] | None,
    failures: str,
    ax: Any,
    style: dict[str, Any],
) -> Any:
    """`view` has the objectives for x, y and perhaps the colour. None shows them all."""
    m, style, legend = len(names), normalize_kwargs(style, Line2D), {}
    if ax is None:
        width, height = plt.rcParams["figure.figsize"]
        width = width if view else max(width, 1.5 * m)
        figure = plt.figure(figsize=(width, height), layout="constrained")
        ax = figure.add_subplot(projection="3d" if m == 3 and not view else None)
    if view or m <= 2 or (m == 3 and ax.name == "3d"):
        shown = list(view or range(m))
        marks = {label: point[shown] for label, point in marks.items()}
        _points(F[:, shown], marks, [names[i] for i in shown], ax, style)
    else:
        _parallel_axes(F, marks, signs, names, ax, style)
        legend = {"loc": "upper left", "bbox_to_anchor": (1, 1)}  # lines leave no room inside
    if marks:
        for text in ax.legend(**legend).get_texts():
            text.set_parse_math(_is_markup(text.get_text()))
    if failures:
        earlier = ax.get_title("right")
        ax.set_title(f"{earlier}\n{failures}".strip(), loc="right", fontsize="small")
    return ax


def _points(F: Array, marks: Marks, names: list[str], ax: Any, style: dict[str, Any]) -> None:
    axes = [ax.xaxis, ax.yaxis, ax.zaxis] if ax.name == "3d" else [ax.xaxis, ax.yaxis]
    places = len(axes)
    if len(names) > places:
        size = style.pop("markersize", 5.5)
        style = {SCATTER_NAMES.get(key, key): value for key, value in style.items()}
        dots = ax.scatter(*F.T[:2], s=size**2, c=F[:, 2], **style)
        axes.append(ax.figure.colorbar(dots, ax=ax).ax.yaxis)
    else:
        ax.plot(*F.T, **{"marker": "o", "markersize": 4, "linestyle": "none"} | style)
    _mark(ax, {label: point[:places, None] for label, point in marks.items()}, linestyle="none")
    for axis, name in zip(axes, names if len(names) > 1 else ["point", *names], strict=False):
        axis.set_label_text(name, parse_math=_is_markup(name))
        if type(axis.get_major_formatter()) is ticker.ScalarFormatter:  # not the user's own
            axis.set_major_formatter(_PlainNumbers())
        if type(axis.get_major_locator()) is ticker.AutoLocator:
            axis.set_major_locator(_RoomyTicks(5 if places == 3 else "auto", steps=[1, 2, 5, 10]))
    if places == 3:
        for axis in axes:  # clear of the tick labels
            widest = max(map(len, _plain_ticks(axis.get_majorticklocs())))
            axis.set_tick_params(pad=1.6 * widest - 4, labelsize="small")
            axis.labelpad = 3 * widest
        ax.view_init(elev=25, azim=45)
        ax.set_box_aspect(None, zoom=0.8)  # leaves room for the labels


def _parallel_axes(
    F: Array, marks: Marks, signs: Array, names: list[str], ax: Any, style: dict[str, Any]
) -> None:
    """One line for each point, with each objective scaled to its range."""
    if not ax.lines or _SCALES.get(ax, [None])[0] != names:
        low, high = (F.min(axis=0), F.max(axis=0)) if len(F) else np.zeros((2, len(names)))
        best, worst = np.where(signs > 0, [low, high], [high, low])
        _SCALES[ax] = names, best, signs * np.where(high > low, high - low, 1)
        _label_parallel_axes(ax, names, best, worst)
    _, best, span = _SCALES[ax]
    gap = np.full((len(F), 1), np.nan)  # breaks one artist into a line for each point
    places = np.tile(np.arange(len(names) + 1), len(F))
    heights = np.hstack([(F - best) / span, gap])
    ax.plot(places, heights.ravel(), **{"linewidth": 0.7, "alpha": 0.4} | style)
    _mark(ax, {label: [(point - best) / span] for label, point in marks.items()}, linewidth=2.5)


def _label_parallel_axes(ax: Any, names: list[str], best: Array, worst: Array) -> None:
    """Each objective's name below its axis, and its values at the two ends."""
    # Of the figure's width, a legend and the margins may yet take a third.
    room = 0.67 * _points_wide(ax) / len(names) / plt.rcParams["font.size"] / LETTER  # in letters
    slant = 0 if max(map(len, names)) < room else 30 if room > 5 else 90
    align = "right" if slant == 30 else "center"
    ax.set_xticks(range(len(names)), names, rotation=slant, ha=align)
    for tick, name in zip(ax.get_xticklabels(), names, strict=True):
        tick.set_parse_math(_is_markup(name))
    ends = [_plain(pair, abs(pair[1] - pair[0]) / 100) for pair in zip(best, worst, strict=True)]
    upright = max(len(word) for pair in ends for text in pair for word in text.split()) > room
    look = {"ha": "center", "size": "small", "backgroundcolor": "white", "rotation": 90 * upright}
    for j, pair in enumerate(ends):
        bottom, top = (text.replace(" ", "\n") for text in pair)
        ax.annotate(bottom, (j, 0), (0, -10), textcoords="offset points", va="top", **look)
        ax.annotate(top, (j, 1), (0, 10), textcoords="offset points", va="bottom", **look)
    ax.set_yticks([0, 1], ["best", "worst"])
    ax.margins(0.4 / (len(names) - 1), 0.4 if upright else 0.22)
    ax.grid(axis="x", color="0.3")


def _mark(ax: Any, marks: Mapping[str, Any], **line: Any) -> None:
    looks = zip(marks.items(), cycle(MARK_COLOURS), cycle(MARK_SHAPES))
    for (label, data), color, (marker, size) in looks:
        ax.plot(*data, label=label, color=color, marker=marker, ms=size, mec="k", zorder=3, **line)


def _plain_ticks(ticks: Any) -> list[str]:
    """With all of their digits, if that is at most two more than it takes to tell them apart."""
    gap = np.abs(np.diff(ticks)).min(initial=np.abs(ticks).max(initial=0)) or 1
    for step in 10.0 ** (np.floor(np.log10(gap)) + np.array([1, 0, -1, -2])):
        miss = np.abs(ticks / step - np.round(ticks / step)).max(initial=0)
        if step < 1.01 * gap and miss < 1e-3:
            break
    return _plain(ticks, step)


def _plain(values: Any, step: float) -> list[str]:
    """Numbers as a report prints them, with the digits that tell apart values `step` apart."""
    largest = np.abs(values).max(initial=0)
    step = max(step or largest / 100 or 1, 1e-12 * largest)  # further digits are rounding
    step *= 1 + 1e-6  # or 0.1 might pass for 0.0999…
    unit, word = next(((u, w) for u, w in LARGE if u <= largest and u <= 1000 * step), (1, ""))
    decimals = max(0, -int(np.floor(np.log10(step / unit))))
    if largest >= 1e15 or 0 < largest < 1e-6:  # too many zeros to count
        digits = 1 + int(np.log10(max(largest / step, 1)))
        texts = [f"{value:.{digits}e}" if abs(value) > step / 2 else "0" for value in values]
    else:
        texts = [f"{v / unit:,.{decimals}f}{word}" if abs(v) > step / 2 else "0" for v in values]
    return [ticker.Formatter.fix_minus(text) for text in texts]


def _points_wide(ax: Any) -> float:
    return float(ax.bbox.width * 72 / ax.figure.dpi)


class _PlainNumbers(ticker.ScalarFormatter):
    def format_ticks(self, values: Any) -> list[str]:
        return _plain_ticks(np.asarray(values, float))


class _RoomyTicks(ticker.MaxNLocator):
    """Leaves out ticks whose labels would touch, at whatever size the figure is drawn."""

    def __call__(self) -> Any:
        axis: Any = self.axis
        ticks = np.asarray(super().__call__())
        low, high = axis.get_view_interval()
        if axis.axes.name == "3d":  # the axes meet at their ends
            return ticks[np.abs(ticks - (low + high) / 2) < 0.42 * abs(high - low)]
        if axis is axis.axes.xaxis:
            size = axis.majorTicks[0].label1.get_size()
            needed = (max(map(len, _plain_ticks(ticks))) + 1) * LETTER * size
            apart = _points_wide(axis.axes) * (ticks[1] - ticks[0]) / abs(high - low)
            every = int(np.ceil(needed / max(apart, 1)))
            ticks = ticks[np.round(ticks / (ticks[1] - ticks[0])) % every == 0]
        return ticks


def _is_markup(name: str) -> bool:
    """Whether matplotlib may interpret a name: it is one formula, or its dollars are escaped."""
    if not re.fullmatch(r"\$[^$\s]([^$]*[^$\s])?\$", name):
        return name.count("$") == name.count(r"\$")
    try:
        MathTextParser("path").parse(name)
    except ValueError:
        return False
    return True
