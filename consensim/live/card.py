"""What every plot on the page is made of."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from bokeh.models import (
    ColumnDataSource,
    CustomJSTickFormatter,
    DataRange1d,
    FixedTicker,
    LinearScale,
    PlainText,
    Range1d,
)
from bokeh.plotting import figure

from consensim.common.arrays import Array
from consensim.viewing import palette
from consensim.viewing.series import extent
from launch.results.journal import Record

FONT = "system-ui, sans-serif"
_NO_OUTLINE = ".bk-Canvas { --outline-style: none; }"  # Bokeh dots the edge of a clicked plot.
_TICK = """
const size = Math.abs(tick), short = Number(tick.toPrecision(7))
return size < 1e-30 ? "0" : size < 1e-3 || size >= 1e7 ? short.toExponential() : String(short)
"""


class Key(NamedTuple):
    """An entry of a legend. `shape` is a class of the page's style sheet."""

    shape: str
    colour: str
    text: str


class Card(ABC):
    def __init__(self, name: str, title: str, hint: str, plot: figure) -> None:
        self.name, self.title, self.hint, self.plot = name, title, hint, plot
        self.keys: list[Key] = []
        plot.name = name

    @abstractmethod
    def show(self, record: Record) -> None:
        """Draw the run as it stood after this step."""

    def source(self, part: str, columns: str) -> ColumnDataSource:
        data: dict[str, Any] = {column: [] for column in columns.split()}
        return ColumnDataSource(data, name=f"{self.name}.{part}")


def fill(source: ColumnDataSource, rows: Sequence[Sequence[Any]]) -> None:
    """Give a source these rows, unless it has them already."""
    data: dict[str, Any] = {name: [row[i] for row in rows] for i, name in enumerate(source.data)}
    if data != source.data:
        source.data = data


def canvas(x: str, y: str, *, log: bool = False, square: bool = False) -> figure:
    """An empty plot. If it is `square`, both axes have one scale and find their own ranges."""
    ranges = [DataRange1d(range_padding=0.14) if square else Range1d(0.1, 1) for _ in "xy"]
    options: dict[str, Any] = {"x_range": ranges[0], "y_range": ranges[1], "match_aspect": square}
    plot = figure(y_axis_type="log" if log else "linear", tools="", **options)
    plot.update(toolbar_location=None, sizing_mode="stretch_both", outline_line_color=None)
    plot.update(
        min_border_left=54, min_border_right=12, min_border_top=6, stylesheets=[_NO_OUTLINE]
    )
    for axis, label in ((plot.xaxis[0], x), (plot.yaxis[0], y)):
        axis.update(
            axis_label=PlainText(label),  # A bare string could be taken for TeX.
            axis_label_standoff=2,
            axis_label_text_font_style="normal",
            axis_line_color=palette.FAINT,
            major_tick_line_color=None,
            minor_tick_line_color=None,
            major_label_standoff=0,
            formatter=CustomJSTickFormatter(code=_TICK),
        )
        axis.ticker.desired_num_ticks = 5 if label is x else 4
        for text in ("axis_label", "major_label"):
            style = {"font": FONT, "font_size": "11px", "color": palette.MUTED}
            axis.update(**{f"{text}_text_{key}": value for key, value in style.items()})
    if log:
        plot.yaxis.ticker = FixedTicker(ticks=[])
    plot.grid.grid_line_color = palette.GRID
    return plot


def in_pixels(plot: figure, axis: str) -> dict[str, Any]:
    """A glyph's options, to count its "x" or "y" in pixels from the top left of the plot."""
    size, far = ("inner_width", "end") if axis == "x" else ("inner_height", "start")
    pixels = Range1d(0, 100) if axis == "x" else Range1d(100, 0)
    plot.js_link(size, pixels, far)
    plot.update(**{f"extra_{axis}_ranges": {"pixels": pixels}})
    plot.update(**{f"extra_{axis}_scales": {"pixels": LinearScale()}})
    return {f"{axis}_range_name": "pixels", "level": "annotation"}


def span(axis: Any, start: float, end: float) -> None:
    axis.update(start=float(start), end=float(end))


def fit(plot: figure, *arrays: Array) -> None:
    """Fit the vertical axis, to round numbers so that it seldom moves."""
    if ends := extent(*arrays):
        low, high = ends
        width = max(high - low, 1e-9 * abs(high)) or 1.0
        unit = 2.0 ** math.floor(math.log2(width / 6))
        start = unit * math.floor(low / unit - 0.1) if low else -unit / 8
        span(plot.y_range, start, unit * math.ceil(high / unit + 0.1))


def fit_log(plot: figure, *arrays: Array) -> None:
    """To half decades. Bokeh's own ticks crowd at the top of a short logarithmic axis."""
    if ends := extent(*arrays, positive=True):
        low, high = 2 * np.log10(ends)
        top = math.ceil(high + 0.05)
        bottom = min(top - 2, math.floor(low))
        span(plot.y_range, 10 ** (bottom / 2) / 1.06, 10 ** (top / 2))
        powers = range(bottom // 2, top // 2 + 1, math.ceil((top - bottom) / 9))
        factors = (1, 3) if top - bottom <= 4 else (1,)
        plot.yaxis[0].ticker.ticks = [factor * 10.0**p for p in powers for factor in factors]
