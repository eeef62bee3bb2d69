"""The figure of the network and the target's track."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.patches import Ellipse, Polygon
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from matplotlib.ticker import PercentFormatter
from matplotlib.transforms import offset_copy

from consensim.common.arrays import Array
from consensim.figures.sheet import Sheet, label, legend, literal, sheet
from consensim.viewing import palette
from consensim.viewing.history import History
from consensim.viewing.moment import Moment
from consensim.viewing.series import strided
from consensim.viewing.traffic import sensing_traffic
from consensim.viewing.wording import node_label

_TRACK = 5_000  # points
_LABELLED = 60  # nodes
_LOSS = ListedColormap(palette.LOSS)
_BAR: dict[str, Any] = {"location": "bottom", "shrink": 0.6, "aspect": 30, "pad": 0.02}


def outgrown(history: History) -> bool:
    """Whether the track is so long that the network needs a figure of its own."""
    return not history.site.stays_readable(history.track(len(history)))


def track(history: History) -> Sheet:
    site, moment = history.site, Moment(history.site, history.recent[-1])
    figure, (whole, near) = sheet(2, height=4.1, width_ratios=(5, 3))
    _network(whole, history, moment, readable=not outgrown(history))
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
            star = {"marker": "*", "s": 90, "c": palette.STAR, "edgecolors": palette.TRUTH}
            axes.scatter(*moment.truth, linewidths=0.7, zorder=7, **star)  # type: ignore[arg-type]
    alpha = max(0.15, max(1, len(moment.nodes)) ** -0.35)
    for mean, length, width, angle in zip(moment.means, *moment.ellipses(), strict=True):
        shape = Ellipse(mean, length, width, angle=np.degrees(angle), fill=False, linewidth=0.7)
        shape.set(color=palette.ESTIMATE, alpha=alpha, label="the estimate's 95% ellipse")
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


def _sensors(axes: Axes, moment: Moment, loss: Array, size: float) -> None:
    """A diamond beside each node that has a sensor, on a stem that is its sensing link."""
    site, reach = moment.site, (size / 2 + 6) / 2**0.5
    colours = _LOSS(loss / palette.WORST_LOSS)
    x, y = moment.layout.places[site.sensing].T
    stem: dict[str, Any] = {"marker": Path([(0, 0), (1, 1)]), "fc": "none", "ec": colours}
    axes.scatter(x, y, (2 * reach) ** 2, zorder=1.5, clip_on=False, **stem)
    beside = offset_copy(axes.transData, axes.get_figure(root=True), reach, reach, "points")
    style: dict[str, Any] = {"color": palette.SENSOR, "ms": 3.5, "mew": 0}
    axes.plot(x, y, "D", transform=beside, clip_on=False, label="sensor", **style)


def _network(axes: Axes, history: History, moment: Moment, *, readable: bool = True) -> None:
    """The nodes and links as they stand in this step."""
    site, layout, traffic = moment.site, moment.layout, moment.traffic()
    colours = _LOSS(traffic.loss / palette.WORST_LOSS)
    colours[traffic.carried <= 0, 3] = 0.3
    colours[~layout.in_range, 3] = 0
    size = float(np.clip(65 / np.sqrt(site.peers), 3, 13)) if readable else 3.0
    sensing = sensing_traffic(site.sensors, moment.record).loss
    if site.sensors and readable:
        _sensors(axes, moment, sensing, size)
    axes.update_datalim(site.frame)
    _sight(axes, moment, size)
    if site.moving:
        _routes(axes, history, moment)
    dashes = [":" if cut else "-" for cut in moment.cut] or "-"
    lines = LineCollection(list(layout.segments), colors=colours, linestyles=dashes)
    axes.add_collection(lines).set_linewidth(max(0.6, size / 9))
    for edge, head, angle in zip(range(len(colours)), *layout.arrows, strict=True):
        if site.one_way[edge]:
            triangle = (3, 0, np.degrees(angle) - 90)
            axes.plot(*head, marker=triangle, color=colours[edge], markersize=0.6 * size, mew=0)
    if (moment.cut & layout.in_range).any():
        axes.plot([], [], ":", color=palette.MUTED, label="cut at the end")
    if readable and (traffic.loss.any() or sensing.any()):
        scale = ScalarMappable(Normalize(0, palette.WORST_LOSS), _LOSS)
        bar = axes.figure.colorbar(scale, ax=axes, format=PercentFormatter(1, 0), **_BAR)
        bar.set_label("packets lost while the link was up", fontsize=8)
        bar.ax.tick_params(labelsize=7)
    dead, center = moment.dead, np.arange(len(site.nodes)) >= site.peers
    marked = np.array(site.colours) == palette.SENSOR
    for chosen, marker, colour, text in (
        (~dead & ~center & ~marked, "o", palette.NODE, "node"),
        (~dead & marked, "o", palette.SENSOR, "node with a sensor"),
        (~dead & center, "s", palette.NODE, "fusion center"),
        (dead, "X", palette.FAULT, "dead at the end"),
    ):
        if chosen.any():
            axes.plot(*layout.places[chosen].T, marker, color=colour, ms=size, mew=0)
            axes.plot([], [], marker, color=colour, ms=7, mew=0, label=text)
    for id, place, gone in zip(site.nodes, layout.places, dead, strict=True):
        if readable and site.peers <= _LABELLED:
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
