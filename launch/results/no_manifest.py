"""Recognising consensim's files by their content, in a result's folder that has no manifest."""

import json
import os
import re
from base64 import b64encode
from collections.abc import Iterator
from pathlib import Path

from launch.results.manifest import MANIFEST, FileDigest, Manifest, is_plain

_STATUSES = ("running", "finished", "interrupted", "failed")
_REPORT_TITLE = " · consensim</title>".encode()
_SCENARIO = {"scenario.toml": rb"format = 1\r?\n"}
_BEGINNINGS = {
    "steps_done": _SCENARIO
    | {
        "estimates.csv": rb"step,time,node,.*,P_",
        "measurements.csv": rb"step,time,node\b",
        "truth.csv": rb"step,time,",
        "links.csv": rb"class,from,to,sent,",
        "journal.msgpack": rb"(?s).{1,3}\xa4kind\xa6header",
    },
    "cases": _SCENARIO
    | {"study.csv": rb"case,", "steps.csv": rb"case,step,time,", "runs.csv": rb"case,run,rmse,"},
    "papers": {},
}
"""How each file begins, by the key of the summary that tells the kind of result."""


def manifest_of(folder: Path) -> Manifest:
    """The folder's manifest. If it has none, one that lists the files that are recognised."""
    names = () if os.path.lexists(folder / MANIFEST) else _written(folder)
    return Manifest(folder, {name: [FileDigest.of_file(folder / name)] for name in names})


def _written(folder: Path) -> Iterator[str]:
    try:
        summary = json.loads(_content(folder / "summary.json"))
        kind = next(key for key in _BEGINNINGS if key in summary)
        ours = summary["format"] == 1 and summary["status"] in _STATUSES
        described = "folder" in summary if kind == "papers" else "nodes" in summary["scenario"]
    except (ValueError, LookupError, TypeError, StopIteration):
        return
    # A summary with `versions` was written with a manifest. If that is gone, trust no file.
    if not ours or not described or "versions" in summary:
        return
    yield "summary.json"
    for name, beginning in _BEGINNINGS[kind].items():
        if re.match(beginning, _content(folder / name, 1 << 16)):
            if name != "scenario.toml":
                yield name
            elif not re.search(rb"(?m)^\s*#", text := _content(folder / name)):
                yield name
                yield from _inputs(folder, text)
    yield from _report(folder)


def _inputs(folder: Path, scenario: bytes) -> Iterator[str]:
    for copy in re.findall(rb'"(inputs/(?:measurements|truth)[\w.-]*)"', scenario):
        if is_plain(folder / copy.decode()):
            yield copy.decode()


def _report(folder: Path) -> Iterator[str]:
    """The report and its figures. A figure is consensim's if the page embeds its PNG."""
    page = _content(folder / "report.html")
    if _REPORT_TITLE not in page:
        return
    yield "report.html"
    for png in (folder / "figures").glob("*.png"):
        if b'base64,%b"' % b64encode(_content(png)) in page:
            yield f"figures/{png.name}"
            if b"/Creator (Matplotlib" in _content(png.with_suffix(".pdf")):
                yield f"figures/{png.stem}.pdf"


def _content(path: Path, size: int = -1) -> bytes:
    if not is_plain(path):
        return b""
    with path.open("rb") as file:
        return file.read(size)
