"""A study of `field25` on its lossy, delaying links, beside the same on perfect links."""

from functools import partial
from typing import Any

from benchmarks import releases
from benchmarks.timing import Rows


def rows() -> Rows:
    yield "`field25`, 1,000 runs", "Seconds", "Times perfect links", "Peak MB"
    cases: dict[str, dict[str, Any]] = {"Perfect links": {"links": {}}, "Loss and delay": {}}
    releases.inline("field25", {"steps": 5}, 1000)  # Fills Numba's cache.
    jobs = [partial(releases.inline, "field25", case, 1000) for case in cases.values()]
    costs = releases.in_turns(jobs, 5)
    for label, (seconds, megabytes, _) in zip(cases, costs, strict=True):
        yield label, f"{seconds:.3g}", f"{seconds / costs[0].seconds:.3g}", f"{megabytes:.0f}"
