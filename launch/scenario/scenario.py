"""A scenario: a topology file, checked and built into everything that a run needs."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from fusion_center.registry import FUSIONS
from launch.scenario.build import defaults
from launch.scenario.build.accuracy_limit import limit_kind
from launch.scenario.build.angles import with_wrapping
from launch.scenario.build.consensus.protocols import Consensus, build_consensus
from launch.scenario.build.faults import Fault, FaultTargets, named_nodes
from launch.scenario.build.filter.assumptions import Assumptions
from launch.scenario.build.filter.lateness import Routes
from launch.scenario.build.filter.plans import Planner, choose_algorithms
from launch.scenario.build.graph import build_graph, checked_node, stand_in
from launch.scenario.build.links import Links, build_links
from launch.scenario.build.metrics import Scoring, build_scoring
from launch.scenario.build.models import Target, build_sensors, build_target
from launch.scenario.build.replay import Recording, build_recording
from launch.scenario.cost.summary import cost_warnings
from launch.scenario.precheck import precheck
from launch.scenario.schema import AttributesTable, SensorTable, Settings, TargetTable, given
from launch.scenario.source import Source, read_source
from launch.scenario.validation import Problems
from node.exchange import CENTER
from node.filters.steady_state import Gains
from node.models.base import Sensor, Tick
from node.plan import NodePlan
from node.programs.registry import Algorithm
from topologies.errors import InputError
from topologies.graph import Topology
from topologies.stages import stage


@dataclass(frozen=True, repr=False)
class Scenario:
    """What `load` returns, and `run` and `study` accept. Its fields are not public API."""

    source: Source
    settings: Settings
    topology: Topology
    target: Target
    sensors: dict[str, Sensor]
    links: Links
    routes: Routes
    algorithm: Algorithm
    consensus: Consensus
    plans: dict[str, NodePlan]
    gains: dict[str, Gains]
    faults: tuple[Fault, ...]
    recording: Recording | None
    steps: int
    scoring: Scoring
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        nodes, algorithm = len(self.topology.nodes), self.settings.filter.algorithm
        return f"<Scenario {self.source.name}: {algorithm} on {nodes} nodes, {self.steps} steps>"

    @property
    def fault_targets(self) -> FaultTargets:
        return FaultTargets(self.source, self.topology, self.links, self.sensors)

    def ticks(self) -> Iterator[Tick]:
        if self.recording:
            return iter(self.recording.ticks)
        dt = self.settings.dt or 1.0
        return (Tick(step, step * dt, dt) for step in range(1, self.steps + 1))


@stage("loading the scenario")
def load(scenario: Any, changes: Mapping[str, Any] | None = None) -> Scenario:
    """Read, change and check a scenario. Every line of a refusal starts with the file's name."""
    if isinstance(scenario, Scenario) and not changes:
        return scenario
    source = scenario.source if isinstance(scenario, Scenario) else read_source(scenario)
    try:
        loaded = _build(source.changed(changes or {}))
        limit_kind(loaded)
        return replace(loaded, warnings=(*loaded.warnings, *cost_warnings(loaded)))
    except InputError as error:
        itself = str(source.path(source.label.rpartition("/")[2]))
        lines = [line.removeprefix(f"{itself}: ") for line in str(error).splitlines()]
        named = [line if line[:1] == " " else f"{source.label}: {line}" for line in lines]
        raise InputError("\n".join(named)) from error.__cause__


