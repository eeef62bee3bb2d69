"""Node processes, beside a bare pyzmq and msgpack loop on the same grid."""

import subprocess
import sys
import tempfile
import time
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import consensim
from benchmarks import bare
from benchmarks.timing import Rows
from launch.results.journal import Record
from launch.run import Run
from network.frames import unpack_array

_ROUNDS = 100
_GRIDS = {(3, 3): 40, (10, 10): 6, (25, 40): 2}  # and the steps to time


def _ours(scenario: consensim.Scenario) -> tuple[float, float, Record]:
    """The seconds of a step after the first, the most MB of any node, and the last record."""
    run, times, records = Run(scenario, "processes"), list[float](), list[Record]()
    memory: list[float] = []

    def listen(record: Record) -> None:
        if record["kind"] == "step":
            times.append(time.monotonic())
            records[:] = [record]
            if record["step"] == scenario.steps:
                pids = run.summary["processes"].values()
                memory.extend(psutil.Process(pid).memory_full_info().pss / 1e6 for pid in pids)

    with tempfile.TemporaryDirectory() as folder:
        run.execute(run.claim(Path(folder)), listen)
    return (times[-1] - times[0]) / (scenario.steps - 1), max(memory), records[0]


def _theirs(rows: int, cols: int, rounds: int) -> tuple[float, float]:
    command = [sys.executable, bare.__file__, str(rows), str(cols), str(rounds)]
    seconds, value = subprocess.run(command, capture_output=True, check=True).stdout.split()
    return float(seconds), float(value)


def _check(rows: int, cols: int, rounds: int, value: float, record: Record) -> None:
    """Both must be powers of the same Metropolis matrix."""
    near = [bare.neighbours(node, rows, cols) for node in range(rows * cols)]
    W = np.zeros((len(near), len(near)))
    for i, around in enumerate(near):
        W[i, around] = [1 / (1 + max(len(around), len(near[j]))) for j in around]
    W += np.diag(1 - W.sum(axis=1))
    trace = unpack_array(record["rounds"])
    ours = np.linalg.matrix_power(W, _ROUNDS) @ trace[:, 0]
    theirs = np.linalg.matrix_power(W, rounds)[0] @ np.arange(len(W))
    if not np.allclose(trace[:, -1], ours) or not np.isclose(value, theirs):
        raise SystemExit("the two consensus loops disagree")


def rows(graph: str | None) -> Rows:
    """A message's own cost is a step's time less that of a step without rounds."""
    times = "Bare loop, µs a message", "Ours", "Ratio", "Ratio with the step's other work"
    yield "Processes", *times, "That work, µs a node", "MB (PSS) a node"
    for (rows, cols), steps in _GRIDS.items():
        changes: dict[str, Any] = {"topology.rows": rows, "topology.cols": cols, "links": {}}
        changes |= {"steps": steps + 1, "filter.share_prior": False}
        talking, silent = (
            consensim.load("field25", changes | {"consensus.rounds": n}) for n in (_ROUNDS, 0)
        )
        rounds, turns = steps * _ROUNDS, range(3 if rows < 20 else 1)
        found = [(_theirs(rows, cols, rounds), _ours(talking), _ours(silent)) for _ in turns]
        (seconds, value), (whole, memory, record), (other, _, _) = (
            min(tries, key=itemgetter(0)) for tries in zip(*found, strict=True)
        )
        _check(rows, cols, rounds, value, record)
        messages = 2 * len(talking.topology.edges) * _ROUNDS
        theirs, ours = 1e6 * seconds / steps / messages, 1e6 * (whole - other) / messages
        ratios = ours / theirs, whole / (seconds / steps)
        figures = theirs, ours, *ratios, 1e6 * other / (rows * cols), memory
        yield f"{rows * cols:,}", *(f"{figure:.3g}" for figure in figures)
    if graph:
        scenario = consensim.load(graph, {"steps": 5})
        yield f"{len(scenario.plans)}, {Path(graph).name}", *[""] * 5, f"{_ours(scenario)[1]:.3g}"
