"""The parts of a scenario, and what each is built from.

To add a table, declare its keys in `schema`, turn them into objects in a module of `build`, and
call that from a new part here.
"""

import numpy as np

from fusion_center.registry import FUSIONS
from launch.scenario.build import defaults
from launch.scenario.build.angles import with_wrapping
from launch.scenario.build.consensus.protocols import Consensus, build_consensus
from launch.scenario.build.faults import Fault, FaultTargets, named_nodes
from launch.scenario.build.filter.mismatch import Mismatch, build_mismatch
from launch.scenario.build.filter.plans import choose_algorithms
from launch.scenario.build.graph import build_graph, check_node, placeholder_graph
from launch.scenario.build.layout import Layout, build_layout
from launch.scenario.build.links import Links, build_links
from launch.scenario.build.metrics import Scoring, build_scoring
from launch.scenario.build.mobility import Poses, build_poses
from launch.scenario.build.models import Target, build_sensors, build_target
from launch.scenario.build.replay import Recording, build_recording
from launch.scenario.build.sight import Sight, build_sight
from launch.scenario.parts import Parts, part
from launch.scenario.precheck import precheck
from launch.scenario.schema import AttributesTable, Settings
from launch.scenario.source import Source
from node.models.base import Sensor
from node.programs.algorithm import Algorithm
from topologies.graph import Topology


class Builder(Parts):
    """Builds each part of a scenario from the file's keys, and collects the problems."""

    def __init__(self, source: Source) -> None:
        super().__init__()
        self.source, self.notes = source, list(source.notes)
        self.written = precheck(source.document, self.problems)  # without the rejected keys

    @part("topology")
    def graph(self) -> Topology:
        graph = build_graph(self.written, self.source, self.problems)
        self.notes += graph.notes
        return graph

    @part()
    def graph_or_placeholder(self) -> Topology:
        return self.graph if self.has("graph") else placeholder_graph(self.written)

    @part()
    def settings(self) -> Settings:
        """With a target and sensors scaled to the graph, if the file names no target model."""
        if self.problems.rejected("target.model"):
            return self.written
        return defaults.with_models(self.written, self.graph_or_placeholder, self.notes)

    @part()
    def target(self) -> Target:
        return build_target(self.settings, self.source, self.notes)

    @part()
    def draft_sensors(self) -> dict[str, Sensor]:
        """Built from whatever keys were accepted, to find further mistakes in them."""
        graph, target = self.graph_or_placeholder, self.target
        sensors = build_sensors(self.settings, self.source, graph, target, self.notes)
        return with_wrapping(sensors, target)

    @part("target", "sensor", "nodes", needs="graph")
    def sensors(self) -> dict[str, Sensor]:
        """The sensors, if all their keys were accepted. Other tables are checked against them."""
        return self.draft_sensors

    @part()
    def sight(self) -> dict[str, Sight]:
        return build_sight(self.settings, self.sensors)

    @part("filter.target", "filter.sensor")
    def mismatch(self) -> Mismatch:
        return build_mismatch(
            self.settings, self.source, self.graph, self.target, self.sensors, self.notes
        )

    @part("replay", "dt")
    def recording(self) -> Recording | None:
        if not (table := self.settings.replay):
            return None
        sensors, target = self.sensors, self.target
        origin = self.graph_or_placeholder.origin
        return build_recording(
            self.settings, table, self.source, sensors, target, origin, self.notes
        )

    @part("steps")
    def steps(self) -> int:
        if self.recording:
            return len(self.recording.ticks)
        return self.settings.steps or defaults.STEPS

    @part("mobility", "nodes")
    def poses(self) -> Poses:
        return build_poses(
            self.settings, self.source, self.graph, self.steps, self.recording, self.notes
        )

    @part()
    def layout(self) -> Layout:
        """Without `mobility.radius`, the links can be checked even if the poses failed."""
        if self.has("poses") or (self.settings.mobility and self.settings.mobility.radius):
            return build_layout(self.graph, self.poses, self.notes)
        return Layout(self.graph, Poses({id: np.zeros(4) for id in self.graph.nodes}, np.ones(1)))

    @part("filter.algorithm")
    def algorithms(self) -> tuple[Algorithm, Algorithm]:
        return choose_algorithms(self.settings.filter, self.source)

    @part()
    def center(self) -> bool:
        """Whether other tables may name the center. They may while the algorithm is in doubt."""
        in_doubt = not self.has("algorithms") or self.problems.rejected("filter")
        return in_doubt or self.settings.filter.algorithm in FUSIONS

    @part()
    def links(self) -> Links:
        settings, graph = self.settings, self.graph_or_placeholder
        if self.has("layout"):
            graph = self.layout.topology
        else:  # The tables that name edges cannot be checked.
            links = settings.links.model_copy(update={"edge": [], "attributes": AttributesTable()})
            settings = settings.model_copy(update={"links": links})
        return build_links(settings, self.source, graph, self.center, self.notes, self.problems)

    @part("target", "sensor", "nodes")
    def scoring(self) -> Scoring:
        return build_scoring(
            self.settings, self.graph, self.target, self.steps, self.recording, self.center
        )

    @part()
    def faults(self) -> tuple[Fault, ...]:
        targets = FaultTargets(self.source, self.layout.topology, self.links, self.sensors)
        faults = []
        for index, table in enumerate(self.settings.faults):
            with self.problems.under():
                faults.append(targets.fault(f"faults.{index}", table))
        return tuple(faults)

    @part()
    def node_names(self) -> None:
        """Without sensors, at least check the nodes that the faults and the metrics name."""
        if self.has("sensors"):
            return
        named = {f"faults.{i}": named_nodes(table) for i, table in enumerate(self.settings.faults)}
        for key, nodes in (named | {"metrics.nodes": self.settings.metrics.nodes or []}).items():
            for node in nodes:
                with self.problems.under():
                    check_node(key, node, self.graph, center=True)

    @part()
    def consensus(self) -> Consensus:
        settings, faults = self.settings, self.faults if self.has("faults") else ()
        return build_consensus(
            settings.consensus,
            settings.filter,
            self.algorithms[0],
            self.layout,
            self.links,
            faults,
            self.steps if self.has("steps") else 0,
            self.source,
        )
