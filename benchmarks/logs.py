"""What a row of a log costs in the whole `consensim.load` of a replay."""

import json
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.timing import Rows

_NODES = [0, 0], [20, 0], [20, 40], [0, 40]
_MEASURE = """
import json, re, sys, time
import consensim, numpy
def peak():
    return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1e3
def seconds(work):
    began = time.process_time()
    work()
    return time.process_time() - began
scenario, log, short = json.loads(sys.argv[1])
consensim.load(scenario, {"replay.measurements": short})
before = peak()
ours = min(seconds(lambda: consensim.load(scenario)) for _ in range(3))
grown = peak() - before
bare = min(seconds(lambda: numpy.loadtxt(log, delimiter=",", skiprows=1)) for _ in range(3))
print(ours, bare, grown)
"""


def write_log(path: Path, count: int, wide: bool) -> None:
    """Each row has a time of its own, and so is a step."""
    times = np.arange(count) / 100
    ranges = np.random.default_rng(0).uniform(5, 45, (count, len(_NODES)))
    if wide:
        columns, titles, formats = [times, ranges], "time,1,2,3,4", "%.2f" + ",%.4f" * 4
    else:
        columns = [times, 1 + np.arange(count) % len(_NODES), ranges[:, 0]]
        titles, formats = "time,node,range", "%.2f,%d,%.4f"
    np.savetxt(path, np.column_stack(columns), formats, header=titles, comments="")


def scenario(log: Path) -> dict[str, object]:
    return {
        "topology": {"edges": [[1, 2], [2, 3], [3, 4], [4, 1]]},
        "nodes": {str(id): {"position": at} for id, at in enumerate(_NODES, 1)},
        "target": {"model": "constant-velocity", "q": 1, "x0": [1, 1, 0, 0], "P0": [1, 1, 1, 1]},
        "sensor": {"model": "range", "R": 0.01},
        "replay": {"measurements": str(log)},
    }


def rows() -> Rows:
    yield "Log", "Rows", "µs a row", "Times the row above", "Times `numpy.loadtxt`", "Peak MB"
    with TemporaryDirectory() as folder:
        for label, wide in (("Long: `time,node,range`", False), ("Wide: four nodes", True)):
            previous, logs = 0.0, [Path(folder, f"{n}.csv") for n in (20_000, 200_000, 2_000_000)]
            for log in logs:
                write_log(log, count := int(log.stem), wide)
                arguments = json.dumps([scenario(log), str(log), str(logs[0])])
                printed = subprocess.check_output([sys.executable, "-c", _MEASURE, arguments])
                ours, bare, grown = map(float, printed.split())
                growth, previous = f"{ours / previous:.1f}" if previous else "", ours
                each = f"{1e6 * ours / count:.2f}"
                yield label, f"{count:,}", each, growth, f"{ours / bare:.1f}", f"{grown:.0f}"
