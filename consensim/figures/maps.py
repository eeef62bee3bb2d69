"""The figure of the network and the target's track."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.patches import Ellipse, Polygon
from matplotlib.patheffects import withStroke
from matplotlib.ticker import PercentFormatter

from consensim.figures.sheet import Sheet, label, legend, literal, sheet
from consensim.viewing import palette
from consensim.viewing.history import History
from consensim.viewing.moment import Moment
from consensim.viewing.series import strided
from consensim.viewing.wording import node_label

_TRACK = 5_000  # points
_LABELLED = 60  # nodes
_BAR: dict[str, Any] = {"location": "bottom", "shrink": 0.6, "aspect": 30, "pad": 0.02}


def track(history: History) -> Sheet:
    site, moment = history.site, Moment(history.site, history.recent[-1])
    figure, (whole, near) = sheet(2, height=4.1, width_ratios=(5, 3))
    _network(whole, history, moment)
    kept = strided(len(history), _TRACK)
    for axes, steps in ((whole, kept), (near, slice(-30, None))):
        for name, text, colour in (
            ("mean", "estimate", palette.ESTIMATE),
            ("truth", "truth", palette.TRUTH),
        ):
            if history.has(f"{name}0"):
                x, y = history[f"{name}0"][steps], history[f"{name}1"][steps]
                axes.plot(x, y, color=colour, linewidth=1, label=text, zorder=5)
        if history.has("truth0"):
            star = {"marker": "*", "s": 90, "c": "#f0e442", "edgecolors": palette.TRUTH}
            axes.scatter(*moment.truth, linewidths=0.7, zorder=7, **star)  # type: ignore[arg-type]
    alpha = max(0.15, max(1, len(moment.nodes)) ** -0.35)
    for mean, length, width, angle in zip(moment.means, *moment.ellipses(), strict=True):
        shape = Ellipse(mean, length, width, angle=np.degrees(angle), fill=False, linewidth=0.7)
        shape.set(color=palette.ESTIMATE, alpha=alpha, label="a node's 95% ellipse")
        near.add_artist(shape)
    near.plot(*moment.means.T, ".", color=palette.ESTIMATE, markersize=4, zorder=6)
    (x, y), half = moment.focus()
    near.set(xlim=(x - 1.2 * half, x + 1.2 * half), ylim=(y - 1.2 * half, y + 1.2 * half))
    near.set_aspect("equal")
    near.locator_params(nbins=4)
    # Equal scales may trim a margin away, so the room for the markers goes into the data's limits.
    whole.update_datalim(whole.dataLim.padded(0.06 * max(whole.dataLim.size)).get_points())
    whole.margins(0)
    label(whole, site.label(0), site.label(1), "The whole run")
    label(near, site.label(0), site.label(1), "The last step")
    legend(figure)
    return figure


def network(history: History) -> Sheet:
    figure, (axes,) = sheet()
    _network(axes, history, Moment(history.site, history.recent[-1]))
    axes.set_axis_off()
    legend(figure)
    return figure


def _sight(axes: Axes, moment: Moment, size: float) -> None:
    layout, dead = moment.layout, moment.dead
    for node, outline in layout.footprints().items():
        if not dead[node]:
            colour, alpha = (palette.SEEING, 0.16) if layout.seeing[node] else (palette.MUTED, 0.05)
            shades = {"fc": (colour, alpha), "ec": (colour, 4 * alpha)}
            shape = Polygon(outline, linewidth=0.5, zorder=0.8)
            shape.set(**shades, label="" if layout.seeing[node] else "sensor's footprint")
            axes.add_artist(shape)  # Unlike add_patch, this leaves the map's limits alone.
    if layout.seeing.any():
        axes.plot(*layout.places[layout.seeing].T, "o", color=palette.SEEING, ms=size + 5, mew=0)
        axes.plot(
            [], [], "o", color=palette.SEEING, ms=7, mew=0, label="sees the target at the end"
        )


def _routes(axes: Axes, history: History, moment: Moment) -> None:
    paths = history.routes.leading_to(len(history), moment.layout.places[: moment.site.peers])
    style: dict[str, Any] = {"color": palette.ROUTE, "linewidth": 0.7, "alpha": 0.6}
    axes.add_collection(LineCollection(list(paths), zorder=1, **style))
    axes.plot([], [], label="node's route", **style)


def _network(axes: Axes, history: History, moment: Moment) -> None:
    """The nodes and links as they stand in this step."""
    site, layout, traffic = moment.site, moment.layout, moment.traffic()
    scale = ScalarMappable(Normalize(0, palette.WORST_LOSS), ListedColormap(palette.LOSS))
    colours = scale.to_rgba(traffic.lost)
    colours[~traffic.used, 3] = 0.3
    colours[~layout.in_range, 3] = 0
    size = float(np.clip(65 / np.sqrt(site.peers), 3, 13))
    axes.update_datalim(site.frame)
    _sight(axes, moment, size)
    if site.moving:
        _routes(axes, history, moment)
    dashes = [":" if cut else "-" for cut in traffic.cut] or "-"
    lines = LineCollection(list(layout.segments), colors=colours, linestyles=dashes)
    axes.add_collection(lines).set_linewidth(max(0.6, size / 9))
    for edge, head, angle in zip(range(len(colours)), *layout.arrows, strict=True):
        if site.one_way[edge]:
            triangle = (3, 0, np.degrees(angle) - 90)
            axes.plot(*head, marker=triangle, color=colours[edge], markersize=0.6 * size, mew=0)
    if (traffic.cut & layout.in_range).any():
        axes.plot([], [], ":", color=palette.MUTED, label="cut at the end")
    if traffic.lost.any():
        bar = axes.figure.colorbar(scale, ax=axes, format=PercentFormatter(1, 0), **_BAR)
        bar.set_label("packets lost", fontsize=8)
        bar.ax.tick_params(labelsize=7)
    dead, center = moment.dead, np.arange(len(site.nodes)) >= site.peers
    for chosen, marker, colour, text in (
        (~dead & ~center, "o", palette.NODE, "node"),
        (~dead & center, "s", palette.NODE, "fusion center"),
        (dead, "X", palette.FAULT, "dead at the end"),
    ):
        if chosen.any():
            axes.plot(*layout.places[chosen].T, marker, color=colour, ms=size, mew=0)
            axes.plot([], [], marker, color=colour, ms=7, mew=0, label=text)
    for id, place, gone in zip(site.nodes, layout.places, dead, strict=True):
        if site.peers <= _LABELLED:
            inside = len(name := node_label(id)) <= 2 and size >= 9 and not gone
            axes.annotate(
                literal(name),
                place,
                (0, -0.5 if inside else -size / 2 - 5),
                textcoords="offset points",
                color="white" if inside else palette.INK,
                fontsize=6.5,
                ha="center",
                va="center",
                path_effects=[] if inside else [withStroke(linewidth=2.5, foreground="white")],
            )
    axes.margins(0.1)
    axes.set_aspect("equal", adjustable="datalim")
