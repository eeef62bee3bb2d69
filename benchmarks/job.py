"""`python job.py JOB`: do one run or study with the consensim on PYTHONPATH, and print its cost.

It uses only the public API, so that it runs at any commit.
"""

import json
import re
import sys
import tempfile
import time
from pathlib import Path

import consensim


def main() -> None:
    name, changes, runs = json.loads(sys.argv[1])
    # Imports are left out, but not Numba's, for which this job is too small.
    consensim.study(name, {"steps": 2, "warmup": 0}, runs=2, workers=1)
    with tempfile.TemporaryDirectory() as folder:
        began = time.process_time()
        if runs:
            metrics = consensim.study(name, changes, runs=runs, workers=1).metrics
        else:
            metrics = consensim.run(name, changes, engine="inline", out=Path(folder, "run")).metrics
        seconds = time.process_time() - began
    [peak] = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    print(json.dumps([seconds, int(peak) / 1e3, metrics]))


if __name__ == "__main__":
    main()
