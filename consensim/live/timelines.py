"""Plots against time."""

import math
from typing import Any

import numpy as np
from bokeh.models import BoxAnnotation, FixedTicker, HoverTool, PlainText

from consensim.common.arrays import Array
from consensim.common.wording import printable
from consensim.live.card import FONT, Card, Key, canvas, fill, fit, fit_log, in_pixels, span
from consensim.live.feed import Feed
from consensim.terminal.summaries import has_disagreement
from consensim.viewing import palette
from consensim.viewing.history import History
from consensim.viewing.series import smoothed, strided, thinned
from consensim.viewing.spans import captions
from consensim.viewing.theory import nees_band
from consensim.viewing.traffic import ARRIVALS, SENDINGS, journeys
from consensim.viewing.wording import TIME, node_label, reference_label, with_unit
from launch.results.journal import Record

_POINTS = 500  # of a line
_MARKS = 100  # faults
_ROWS, _ROW = 3, 14  # rows of their labels, and the pixels from one to the next
_WINDOW = 60  # steps of a scalar state
_SENDERS, _NAMED = 60, 6  # rows of arrivals, and the most that have room for text


class FaultMarks:
    """Each fault as a shaded span with a labelled bar, on a plot so many `letters` wide.

    With 0, as where labels would hide a small plot's curve, the label is only a tooltip.
    """

    def __init__(self, card: Card, history: History, letters: int) -> None:
        self._history, self._plot, self._letters = history, (plot := card.plot), letters
        self._spans = card.source("faults", "label x0 x1")
        self._bars = card.source("bars", "x0 x1 y")
        self._labels = card.source("labels", "x y text align")
        shade: dict[str, Any] = {"color": palette.FAULT, "fill_alpha": 0.07, "line_alpha": 0.35}
        drawn = plot.vstrip("x0", "x1", source=self._spans, **shade)
        plot.add_tools(HoverTool(renderers=[drawn], tooltips="@label", visible=False))
        style = in_pixels(plot, "y")
        font: dict[str, Any] = {"text_font_size": "11px", "text_font": {"value": FONT}}
        font |= {"background_fill_color": "white", "background_fill_alpha": 0.75}
        style["color"], font["text_align"] = palette.FAULT, "align"
        plot.text("x", "y", "text", source=self._labels, **style, **font)
        plot.segment("x0", "y", "x1", "y", source=self._bars, line_width=2, **style)

    def show(self, step: int) -> None:
        """Set the axis of time first. The newest faults are the first to get a label."""
        axis: Any = self._plot.x_range
        spans = self._history.spans(step)[-_MARKS:]
        fill(self._spans, [(printable(label), start, end) for label, start, end in spans])
        if not self._letters:
            return
        placed, left_out = captions(spans[::-1], (axis.start, axis.end), self._letters, _ROWS)
        labels = [(c.time, _ROW * (c.row + 1), c.text, c.align) for c in placed]
        labels += [(axis.start, _ROW * (_ROWS + 1), f"and {left_out} more", "left")] * bool(
            left_out
        )
        fill(self._bars, [(c.span.start, c.span.end, _ROW * (c.row + 1)) for c in placed])
        fill(self._labels, labels)


class SeriesPlot(Card):
    """Series of the history, from the first step to the one that is shown."""

    def __init__(
        self, history: History, name: str, title: str, hint: str, y: str, *, log: bool = False
    ) -> None:
        super().__init__(name, title, hint, canvas(TIME, y, log=log))
        self._history, self._log, self._names = history, log, list[str]()
        self._marks = FaultMarks(self, history, 38 if name == "error" else 0)
        self._lines = self.source("lines", "")
        self.always: list[float] = []  # Values that the axis must reach.
        self.window = 1  # Steps over which the first series is averaged.

    def draw(self, name: str, colour: str, text: str = "", *, dashed: bool = False) -> None:
        self._names.append(name)
        self._lines.data.update({f"{name}_time": [], name: []})
        style = {"color": colour, "line_width": 1.5, "line_dash": [5, 4] if dashed else []}
        self.plot.line(f"{name}_time", name, source=self._lines, line_join="round", **style)
        if text:
            self.keys.append(Key("dash" if dashed else "line", colour, text))

    def show(self, record: Record) -> None:
        history, step = self._history, record["step"]
        times, data = history.times[:step], dict[str, Any]()
        for name in self._names:
            values = history[name][:step]
            if self.window > 1 and name == self._names[0]:
                values = smoothed(values, self.window)
            if self._log:
                values = np.where(values > 0, values, np.nan)
            data[f"{name}_time"], data[name] = thinned(times, values, _POINTS)
        self._lines.data = data
        room = min(history.header["steps"], 100 * 2 ** math.ceil(math.log2(max(1, step / 100))))
        end = max(times[0] + max(1, room - 1) * history.header["dt"], times[-1])
        span(self.plot.x_range, times[0], end)
        self._marks.show(step)
        drawn: list[Array] = [np.array(self.always), *(data[name] for name in self._names)]
        (fit_log if self._log else fit)(self.plot, *drawn)


def error(history: History) -> Card:
    known, unit = history.header["known"], history.scenario["unit"]
    title = "Distance from the truth" if known else "Disagreement between the nodes"
    card = SeriesPlot(history, "error", title, "", with_unit("RMS", unit))
    card.always = [0]
    if known:
        card.draw("error", palette.ESTIMATE, "error")
    if has_disagreement(history.scenario):
        card.draw("disagreement", palette.GREEN, "disagreement")
    for name, colour in palette.REFERENCES.items():
        if history.has(name):
            card.draw(name, colour, reference_label(name, history.scenario), dashed=True)
    return card


