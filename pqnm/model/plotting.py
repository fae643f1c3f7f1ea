"""Draw a front: points in the plane or in space, or a line for each point across parallel axes."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import cycle
from typing import Any
from weakref import WeakKeyDictionary

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import ticker
from matplotlib.cbook import normalize_kwargs
from matplotlib.colors import LogNorm, Normalize, SymLogNorm
from matplotlib.lines import Line2D
from matplotlib.mathtext import MathTextParser
from matplotlib.scale import LinearScale, LogScale, ScaleBase, SymmetricalLogScale

from pqnm.support.arrays import Array

# Okabe and Ito's colours. Their counts have no common factor, so 35 marks all look different.
MARK_COLOURS = ("#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
MARK_SHAPES = (("*", 15), ("s", 8), ("^", 10), ("D", 8), ("P", 10), ("v", 10), ("X", 10))
SCATTER_NAMES = {"markeredgecolor": "edgecolors", "markeredgewidth": "linewidths"}
ONE_COLOUR = {"color", "markerfacecolor", "fillstyle", "markevery"}  # not for coloured points
LETTER = 0.65  # the width of a digit, and of most letters, in font sizes
LARGE = ((1e12, " trillion"), (1e9, " billion"), (1e6, " million"))

FAILED = {"color": "#C1121F", "marker": "x", "ms": 10, "mew": 2}
FAR = 100  # a failed run that stopped this many times further out than the front is not drawn

# An axis is logarithmic if a CROWD of the points would lie in a SLIVER of a linear one.
CROWD = 0.2
SLIVER = 0.01
PIXELS = 1000  # across a plot: points that are nearer than one of these look like one
ZERO = 1e-8  # a solver's zero may be this share of the largest value
STRAY = 1e-4  # a value this far below the crowd stands for zero, which a plain log axis lacks
DECADE_TICKS = 5  # asked for more, matplotlib draws labels that touch

# The names, scales, bottoms and spans of parallel axes, which a second front on them must share.
_RULERS = WeakKeyDictionary[Any, tuple[list[str], list[ScaleBase], Array, Array]]()


@dataclass(frozen=True)
class Mark:
    """A point that stands out, with a value for each objective."""

    label: str
    values: Array
    failed: bool = False


def choose_view(
    names: list[str], chosen: dict[str, str | None], ax: Any, style: dict[str, Any]
) -> list[int] | None:
    """The objectives for x, y and perhaps the colour, or None for parallel axes."""
    plain = normalize_kwargs(style, Line2D).keys() & ONE_COLOUR
    in_space = ax is not None and ax.name == "3d"
    given = {key: name for key, name in chosen.items() if name is not None}
    if not given:
        return _default_view(names, ax, bool(plain))
    for key, name in given.items():
        if name not in names:
            raise ValueError(f"{key} must be one of {', '.join(map(repr, names))}, not {name!r}.")
    rest = [name for name in names if name not in given.values()]
    is_repeated = len(rest) + len(given) > len(names)
    needed = 3 if "color_by" in given else 2
    if is_repeated or len(names) < needed:
        raise ValueError(f"x, y and color_by need an objective each, of {names}: got {given}.")
    if in_space:
        raise ValueError("x, y and color_by choose a flat plot, but ax is three-dimensional.")
    if plain and "color_by" in given:
        raise ValueError(f"color_by and {min(plain)} both set the points' colour. Give only one.")
    keys = ["x", "y"]
    if "color_by" in given or (len(names) == 3 and not plain):
        keys.append("color_by")
    return [names.index(given[key] if key in given else rest.pop(0)) for key in keys]


def _default_view(names: list[str], ax: Any, plain: bool) -> list[int] | None:
    """The colour shows a third objective, unless it is `plain`. A second front joins the first."""
    every = list(range(len(names)))
    if len(names) > 3 or _has_rulers(ax, names):
        return None
    in_space = ax is not None and ax.name == "3d"
    if len(names) < 3 or not plain or in_space:
        return every
    holds_a_plot = ax is not None and ax.has_data()
    return every[:2] if holds_a_plot else None


def _has_rulers(ax: Any, names: list[str]) -> bool:
    """Whether `ax` holds parallel axes for these objectives."""
    if ax is None or not ax.lines or ax not in _RULERS:
        return False
    ruled_names, *_ = _RULERS[ax]
    return ruled_names == names


def each_mark(mark: Any) -> list[tuple[str, str, Any]]:
    """For each point in `mark`: its label, what an error calls it, and the point."""
    if mark is None:
        return []
    if isinstance(mark, dict | list | tuple) or getattr(mark, "ndim", 0) == 2:
        if hasattr(mark, "iterrows"):
            mark = dict(mark.iterrows())
        by_label = isinstance(mark, dict)
        points = dict(mark if by_label else enumerate(mark))
        if all(isinstance(point, Mapping) or np.ndim(point) for point in points.values()):
            return [
                (str(key) if by_label else f"point {key + 1}", f"mark[{key!r}]", point)
                for key, point in points.items()
            ]
    return [("chosen", "mark", mark)]


def failed_mark(label: str, status: str, values: Array, F: Array) -> Mark:
    """A run that failed. Where it stopped is left out if that would squash the front."""
    reach = FAR * np.abs(F).max() if len(F) else np.inf
    if (np.abs(values) < reach).all():
        return Mark(f"{label}: failed ({status})", values, failed=True)
    nowhere = np.full(len(values), np.nan)
    return Mark(f"{label}: failed ({status}), not drawn", nowhere, failed=True)


def plot_front(
    F: Array,
    marks: Sequence[Mark],
    signs: Array,
    names: list[str],
    view: list[int] | None,
    failures: str,
    ax: Any,
    style: dict[str, Any],
) -> Any:
    """`view` has the objectives for x, y and perhaps the colour. None is for parallel axes."""
    style = normalize_kwargs(style, Line2D)
    if ax is None:
        width, height = plt.rcParams["figure.figsize"]
        if not view:
            width = max(width, 1.5 * len(names))
        ax = plt.figure(figsize=(width, height), layout="constrained").add_subplot()
    scales = _scales(F)
    if view:
        marks = [replace(mark, values=mark.values[view]) for mark in marks]
        shown_names = [names[i] for i in view]
        shown_scales = [scales[i] for i in view]
        _points(F[:, view], marks, shown_names, shown_scales, ax, style)
        legend = {}
    else:
        _parallel_axes(F, marks, signs, names, scales, ax, style)
        legend = {"loc": "upper left", "bbox_to_anchor": (1, 1)}  # lines leave no room inside
    if marks:
        for text in ax.legend(**legend).get_texts():
            text.set_parse_math(_is_markup(text.get_text()))
    if failures:
        earlier = ax.get_title("right")
        ax.set_title(f"{earlier}\n{failures}".strip(), loc="right", fontsize="small")
    return ax


def _scales(F: Array) -> list[ScaleBase]:
    """For each objective, a scale that keeps the points apart."""
    if len(F) < 2:
        return [LinearScale(None)] * F.shape[1]
    # Runs that ended at one point count once, or an end at zero would pass for many decades.
    ranges = np.ptp(F, axis=0)
    pixels = np.round(PIXELS * (F - F[0]) / np.where(ranges > 0, ranges, 1))
    distinct = np.unique(pixels, axis=0, return_index=True)[1]
    # Of a curve, only an end can be zero. Of a surface, a whole edge can.
    zero = ZERO if F.shape[1] > 2 else 0
    return [_scale(values, values[distinct], zero) for values in F.T]


def _scale(values: Array, distinct: Array, zero: float) -> ScaleBase:
    """Logarithmic if a linear axis would press a good share of the points against zero."""
    largest = np.abs(values).max()
    sizes = np.abs(distinct)
    sizes = sizes[sizes > zero * largest]
    small = np.quantile(sizes, CROWD) if len(sizes) else largest
    if small >= SLIVER * largest:
        return LinearScale(None)
    if values.min() > STRAY * small:
        return LogScale(None)
    return SymmetricalLogScale(None, linthresh=10 ** np.floor(np.log10(small)))


def _points(
    F: Array,
    marks: Sequence[Mark],
    names: list[str],
    scales: list[ScaleBase],
    ax: Any,
    style: dict[str, Any],
) -> None:
    axes = [ax.xaxis, ax.yaxis, ax.zaxis] if ax.name == "3d" else [ax.xaxis, ax.yaxis]
    places = len(axes)
    if places == 2 and len(names) > 1 and not ax.has_data():
        for j, set_scale in enumerate([ax.set_xscale, ax.set_yscale]):
            if not isinstance(scales[j], LinearScale):
                set_scale(_holding(scales[j], [mark.values[j] for mark in marks], F[:, j]))
    if len(names) > places:
        axes.append(_coloured_points(F, marks, names[2], scales[2], ax, style))
    else:
        ax.plot(*F.T, **{"marker": "o", "markersize": 4, "linestyle": "none"} | style)
    for mark, look in _looks(marks):
        ax.plot(*mark.values[:places, None], linestyle="none", **look)
    titles = names if len(names) > 1 else ["point", *names]
    for axis, name in zip(axes, titles, strict=False):
        axis.set_label_text(name, parse_math=_is_markup(name))
        if type(axis.get_major_formatter()) is ticker.ScalarFormatter:  # not the user's own
            axis.set_major_formatter(_PlainNumbers())
        if type(axis.get_major_locator()) is ticker.AutoLocator:
            axis.set_major_locator(_RoomyTicks(5 if places == 3 else "auto", steps=[1, 2, 5, 10]))
        if type(axis.get_major_locator()) is ticker.SymmetricalLogLocator:
            axis.get_major_locator().set_params(numticks=DECADE_TICKS)
    if places == 3:
        for axis in axes:  # clear of the tick labels
            widest = max(map(len, _plain_ticks(axis.get_majorticklocs())))
            axis.set_tick_params(pad=1.6 * widest - 4, labelsize="small")
            axis.labelpad = 3 * widest
        ax.view_init(elev=25, azim=45)
        ax.set_box_aspect(None, zoom=0.8)  # leaves room for the labels


def _holding(scale: ScaleBase, marked: list[float], values: Array) -> ScaleBase:
    """The scale, or one that goes on through zero if a mark lies there."""
    if isinstance(scale, LogScale) and any(value <= 0 for value in marked):
        return SymmetricalLogScale(None, linthresh=10 ** np.floor(np.log10(values.min())))
    return scale


def _coloured_points(
    F: Array, marks: Sequence[Mark], name: str, scale: ScaleBase, ax: Any, style: dict[str, Any]
) -> Any:
    """Colour the points by their third value, mark it on the colour bar, and return that axis."""
    size = style.pop("markersize", 5.5)
    style = {SCATTER_NAMES.get(key, key): value for key, value in style.items()}
    style.pop("linestyle", None)  # no line joins the points of a surface
    marked = [mark.values[2] for mark in marks]
    bars = [dots.colorbar for dots in ax.collections if dots.colorbar]
    bar = next((bar for bar in bars if bar.ax.get_ylabel() == name), None)
    if not style.keys() & {"norm", "vmin", "vmax"}:
        norm = bar.norm if bar else _norm(_holding(scale, marked, F[:, 2]))
        earlier = [norm.vmin, norm.vmax] if norm.scaled() else []
        norm.autoscale(np.ma.masked_invalid([*F[:, 2], *marked, *earlier]))
        style["norm"] = norm
    dots = ax.scatter(*F.T[:2], s=size**2, c=F[:, 2], **style)
    if bar is None or bar.norm is not dots.norm or bar.cmap != dots.cmap:
        bar = ax.figure.colorbar(dots, ax=ax)
    for mark, look in _looks(marks):
        across = bar.ax.get_yaxis_transform()
        bar.ax.plot(0.5, mark.values[2], transform=across, clip_on=False, **look)
    return bar.ax.yaxis


def _norm(scale: ScaleBase) -> Normalize:
    if isinstance(scale, SymmetricalLogScale):
        return SymLogNorm(scale.linthresh)
    return LogNorm() if isinstance(scale, LogScale) else Normalize()


def _parallel_axes(
    F: Array,
    marks: Sequence[Mark],
    signs: Array,
    names: list[str],
    scales: list[ScaleBase],
    ax: Any,
    style: dict[str, Any],
) -> None:
    """One line for each point, with each objective scaled to its range."""
    if not _has_rulers(ax, names):
        if len(F):
            low = F.min(axis=0)
            high = F.max(axis=0)
        else:
            low = high = np.zeros(len(names))
        best, worst = np.where(signs > 0, [low, high], [high, low])
        scales = [
            _holding(scale, [mark.values[j] for mark in marks], F[:, j])
            for j, scale in enumerate(scales)
        ]
        bottom, top = _stretched(np.array([best, worst]), scales)
        _RULERS[ax] = names, scales, bottom, np.where(high > low, top - bottom, signs)
        _label_parallel_axes(ax, names, scales, best, worst)
    _, scales, bottom, span = _RULERS[ax]
    gap = np.full((len(F), 1), np.nan)  # breaks one artist into a line for each point
    places = np.tile(np.arange(len(names) + 1), len(F))
    heights = np.hstack([(_stretched(F, scales) - bottom) / span, gap])
    ax.plot(places, heights.ravel(), **{"linewidth": 0.7, "alpha": 0.4} | style)
    for mark, look in _looks(marks):
        heights = (_stretched(mark.values[None], scales)[0] - bottom) / span
        ax.plot(heights, linewidth=2.5, linestyle=":" if mark.failed else "-", **look)


def _stretched(F: Array, scales: list[ScaleBase]) -> Array:
    """Each column in its own scale."""
    pairs = zip(scales, F.T, strict=True)
    return np.column_stack([scale.get_transform().transform(values) for scale, values in pairs])


def _label_parallel_axes(
    ax: Any, names: list[str], scales: list[ScaleBase], best: Array, worst: Array
) -> None:
    """Each objective's name below its axis, and its values at the two ends."""
    # Of the figure's width, a legend and the margins may yet take a third.
    room = 0.67 * _points_wide(ax) / len(names) / plt.rcParams["font.size"] / LETTER  # in letters
    if max(map(len, names)) < room:
        slant = 0
    elif room > 5:
        slant = 30
    else:
        slant = 90
    align = "right" if slant == 30 else "center"
    labels = []
    ends = []
    for name, scale, *pair in zip(names, scales, best, worst, strict=True):
        if isinstance(scale, LinearScale):
            labels.append(name)
            ends.append(_plain(pair, abs(pair[1] - pair[0]) / 100))
        else:
            labels.append(f"{name}\n(log scale)")
            ends.append([_plain([value], 0)[0] for value in pair])
    ax.set_xticks(range(len(names)), labels, rotation=slant, ha=align)
    for tick, name in zip(ax.get_xticklabels(), names, strict=True):
        tick.set_parse_math(_is_markup(name))
    words = [word for pair in ends for text in pair for word in text.split()]
    upright = max(map(len, words)) > room
    rotation = 90 if upright else 0
    look = {"ha": "center", "size": "small", "backgroundcolor": "white", "rotation": rotation}
    for j, pair in enumerate(ends):
        bottom, top = (text.replace(" ", "\n") for text in pair)
        ax.annotate(bottom, (j, 0), (0, -10), textcoords="offset points", va="top", **look)
        ax.annotate(top, (j, 1), (0, 10), textcoords="offset points", va="bottom", **look)
    ax.set_yticks([0, 1], ["best", "worst"])
    ax.margins(0.4 / (len(names) - 1), 0.4 if upright else 0.22)
    ax.grid(axis="x", color="0.3")


