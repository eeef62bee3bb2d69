"""One step of a run, as the shapes that show it."""

from functools import cached_property

import numpy as np

from consensim.common.arrays import Array, Mask
from consensim.viewing.layout import NodePlaces
from consensim.viewing.series import extent, plottable
from consensim.viewing.site import Scenery
from consensim.viewing.theory import ELLIPSE_SCALE
from consensim.viewing.traffic import Traffic, link_traffic
from launch.results.journal import Record
from network.frames import unpack_array
from node.gaussian import linalg as la
from node.gaussian.belief import packed_size


class Moment:
    """One step's record, reduced to the state components that are drawn.

    Attributes:
        nodes: The scored nodes that have an estimate. With a center, that is the center alone.
        truth: The true state, `(axes,)`.
        means: Their estimates, `(nodes, axes)`.
        covariances: Those estimates' covariances, `(nodes, axes, axes)`.
    """

    def __init__(self, site: Scenery, record: Record) -> None:
        self.site, self.record = site, record
        scored = [i for i, id in enumerate(record["nodes"]) if id in site.scored]
        self.nodes: list[str] = [record["nodes"][i] for i in scored]
        n, axes = site.dimension, site.axes
        packed = plottable(unpack_array(record["estimates"])).reshape(-1, packed_size(n))[scored]
        self.means = packed[:, axes]
        self.covariances = la.unpack(packed[:, n:].T, n)[axes][:, axes].T
        self.truth = plottable(record["truth"] or [np.nan] * n)[axes]

    @cached_property
    def layout(self) -> NodePlaces:
        return NodePlaces(self.site, self.record)

    @property
    def rounds(self) -> Array:
        """`(nodes, rounds)`: what each node held as each round began, and at the end."""
        values = plottable(unpack_array(self.record["rounds"]))
        return values if values.ndim == 2 else np.empty((0, 0))

    @property
    def dead(self) -> Mask:
        dead = set(self.record["dead"])
        return np.array([id in dead for id in self.site.nodes])

    def ellipses(self) -> tuple[Array, Array, Array]:
        """The length, width and angle of the ellipse that holds 95% of each node's belief."""
        (a, b), (_, c) = self.covariances.T
        middle, gap = (a + c) / 2, np.hypot((a - c) / 2, b)
        length, width = 2 * ELLIPSE_SCALE * np.sqrt(np.maximum([middle + gap, middle - gap], 0))
        return length, width, np.arctan2(2 * b, a - c) / 2

    def focus(self) -> tuple[Array, float]:
        """The middle and half the side of a square around the truth and most of the ellipses."""
        known = np.isfinite(self.means).all(axis=1)
        middle = self.truth
        if np.isnan(middle).any():
            middle = np.median(self.means[known], axis=0) if known.any() else np.zeros(2)
        reach = np.abs(self.means - middle).max(axis=1) + self.ellipses()[0] / 2
        if not extent(reach, positive=True):
            return middle, self.site.spacing
        return middle, float(np.nanquantile(reach, 0.9))

    @property
    def cut(self) -> Mask:
        """For each edge, whether it is down."""
        cut = np.zeros(len(self.site.edges), bool)
        cut[self.site.edge_of[self.record["down"]]] = True
        return cut

    def traffic(self, since: Record | None = None) -> Traffic:
        """On each edge, from an earlier step or else from the start."""
        return link_traffic(self.record, since).pooled(self.site.edge_of, len(self.site.edges))
