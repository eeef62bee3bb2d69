"""summary.json, which is always whole: it is replaced, never rewritten in place."""

import json
import math
import platform
from contextlib import closing, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

from consensim.common.errors import InputError
from launch.results.journal import FORMAT, records
from launch.results.lock import Lock, has_ended
from launch.results.manifest import Manifest

SUMMARY = "summary.json"
Summary = dict[str, Any]

_ABANDONED = "it stopped before it could say why: it was killed, or the disk was full"


def new_summary() -> Summary:
    """What every summary begins with. A seed fixes every bit only for these `versions`."""
    versions = {name: version(name) for name in ("consensim", "numpy", "scipy")} | {
        "python": platform.python_version(),
        "platform": f"{platform.system()} {platform.release()} {platform.machine()}",
        "processor": _processor(),
    }
    return {"format": FORMAT, "status": "running", "versions": versions}


def to_json(value: Any, *, ascii: bool = False) -> str:
    """Strict JSON, with null for NaN and infinity."""
    return json.dumps(_finite(value), indent=2, ensure_ascii=ascii, allow_nan=False)


def write_summary(manifest: Manifest, summary: Summary) -> None:
    manifest.write(SUMMARY, (to_json(summary) + "\n").encode())


def read_summary(folder: Path) -> Summary:
    """The stored summary, corrected if its writer has ended without saying so."""
    summary = _stored(folder)
    if summary["status"] == "running" and has_ended(folder):
        summary = _stored(folder)  # It may have ended in good order since the first look.
        if summary["status"] == "running" and has_ended(folder):
            return _abandoned(folder, summary, _ABANDONED)
    return summary


def as_recorded(summary: Summary, steps: int) -> Summary:
    """A run's summary, corrected if its journal holds fewer `steps` than were done."""
    if summary["status"] == "running" or steps >= summary["steps_done"]:
        return summary
    why = (
        f"the journal holds only {steps:,} of the {summary['steps_done']:,} steps that were run, "
        "so it is damaged or was not copied whole; the metrics still cover all of them"
    )
    why += f"; the run had failed: {summary['error']}" if "error" in summary else ""
    return summary | {"status": "cut short", "steps_done": steps, "error": why}


def mark_abandoned(folder: Path, why: str) -> bool:
    """Record that a result which is still marked as running will not be finished."""
    if (summary := _stored(folder))["status"] != "running":
        return False
    failed = _abandoned(folder, summary, why)  # Slow for a long run, so not under the lock.
    with closing(Lock(folder)), closing(Manifest(folder)) as manifest:
        if unchanged := _stored(folder) == summary:
            write_summary(manifest, failed)
    return unchanged


def _stored(folder: Path) -> Summary:
    summary: Summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))
    return summary


def _abandoned(folder: Path, summary: Summary, why: str) -> Summary:
    if "steps_done" in summary:
        with suppress(InputError):
            steps = sum(record["kind"] == "step" for record in records(folder))
            summary = summary | {"steps_done": steps}
    return summary | {"status": "failed", "error": why}


def _processor() -> str:
    with suppress(OSError), Path("/proc/cpuinfo").open(encoding="utf-8") as lines:
        for line in lines:
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
