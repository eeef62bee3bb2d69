"""What one more key costs a study of `field25`, in time and in peak memory, now and before."""

import time
import warnings
from functools import partial
from typing import Any

import consensim
from benchmarks import releases
from benchmarks.timing import Rows

_BEFORE, _RUNS, _BASE = "bd964f3", 200, {"steps": 20}
_LIE = {"kind": "tamper", "node": 13, "at": 1}
_CASES: dict[str, dict[str, Any]] = {
    "The base": {},
    "`reorder = 0.1`": {"links.peer.reorder": 0.1},
    "`duplicate = 0.1` on one edge": {"links.edge": [{"between": [1, 2], "duplicate": 0.1}]},
    "`corrupt = 0.02`": {"links.peer.corrupt": 0.02},
    "`bits = 32`": {"links.peer.bits": 32},
    "`tamper` with `scale` at one node": {"faults": [_LIE | {"scale": 1.1}]},
    "`tamper` with `bias` at one node": {"faults": [_LIE | {"bias": 0.001}]},
    "8 steps": {"steps": 8},
    "`bandwidth = 200`": {"links.peer.bandwidth": 200},
}


def _seconds(changes: dict[str, Any]) -> float:
    with warnings.catch_warnings(action="ignore"):
        began = time.process_time()
        consensim.study("field25", changes, runs=_RUNS, workers=1)
        return time.process_time() - began


def rows() -> Rows:
    """The ratios are from this process, with the loops loaded. The rest are from new ones."""
    before = f"At {_BEFORE}"
    yield "`field25`, 20 steps, 200 runs", "Times the base", "Seconds", before, "Peak MB", before
    cases = [_BASE | case for case in _CASES.values()]
    turns = [[_seconds(case) for case in cases] for _ in range(4)]
    seconds = [min(tries) for tries in zip(*turns, strict=True)]
    with releases.source_at(_BEFORE) as old:
        releases.inline("field25", _BASE, _RUNS, old)  # Fills Numba's cache.
        for label, case, own in zip(_CASES, cases, seconds, strict=True):
            jobs = [
                partial(releases.inline, "field25", case, _RUNS, s) for s in (releases.HERE, old)
            ]
            costs = releases.in_turns(jobs, 5 if case == _BASE else 1)
            times, peaks = (
                [f"{c.seconds:.3g}" for c in costs],
                [f"{c.megabytes:.0f}" for c in costs],
            )
            yield label, f"{own / seconds[0]:.2f}", *times, *peaks