def _build(source: Source) -> Scenario:
    problems, graph = Problems(), None
    settings = precheck(source.document, problems)
    if not problems.touch("topology"):
        with problems.under():
            graph = build_graph(settings, source, problems)
    topology = graph or stand_in(settings)
    notes, warnings = [*source.notes, *topology.notes], list[str]()
    scaled = settings.target.model is None
    if not problems.touch("target.model"):
        settings = _with_defaults(settings, topology, notes)
    if graph is None:
        sound = settings.links.model_copy(update={"edge": [], "attributes": AttributesTable()})
        settings = settings.model_copy(update={"links": sound})

    recording, sensed = None, False
    with problems.under():
        target = build_target(settings, source, notes)
        sensors = with_wrapping(build_sensors(settings, source, topology, target, notes), target)
        sensed = not problems.touch("sensor", "nodes", "target")
        if settings.replay and graph and sensed and not problems.touch("replay", "dt"):
            recording = build_recording(settings, settings.replay, source, sensors, target, notes)
    steps = len(recording.ticks) if recording else settings.steps or defaults.STEPS
    algorithm = None
    with problems.under():
        algorithm, local = choose_algorithms(settings.filter, source)
    # While the algorithm is unknown, the center may be named.
    center = settings.filter.algorithm in FUSIONS or not algorithm or problems.touch("filter")
    links = build_links(settings, source, topology, center, notes, problems)

    faults: tuple[Fault, ...] = ()
    if graph and sensed:
        if (recording or not settings.replay) and not problems.touch("steps", "dt", "replay"):
            with problems.under():
                scoring = build_scoring(settings, graph, target.motion, steps, recording, center)
        with problems.under():
            faults = FaultTargets(source, graph, links, sensors).faults(settings.faults)
    elif graph:
        _check_named_nodes(settings, graph, problems)
    if graph and algorithm and not problems.touch("filter.algorithm"):
        with problems.under():
            consensus = build_consensus(
                settings.consensus, settings.filter, algorithm, graph, links, faults
            )
    problems.refuse()
    assert algorithm

    if recording:
        _check_replay(recording, links, notes)
    warnings += consensus.warnings
    notes += consensus.notes
    for fault in faults:
        if fault.table.at > steps:
            notes.append(f"{fault.label} would begin at step {fault.table.at}, after the last")
    if scaled and consensus.automatic:
        settings = _with_iterations(settings, notes)
    stale = [id for id in sensors if links.sensing[id].stale or settings.filter.stale]
    routes = Routes(links, tuple(sensors), stale)
    assumptions = Assumptions(
        settings.filter, target, sensors, links, consensus, routes, faults, warnings
    )
    planner = Planner(assumptions, consensus.protocols, faults)
    return Scenario(
        source,
        settings,
        topology,
        target,
        sensors,
        links,
        routes,
        algorithm,
        consensus,
        planner.plans(algorithm, local),
        planner.gains,
        faults,
        recording,
        steps,
        scoring,
        tuple(notes),
        tuple(dict.fromkeys(warnings)),
    )


def _with_defaults(settings: Settings, topology: Topology, notes: list[str]) -> Settings:
    """A scenario that names no target model gets one, and sensors too, under its own keys."""
    if settings.target.model is not None:
        return settings
    duration = (settings.steps or defaults.STEPS) * (settings.dt or 1.0)
    target = defaults.default_target(topology, duration)
    if "Q" in given(settings.target):
        del target["q"]
    changes: dict[str, Any] = {"target": TargetTable(**target | given(settings.target))}
    if (sensor := settings.sensor or SensorTable()) != "none":
        own = given(sensor)
        changes["sensor"] = SensorTable(**defaults.default_sensor(topology, sensor.model) | own)
    notes.append("no target.model is given, so the target and sensors are scaled to the graph")
    return settings.model_copy(update=changes)


def _with_iterations(settings: Settings, notes: list[str]) -> Settings:
    """On a large graph, the scaled prior is wider than the distance to the nearest sensors."""
    table = settings.filter
    if table.algorithm != "dgif" or "iterations" in table.model_fields_set:
        return settings
    notes.append(f"the scaled prior is wide, so filter.iterations is {defaults.ITERATIONS}")
    table = table.model_copy(update={"iterations": defaults.ITERATIONS})
    return settings.model_copy(update={"filter": table})


def _check_named_nodes(settings: Settings, graph: Topology, problems: Problems) -> None:
    """What can be said of the faults and metrics without the models."""
    named = {f"faults.{index}": named_nodes(table) for index, table in enumerate(settings.faults)}
    for key, nodes in (named | {"metrics.nodes": settings.metrics.nodes or []}).items():
        for node in nodes:
            with problems.under():
                if node != CENTER:
                    checked_node(key, node, graph)


def _check_replay(recording: Recording, links: Links, notes: list[str]) -> None:
    if recording.as_received and not all(spec.perfect for spec in links.sensing.values()):
        notes.append(
            "replay.measurements has a step column, so it holds what the nodes received, "
            "and the sensing links do not act on it again"
        )
    for step, readings in recording.readings.items():
        for id, (reading, *_) in readings.items():
            if len(reading.values) > 1 and (links.sensing[id].stale or links.sensing[id].hold):
                raise InputError(
                    f'replay.measurements has several rows of node "{id}" at time '
                    f"{recording.ticks[step - 1].time:g}, but stale and hold carry one per step; "
                    "keep one row, or lower dt"
                )
