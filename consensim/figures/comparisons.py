"""Figures that compare cases, whether of a study or of a paper's experiment."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import EngFormatter

from consensim.common.arrays import Array, Mask
from consensim.figures.naming import Looks
from consensim.figures.sheet import (
    Sheet,
    is_wide,
    label,
    legend,
    literal,
    logarithmic,
    sheet,
    style,
)
from consensim.figures.spans import mark_faults
from consensim.terminal.text import number
from consensim.viewing import palette
from consensim.viewing.series import extent, plottable, strided
from consensim.viewing.spans import FaultSpan
from consensim.viewing.wording import TIME

_POINTS = 2_000  # of a curve
_DWARFS = 8  # the ratio of two errors from which a linear axis hides the smaller ones
_TICKS = 12  # along a heat map


class Point(NamedTuple):
    """One value in a figure."""

    name: str
    """The curve that it lies on."""
    at: tuple[float, ...]
    """The values of the swept keys."""
    value: float
    low: float = np.nan
    """The lower end of its 95% interval."""
    high: float = np.nan
    """The upper end."""
    colour: str = ""
    """That of its case, if it is of a study."""


Curves = Mapping[str, Mapping[str, Array]]
"""The `by_step` of each case, by its name."""


def over_time(
    panels: Mapping[str, Curves],
    series: str,
    references: Mapping[str, str],
    looks: Looks | None = None,
    faults: Sequence[FaultSpan] = (),
) -> Sheet:
    """A panel for each quantity. `references` names other series to draw where they exist."""
    figure, rows = sheet(rows=len(panels), height=1.5 + 1.6 * len(panels), sharex=True)
    for axes, (quantity, curves) in zip(rows, panels.items(), strict=True):
        own = [_look(looks, name, i) | {"marker": ""} for i, name in enumerate(curves)]
        drawn = [_curve(axes, name, curves[name], series, own[i]) for i, name in enumerate(curves)]
        levels = [np.median(values[np.isfinite(values)]) for values in drawn if extent(values)]
        for name, text in references.items():
            drawn += _reference(axes, name, text, curves, own)
        if series == "anees":
            axes.axhline(1, color=palette.MUTED, linewidth=0.8, label="honest", zorder=1)
        if is_wide(*drawn) or is_wide(levels, ratio=_DWARFS):
            logarithmic(axes)
        axes.margins(x=0)
        mark_faults(axes, faults, labelled=axes is rows[0])
        label(axes, TIME if axes is rows[-1] else "", quantity)
    legend(figure)
    return figure


def _look(looks: Looks | None, name: str, index: int) -> dict[str, Any]:
    return (looks or {}).get(name) or style(index, marked=True)


def _curve(
    axes: Axes, name: str, by_step: Mapping[str, Array], series: str, look: dict[str, Any]
) -> Array:
    kept = strided(len(by_step["time"]), _POINTS)
    time, values = by_step["time"][kept], plottable(by_step[series][kept])
    axes.plot(time, values, label=_entry(name), **look)
    if f"{series}_low" in by_step:
        low, high = (plottable(by_step[f"{series}_{end}"][kept]) for end in ("low", "high"))
        # An interval that reaches zero would stretch a logarithmic axis without end.
        low = np.maximum(low, 0.1 * values)
        axes.fill_between(time, low, high, color=look["color"], alpha=0.15, linewidth=0)
    return values


def _reference(
    axes: Axes, name: str, text: str, curves: Curves, looks: Sequence[dict[str, Any]]
) -> list[Array]:
    """Draw a reference series: once if all cases share it, else in each case's colour."""
    having = {
        index: by_step
        for index, by_step in enumerate(curves.values())
        if np.isfinite(by_step.get(name, np.nan)).any()
    }
    shared = len({by_step[name].round(9).tobytes() for by_step in having.values()}) == 1
    look: dict[str, Any] = {"linewidth": 0.9, "linestyle": "-" if name == "reference" else ":"}
    if having:
        own = "" if shared else ", in each case's colour"
        axes.plot([], [], color=palette.INK, label=text + own, **look)
    for index, by_step in list(having.items())[: 1 if shared else None]:
        kept, colour = strided(len(by_step[name]), _POINTS), looks[index]["color"]
        values = plottable(by_step[name][kept])
        axes.plot(by_step["time"][kept], values, color=palette.INK if shared else colour, **look)
    return [plottable(by_step[name]) for by_step in having.values()]


def sweep(
    points: Sequence[Point],
    x: str,
    y: str,
    references: Sequence[Point] = (),
    looks: Looks | None = None,
) -> Sheet:
    figure, (axes,) = sheet()
    for index, (name, curve) in enumerate(_by_name(points).items()):
        _with_bars(axes, sorted(curve, key=lambda p: p.at), name, _look(looks, name, index))
    _limits(axes, references)
    if is_wide(plottable([p.value for p in points]), ratio=_DWARFS):
        logarithmic(axes)
    places = sorted({p.at[0] for p in points})
    # Values such as 1, 10, 100 are spread evenly only on a logarithmic axis.
    if places[0] > 0 and is_wide(places, ratio=15) and np.median(places) < places[-1] / 4:
        logarithmic(axes, "x")
    if len(places) <= 5:
        axes.set_xticks(places, [f"{place:g}" for place in places])
    label(axes, x, y)
    legend(figure)
    return figure


