"""What ten times the runs, steps or edges costs in time and in memory."""

import json
import subprocess
import sys

from benchmarks.timing import Rows

_MEASURE = """
import json, re, sys, time
import consensim
name, changes, runs = json.loads(sys.argv[1])
consensim.study(name, {"steps": 2}, runs=runs, workers=1)
began = time.process_time()
consensim.study(name, changes, runs=runs, workers=1)
peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(time.process_time() - began, int(peak) / 1e3)
"""


def _cost(*study: object) -> tuple[float, float]:
    """Seconds and peak megabytes, in a process of its own."""
    command = [sys.executable, "-c", _MEASURE, json.dumps(study)]
    seconds, megabytes = subprocess.run(command, capture_output=True, check=True).stdout.split()
    return float(seconds), float(megabytes)


def _grid(rows: int, cols: int) -> dict[str, object]:
    return {"topology.rows": rows, "topology.cols": cols, "steps": 3, "links": {}}


def rows() -> Rows:
    yield "Ten times as many, `inline`", "Seconds", "Ratio", "Peak MB"
    pairs = {
        "Runs of `radar-ring6`, to 40,000": [
            ("radar-ring6", {"steps": 20}, n) for n in (4000, 40_000)
        ],
        "Steps of `cv-oose4`, to 10,000": [("cv-oose4", {"steps": n}, 1) for n in (1000, 10_000)],
        "Edges and nodes of a grid, to 10,000 nodes": [
            ("field25", _grid(*shape), 1) for shape in ((25, 40), (100, 100))
        ],
    }
    for label, studies in pairs.items():
        turns = [[_cost(*study) for study in studies] for _ in range(3)]
        (few, small), (many, large) = map(min, zip(*turns, strict=True))
        yield label, f"{few:.3g} → {many:.3g}", f"{many / few:.3g}", f"{small:.0f} → {large:.0f}"
