"""The look that all figures share. It is set on each, so matplotlib's settings stay the user's."""

import io
import textwrap
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from numpy.typing import ArrayLike

from consensim.viewing import palette
from consensim.viewing.series import extent
from launch.scenario.validation import chosen
from topologies.errors import InputError
from topologies.wording import printable

WIDTH = 6.8  # inches: the text width of a two-column paper
TIME = "time (s)"
_DASHES = ("-", (0, (5, 1.5)), (0, (1.5, 1.2)), (0, (6, 1.5, 1.5, 1.5)))
_MARKERS = "osD^vP<X"


class Sheet(Figure):
    """A figure that a notebook shows without pyplot."""

    def rendered(self, format: str, dpi: int = 200) -> bytes:
        data = io.BytesIO()
        # Publishers refuse the Type 3 fonts that matplotlib embeds by default.
        with matplotlib.rc_context({"pdf.fonttype": 42}), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from font")
            self.savefig(data, format=format, dpi=dpi)
        return data.getvalue()

    def _repr_png_(self) -> bytes:
        return self.rendered("png", 110)


class Chart(NamedTuple):
    """A figure that has not been drawn yet. `name` is that of its files."""

    name: str
    caption: str
    draw: Callable[[], Sheet]


def drawn(charts: Sequence[Chart], name: str | None) -> Sheet:
    if not charts:
        raise InputError("this result has nothing to draw")
    by_name = {chart.name: chart for chart in charts}
    return chosen("figure", charts[0].name if name is None else name, by_name).draw()


def literal(text: str, width: int = 60) -> str:
    r"""A user's text, wrapped, and never taken for mathematics.

    >>> print(literal("$x^$"))
    \$x^\$
    """
    return "\n".join(textwrap.wrap(printable(text), width, max_lines=3)).replace("$", r"\$")


def sheet(
    columns: int = 1, rows: int = 1, height: float = 3.2, **options: Any
) -> tuple[Sheet, list[Axes]]:
    figure = Sheet(figsize=(WIDTH, height), layout="constrained", facecolor="white")
    panels = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(palette.MUTED)
        axes.tick_params(which="both", color=palette.MUTED, labelsize=8)
        axes.grid(color=palette.GRID, linewidth=0.7)
        axes.set_axisbelow(True)
    return figure, panels


def label(axes: Axes, x: str, y: str, title: str = "") -> None:
    axes.set_xlabel(literal(x), fontsize=9)
    axes.set_ylabel(literal(y, 36), fontsize=9)
    axes.set_title(literal(title), fontsize=9, loc="left")


def legend(figure: Figure) -> None:
    """Under the axes, where it can hide nothing."""
    entries = {
        text: handle
        for axes in figure.axes
        for handle, text in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        longest = max(len(line) for text in entries for line in text.splitlines())
        most = max(1, min(5, 104 // (longest + 9)))
        columns = -(-len(entries) // -(-len(entries) // most))
        figure.set_figheight(figure.get_figheight() + 0.17 * (len(entries) // columns))
        options = {"loc": "outside lower center", "frameon": False, "fontsize": 8}
        figure.legend(entries.values(), entries.keys(), ncols=columns, **options)  # type: ignore[call-overload]


def style(index: int, *, marked: bool = False) -> dict[str, Any]:
    """Curves differ in more than colour, for print in grey."""
    colours = palette.CASES
    found = {"color": colours[index % len(colours)], "linewidth": 1.3}
    found["linestyle"] = _DASHES[(index + index // len(colours)) % len(_DASHES)]
    return found | ({"marker": _MARKERS[index % len(_MARKERS)], "markersize": 4} if marked else {})


def is_wide(*values: ArrayLike, ratio: float = 40) -> bool:
    """Whether they need a logarithmic scale."""
    ends = extent(*values, positive=True)
    return bool(ends and ends[1] > ratio * ends[0])


def logarithmic(axes: Axes, which: str = "y") -> None:
    axes.set(**{f"{which}scale": "log"})
    axis = axes.yaxis if which == "y" else axes.xaxis
    low, high = axis.get_view_interval()
    if high < 300 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())