def nees(history: History) -> Card:
    title, hint = "Is the covariance right? (NEES)", "Above the band, the filter is overconfident."
    card = SeriesPlot(history, "nees", title, hint, "NEES / dim.", log=True)
    low, high = card.always = list(nees_band(len(history.header["known"])))
    band = {"fill_color": palette.HONEST, "fill_alpha": 0.13, "line_alpha": 0, "level": "underlay"}
    card.plot.add_layout(BoxAnnotation(bottom=low, top=high, **band))
    card.draw("nees", palette.ESTIMATE)
    card.keys.append(Key("band", palette.HONEST, "95% χ² band"))
    return card


def delays(history: History) -> Card:
    card = SeriesPlot(history, "delays", "How often is a reading stale?", "", "probability")
    card.always, card.window = [0, 1], 10
    card.draw("delay_probability", palette.ESTIMATE, "the nodes' estimate, 10-step mean")
    card.draw("true_delay_probability", palette.TRUTH, "true", dashed=True)
    return card


def ages(history: History) -> Card:
    hint = "Age of the newest packet from each node."
    card = SeriesPlot(history, "ages", "How old is the center's data?", hint, "age (steps)")
    card.always = [0, 1]
    card.draw("oldest_age", palette.ORANGE, "oldest")
    card.draw("mean_age", palette.ESTIMATE, "mean")
    return card


class StatePlot(Card):
    """In place of the map, for a state that has no position in a plane."""

    def __init__(self, history: History) -> None:
        plot = canvas(TIME, history.site.label(0))
        hint = "The true value, and the network's estimate from noisy readings."
        super().__init__("state", "The network tracks the state", hint, plot)
        self._history, self._marks = history, FaultMarks(self, history, 75)
        self._lines = lines = self.source("lines", "time truth0 mean0 low0 high0 under over")
        plot.varea("time", "under", "over", source=lines, color=palette.ESTIMATE, alpha=0.15)
        plot.varea("time", "low0", "high0", source=lines, color=palette.ORANGE, alpha=0.35)
        plot.line("time", "truth0", source=lines, color=palette.TRUTH, line_width=1.6)
        plot.line("time", "mean0", source=lines, color=palette.ESTIMATE, line_width=2)
        self.keys += [
            Key("line", palette.TRUTH, "truth"),
            Key("line", palette.ESTIMATE, "estimate"),
            Key("band", palette.ESTIMATE, "± 2 standard deviations"),
        ]
        if len(history.site.scored) > 1:
            self.keys.append(Key("band", palette.ORANGE, "lowest to highest node"))

    def show(self, record: Record) -> None:
        history, step = self._history, record["step"]
        kept = np.arange(max(0, step - _WINDOW), step)
        data = {k: history[k][kept] for k in ("truth0", "mean0", "low0", "high0")}
        margin = 2 * history["sd0"][kept]
        data["time"] = history.times[kept]
        data |= {"under": data["mean0"] - margin, "over": data["mean0"] + margin}
        self._lines.data = dict(data)
        times = data.pop("time")
        width = max(1, min(_WINDOW, history.header["steps"]) - 1) * history.header["dt"]
        span(self.plot.x_range, times[0], max(times[0] + width, times[-1]))
        self._marks.show(step)
        fit(self.plot, *data.values())


class Arrivals(Card):
    """A cell for each packet: a row for its node, and a column for the step that sent it."""

    def __init__(self, feed: Feed) -> None:
        site, plot = feed.history.site, canvas("step at which it was sent", "node")
        senders = [site.nodes[i] for i in strided(site.peers, _SENDERS)]
        self._rows, few = {id: row for row, id in enumerate(senders)}, len(senders) <= _NAMED
        hint = "Each packet's delay, in steps." if few else f"The packets of {len(senders)} nodes."
        super().__init__("arrivals", "Arrivals at the center", f"{hint} Blank: none came.", plot)
        self._feed = feed
        self._cells = cells = self.source("lines", "node sent arrived fate row delay colour")
        drawn = plot.rect("sent", "row", 0.92, 0.88, color="colour", source=cells)
        story = "node @node: sent at step @sent, arrived at @arrived (@fate)"
        plot.add_tools(HoverTool(renderers=[drawn], tooltips=story, visible=False))
        font: dict[str, Any] = {"text_font_size": "11px", "text_font": {"value": FONT}}
        font |= {"text_align": "center", "text_baseline": "middle", "color": palette.INK}
        plot.text("sent", "row", "delay", source=cells, visible=few, **font)
        named = strided(len(senders), _NAMED).tolist()
        plot.yaxis.ticker = FixedTicker(ticks=named)
        plot.yaxis.major_label_overrides = {i: PlainText(node_label(senders[i])) for i in named}
        plot.xaxis[0].ticker.min_interval, plot.grid.visible = 1, False
        span(plot.y_range, len(senders) - 0.5, -0.5)
        self.keys += [Key("dot", colour, fate) for fate, colour in palette.FATES.items()]

    def show(self, record: Record) -> None:
        steps = range(max(0, record["step"] - ARRIVALS) + 1, record["step"] + 1)
        found = [j for j in journeys(map(self._feed.step, steps)) if j.node in self._rows]
        facts = [(printable(j.node), j.sent, j.arrived, j.fate) for j in found]
        looks = [
            (self._rows[j.node], str(j.arrived - j.sent), palette.FATES[j.fate]) for j in found
        ]
        fill(self._cells, [(*fact, *look) for fact, look in zip(facts, looks, strict=True)])
        last = max(SENDINGS, max((j.sent for j in found), default=record["step"]))
        span(self.plot.x_range, last - SENDINGS + 0.5, last + 0.5)
