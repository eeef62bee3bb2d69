"""Where the nodes, links and sensors' footprints lie in one step."""

from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from consensim.common.arrays import Array, Mask
from consensim.viewing.site import Scenery
from launch.results.journal import Record
from network.frames import unpack_array

_ARC = np.linspace(-0.5, 0.5, 49)


class NodePlaces:
    """Where things are in one step; without a record, where they begin.

    Attributes:
        places: Each node's x and y, `(nodes, 2)`, with the center last.
        headings: The heading of each node but the center.
    """

    def __init__(self, site: Scenery, record: Record | None = None) -> None:
        self._site, self._record = site, record or {}
        self.places, self.headings = site.places, site.headings
        if "poses" in self._record:
            poses = unpack_array(self._record["poses"])
            self.places = np.vstack([poses[:, :2], site.places[site.peers :]])
            self.headings = poses[:, 3]

    @cached_property
    def in_range(self) -> Mask:
        """For each edge, whether it exists in this step."""
        exists = np.ones(len(self._site.edges), bool)
        exists[self._site.edge_of[self._record.get("out_of_range", [])]] = False
        return exists

    @cached_property
    def seeing(self) -> Mask:
        """For each node, whether its sensor gave a reading. All false if sight is not limited."""
        seeing = set(self._record.get("seeing", ()))
        return np.array([id in seeing for id in self._site.nodes])

    @cached_property
    def segments(self) -> Array:
        """`(edges, 2 ends, 2)`. Two opposite one-way links lie side by side."""
        site, ends = self._site, self.places[self._site.edges]
        aside = np.column_stack([np.sin(_bearings(ends)), -np.cos(_bearings(ends))])
        return np.asarray(ends + (0.04 * site.spacing * site.paired[:, None] * aside)[:, None])

    @property
    def arrows(self) -> tuple[Array, Array]:
        """For each edge, where its arrowhead goes and the angle at which it points."""
        ends = self.segments
        return 0.35 * ends[:, 0] + 0.65 * ends[:, 1], _bearings(ends)

    def groups(self) -> int:
        """The number of parts into which distance splits the peers, whatever the faults."""
        site = self._site
        a, b = site.edges[self.in_range & (site.edges.max(axis=1) < site.peers)].T
        graph = coo_array((np.ones(len(a)), (a, b)), shape=(site.peers, site.peers))
        return int(connected_components(graph, directed=False)[0])

    def footprints(self) -> dict[int, Array]:
        """The outline `(points, 2)` of each limited view, by the index of its node."""
        outlines = {}
        for node, (reach, opening) in self._site.views.items():
            angles = self.headings[node] + opening * _ARC
            arc = reach * np.column_stack([np.cos(angles), np.sin(angles)])
            apex = np.zeros((int(opening < 2 * np.pi), 2))
            origin = self._site.origins.get(self._site.nodes[node], self.places[node])
            outlines[node] = origin + np.vstack([apex, arc])
        return outlines

    def node_near(self, point: Array, reach: float) -> int | None:
        return _nearest(self.places - point, reach)

    def edge_near(self, point: Array, reach: float) -> int | None:
        start, along = self.segments[:, 0], self.segments[:, 1] - self.segments[:, 0]
        share = ((point - start) * along).sum(axis=1) / np.maximum((along**2).sum(axis=1), 1e-300)
        offsets = start + share.clip(0, 1)[:, None] * along - point
        return _nearest(np.where(self.in_range[:, None], offsets, np.inf), reach)


def _bearings(ends: Array) -> Array:
    along = ends[:, 1] - ends[:, 0]
    return np.asarray(np.arctan2(along[:, 1], along[:, 0]))


def _nearest(offsets: Array, reach: float) -> int | None:
    distances = np.hypot(*offsets.T)
    return int(distances.argmin()) if (distances <= reach).any() else None
