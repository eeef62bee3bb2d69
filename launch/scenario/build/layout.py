"""From the nodes' poses and `mobility.radius` to the links of each step, and their lengths."""

from dataclasses import dataclass

import numpy as np

from consensim.common.errors import InputError
from consensim.common.wording import counted
from launch.scenario.build.mobility import Poses
from topologies.changing import ChangingGraph
from topologies.graph import Edge, Topology


@dataclass(frozen=True)
class Layout:
    """Where the nodes are, and which are linked, in each step."""

    topology: Topology
    """The graph with every link that exists in some step."""
    poses: Poses
    changing: ChangingGraph | None = None
    """The graph of each step; None if that is always the same connected graph."""

    @property
    def diameter(self) -> int:
        return (self.changing or self.topology).diameter

    @property
    def connected_share(self) -> float:
        """The share of the steps in which the graph is connected, faults aside."""
        return self.changing.connected_share if self.changing else 1.0

    @property
    def busiest(self) -> Topology:
        """A graph with the largest degree that occurs."""
        return self.changing.busiest if self.changing else self.topology

    def at(self, step: int) -> Topology:
        return self.changing.at(step) if self.changing else self.topology

    def out_of_range(self, step: int) -> frozenset[Edge]:
        return self.changing.out_of_range(step) if self.changing else frozenset()

    def distances(self, step: int) -> dict[Edge, float]:
        """The length of each of `topology`'s links, by sender and receiver."""
        ids, points = self.topology.nodes, self.poses.at(step)[:, :3]
        i, j = self.topology.adjacency.nonzero()
        lengths = np.linalg.norm(points[i] - points[j], axis=1).tolist()
        return {(ids[a], ids[b]): d for a, b, d in zip(i, j, lengths, strict=True)}


def build_layout(graph: Topology, poses: Poses, notes: list[str]) -> Layout:
    if poses.radius is None:
        return Layout(graph, poses)
    if graph.directed:
        raise InputError(
            "mobility.radius links nodes both ways, and this graph is directed; "
            "set topology.directed = false"
        )
    changing = ChangingGraph(graph, poses.at, poses.radius, len(poses.times))
    union = changing.union
    if graph.edges and graph.successors != union.successors:
        notes.append(f"mobility.radius replaces the graph's {counted(len(graph.edges), 'edge')}")
    fixed = changing.constant and changing.connected_share == 1
    return Layout(union, poses, None if fixed else changing)
