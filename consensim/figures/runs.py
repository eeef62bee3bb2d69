"""The figures and the table of one run."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from consensim.figures import maps
from consensim.figures.pages import Section
from consensim.figures.sheet import (
    Chart,
    Sheet,
    is_wide,
    label,
    legend,
    literal,
    logarithmic,
    sheet,
)
from consensim.figures.spans import mark_faults
from consensim.figures.tables import fault_table, metric_table, remarks, scenario_tables
from consensim.terminal.summaries import has_disagreement, headline
from consensim.viewing import palette
from consensim.viewing.history import History
from consensim.viewing.moment import Moment
from consensim.viewing.series import smoothed, strided, thinned
from consensim.viewing.theory import convergence, goal, nees_band
from consensim.viewing.traffic import journeys
from consensim.viewing.wording import TIME, about_rounds, node_label, reference_label, with_unit

_POINTS = 4_000  # of a line
_NAMED = 12  # rows of arrivals that have room for text
_CAPTIONS = {
    "track": "The truth, and the network's estimate of it.",
    "coverage": "How many sensors give a reading, and into how many groups distance splits the "
    "network.",
    "error": "The error. Disagreement, where it is drawn, is the distance of the nodes' "
    "estimates from their mean.",
    "nees": "The squared error as a multiple of what the filter claims. A consistent filter stays "
    "in the band 95% of the time. Above the band, it is overconfident.",
    "consensus": "Each node's consensus value in each round of the last step. {about}",
    "delays": "The probability that a reading is stale, averaged over the nodes.",
    "arrivals": "The last packets to reach the center, with their delays in steps. A blank means "
    "that none came. Beside them, the age of its newest packet from each node.",
    "network": "The network. Links that carried nothing are pale.",
}


def section(summary: dict[str, Any], history: History) -> Section:
    scenario, metrics = summary["scenario"], summary["metrics"]
    facts = f"Run {summary['run']} of seed {summary['seed']}: {len(history):,} steps, "
    facts += f"{summary['status']}."
    tables = [
        *scenario_tables(summary),
        *metric_table(metrics, {}, scenario),
        *fault_table({"": metrics}, scenario),
    ]
    texts = [history.header["description"] or "", facts]
    return Section(headline(scenario), texts, remarks(summary), tables, charts(history))


def charts(history: History) -> list[Chart]:
    if len(history) <= history.header["lag"]:
        return []
    site, rounds = history.site, Moment(history.site, history.recent[-1]).rounds
    about = about_rounds(history.scenario["protocol"], site.changing)
    return [
        Chart(name, _CAPTIONS[name].format(about=about), partial(draw, history))
        for name, draw, wanted in (
            ("track", maps.track if site.planar else _state, True),
            ("coverage", _coverage, history.has("seeing") or history.has("groups")),
            ("error", _error, history.has("error") or has_disagreement(history.scenario)),
            ("nees", _nees, history.has("nees")),
            ("consensus", _rounds, (np.isfinite(rounds).sum(axis=0) > 1).any()),
            ("delays", _delays, history.has("delay_probability")),
            ("arrivals", _arrivals, history.has("mean_age")),
            ("network", maps.network, maps.outgrown(history) if site.planar else len(site.edges)),
        )
        if wanted
    ]


def _line(axes: Axes, history: History, name: str, colour: str, text: str, dash: str = "-") -> None:
    if history.has(name):
        points = thinned(history.times, history[name], _POINTS)
        width = 1.2 if len(history) < 500 else 0.6
        axes.plot(*points, color=colour, label=text, linewidth=width, linestyle=dash)


def _finish(figure: Sheet, axes: Axes, history: History, y: str) -> Sheet:
    axes.margins(x=0)
    mark_faults(axes, history.spans(len(history)))
    label(axes, TIME, y)
    legend(figure)
    return figure


def _state(history: History) -> Sheet:
    rows = 1 + history.has("truth0")
    figure, panels = sheet(rows=rows, height=1.6 + 1.4 * rows, sharex=True)
    kept = strided(len(history), _POINTS)
    time, mean, margin = history.times[kept], history["mean0"][kept], 2 * history["sd0"][kept]
    band: dict[str, Any] = {
        "fc": palette.ESTIMATE,
        "alpha": 0.2,
        "label": "± 2 standard deviations",
    }
    panels[0].fill_between(time, mean - margin, mean + margin, **band)
    _line(panels[0], history, "truth0", palette.TRUTH, "truth")
    _line(panels[0], history, "mean0", palette.ESTIMATE, "estimate")
    if rows == 1:
        return _finish(figure, panels[0], history, history.site.label(0))
    panels[1].fill_between(time, -margin, margin, **band)
    panels[1].plot(time, mean - history["truth0"][kept], color=palette.ESTIMATE, linewidth=0.9)
    label(panels[1], TIME, f"error in {history.site.label(0)}")
    panels[1].margins(x=0)
    _finish(figure, panels[0], history, history.site.label(0))
    panels[0].set_xlabel("")
    mark_faults(panels[1], history.spans(len(history)), labelled=False)
    return figure


def _error(history: History) -> Sheet:
    figure, (axes,) = sheet()
    _line(axes, history, "error", palette.ESTIMATE, "error")
    if has_disagreement(history.scenario):
        _line(axes, history, "disagreement", palette.GREEN, "disagreement")
    for name, colour in palette.REFERENCES.items():
        _line(axes, history, name, colour, reference_label(name, history.scenario), "--")
    errors = history["error"][np.isfinite(history["error"])]
    if len(errors) and is_wide([np.median(errors), errors.max()]):
        logarithmic(axes)
    else:
        axes.set_ylim(bottom=0)
    return _finish(figure, axes, history, with_unit("RMS distance", history.scenario["unit"]))


def _coverage(history: History) -> Sheet:
    figure, (axes,) = sheet(height=2.2)
    for name, colour, dash, text in (
        ("seeing", palette.SEEING, "-", "nodes that see the target"),
        ("groups", palette.NODE, "--", "groups of linked nodes"),
    ):
        if history.has(name):
            points = thinned(history.times, history[name], _POINTS)
            axes.step(*points, dash, where="mid", color=colour, linewidth=1.2, label=text)
    axes.set_ylim(bottom=-0.1)
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    return _finish(figure, axes, history, "number")


def _nees(history: History) -> Sheet:
    figure, (axes,) = sheet()
    low, high = nees_band(len(history.header["known"]))
    axes.axhspan(low, high, color=palette.HONEST, alpha=0.13, linewidth=0, label="95% χ² band")
    _line(axes, history, "nees", palette.ESTIMATE, "NEES")
    logarithmic(axes)
    return _finish(figure, axes, history, "NEES / dimension")


def _delays(history: History) -> Sheet:
    figure, (axes,) = sheet()
    _line(axes, history, "delay_probability", palette.FAINT, "estimated")
    mean = thinned(history.times, smoothed(history["delay_probability"], 10), _POINTS)
    axes.plot(*mean, color=palette.ESTIMATE, label="estimated, 10-step mean")
    _line(axes, history, "true_delay_probability", palette.TRUTH, "true", "--")
    axes.set_ylim(-0.02, 1.02)
    return _finish(figure, axes, history, "probability of a stale reading")


def _rounds(history: History) -> Sheet:
    figure, (left, right) = sheet(2, height=2.9)
    values = Moment(history.site, history.recent[-1]).rounds
    for row, shade in zip(values, np.linspace(0, 0.88, len(values)), strict=True):
        left.plot(row, color=colormaps["viridis"](shade), linewidth=0.9)
    left.axhline(goal(values), color=palette.INK, linewidth=1, linestyle=":", label="true average")
    spread, predicted = convergence(values, history.rate)
    right.plot(spread, color=palette.ESTIMATE, label="measured")
    if history.rate is not None:
        text = f"theory: ×{history.rate:.3g} a round"
        right.plot(predicted, "--", color=palette.INK, linewidth=1, label=text)
    logarithmic(right)
    label(left, "round", "first consensus component", "A line per node")
    label(right, "round", "standard deviation", "Disagreement")
    for axes in (left, right):
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    legend(figure)
    return figure


def _arrivals(history: History) -> Sheet:
    figure, (left, right) = sheet(2, height=2.7)
    found, nodes = journeys(history.recent), history.site.nodes[: history.site.peers]
    rows = {id: row for row, id in enumerate(nodes)}
    for fate, colour in palette.FATES.items():
        if cells := [(rows[j.node], j.sent - 0.46) for j in found if j.fate == fate]:
            row, start = np.transpose(cells)
            left.barh(row, 0.92, 0.88, start, color=colour, label=fate)
    for j in found if len(nodes) <= _NAMED else ():
        left.text(j.sent, rows[j.node], str(j.arrived - j.sent), ha="center", va="center", size=7)
    named = strided(len(nodes), _NAMED)
    left.set_yticks(named, [literal(node_label(nodes[row])) for row in named])
    left.set_ylim(len(nodes) - 0.5, -0.5)
    left.grid(visible=False)
    left.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    label(left, "step at which it was sent", "node")
    _line(right, history, "oldest_age", palette.ORANGE, "oldest")
    _line(right, history, "mean_age", palette.ESTIMATE, "mean")
    right.set_ylim(bottom=-0.1)
    return _finish(figure, right, history, "age at the center (steps)")
