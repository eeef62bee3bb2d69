"""Writes a run's files as it goes, a whole step at a time."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import msgpack
import numpy as np

from launch.results.csv_files import csv_text
from launch.results.folder import store_scenario
from launch.results.journal import JOURNAL, Record
from launch.results.summary import FORMAT
from launch.scenario.replay import TAKEN
from launch.scenario.scenario import Scenario
from launch.simulation import Step
from network.arrays import Array
from network.frames import pack_array
from network.link import COUNTED, Counts
from topologies.tables import to_cell

LinkCounts = dict[tuple[str, str, str], Counts]


def _cells(values: Array) -> list[float | str]:
    return [value if value == value else "" for value in values.ravel().tolist()]


class Recorder:
    """`listener` is told each record of the journal."""

    def __init__(
        self,
        folder: Path,
        scenario: Scenario,
        resources: ExitStack,
        listener: Callable[[Record], None],
    ) -> None:
        self._folder, self._scenario, self._listener = folder, scenario, listener
        self._ids = {id: to_cell(id) for id in scenario.topology.nodes}
        self._measured = list(dict.fromkeys(n for s in scenario.sensors.values() for n in s.names))
        self._stamped = any(spec.delay for spec in scenario.links.sensing.values())
        self._arcs = [(a, b) for a, links in scenario.links.peer.items() for b in links]
        store_scenario(folder, scenario)
        self._files = {
            name: resources.enter_context((folder / name).open("wb", buffering=0))
            for name in ("estimates.csv", "measurements.csv", "truth.csv", JOURNAL)
        }
        state = [to_cell(name) for name in scenario.target.motion.names]
        covariance = [f"P_{a}_{b}" for i, a in enumerate(state) for b in state[i:]]
        measured = [*map(to_cell, self._measured), *([TAKEN] if self._stamped else [])]
        self._write("estimates.csv", [["step", "time", "node", *state, *covariance]])
        self._write("measurements.csv", [["step", "time", "node", *measured]])
        self._write("truth.csv", [["step", "time", *state]])
        self.note(self._header())

    def note(self, record: Record) -> None:
        """Append to the journal."""
        self._append(JOURNAL, msgpack.packb(record))
        self._listener(record)

    def add(self, step: Step, links: LinkCounts) -> None:
        tick, truth, _ = step.scene
        estimates = {id: report.estimate for id, report in step.reports.items()}
        packed = np.array([e.belief.packed()[:, 0] for e in estimates.values()])
        rows = zip(estimates, packed.tolist(), strict=True)
        self._write("estimates.csv", ([*tick[:2], self._ids[id], *row] for id, row in rows))
        self._write("measurements.csv", self._measurements(step))
        if truth is not None:
            self._write("truth.csv", [[*tick[:2], *_cells(truth)]])
        details: dict[str, dict[str, float]] = {}
        for id, estimate in estimates.items():
            for name, value in estimate.details.items():
                details.setdefault(name, {})[id] = float(np.asarray(value).item())
        on_arcs = [links["peer", a, b] for a, b in self._arcs]
        self.note(
            {
                "kind": "step",
                "step": tick.step,
                "time": tick.time,
                "truth": None if truth is None else truth[:, 0].tolist(),
                "nodes": list(estimates),
                "estimates": pack_array(packed),
                "rounds": pack_array(np.array([r.trace for r in step.reports.values()])),
                "details": details,
                "links": [[_one(c.sent), _one(c.dropped), _one(c.delayed)] for c in on_arcs],
                **step.score._asdict(),
            }
        )

    def write_links(self, links: LinkCounts) -> None:
        rows = [
            [kind, to_cell(a), to_cell(b), *map(_one, counts.as_list())]
            for (kind, a, b), counts in links.items()
        ]
        text = csv_text([["class", "from", "to", *COUNTED], *rows])
        (self._folder / "links.csv").write_text(text, encoding="utf-8")

    def _measurements(self, step: Step) -> list[list[Any]]:
        tick, _, readings = step.scene
        rows = []
        for id in self._ids:
            for stamp, values in readings.get(id, ()):
                for y in values:
                    named = dict(zip(self._scenario.sensors[id].names, _cells(y), strict=True))
                    cells = [named.get(name, "") for name in self._measured]
                    rows.append([*tick[:2], self._ids[id], *cells, *[stamp][: self._stamped]])
        if not rows and self._scenario.recording:  # An empty row keeps the step's time.
            blank = [""] * len(self._measured) + [tick.step][: self._stamped]
            rows.append([*tick[:2], self._ids[next(iter(self._scenario.sensors))], *blank])
        return rows

    def _header(self) -> Record:
        scenario, topology = self._scenario, self._scenario.topology
        motion = scenario.target.motion
        return {
            "kind": "header",
            "format": FORMAT,
            "name": scenario.source.name,
            "steps": scenario.steps,
            "nodes": topology.nodes,
            "positions": [topology.positions[id] for id in topology.nodes],
            "directed": topology.directed,
            "links": self._arcs,
            "state": motion.names,
            "units": motion.units,
            "position": motion.position,
        }

    def _write(self, name: str, rows: Iterable[Sequence[Any]]) -> None:
        self._append(name, csv_text(rows).encode())

    def _append(self, name: str, data: bytes) -> None:
        """All of the data or, when the disk is full, none: no file ends in half a row."""
        file, written = self._files[name], 0
        try:
            while written < len(data):
                written += file.write(data[written:])
        except OSError:
            if written:
                file.truncate(file.tell() - written)
            raise


def _one(count: Any) -> int:
    return count if type(count) is int else int(count.item())
