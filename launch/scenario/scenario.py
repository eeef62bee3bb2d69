"""A scenario: a topology file, checked and built into everything that a run needs."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from launch.scenario import defaults
from launch.scenario.consensus import Consensus, build_consensus
from launch.scenario.graph import build_graph
from launch.scenario.links import Links, build_links
from launch.scenario.models import Target, build_sensors, build_target
from launch.scenario.plans import Planner, choose_algorithm
from launch.scenario.replay import Recording, build_recording
from launch.scenario.schema import ModelTable, Settings, TargetTable, given
from launch.scenario.scoring import Scoring, build_scoring
from launch.scenario.source import Source, read_source
from launch.scenario.validation import Problems, validated
from node.models.base import Sensor, Tick
from node.programs.registry import Algorithm
from node.runner import NodePlan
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
    recording: Recording | None
    steps: int
    scoring: Scoring
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        nodes, algorithm = len(self.topology.nodes), self.settings.filter.algorithm
        return f"<Scenario {self.source.name}: {algorithm} on {nodes} nodes, {self.steps} steps>"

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
        scoring = build_scoring(settings, topology, target.motion, steps, recording)
    reliable = True
    with problems.under():
        links = build_links(settings, topology)
        reliable = links.reliable
    with problems.under():
        algorithm = choose_algorithm(settings.filter, source)
        consensus = build_consensus(settings.consensus, algorithm, topology, reliable)
    problems.refuse()

    if recording:
        _check_replay(recording, links)
    warnings += consensus.warnings
    planner = Planner(
        settings.filter, algorithm, topology, target, sensors, links, consensus, warnings
    )
    return Scenario(
        source,
        settings,
        topology,
        target,
        sensors,
        links,
        algorithm,
        consensus,
        planner.plans(),
        recording,
        steps,
        scoring,
        tuple(notes),
        tuple(warnings),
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
    if (sensor := settings.sensor or ModelTable()) != "none":
        own = given(sensor)
        changes["sensor"] = ModelTable(**defaults.default_sensor(topology, sensor.model) | own)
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
