"""The fixed part of a picture: the nodes, their links and views, and what the axes show."""

from functools import cached_property

import numpy as np

from consensim.common.arrays import Array, Mask
from consensim.viewing import palette
from consensim.viewing.wording import with_unit
from launch.results.journal import Record
from node.exchange import CENTER


class Scenery:
    """What stays the same throughout a run, from its journal's header.

    Attributes:
        peers: The number of nodes, without the center.
        axes: The state components that are drawn: two on a map, else one against time.
        edges: The links as drawn, as pairs of node indices. An undirected link is one edge.
        sensors: The nodes that have a sensor, if the journal says.
        sensing: Their indices.
        scored: The nodes whose estimates count, and are drawn.
        edge_of: For each link in the journal, the index of its edge.
    """

    def __init__(self, header: Record) -> None:
        self._header = header
        self.nodes: list[str] = header["nodes"]
        self.peers, self.dimension = len(header["positions"]), len(header["state"])
        self.planar = len(header["position"]) >= 2
        self.axes: list[int] = header["position"][:2] if self.planar else header["components"][:1]
        index = {id: i for i, id in enumerate(self.nodes)}
        self.sensors: list[str] = header.get("sensors", [])
        self.sensing = np.array([index[id] for id in self.sensors], int)
        self.scored = set(header["scored"])
        arcs = [(index[a], index[b]) for a, b in header["links"]]
        self.peer_arcs = [arc for arc in arcs if arc[1] < self.peers]
        drawn: dict[tuple[int, int], int] = {}
        ends = (arc if header["directed"] else (min(arc), max(arc)) for arc in arcs)
        self.edge_of = np.array([drawn.setdefault(pair, len(drawn)) for pair in ends], int)
        self.edges = np.array(list(drawn), int).reshape(-1, 2)
        self.one_way = (self.edges[:, 1] == self.peers) | header["directed"]
        self.moving, self.limited_sight = "area" in header, "sight" in header
        self.changing = "radius" in header
        self.origins: dict[str, list[float]] = header.get("origins", {})
        self.headings: Array = np.array(header.get("headings", [0.0] * self.peers))
        self._area: Array = np.array(
            header.get("area") or [p[:2] for p in header["positions"]], float
        )

    def unit(self, axis: int) -> str:
        units = self._header["units"]
        return str(units[self.axes[axis]]) if units else ""

    def label(self, axis: int) -> str:
        return with_unit(self._header["state"][self.axes[axis]], self.unit(axis))

    @cached_property
    def widest(self) -> float:
        """The side of the largest square in which the nodes can still be told apart."""
        width = np.ptp(self.frame, axis=0).max()
        return float(max(1.5 * width, 7 * self.spacing)) if width else np.inf

    @cached_property
    def colours(self) -> list[str]:
        """Each node's. Where only some have a sensor, those stand out."""
        marked = set(self.sensors if len(self.sensors) < self.peers else ())
        return [palette.SENSOR if id in marked else palette.NODE for id in self.nodes]

    def stays_readable(self, track: Array) -> bool:
        """Whether the nodes can be told apart on a map that also holds these points."""
        return bool(np.ptp(np.vstack([self.frame, track]), axis=0).max() <= self.widest)

    @cached_property
    def spacing(self) -> float:
        """About the distance between neighbouring nodes."""
        width = np.ptp(self._area, axis=0).max()
        return float(width / max(1.0, np.sqrt(self.peers) - 1)) or 1.0

    @cached_property
    def places(self) -> Array:
        """`(nodes, 2)`. The center has no position, so it goes to a free spot near the middle."""
        places = np.array([position[:2] for position in self._header["positions"]], float)
        if CENTER not in self.nodes:
            return places
        shifts = np.array([(0, 0), (0.45, 0.3), (0.3, 0.45), (0, 0.5), (0.5, 0)])
        spots = self._area.mean(axis=0) + self.spacing * shifts
        room = np.linalg.norm(spots[:, None] - places, axis=2).min(axis=1)
        return np.vstack([places, spots[np.minimum(room, 0.4 * self.spacing).argmax()]])

    @cached_property
    def paired(self) -> Mask:
        """For each edge, whether another runs the opposite way."""
        pairs = set(map(tuple, self.edges.tolist()))
        return np.array([(b, a) in pairs for a, b in self.edges.tolist()], bool)

    @cached_property
    def views(self) -> dict[int, tuple[float, float]]:
        """The reach and full angle of each limited view, by the index of its node."""
        sight = self._header.get("sight", {})
        limits = {i: sight[id] for i, id in enumerate(self.nodes) if any(sight.get(id, ()))}
        beyond_the_map = 30 * self.spacing * np.sqrt(self.peers)
        return {
            node: (reach or beyond_the_map, min(opening or np.inf, 2 * np.pi))
            for node, (reach, opening) in limits.items()
        }

    @cached_property
    def frame(self) -> Array:
        """`(2 corners, 2)`: room for the nodes wherever they go, and for their footprints."""
        corners = np.array([self._area.min(axis=0), self._area.max(axis=0)])
        reaches = [
            reach for reach, _ in self.views.values() if reach <= np.ptp(corners, axis=0).max()
        ]
        return np.asarray(corners + 0.3 * max(reaches, default=0) * np.array([[-1], [1]]))
