"""The network and the target, seen from above."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from bokeh.models import HoverTool, PanTool, ResetTool, WheelZoomTool
from bokeh.transform import linear_cmap

from consensim.common.wording import printable
from consensim.live.card import Card, Key, canvas, fill
from consensim.live.clicks import Clicks
from consensim.live.feed import Feed
from consensim.live.framing import Framing
from consensim.live.player import Player
from consensim.live.sensing import Footprints, Sensors, Trails
from consensim.viewing import palette
from consensim.viewing.history import History
from consensim.viewing.layout import NodePlaces
from consensim.viewing.moment import Moment
from consensim.viewing.series import strided
from consensim.viewing.site import Scenery
from consensim.viewing.wording import node_label
from launch.results.journal import Record
from node.exchange import CENTER

_MEMORY = 10  # steps over which a link's loss and delay are taken
_TRACK = 800  # points
_LABELLED = 60  # nodes, beyond which names would cover the map
_ENDS = "x0", "y0", "x1", "y1"


class TargetGlyphs:
    """The tracks, and every node's estimate with its ellipse."""

    def __init__(self, card: Card, history: History, memory: int | None = None) -> None:
        self._history, self._memory, plot = history, memory, card.plot
        self._track = card.source("track", "truth0 truth1 mean0 mean1")
        self._beliefs = card.source("beliefs", "x y length width angle")
        self._truth = card.source("truth", "x y")
        nodes = len(history.site.scored)
        plot.line("mean0", "mean1", source=self._track, color=palette.ESTIMATE, alpha=0.7)
        plot.line("truth0", "truth1", source=self._track, color=palette.TRUTH, line_width=1.8)
        plot.ellipse(
            *("x", "y", "length", "width", "angle"),
            source=self._beliefs,
            color=palette.ESTIMATE,
            fill_alpha=max(0.005, 0.25 / max(2, nodes)) if nodes <= _LABELLED else 0,
            line_alpha=max(0.15, nodes**-0.35),
        )
        plot.scatter("x", "y", source=self._beliefs, color=palette.ESTIMATE, size=5, alpha=0.8)
        star = {
            "marker": "star",
            "size": 15,
            "fill_color": palette.STAR,
            "line_color": palette.TRUTH,
        }
        plot.scatter("x", "y", source=self._truth, **star)

    def show(self, moment: Moment) -> None:
        step = moment.record["step"]
        first = max(0, step - (self._memory or step))
        kept = first + strided(step - first, _TRACK)
        self._track.data = {name: self._history[name][kept] for name in self._track.data}
        columns = *moment.means.T.copy(), *moment.ellipses()
        self._beliefs.data = dict(zip(self._beliefs.data, columns, strict=True))
        self._truth.data = {"x": moment.truth[:1], "y": moment.truth[1:]}


class CloseUp(Card):
    def __init__(self, history: History) -> None:
        site = history.site
        plot = canvas(site.label(0), site.label(1), square=True)
        hint = f"The 95% confidence ellipse of {_whose(site)}."
        super().__init__("close-up", "The target, close up", hint, plot)
        self._site, self._target, self._half = site, TargetGlyphs(self, history, memory=30), 0.0
        self._frame = self.source("frame", "x y")
        _range_over(plot, plot.scatter("x", "y", source=self._frame, alpha=0))

    def show(self, record: Record) -> None:
        self._target.show(moment := Moment(self._site, record))
        (x, y), half = moment.focus()
        if not half <= self._half <= 1.5 * half:  # A steady scale is easier on the eye.
            self._half = 1.1 * half
        self._frame.data = {"x": [x, x], "y": [y - self._half, y + self._half]}


