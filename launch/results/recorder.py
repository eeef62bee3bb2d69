"""Writes a run's files as it goes, a whole step at a time."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, closing
from itertools import compress
from typing import Any

import msgpack
import numpy as np

from consensim.common.arrays import Array
from consensim.common.stages import stage
from launch.engines.garbage import collecting_seldom
from launch.recordings.extras import titles as extra_titles
from launch.recordings.own_files import PRIOR_TIME, TAKEN, on_grid
from launch.results.csv_files import csv_numbers, csv_text
from launch.results.geometry import Geometry
from launch.results.journal import FORMAT, JOURNAL, Record
from launch.results.manifest import GrowingFile, Manifest
from launch.results.outlook import Outlook
from launch.scenario.build.overlap import ActiveFaults
from launch.scenario.scenario import Scenario
from launch.simulation import Simulation, Step
from network.counts import COUNTED, Counts
from network.frames import pack_array
from network.laws import Law
from node.exchange import CENTER
from node.gaussian.belief import Gaussian, side_by_side
from node.models.base import Sensor, Tick
from node.plan import Edge, link_of
from topologies.files.tables import to_cell

_GROWING = ("estimates.csv", "measurements.csv", "truth.csv", JOURNAL)
FILES = (*_GROWING, "links.csv")
LinkCounts = dict[tuple[str, str, str], Counts]


def _cells(values: Array) -> list[float | str]:
    return [value if value == value else "" for value in values.ravel().tolist()]


def _packed(beliefs: list[Gaussian]) -> Array:
    """A row for each belief: its mean, then its covariance's upper triangle."""
    if not beliefs:
        return np.empty(0)
    return np.ascontiguousarray(side_by_side(beliefs).packed().T)


def _when(tick: Tick) -> list[str]:
    """The first cells of a step's rows, formatted once for all of them."""
    return [str(tick.step), str(tick.time)]


def _extras_given(scenario: Scenario) -> list[str]:
    """The titles of the poses and standard deviations that a replayed log has."""
    given: list[str] = []
    for sensor in scenario.sensors.values():
        if sensor.course and (logged := sensor.course.logged):
            given += compress(extra_titles(sensor), np.isfinite(logged.written).sum(axis=0))
    return list(dict.fromkeys(given))


def _extras(sensor: Sensor, step: int, row: int) -> dict[str, float | str]:
    logged = sensor.course.logged if sensor.course else None
    if logged is None or (index := logged.find(step, row)) is None:
        return {}
    cells = zip(extra_titles(sensor), _cells(logged.written[index]), strict=True)
    return {title: cell for title, cell in cells if cell != ""}


def usual_dt(scenario: Scenario) -> float:
    """The time between steps; in a replay, the mean, since readings may come in bursts."""
    if not scenario.recording:
        return scenario.settings.dt or 1.0
    times = scenario.recording.ticks.times
    return float(np.ptp(times)) / max(1, len(times) - 1) or 1.0


def _looks_simulated(scenario: Scenario) -> bool:
    """Whether a replay's times are dt, 2 dt, ..., although its prior holds at dt and not at 0."""
    ticks = scenario.recording.ticks if scenario.recording else None
    if not ticks or ticks[0].dt:
        return False
    return bool(on_grid(np.arange(1, len(ticks) + 1), ticks.times))


