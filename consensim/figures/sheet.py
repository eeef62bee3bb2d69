"""The look that all figures share. It is set on each, so matplotlib's settings stay the user's."""

import io
import textwrap
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from matplotlib.transforms import Bbox
from numpy.typing import ArrayLike

from consensim.common.errors import InputError
from consensim.common.wording import printable
from consensim.viewing import palette
from consensim.viewing.series import extent
from launch.scenario.validation import chosen

WIDTH = 6.8  # inches: the text width of a two-column paper
_PATTERNS = ((5, 1.5), (1.5, 1.2), (6, 1.5, 1.5, 1.5), (3, 3.5), (4, 1, 1, 1, 1, 1))
_DASHES = ("-", *((0, pattern) for pattern in _PATTERNS))
_CHARACTERS, _LINE = 104, 0.17  # of a legend: across `WIDTH`, and a row's inches
_MARKERS = "osD^vP<X"


class Sheet(Figure):
    """A figure that a notebook shows without pyplot."""

    own_legend: Legend | None = None

    def savefig(self, *arguments: Any, **options: Any) -> None:
        # Publishers refuse the Type 3 fonts that matplotlib embeds by default.
        with matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(*arguments, **options)

    def set_size_inches(self, *arguments: Any, **options: Any) -> None:
        """The legend is laid out again, so that it fits a narrower figure."""
        width = self.get_figwidth()
        super().set_size_inches(*arguments, **options)
        if self.get_figwidth() != width and self.own_legend in self.legends:
            self.legends.remove(self.own_legend)
            _place_legend(self)

    def rendered(self, format: str, dpi: int = 200) -> bytes:
        data = io.BytesIO()
        with warnings.catch_warnings():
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


def legend(figure: Sheet) -> None:
    """Under the axes, where it can hide nothing."""
    figure.set_figheight(figure.get_figheight() + _LINE * _place_legend(figure))


def narrowed(figure: Sheet, width: float) -> Sheet:
    """At another width in inches, with room for the further rows that its legend then needs."""
    if not isinstance(width, int | float) or not 2 <= width <= 50:
        raise InputError(f"width is {width}; give it in inches, from 2 to 50 (3.5 for one column)")
    before, height = _legend_height(figure), figure.get_figheight()
    figure.set_figwidth(width)
    figure.set_figheight((height - before) * min(1, width / WIDTH) ** 0.4 + _legend_height(figure))
    return figure


def _legend_height(figure: Sheet) -> float:
    return _extent(figure.own_legend).height / figure.dpi if figure.own_legend else 0.0


def _place_legend(figure: Sheet) -> int:
    """In as many columns as fit. Gives the number of full rows."""
    entries = {
        text: handle
        for axes in figure.axes
        for handle, text in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if not entries:
        return 0
    room = int(_CHARACTERS * figure.get_figwidth() / WIDTH)
    texts = [textwrap.fill(text, max(10, min(60, room - 12))) for text in entries]
    longest = max(len(line) for text in texts for line in text.splitlines() or [""])
    options: dict[str, Any] = {"loc": "outside lower center", "frameon": False, "fontsize": 8}
    most = max(1, min(5, (room + 8) // (longest + 9)))
    while True:
        columns = -(-len(entries) // -(-len(entries) // most))
        made = figure.own_legend = figure.legend(entries.values(), texts, ncols=columns, **options)
        if columns == 1 or _extent(made).width < 0.98 * figure.bbox.width:
            return len(entries) // columns
        made.remove()
        most = columns - 1


def _extent(legend: Legend) -> Bbox:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        return legend.get_window_extent()


def style(index: int, *, marked: bool = False, dashes: int | None = None) -> dict[str, Any]:
    """Curves differ in more than colour, for print in grey."""
    colours = palette.CASES
    found = {"color": colours[index % len(colours)], "linewidth": 1.3}
    dashes = index + index // len(colours) if dashes is None else dashes
    found["linestyle"] = _DASHES[dashes % len(_DASHES)]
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
