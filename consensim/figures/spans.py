"""Faults, drawn on a figure's axis of time."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation

from consensim.figures.sheet import literal
from consensim.viewing import palette
from consensim.viewing.spans import FaultSpan, captions

_ROWS, _ROW = 6, 12  # rows of labels, and the points from one to the next
_LETTERS = 14  # to an inch


def mark_faults(axes: Axes, spans: Sequence[FaultSpan], *, labelled: bool = True) -> None:
    """Shade each span, and put a labelled bar above the axes. Draw the curves first."""
    low, high = axes.get_xlim()
    shade = {"fc": (palette.FAULT, min(0.08, 0.5 / max(1, len(spans)))), "ec": (palette.FAULT, 0.4)}
    for span in spans:
        axes.axvspan(span.start, span.end, linewidth=0.5, zorder=0.6).set(**shade)
    axes.set_xlim(low, high)
    if not labelled:
        return
    figure, top = axes.figure, axes.get_xaxis_transform()
    letters = int(_LETTERS * axes.bbox.width / figure.dpi)
    placed, left_out = captions(spans, (low, high), letters, _ROWS)
    font: dict[str, Any] = {"textcoords": "offset points", "fontsize": 7, "color": palette.FAULT}
    for span, text, time, align, row in placed:
        height = 2 + _ROW * row
        raised = top + ScaledTranslation(0, height / 72, figure.dpi_scale_trans)
        bar = Line2D([max(low, span.start), min(high, span.end)], [1, 1], transform=raised)
        bar.set(color=palette.FAULT, linewidth=1.5, marker="|", markersize=4, clip_on=False)
        axes.add_artist(bar)
        axes.annotate(literal(text, letters), (time, 1), (0, height + 3.5), top, ha=align, **font)
    if left_out:
        axes.annotate(f"and {left_out} more", (low, 1), (0, 5 + _ROW * _ROWS), xycoords=top, **font)
