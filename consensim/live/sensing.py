"""The map's layers for moving nodes and limited sight."""

from typing import Any

import numpy as np

from consensim.live.card import Card
from consensim.viewing import palette
from consensim.viewing.history import History
from consensim.viewing.moment import Moment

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
