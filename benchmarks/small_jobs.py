"""Short jobs on `field25`, each in a new process, so that loading Numba counts."""

from functools import partial

from benchmarks import releases
from benchmarks.timing import Rows

_STEPS = 1, 4, 8, 20, 40


def rows() -> Rows:
    yield "Seconds for so many steps", *map(str, _STEPS)
    releases.inline("field25", {"steps": 20}, 200)  # Fills Numba's cache.
    for runs in (None, 20, 200):
        jobs = [partial(releases.inline, "field25", {"steps": steps}, runs) for steps in _STEPS]
        seconds = (f"{cost.seconds:.2f}" for cost in releases.in_turns(jobs, 3))
        yield f"A study of {runs} runs" if runs else "`run`", *seconds
