"""Choosing the folder for a result, without ever overwriting one unasked."""

import itertools
import re
from datetime import datetime
from pathlib import Path

from launch.mailbox import is_running
from launch.results.summary import SUMMARY
from topologies.errors import InputError

_OURS = (
    *(SUMMARY, "scenario.toml", "estimates.csv", "measurements.csv", "truth.csv", "links.csv"),
    *("journal.msgpack", "study.csv", "steps.csv", "runs.csv", "report.html"),
)


def new_folder(name: str, parent: Path = Path("results")) -> Path:
    """A fresh folder, named after the scenario and the time."""
    stem = re.sub(r"[^\w-]+", "-", name)[:60] + f"-{datetime.now():%Y%m%d-%H%M%S}"
    candidates = (parent / (f"{stem}-{n}" if n > 1 else stem) for n in itertools.count(1))
    return next(folder for folder in candidates if _made(folder))


def claim(folder: Path, *, overwrite: bool) -> Path:
    """Make the folder that the user named, or clear it of an earlier result if asked to."""
    if _made(folder):
        return folder
    if not folder.is_dir():
        raise InputError(f"{folder} is a file; name a folder for the result")
    present = [name for name in (*_OURS, "inputs") if (folder / name).exists()]
    if present and not (folder / SUMMARY).exists():
        raise InputError(f"{folder} holds a {present[0]} that is no result's; name another folder")
    if is_running(folder):
        raise InputError(f"{folder} belongs to a run that is still going; name another")
    if present and not overwrite:
        raise InputError(f"{folder} already holds a result; name another, or add --overwrite")
    try:
        for figure in (folder / "figures").glob("*.pdf") if "report.html" in present else ():
            figure.with_suffix(".png").unlink(missing_ok=True)
            figure.unlink()
        for name in _OURS:
            (folder / name).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot clear {folder}: {error.strerror}") from None
    return folder


def _made(folder: Path) -> bool:
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        if folder.exists():
            return False
        folder.mkdir()
    except OSError as error:
        if isinstance(error, FileExistsError) and folder.exists():
            return False
        raise InputError(f"cannot create {folder}: {error.strerror}; name another") from None
    return True
