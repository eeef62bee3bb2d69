"""The fixed part of a picture: where the nodes and links lie, and what the axes show."""

from functools import cached_property

import numpy as np

from consensim.viewing.wording import with_unit
from launch.results.journal import Record
from network.arrays import Array
from node.exchange import CENTER


class Site:
    """`axes` are the state components that are drawn: two on a map, else one against time.

    `edges` are the links as drawn, as pairs of node indices; both ways of an undirected link make
    one. `edge_of` has the edge of each link in the journal.
    """

    def __init__(self, header: Record) -> None:
        self._header = header
        self.nodes: list[str] = header["nodes"]
        self.peers, self.dimension = len(header["positions"]), len(header["state"])
        self.planar = len(header["position"]) >= 2
        self.axes: list[int] = header["position"][:2] if self.planar else header["components"][:1]
        index = {id: i for i, id in enumerate(self.nodes)}
        arcs = [(index[a], index[b]) for a, b in header["links"]]
        self.peer_arcs = [arc for arc in arcs if arc[1] < self.peers]
        drawn: dict[tuple[int, int], int] = {}
        ends = (arc if header["directed"] else (min(arc), max(arc)) for arc in arcs)
        self.edge_of = np.array([drawn.setdefault(pair, len(drawn)) for pair in ends], int)
        self.edges = np.array(list(drawn), int).reshape(-1, 2)
        self.one_way = (self.edges[:, 1] == self.peers) | header["directed"]

    def label(self, axis: int) -> str:
        component, units = self.axes[axis], self._header["units"]
        return with_unit(self._header["state"][component], units[component] if units else "")

    @cached_property
    def spacing(self) -> float:
        """About the distance between neighbouring nodes."""
        width = np.ptp([p[:2] for p in self._header["positions"]], axis=0).max()
        return float(width / max(1.0, np.sqrt(self.peers) - 1)) or 1.0

    @cached_property
    def places(self) -> Array:
        """`(nodes, 2)`. The center has no position, so it goes to a free spot near the middle."""
        places = np.array([position[:2] for position in self._header["positions"]], float)
        if CENTER not in self.nodes:
            return places
        shifts = np.array([(0, 0), (0.45, 0.3), (0.3, 0.45), (0, 0.5), (0.5, 0)])
        spots = places.mean(axis=0) + self.spacing * shifts
        room = np.linalg.norm(spots[:, None] - places, axis=2).min(axis=1)
        return np.vstack([places, spots[np.minimum(room, 0.4 * self.spacing).argmax()]])

    @cached_property
    def segments(self) -> Array:
        """`(edges, 2 ends, 2)`. Two opposite one-way links lie side by side."""
        ends, pairs = self.places[self.edges], set(map(tuple, self.edges.tolist()))
        paired = np.array([(b, a) in pairs for a, b in self.edges.tolist()], bool)
        aside = np.column_stack([np.sin(self._bearings(ends)), -np.cos(self._bearings(ends))])
        return np.asarray(ends + (0.04 * self.spacing * paired[:, None] * aside)[:, None])

    @property
    def arrows(self) -> tuple[Array, Array]:
        """For each edge, where its arrowhead goes and the angle at which it points."""
        ends = self.segments
        return 0.35 * ends[:, 0] + 0.65 * ends[:, 1], self._bearings(ends)

    @staticmethod
    def _bearings(ends: Array) -> Array:
        along = ends[:, 1] - ends[:, 0]
        return np.asarray(np.arctan2(along[:, 1], along[:, 0]))

    def node_near(self, point: Array, reach: float) -> int | None:
        return _nearest(self.places - point, reach)

    def edge_near(self, point: Array, reach: float) -> int | None:
        start, along = self.segments[:, 0], self.segments[:, 1] - self.segments[:, 0]
        share = ((point - start) * along).sum(axis=1) / np.maximum((along**2).sum(axis=1), 1e-300)
        return _nearest(start + share.clip(0, 1)[:, None] * along - point, reach)


def _nearest(offsets: Array, reach: float) -> int | None:
    distances = np.hypot(*offsets.T)
    return int(distances.argmin()) if (distances <= reach).any() else None
