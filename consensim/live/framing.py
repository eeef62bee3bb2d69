"""What the map has in view, and how it shows a target that has left it."""

from typing import Any

import numpy as np

from consensim.common.arrays import Array
from consensim.live.card import FONT, Card, fill, in_pixels
from consensim.terminal.text import number
from consensim.viewing import palette
from consensim.viewing.history import History
from consensim.viewing.moment import Moment

_INSET, _MARGIN = 110, 8  # pixels


class Framing:
    """The view holds the network and the track, for as long as the nodes stay apart in it.

    After that it rests on the network. An arrow points to the target, and an inset has the track.
    """

    def __init__(self, card: Card, history: History) -> None:
        self._history, plot = history, card.plot
        self._frame = card.source("frame", "x y")
        self._arrow = card.source("arrow", "x y angle text drop")
        self._track, self._marks = (
            card.source("inset", "x y"),
            card.source("marks", "x y marker colour"),
        )
        self._box = card.source("box", "right bottom text")
        self.corners = plot.scatter("x", "y", source=self._frame, alpha=0)
        font: dict[str, Any] = {"text_font_size": "11px", "text_font": {"value": FONT}}
        centred: dict[str, Any] = {"source": self._arrow, "anchor": "center"}
        plot.text("x", "y", {"value": "→"}, "angle", text_font_size="34px", **centred)
        plot.text("x", "y", "text", y_offset="drop", text_align="center", **centred, **font)
        inset = in_pixels(plot, "x") | in_pixels(plot, "y")
        paper: dict[str, Any] = {
            "fill_color": "white",
            "fill_alpha": 0.7,
            "line_color": palette.FAINT,
        }
        plot.quad(1, "right", 1, "bottom", source=self._box, **paper, **inset)
        plot.text(5, 15, "text", source=self._box, color=palette.MUTED, **font, **inset)
        plot.line("x", "y", source=self._track, color=palette.TRUTH, **inset)
        marks: dict[str, Any] = {"fill_color": "colour", "line_color": palette.TRUTH}
        plot.scatter("x", "y", 9, marker="marker", source=self._marks, **marks, **inset)

    def show(self, moment: Moment) -> None:
        site, track = moment.site, self._history.track(moment.record["step"])
        middle = site.frame.mean(axis=0)
        if site.stays_readable(track):
            fill(self._frame, _bounds(np.vstack([site.frame, track])).tolist())
            for source in (self._arrow, self._track, self._marks, self._box):
                fill(source, [])
            return
        fill(self._frame, (middle + site.widest / 2 * np.array([[-1], [1]])).tolist())
        self._point(middle, track[-1] - middle)
        low, high = _bounds(points := np.vstack([middle, track]))
        scale = (_INSET - 2 * _MARGIN) / (high - low).max()
        points = (points - (low[0], high[1])) * (scale, -scale) + (_MARGIN, _MARGIN + 14)
        fill(self._box, [(_INSET, points[:, 1].max() + _MARGIN, "the whole track")])
        fill(
            self._marks, [(*points[0], "circle", palette.NODE), (*points[-1], "star", palette.STAR)]
        )
        self._track.data = {"x": points[1:, 0].copy(), "y": points[1:, 1].copy()}

    def _point(self, middle: Array, offset: Array) -> None:
        site, (x, y) = self._history.site, offset
        if (beyond := np.abs(offset).max() / (site.widest / 2)) <= 1:
            fill(self._arrow, [])
            return
        text = f"target\n{number(float(np.hypot(x, y)), 3)} {site.unit(0)}".strip()
        place = middle + 0.95 * offset / beyond
        fill(self._arrow, [(*place, np.arctan2(y, x), text, np.copysign(28, y))])


def _bounds(points: Array) -> Array:
    return np.array([points.min(axis=0), points.max(axis=0)])