class Recorder:
    """Writes the CSV files and the journal, and passes each journal record to `listener`."""

    def __init__(
        self,
        manifest: Manifest,
        scenario: Scenario,
        resources: ExitStack,
        listener: Callable[[Record], None],
    ) -> None:
        self._manifest, self._scenario, self._listener = manifest, scenario, listener
        self.steps_done = 0
        self._ids = {id: to_cell(id) for id in scenario.plans}
        self._quoted = {id: csv_text([[cell]])[:-1].encode() for id, cell in self._ids.items()}
        self._active = ActiveFaults()
        self._deaths_noted = 0
        self._measured = list(dict.fromkeys(n for s in scenario.sensors.values() for n in s.names))
        self._measured += _extras_given(scenario)
        self._edges = [(id, to) for id, plan in scenario.plans.items() for to in plan.links]
        self._arcs = [link_of(*edge) for edge in self._edges]
        self._geometry = Geometry(scenario, self._arcs)
        self._outlook = Outlook(scenario, self._arcs)
        self._files = {
            name: resources.enter_context(closing(GrowingFile(manifest, name))) for name in _GROWING
        }
        state = [to_cell(name) for name in scenario.target.motion.names]
        covariance = [f"P_{a}_{b}" for i, a in enumerate(state) for b in state[i:]]
        first = next(iter(scenario.ticks()))
        prior = {PRIOR_TIME: first.time - first.dt}
        self._prior_column = prior if _looks_simulated(scenario) else {}
        # Scripts take a simulated truth's columns by position, so it gets no further one.
        self._truth_column = (
            {} if scenario.target.first_Q.any() and not scenario.recording else prior
        )
        measured = [*map(to_cell, self._measured), *self._prior_column, TAKEN]
        self._write("estimates.csv", [["step", "time", "node", *state, *covariance]])
        self._write("measurements.csv", [["step", "time", "node", *measured]])
        self._write("truth.csv", [["step", "time", *state, *self._truth_column]])
        self.note(self._header())

    def note(self, record: Record) -> None:
        """Append to the journal."""
        self._files[JOURNAL].append(msgpack.packb(record))
        self.steps_done += record["kind"] == "step"
        self._listener(record)

    def foresee(self, step: int, simulation: Simulation, pending: list[Record]) -> None:
        """Note what the faults will make of the coming step, unless that has been noted."""
        if record := self._outlook.news(step, simulation.timeline.faults, pending):
            self.note(record)

    @stage("recording a step")
    @collecting_seldom()
    def add(self, step: Step, simulation: Simulation) -> None:
        tick, truth = step.scene.tick, step.scene.truth
        subject = step.subject or step.scene
        reports = step.reports if step.subject else {}
        packed = _packed([report.estimate.belief for report in reports.values()])
        when = ",".join(_when(subject.tick)).encode()
        rows = zip(reports, csv_numbers(packed), strict=True)
        lines = (b"%b,%b,%b\n" % (when, self._quoted[id], row) for id, row in rows)
        self._files["estimates.csv"].append(b"".join(lines))
        self._write("measurements.csv", self._measurements(step))
        if truth is not None:
            self._write("truth.csv", [[*tick[:2], *_cells(truth), *self._truth_column.values()]])
        self._note_events(tick.step, simulation)
        details: dict[str, dict[str, float]] = {}
        for id, report in reports.items():
            for name, value in report.estimate.details.items():
                details.setdefault(name, {})[id] = float(np.asarray(value).item())
        if "delay_probability" in details:
            details["true_delay_probability"] = self._delay_probabilities(tick.step, reports)
        counts, conditions = simulation.engine.counts(), simulation.conditions
        self.note(
            {
                "kind": "step",
                "step": tick.step,
                "time": subject.tick.time,
                "truth": None if subject.truth is None else subject.truth[:, 0].tolist(),
                "nodes": list(reports),
                "estimates": pack_array(packed),
                "rounds": pack_array(
                    np.array([r.trace for id, r in reports.items() if id != CENTER])
                ),
                "details": details,
                "arrivals": reports[CENTER].arrivals if CENTER in reports else [],
                "links": [
                    [_one(c.sent), _one(c.dropped), _one(c.delayed)]
                    for c in map(counts.__getitem__, self._edges)
                ],
                **self._further_counts(counts, simulation),
                "down": [
                    i for i, a in enumerate(self._arcs) if "down" in conditions.links.get(a, ())
                ],
                "dead": [id for id in self._ids if id in simulation.engine.dead],
                "others": step.others,
                **step.score._asdict(),
                **self._geometry.of_step(step.scene, conditions),
            }
        )

    def _further_counts(self, counts: dict[Edge, Counts], simulation: Simulation) -> Record:
        """The dropped packets that were not lost, and the sensing links. Most runs have neither."""
        links = [counts[edge] for edge in self._edges]
        fields: Record = {
            "severed": [_one(c.severed) for c in links],
            "repeats": [_one(c.repeats) for c in links],
        }
        fields = {name: values for name, values in fields.items() if any(values)}
        sensing = {
            id: [*map(_one, (c.sent, c.dropped, c.delayed, c.severed, c.repeats))]
            for id, c in simulation.world.counts().items()
        }
        return fields | ({"sensing": sensing} if sensing else {})

    def _note_events(self, step: int, simulation: Simulation) -> None:
        for node, _, how in simulation.deaths[self._deaths_noted :]:
            self.note({"kind": "death", "step": step, "node": node, "how": how})
        self._deaths_noted = len(simulation.deaths)
        faults = simulation.timeline.faults
        for index in self._active.advance(faults, step):
            fault, begins = faults[index], index in self._active.indices
            facts = {"index": index, "label": fault.label, "begins": begins}
            self.note({"kind": "fault", "step": step, "caption": fault.caption, **facts})

    def _delay_probabilities(self, step: int, nodes: Iterable[str]) -> dict[str, float]:
        """The long-run share of stale readings under each node's law of this step."""
        laws = {id: self._scenario.links.sensing[id].stale for id in nodes if id != CENTER}
        chains = {id: law.at(step) for id, law in laws.items() if isinstance(law, Law)}
        return {id: float(c.stationary @ np.greater(c.values, 0)) for id, c in chains.items()}

    def write_links(self, links: LinkCounts) -> None:
        rows = [
            [kind, self._ids[a], self._ids[b], *map(_one, counts.as_tuple())]
            for (kind, a, b), counts in links.items()
        ]
        text = csv_text([["class", "from", "to", *COUNTED], *rows])
        self._manifest.write("links.csv", text.encode())

    def _measurements(self, step: Step) -> list[list[Any]]:
        tick, readings = step.scene.tick, step.scene.readings
        rows, when, prior = [], _when(tick), self._prior_column.values()
        for id in self._ids:
            for stamp, values in readings.get(id, ()):
                for row in range(len(values)):
                    sensor = self._scenario.sensors[id]
                    named = dict(zip(sensor.names, _cells(values[row]), strict=True))
                    named |= _extras(sensor, stamp, row)
                    cells = [named.get(name, "") for name in self._measured]
                    rows.append([*when, self._ids[id], *cells, *prior, stamp])
        if not rows and self._scenario.recording:  # An empty row keeps the step's time.
            blank = [""] * len(self._measured)
            rows.append(
                [
                    *tick[:2],
                    self._ids[next(iter(self._scenario.sensors))],
                    *blank,
                    *prior,
                    tick.step,
                ]
            )
        return rows

    def _header(self) -> Record:
        scenario, topology = self._scenario, self._scenario.topology
        motion = scenario.target.motion
        return {
            "kind": "header",
            "format": FORMAT,
            "name": scenario.source.name,
            "steps": scenario.steps,
            "lag": max(0, scenario.settings.filter.lag),
            "nodes": list(scenario.plans),
            "positions": [topology.positions[id] for id in topology.nodes],
            "sensors": list(scenario.sensors),
            "directed": topology.directed,
            "links": [arc[1:] for arc in self._arcs],
            "state": motion.names,
            "units": motion.units,
            "position": motion.position,
            "components": scenario.scoring.components,
            "known": scenario.scoring.known,
            "scored": scenario.scoring.nodes,
            "dt": usual_dt(scenario),
            "epsilon": scenario.consensus.settings.epsilon,
            "description": scenario.settings.description,
            **self._geometry.of_header(),
        }

    def _write(self, name: str, rows: Iterable[Sequence[Any]]) -> None:
        self._files[name].append(csv_text(rows).encode())


def _one(count: Any) -> int:
    return count if type(count) is int else int(count.item())
