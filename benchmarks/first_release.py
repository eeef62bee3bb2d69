"""`field25` on its lossy, delaying links, beside the first release."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks import releases
from benchmarks.releases import FIRST, HERE, Cost
from benchmarks.timing import Rows

_COMPARED = "rmse", "mae", "anees", "disagreement", "messages", "bytes", "dropped", "delayed"
_PERFECT: dict[str, Any] = {"links": {}}
_GRID = {"topology.rows": 32, "topology.cols": 32}


def _difference(now: Cost, then: Cost) -> float:
    """The largest among the metrics: relative, or absolute where a metric is below 1."""
    pairs = [(now.metrics[name], then.metrics[name]) for name in _COMPARED]
    return float(max(abs(a - b) / max(abs(b), 1) for a, b in pairs))


def _study(label: str, changes: dict[str, Any], runs: int | None, first: Path) -> tuple[str, ...]:
    """The first release had no recovery, so the numbers are compared without it."""
    job = partial(releases.inline, "field25")
    before, then, after = job(changes, runs), job(changes, runs, first), job(changes, runs)
    plain = job(changes | {"filter.recovery": False}, runs)
    return _row(label, releases.quickest(before, after), then, _difference(plain, then))


def _in_turns(label: str, job: Callable[[Path], Cost], first: Path) -> tuple[str, ...]:
    now, then = releases.in_turns([partial(job, HERE), partial(job, first)], 5)
    return _row(label, now, then, _difference(now, then))


def _row(label: str, now: Cost, then: Cost, difference: float) -> tuple[str, ...]:
    times = (f"{value:.3g}" for value in (now.seconds, then.seconds, then.seconds / now.seconds))
    return label, *times, f"{difference:.0e}", f"{now.megabytes:.0f}" if now.megabytes else ""


def rows() -> Rows:
    yield "`field25`", "Seconds", f"At {FIRST}", "Times as fast", "Differs by", "Peak MB"
    releases.inline("field25", {"steps": 5}, 1000)  # Fills Numba's cache.
    with releases.first_release() as first:
        yield _study("1,000 runs on perfect links", _PERFECT, 1000, first)
        for protocol in ("metropolis", "running-sum", "flood"):
            for runs in (1000, 200):
                changes = {"consensus.protocol": protocol}
                yield _study(f"{runs:,} runs, `{protocol}`", changes, runs, first)
        yield _study("One `inline` run of a 32 × 32 grid", _GRID, None, first)
        yield _in_turns(
            "`consensim run` on processes", partial(releases.on_processes, "field25"), first
        )
