"""Clicks on the map, which crash and restart nodes and cut and mend links."""

from typing import Any

import numpy as np
from bokeh.events import DoubleTap, Tap

from consensim.live.card import Card
from consensim.live.player import Player
from consensim.viewing.moment import Moment
from consensim.viewing.site import Scenery


class Clicks:
    """A layer of the map, whose nodes are `size` pixels wide."""

    def __init__(self, card: Card, player: Player, site: Scenery, size: float) -> None:
        self._plot, self._player, self._site, self._size = card.plot, player, site, size
        self._moment: Moment | None = None
        for click in (Tap, DoubleTap):  # A quick second click is a double one, wherever it falls.
            card.plot.on_event(click, self._clicked)

    def show(self, moment: Moment) -> None:
        self._moment = moment

    def _clicked(self, event: Any) -> None:
        remote, site, shown = self._player.remote, self._site, self._moment
        if not remote or not shown:
            return
        across: Any = self._plot.x_range
        pixel, point = (across.end - across.start) / self._plot.inner_width, [event.x, event.y]
        if (
            node := shown.layout.node_near(np.array(point), pixel * (self._size / 2 + 3))
        ) is not None:
            doing, kind = ("Restarting", "restart") if shown.dead[node] else ("Crashing", "crash")
            id = site.nodes[node]
            remote.inject(f"{doing} node {id}", {"kind": kind, "node": id})
        elif (edge := shown.layout.edge_near(np.array(point), pixel * 7)) is not None:
            a, b = (site.nodes[end] for end in site.edges[edge])
            ends = {"from": a, "to": b} if site.one_way[edge] else {"between": [a, b]}
            cut = shown.traffic().cut[edge]
            doing, kind = ("Mending", "heal") if cut else ("Cutting", "link-down")
            remote.inject(f"{doing} the link from {a} to {b}", {"kind": kind, **ends})