class NetworkMap(Card):
    """For a target that moves in a plane, this is the map."""

    def __init__(self, feed: Feed, player: Player) -> None:
        self._feed, self._site = feed, (site := feed.history.site)
        plot = canvas(*((site.label(0), site.label(1)) if site.planar else ("", "")), square=True)
        title = "The network tracks the target" if site.planar else "The network"
        title += " (FC: fusion center)" if CENTER in site.nodes else ""
        super().__init__("map", title, _hint(feed.history) if site.planar else "", plot)
        plot.axis.visible = plot.grid.visible = site.planar
        if not site.planar:
            plot.update(min_border_left=0, min_border_right=0)
            plot.x_range.range_padding = plot.y_range.range_padding = 0.4
        self._size = float(np.clip((130 if site.planar else 60) / np.sqrt(site.peers), 7, 24))
        self._layers: list[Footprints | Trails] = []
        if site.limited_sight:
            self._layers.append(Footprints(self, self._size))
        if site.moving:
            self._layers.append(Trails(self, feed.history))
        self._dead: list[str] | None = None
        links, self._sensors = self._draw_links(), Sensors(self, self._size)
        nodes = self._draw_nodes()
        self._target = TargetGlyphs(self, feed.history) if site.planar else None
        self._framing = Framing(self, feed.history) if site.planar else None
        frame = plot.scatter(*site.frame.T.copy(), alpha=0)  # Moving nodes must not shake the map.
        _range_over(plot, frame, nodes, *([self._framing.corners] if self._framing else []))
        shares = "@name: @state"
        plot.add_tools(
            HoverTool(renderers=[nodes], tooltips="node @name", visible=False),
            HoverTool(renderers=[links], tooltips=shares, line_policy="interp", visible=False),
            *(PanTool(), zoom := WheelZoomTool(zoom_on_axis=False), ResetTool()),
        )
        plot.toolbar.update(active_scroll=zoom, logo=None)
        plot.toolbar_location = "right"
        self.clicks = Clicks(self, player, site, self._size)
        self.keys += _keys(site)

    def _draw_links(self) -> Any:
        site, plot = self._site, self.plot
        names = [printable(id) for id in site.nodes]
        self._links, self._cuts = self.source("links", ""), self.source("cuts", " ".join(_ENDS))
        self._links.data = {
            **self._link_places(NodePlaces(site)),
            **{name: np.zeros(len(site.edges)) for name in ("lost", "halo", "alpha")},
            "state": [""] * len(site.edges),
            "name": [
                f"{names[a]} {'→' if one_way else '–'} {names[b]}"
                for (a, b), one_way in zip(site.edges.tolist(), site.one_way, strict=True)
            ],
        }
        colour = linear_cmap("lost", palette.LOSS, 0, palette.WORST_LOSS)
        width, links = max(1.2, self._size / 9), self._links
        plot.segment(*_ENDS, source=links, color=palette.DELAY, alpha="halo", line_width=4 * width)
        drawn = plot.segment(*_ENDS, source=links, color=colour, alpha="alpha", line_width=width)
        head = {"marker": "triangle", "angle": "angle", "size": 5 * width, "alpha": "alpha"}
        plot.scatter("x", "y", source=links, color=colour, **head)
        plot.segment(*_ENDS, source=self._cuts, color=palette.FAULT, line_dash=[4, 5], line_width=2)
        return drawn

    def _link_places(self, layout: NodePlaces) -> dict[str, Any]:
        """A link that is out of range is nowhere, so that it shows no tooltip either."""
        heads, angles = layout.arrows
        ends = np.where(layout.in_range, layout.segments.reshape(-1, 4).T, np.nan)
        return dict(zip(_ENDS, ends.copy(), strict=True)) | {
            "x": np.where(self._site.one_way & layout.in_range, heads[:, 0], np.nan),
            "y": heads[:, 1].copy(),
            "angle": angles - np.pi / 2,
        }

    def _draw_nodes(self) -> Any:
        site, plot, size = self._site, self.plot, self._size
        self._nodes, self._graves = self.source("nodes", ""), self.source("dead", "x y name")
        labels = [node_label(id) if site.peers <= _LABELLED else "" for id in site.nodes]
        inside = [len(label) <= 2 and size >= 16 for label in labels]
        self._nodes.data = {
            "x": site.places[:, 0].copy(),
            "y": site.places[:, 1].copy(),
            "name": [printable(id) for id in site.nodes],
            "label": labels,
            "colour": site.colours,
            "marker": ["square" if id == CENTER else "circle" for id in site.nodes],
            "ink": ["white" if fits else palette.INK for fits in inside],
            "drop": [0 if fits else size / 2 + 8 for fits in inside],
        }
        style = {"size": size, "fill_color": "colour", "line_color": "white"}
        drawn = plot.scatter("x", "y", marker="marker", source=self._nodes, **style)
        font = {"text_font_size": "11px", "text_font": {"value": "system-ui, sans-serif"}}
        font |= {"text_align": "center", "text_baseline": "middle", "text_color": "ink"}
        plot.text("x", "y", "label", y_offset="drop", source=self._nodes, **font)
        grave = {"fill_color": "white", "line_color": palette.FAULT, "line_width": 2}
        plot.scatter("x", "y", marker="circle_x", size=size + 1, source=self._graves, **grave)
        return drawn

    def show(self, record: Record) -> None:
        site, step = self._site, record["step"]
        moment = Moment(site, record)
        since = self._feed.step(step - _MEMORY) if step > _MEMORY else None
        traffic, cut = moment.traffic(since), moment.cut
        layout = moment.layout
        if site.moving:
            self._nodes.data.update(x=layout.places[:, 0].copy(), y=layout.places[:, 1].copy())
        to_dead = moment.dead[site.edges].any(axis=1)
        idle = to_dead | (traffic.carried <= 0)
        self._links.data.update(
            state=np.select(
                [to_dead, cut], ["a node is dead", "cut"], traffic.described()
            ).tolist(),
            lost=np.where(to_dead, 0, traffic.loss).astype("f4"),
            halo=np.where(idle | cut, 0, 0.6 * traffic.lateness**0.6).astype("f4"),
            alpha=np.where(cut, 0, np.where(idle, 0.25, 1)).astype("f4"),
            **(self._link_places(layout) if site.moving else {}),
        )
        fill(self._cuts, layout.segments[cut & layout.in_range].reshape(-1, 4).tolist())
        self._sensors.show(moment, since)
        if site.moving or record["dead"] != self._dead:
            self._dead, (x, y) = record["dead"], layout.places[moment.dead].T.copy()
            self._graves.data = {"x": x, "y": y, "name": record["dead"]}
        for layer in self._layers:
            layer.show(moment)
        if self._target and self._framing:
            self._target.show(moment)
            self._framing.show(moment)
        self.clicks.show(moment)


