"""The memory that `check` and the refusals reckon with, beside what a study really takes."""

import json
import subprocess
import sys

from benchmarks.timing import Rows

_MEASURE = """
import json, re, sys
import consensim
from launch.scenario.cost.memory import footprint
from launch.studies.batches import batches
def status(field):
    return 1024 * int(re.search(field + r":\\s*(\\d+)", open("/proc/self/status").read())[1])
changes, runs = json.loads(sys.argv[1])
consensim.study("field25", {"steps": 1}, runs=1, workers=1)
scenario = consensim.load("field25", changes)
before = status("VmRSS")
open("/proc/self/clear_refs", "w").write("5")  # Forget the peak of loading.
consensim.study(scenario, runs=runs, workers=1)
size = batches(scenario, runs)[-1].runs
print(footprint(scenario, runs=size).of(size), status("VmHWM") - before)
"""

_SHORT = {"steps": 2, "consensus.rounds": 3}
_COMPLETE = {"topology": {"generator": "complete", "n": 200}}
_FLOOD = {"topology.rows": 30, "topology.cols": 30, "consensus": {"protocol": "flood"}, "steps": 1}
_CASES = {
    "A complete graph of 200 nodes": (_SHORT | _COMPLETE | {"links": {}}, 1),
    "The same with loss and delay": (_SHORT | _COMPLETE, 1),
    "`flood` on a grid of 900 nodes": (_FLOOD | {"links": {}}, 1),
    "200 runs of 20 steps, delay 10,000": ({"steps": 20, "links.peer.delay": 10_000}, 200),
}


def rows() -> Rows:
    yield "`field25`, beyond the loaded scenario", "Estimated MB", "Peak MB", "Ratio"
    for label, study in _CASES.items():
        command = [sys.executable, "-c", _MEASURE, json.dumps(study)]
        printed = subprocess.run(command, capture_output=True, check=True).stdout
        estimate, peak = (float(word) / 1e6 for word in printed.split())
        yield label, f"{estimate:.0f}", f"{peak:.0f}", f"{estimate / peak:.2f}"
