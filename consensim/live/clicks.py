"""Clicks on the map, and the marks of what they will do in the next step."""

from typing import Any

import numpy as np
from bokeh.events import DoubleTap, Tap

from consensim.live.card import Card
from consensim.live.feed import Feed
from consensim.live.player import Player
from consensim.viewing.moment import Moment
from consensim.viewing.site import Scenery

PENDING = "#f0b400"
"""The colour of what has been ordered and has not happened yet."""

_ENDS = "x0", "y0", "x1", "y1"


class Clicks:
    """A layer of the map, whose nodes are `size` pixels wide."""

    def __init__(self, card: Card, player: Player, site: Scenery, size: float) -> None:
        self._plot, self._player, self._site, self._size = card.plot, player, site, size
        self._moment: Moment | None = None
        self._nodes = card.source("pending-nodes", "x y name")
        self._links = card.source("pending-links", " ".join(_ENDS))
        mark: dict[str, Any] = {"color": PENDING, "alpha": 0.55, "level": "underlay"}
        card.plot.scatter("x", "y", source=self._nodes, size=size + 16, **mark)
        card.plot.segment(*_ENDS, source=self._links, line_width=12, **mark)
        for click in (Tap, DoubleTap):  # A quick second click is a double one, wherever it falls.
            card.plot.on_event(click, self._clicked)

    def show(self, moment: Moment) -> None:
        self._moment = moment

    def mark_pending(self, feed: Feed) -> None:
        """Mark the nodes and links that the next step will change, if any change was ordered."""
        if not (shown := self._moment):
            return
        site, now, nodes, edges = self._site, shown.record, list[int](), list[int]()
        ordered = any(order["step"] == now["step"] + 1 for order in feed.pending)
        if ordered and (then := feed.outlook(now["step"] + 1)):
            nodes = sorted(map(site.nodes.index, {*now["dead"]} ^ {*then["dead"]}))
            edges = sorted({*site.edge_of[now["down"]]} ^ {*site.edge_of[then["down"]]})
        x, y = shown.layout.places[nodes].T.tolist()
        ends = shown.layout.segments[edges].reshape(-1, 4).T.tolist()
        for source, data in (
            (self._nodes, {"x": x, "y": y, "name": [site.nodes[node] for node in nodes]}),
            (self._links, dict(zip(_ENDS, ends, strict=True))),
        ):
            if data != source.data:
                source.data = data

    def _clicked(self, event: Any) -> None:
        remote, site, shown = self._player.remote, self._site, self._moment
        if not remote or not shown:
            return
        across: Any = self._plot.x_range
        pixel, point = (across.end - across.start) / self._plot.inner_width, [event.x, event.y]
        if (
            node := shown.layout.node_near(np.array(point), pixel * (self._size / 2 + 3))
        ) is not None:
            remote.order({"toggle": {"kind": "crash", "node": site.nodes[node]}})
        elif (edge := shown.layout.edge_near(np.array(point), pixel * 7)) is not None:
            a, b = (site.nodes[end] for end in site.edges[edge])
            ends = {"from": a, "to": b} if site.one_way[edge] else {"between": [a, b]}
            remote.order({"toggle": {"kind": "link-down", **ends}})