def _looks(marks: Sequence[Mark]) -> Iterator[tuple[Mark, dict[str, Any]]]:
    """Each mark, with the keywords that draw it."""
    for mark, color, (marker, size) in zip(marks, cycle(MARK_COLOURS), cycle(MARK_SHAPES)):
        look = FAILED if mark.failed else {"color": color, "marker": marker, "ms": size, "mec": "k"}
        yield mark, look | {"label": mark.label, "zorder": 3}


def _plain_ticks(ticks: Any) -> list[str]:
    """With all of their digits, if that is at most two more than it takes to tell them apart."""
    largest = np.abs(ticks).max(initial=0)
    gap = np.abs(np.diff(ticks)).min(initial=largest) or 1
    for step in 10.0 ** (np.floor(np.log10(gap)) + np.array([1, 0, -1, -2])):
        miss = np.abs(ticks / step - np.round(ticks / step)).max(initial=0)
        if step < 1.01 * gap and miss < 1e-3:
            break
    return _plain(ticks, step)


def _plain(values: Any, step: float) -> list[str]:
    """Numbers as a report prints them, with the digits that tell apart values `step` apart."""
    largest = np.abs(values).max(initial=0)
    step = step or largest / 100 or 1
    step = max(step, 1e-12 * largest)  # further digits are rounding
    step *= 1 + 1e-6  # or 0.1 might pass for 0.0999…
    unit, word = _large_unit(largest, step)
    decimals = max(0, -int(np.floor(np.log10(step / unit))))
    if largest >= 1e15 or 0 < largest < 1e-6:  # too many zeros to count
        digits = 1 + int(np.log10(max(largest / step, 1)))
        texts = [f"{value:.{digits}e}" if abs(value) > step / 2 else "0" for value in values]
    else:
        texts = [f"{v / unit:,.{decimals}f}{word}" if abs(v) > step / 2 else "0" for v in values]
    return [ticker.Formatter.fix_minus(text) for text in texts]


def _large_unit(largest: float, step: float) -> tuple[float, str]:
    """The largest unit with a name that the values reach, and that needs at most three decimals."""
    for unit, word in LARGE:
        if unit <= largest and unit <= 1000 * step:
            return unit, word
    return 1, ""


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