def _range_over(plot: Any, *renderers: Any) -> None:
    plot.x_range.renderers = plot.y_range.renderers = list(renderers)


def _keys(site: Scenery) -> Iterator[Key]:
    if site.planar:
        yield Key("star", palette.TRUTH, "target")
        yield Key("ring", palette.ESTIMATE, "estimate")
        yield Key("dot", palette.NODE, "node")
    if site.sensors:
        yield Key("diamond", palette.SENSOR, "sensor")
    if site.limited_sight:
        yield Key("dot", palette.SEEING, "sees the target")
    if site.views:
        yield Key("band", palette.MUTED, "sensor's footprint")
    if site.moving:
        yield Key("dots", palette.ROUTE, "node's trail")
    yield Key("cross", palette.FAULT, "dead")
    if len(site.edges) or site.sensors:
        yield Key("ramp", ", ".join(palette.LOSS), f"loss 0–{palette.WORST_LOSS:.0%}")
        yield Key("band", palette.DELAY, "delay")
    if len(site.edges):
        yield Key("dash", palette.FAULT, "cut")


def _whose(site: Scenery) -> str:
    return "the center" if site.scored == {CENTER} else "each node"


def _hint(history: History) -> str:
    site, scenario = history.site, history.scenario
    if site.limited_sight:
        return "A node measures the target only while it sees it."
    blind = scenario["sensors"].get("none", 0)
    who = (
        f"{site.peers - blind:,} of the {site.peers:,} nodes can measure"
        if blind
        else "Each node measures"
    )
    if scenario["protocol"] or scenario["rounds"]:
        return f"{who} the target. Nodes talk only to their neighbours."
    if scenario["center"]:
        return f"{who} the target. The estimate is the center's, which fuses the reports."
    return f"{who} the target. Each filters on its own."
