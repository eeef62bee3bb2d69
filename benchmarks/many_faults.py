"""Ten times the faults, over ten times the steps: each kind in turn, in a row or overlapping."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import consensim
from benchmarks.timing import Rows
from launch.scenario.describe import describe

KINDS: list[dict[str, Any]] = [
    {"kind": "link-change", "loss": 0.2},
    {"kind": "link-change", "links": "sensing", "node": "1", "delay": 1},
    {"kind": "link-down", "between": ["1", "2"]},
    {"kind": "partition", "nodes": ["2"]},
    {"kind": "crash", "node": "3"},
    {"kind": "tamper", "node": "1", "scale": 1.01},
    {"kind": "sensor-outage", "node": "2"},
    {"kind": "sensor-bias", "node": "1", "bias": 1e-4},
    {"kind": "sensor-stuck", "node": "4"},
]


def scenario(kinds: list[dict[str, Any]], count: int, *, overlapping: bool) -> dict[str, Any]:
    """One fault begins in each step, and lasts for that step or for half of the run."""
    lasting = count // 2 if overlapping else 1
    return {
        "steps": count,
        "topology": {"generator": "ring", "n": 4},
        "target": {"model": "constant-velocity", "q": 0.05, "x0": [0, 0, 1, 1], "P0": 1},
        "sensor": {"model": "position", "R": 1},
        "filter": {"algorithm": "dgif"},
        "consensus": {"protocol": "metropolis", "rounds": 2},
        "faults": [
            kinds[i % len(kinds)] | {"at": i + 1, "until": i + 1 + lasting} for i in range(count)
        ],
    }


def _run(document: dict[str, Any]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        consensim.run(document, engine="inline", out=Path(folder, "run"))


COMMANDS: dict[str, Callable[[dict[str, Any]], object]] = {
    "check": lambda document: describe(consensim.load(document)),
    "run": _run,
    "study": lambda document: consensim.study(document, runs=4, workers=1),
}


def seconds(command: str, document: dict[str, Any]) -> float:
    began = time.process_time()
    COMMANDS[command](document)
    return time.process_time() - began


def rows() -> Rows:
    yield "Faults", "Command", "300, seconds", "3,000, seconds", "Times as long"
    for label, overlapping in (("In a row", False), ("Overlapping", True)):
        short, long = (scenario(KINDS, count, overlapping=overlapping) for count in (300, 3000))
        for command in COMMANDS:
            seconds(command, short)  # Imports are left out.
            # The machine's speed varies, so the short job is timed for as long as the long one.
            before = sum(seconds(command, short) for _ in range(5))
            many = seconds(command, long)
            few = (before + sum(seconds(command, short) for _ in range(5))) / 10
            yield label, f"`{command}`", f"{few:.3g}", f"{many:.3g}", f"{many / few:.3g}"
