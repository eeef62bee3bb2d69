"""summary.json, which is always whole: it is replaced, never rewritten in place."""

import json
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from launch.signals import uninterrupted
from network.plugins import describe
from node.plan import RunError

FORMAT = 1
SUMMARY = "summary.json"


def to_json(value: Any, *, ascii: bool = False) -> str:
    """Strict JSON, with null for NaN and infinity."""
    return json.dumps(_finite(value), indent=2, ensure_ascii=ascii, allow_nan=False)


def replace_file(path: Path, text: str) -> None:
    """A reader, or a full disk, finds the old text or the new, never a part."""
    draft = path.with_name(f".{path.name}.new")
    try:
        draft.write_text(text, encoding="utf-8")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_summary(folder: Path, summary: dict[str, Any]) -> None:
    replace_file(folder / SUMMARY, to_json(summary) + "\n")


def read_summary(folder: Path) -> dict[str, Any]:
    summary: dict[str, Any] = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))
    return summary


@contextmanager
def concluding(
    folder: Path | None, summary: dict[str, Any], conclude: Callable[[], None]
) -> Iterator[None]:
    """However the block ends: note how in the summary, call `conclude`, and write the summary."""

    def unwritable(error: OSError) -> RunError:
        why = f"cannot write the result in {folder}: {error.strerror or error}"
        summary.update(status="failed", error=why)
        return RunError(why)

    try:
        yield
        summary["status"] = "finished"
    except KeyboardInterrupt:
        summary["status"] = "interrupted"
        raise
    except OSError as error:
        raise unwritable(error) from error
    except BaseException as error:
        why = str(error) if isinstance(error, RunError) else describe(error)
        summary.update(status="failed", error=why)
        raise
    finally:
        with uninterrupted():
            try:
                conclude()
                if folder:
                    write_summary(folder, summary)
            except OSError as error:
                if summary["status"] == "finished":
                    raise unwritable(error) from error


def mark_abandoned(folder: Path, why: str) -> bool:
    """Record that a run which is still marked as running will not finish."""
    summary = read_summary(folder)
    if running := summary["status"] == "running":
        write_summary(folder, summary | {"status": "failed", "error": why})
    return bool(running)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