def against_bytes(points: Sequence[Point], y: str, looks: Looks | None = None) -> Sheet:
    """Error against traffic. Each point's `at` is the bytes that it sent."""
    figure, (axes,) = sheet()
    for index, (name, curve) in enumerate(_by_name(points).items()):
        look = _look(looks, name, index) | {"markersize": 6}
        _with_bars(axes, curve, name, look | ({} if len(curve) > 1 else {"linestyle": ""}))
    sent = [p.at[0] for p in points]
    if is_wide(sent, ratio=15) and min(sent) > 0:
        logarithmic(axes, "x")
    if is_wide(plottable([p.value for p in points]), ratio=_DWARFS):
        logarithmic(axes)
    axes.xaxis.set_major_formatter(EngFormatter("B"))
    label(axes, "bytes sent in a run", y)
    legend(figure)
    return figure


def side_by_side(
    panels: Mapping[str, Sequence[Point]],
    others: Mapping[str, Mapping[str, float]],
    name: str = "this result",
) -> Sheet:
    """A row for each point. `others` are further figures to mark in the rows that they name."""
    counts = [len(points) + 1 for points in panels.values()]
    height = 0.6 * len(counts) + 0.24 * sum(counts)
    figure, rows = sheet(rows=len(counts), height=height, height_ratios=counts)
    for axes, (quantity, points) in zip(rows, panels.items(), strict=True):
        places, (values, bars) = np.arange(len(points)), _bars(points)
        ours = name + ", with its 95% interval" * bool(np.isfinite(bars).any())
        colours = _by_colour(points, palette.ESTIMATE)
        for colour, own in colours.items():
            axes.errorbar(values[own], places[own], xerr=bars[:, own], fmt="o", ms=4, c=colour)
        key = palette.MUTED if len(colours) > 1 else colour
        axes.plot([], [], "o", ms=4, c=key, label=ours)
        marks = [
            plottable([figures.get(p.name, np.nan) for p in points]) for figures in others.values()
        ]
        for index, (text, mark) in enumerate(zip(others, marks, strict=True), 1):
            if np.isfinite(mark).any():
                look = style(index, marked=True)
                look.update(linestyle="", markersize=7, color=palette.INK)
                axes.plot(mark, places, markerfacecolor="none", label=text, **look)
        axes.set_yticks(places, [literal(p.name, 44) for p in points])
        axes.set_ylim(len(points) - 0.4, -0.6)
        if is_wide(values, *marks):
            logarithmic(axes, "x")
        label(axes, quantity, "")
    legend(figure)
    return figure


def heat_map(points: Sequence[Point], keys: Sequence[str], quantity: str) -> Sheet:
    """The first of the two swept `keys` runs upwards."""
    figure, (axes,) = sheet(height=4.2)
    down, across = (sorted({p.at[axis] for p in points}) for axis in (0, 1))
    grid = np.full((len(down), len(across)), np.nan)
    for point in points:
        grid[down.index(point.at[0]), across.index(point.at[1])] = plottable(point.value)
    wide = is_wide(grid)
    scale = (LogNorm if wide else Normalize)(*extent(grid, positive=wide) or (0, 1))
    image = axes.imshow(grid, "viridis", scale, origin="lower", aspect="auto", interpolation="none")
    for axis, values in ((axes.yaxis, down), (axes.xaxis, across)):
        ticks = range(0, len(values), -(-len(values) // _TICKS))
        axis.set_ticks(ticks, [f"{values[tick]:g}" for tick in ticks])
    for (row, column), value in np.ndenumerate(grid if max(grid.shape) <= _TICKS else []):
        ink = "white" if scale(value) < 0.55 else palette.INK
        text = number(value, 3) if not value > 1e5 else f"{value:.0e}"
        axes.text(column, row, text, color=ink, fontsize=7, ha="center", va="center")
    bar = figure.colorbar(image, ax=axes)
    bar.set_label(literal(quantity), fontsize=9)
    bar.ax.tick_params(which="both", labelsize=8)
    axes.grid(False)
    label(axes, keys[1], keys[0])
    return figure


def _by_name(points: Sequence[Point]) -> dict[str, list[Point]]:
    curves: dict[str, list[Point]] = {}
    for point in points:
        curves.setdefault(point.name, []).append(point)
    return curves


def _bars(points: Sequence[Point]) -> tuple[Array, Array]:
    value, low, high = plottable([(point.value, point.low, point.high) for point in points]).T
    return value, np.maximum([value - low, high - value], 0)


def _with_bars(axes: Axes, curve: Sequence[Point], name: str, look: dict[str, Any]) -> None:
    (values, bars), places = _bars(curve), np.array([p.at[0] for p in curve])
    if len({point.colour for point in curve}) > 1:
        look = look | {"color": palette.FAINT}
    axes.plot(places, values, label=_entry(name), **look)
    for colour, own in _by_colour(curve, look["color"]).items():
        marks = {"marker": look["marker"], "ms": look["markersize"], "ls": "", "c": colour}
        axes.errorbar(places[own], values[own], bars[:, own], elinewidth=0.8, capsize=2, **marks)


def _by_colour(points: Sequence[Point], default: str) -> dict[str, Mask]:
    colours = [point.colour or default for point in points]
    return {colour: np.array(colours) == colour for colour in dict.fromkeys(colours)}


def _limits(axes: Axes, points: Sequence[Point]) -> None:
    for dash, (name, curve) in zip("-:", _by_name(points).items(), strict=False):
        pairs = sorted({(p.at[0], round(p.value, 9)) for p in curve})
        places, values = plottable(pairs).T
        # Where it differs from curve to curve, one line through all its values would zigzag.
        look = dash if len(set(places)) == len(places) else "x" if dash == "-" else "+"
        axes.plot(places, values, look, color=palette.INK, linewidth=0.9, label=name)


def _entry(name: str) -> str:
    """matplotlib leaves out of a legend what starts with an underscore."""
    return f" {literal(name)}" if name.startswith("_") else literal(name)
