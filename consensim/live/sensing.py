"""The map's layers for sensors, moving nodes and limited sight."""

from typing import Any

import numpy as np
from bokeh.models import HoverTool
from bokeh.transform import linear_cmap

from consensim.common.wording import printable
from consensim.live.card import Card
from consensim.viewing import palette
from consensim.viewing.history import History
from consensim.viewing.moment import Moment
from consensim.viewing.traffic import sensing_traffic
from launch.results.journal import Record

_TRAIL = 20  # steps


class Trails:
    """Where each node has just been."""

    def __init__(self, card: Card, history: History) -> None:
        self._routes, self._trails = history.routes, card.source("trails", "xs ys")
        style: dict[str, Any] = {"color": palette.ROUTE, "line_width": 2, "line_dash": [2, 4]}
        card.plot.multi_line("xs", "ys", source=self._trails, **style)

    def show(self, moment: Moment) -> None:
        places = moment.layout.places[: moment.site.peers]
        paths = self._routes.leading_to(moment.record["step"], places, _TRAIL)
        self._trails.data = {"xs": paths[..., 0].tolist(), "ys": paths[..., 1].tolist()}


class Sensors:
    """A diamond beside each node that has a sensor, and the sensing link that joins the two."""

    def __init__(self, card: Card, size: float) -> None:
        self._links = links = card.source("sensors", "x y name state lost halo alpha")
        plot, reach = card.plot, size / 2 + 12
        ray: dict[str, Any] = {"length": reach, "length_units": "screen", "angle": np.pi / 4}
        colour = linear_cmap("lost", palette.LOSS, 0, palette.WORST_LOSS)
        plot.ray("x", "y", source=links, color=palette.DELAY, alpha="halo", line_width=9, **ray)
        plot.ray("x", "y", source=links, color=colour, alpha="alpha", line_width=2.5, **ray)
        head: dict[str, Any] = {"x_offset": reach / 2**0.5, "y_offset": -reach / 2**0.5}
        head |= {"anchor": "center", "text_font_size": "13px", "color": palette.SENSOR}
        drawn = plot.text("x", "y", {"value": "◆"}, source=links, alpha="alpha", **head)
        tip = "the sensing link of node @name: @state"
        plot.add_tools(HoverTool(renderers=[drawn], tooltips=tip, visible=False))

    def show(self, moment: Moment, since: Record | None) -> None:
        site, modelled = moment.site, moment.record.get("sensing", {})
        traffic, dead = (
            sensing_traffic(site.sensors, moment.record, since),
            moment.dead[site.sensing],
        )
        x, y = moment.layout.places[site.sensing].T.copy()
        states = zip(site.sensors, dead, traffic.described(), strict=True)
        self._links.data = {
            "x": x,
            "y": y,
            "name": [printable(id) for id in site.sensors],
            "state": [
                "the node is dead" if gone else state if id in modelled else "perfect"
                for id, gone, state in states
            ],
            "lost": np.where(dead, 0, traffic.loss),
            "halo": np.where(dead, 0, 0.6 * traffic.lateness**0.6),
            "alpha": np.where(dead, 0.25, 1),
        }


class Footprints:
    """What each living sensor covers, and which of them see the target."""

    def __init__(self, card: Card, size: float) -> None:
        self._views = card.source("footprints", "xs ys colour fill edge")
        self._seeing = card.source("seeing", "x y name")
        shades: dict[str, Any] = {"color": "colour", "fill_alpha": "fill", "line_alpha": "edge"}
        card.plot.patches("xs", "ys", source=self._views, **shades)
        card.plot.scatter("x", "y", source=self._seeing, color=palette.SEEING, size=size + 9)

    def show(self, moment: Moment) -> None:
        layout, dead = moment.layout, moment.dead
        views = {node: view for node, view in layout.footprints().items() if not dead[node]}
        seeing = layout.seeing[list(views)]
        self._views.data = {
            "xs": [view[:, 0].copy() for view in views.values()],
            "ys": [view[:, 1].copy() for view in views.values()],
            "colour": np.where(seeing, palette.SEEING, palette.MUTED).tolist(),
            "fill": np.where(seeing, 0.16, 0.05),
            "edge": np.where(seeing, 0.7, 0.2),
        }
        x, y = layout.places[layout.seeing].T.copy()
        self._seeing.data = {"x": x, "y": y, "name": moment.record["seeing"]}
