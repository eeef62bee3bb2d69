"""A scenario: a topology file, checked and built into everything that a run needs."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from fusion_center.registry import FUSIONS
from launch.scenario import defaults
from launch.scenario.assumptions import Assumer
from launch.scenario.consensus import Consensus, build_consensus
from launch.scenario.faults import Fault, Victims
from launch.scenario.graph import build_graph
from launch.scenario.links import Links, build_links
from launch.scenario.models import Target, build_sensors, build_target
from launch.scenario.plans import Planner, choose_algorithms
from launch.scenario.replay import Recording, build_recording
from launch.scenario.schema import SensorTable, Settings, TargetTable, given
from launch.scenario.scoring import Scoring, build_scoring
from launch.scenario.source import Source, read_source
from launch.scenario.validation import Problems, validated
from node.filters.steady import Gains
from node.models.base import Sensor, Tick
from node.plan import NodePlan
from node.programs.registry import Algorithm
from topologies.errors import InputError
from topologies.graph import Topology


@dataclass(frozen=True, repr=False)
class Scenario:
    """What `load` returns, and `run` and `study` accept. Its fields are not public API."""

    source: Source
    settings: Settings
    topology: Topology
    target: Target
    sensors: dict[str, Sensor]
    links: Links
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
    def victims(self) -> Victims:
        return Victims(self.source, self.topology, self.links, self.sensors)

    def ticks(self) -> Iterator[Tick]:
        if self.recording:
            return iter(self.recording.ticks)
        dt = self.settings.dt or 1.0
        return (Tick(step, step * dt, dt) for step in range(1, self.steps + 1))


def load(scenario: Any, changes: Mapping[str, Any] | None = None) -> Scenario:
    """Read, change and check a scenario. Every line of a refusal starts with the file's name."""
    if isinstance(scenario, Scenario) and not changes:
        return scenario
    source = scenario.source if isinstance(scenario, Scenario) else read_source(scenario)
    try:
        return _build(source.changed(changes or {}))
    except InputError as error:
        itself = str(source.path(source.label.rpartition("/")[2]))
        lines = [line.removeprefix(f"{itself}: ") for line in str(error).splitlines()]
        named = [line if line[:1] == " " else f"{source.label}: {line}" for line in lines]
        raise InputError("\n".join(named)) from error.__cause__


def _build(source: Source) -> Scenario:
    settings = validated(Settings, source.document)
    topology = build_graph(settings, source)
    notes, warnings = [*source.notes, *topology.notes], list[str]()
    settings = _with_defaults(settings, topology, notes)

    problems, recording = Problems(), None
    with problems.under():
        target = build_target(settings, source, notes)
        sensors = build_sensors(settings, source, topology, target, notes)
        if settings.replay:
            names = target.motion.names
            recording = build_recording(settings, settings.replay, source, sensors, names, notes)
        steps = len(recording.ticks) if recording else settings.steps or defaults.STEPS
    with problems.under():
        algorithm, local = choose_algorithms(settings.filter, source)
    center = settings.filter.algorithm in FUSIONS
    with problems.under():
        links = build_links(settings, source, topology, center)
    problems.refuse()

    faults: tuple[Fault, ...] = ()
    with problems.under():
        scoring = build_scoring(settings, topology, target.motion, steps, recording, center)
    with problems.under():
        faults = Victims(source, topology, links, sensors).faults(settings.faults)
    with problems.under():
        consensus = build_consensus(settings.consensus, algorithm, topology, links, faults)
    problems.refuse()

    if recording:
        _check_replay(recording, links)
    warnings += consensus.warnings
    for fault in faults:
        if fault.table.at > steps:
            notes.append(f"{fault.label} would begin at step {fault.table.at}, after the last")
    assumer = Assumer(settings.filter, target, sensors, links, consensus.exact, warnings)
    planner = Planner(assumer, consensus.protocols, faults)
    return Scenario(
        source,
        settings,
        topology,
        target,
        sensors,
        links,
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


def _check_replay(recording: Recording, links: Links) -> None:
    for step, readings in recording.readings.items():
        for id, (reading, *_) in readings.items():
            if len(reading.values) > 1 and (links.sensing[id].stale or links.sensing[id].hold):
                raise InputError(
                    f'replay.measurements has several rows of node "{id}" at time '
                    f"{recording.ticks[step - 1].time:g}, but stale and hold carry one per step"
                )
