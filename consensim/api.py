"""The verbs of the Python API."""

import tempfile
import warnings
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from consensim.results import Result, StudyResult, read_result
from launch.engines.control_channel import ask
from launch.run import Run
from launch.scenario import loading
from launch.scenario.keys import plain
from launch.scenario.scenario import Scenario
from launch.studies.study import Study, combinations

Found = TypeVar("Found", Result, StudyResult)


class ResultWarning(UserWarning):
    """A notice of `run` or `study`. Its `code` names its kind, such as `unused-key`."""

    code = ""

    def __init__(self, text: str, code: str = "") -> None:
        super().__init__(text)
        self.code = code


def load(scenario: Any, set: Mapping[str, Any] | None = None) -> Scenario:
    """Read and check a scenario, or raise `InputError`.

    `scenario` is a topology file, a bundled name, a graph file, a networkx graph, a dict shaped
    like the file, or a `Scenario`. `set` changes it by dotted keys; None removes a key.

    >>> load("field25", {"steps": 50})
    <Scenario field25: dgif on 25 nodes, 50 steps>
    """
    return loading.load(scenario, set)


def run(
    scenario: Any,
    set: Mapping[str, Any] | None = None,
    *,
    engine: str = "processes",
    seed: int | None = None,
    run: int | None = None,
    speed: float | None = None,
    realtime: bool = False,
    scheduler: str | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> Result:
    """Run a scenario once, and keep its files in `out` if that is given. May raise `RunError`.

    >>> run("radar-ring6", {"steps": 3}, engine="inline").means.shape  # steps, nodes, state
    (3, 6, 6)
    """
    loaded = load(scenario, with_keys(set, seed=seed, run=run))
    job = Run(loaded, engine, speed=speed, realtime=realtime, scheduler=scheduler)
    if out is not None:
        with job.claim(Path(out), overwrite=overwrite) as folder:
            job.execute(folder)
        return _warned(read_result(out))
    with tempfile.TemporaryDirectory(prefix="consensim-") as scratch:
        with job.claim(Path(scratch)) as folder:
            job.execute(folder)
        result = read_result(scratch)
    del result.summary["folder"]
    return _warned(replace(result, folder=None))


def study(
    scenario: Any,
    set: Mapping[str, Any] | None = None,
    *,
    runs: int,
    cases: Mapping[str, Mapping[str, Any]] | None = None,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> StudyResult:
    """Run each combination of the `sweep`'s values `runs` times, on all cores or a cluster.

    `cases` maps labels to changes. Each is run with every combination.

    >>> found = study("radar-ring6", {"steps": 3}, runs=10, sweep={"consensus.rounds": [1, 9]})
    >>> [case.set for case in found.cases]
    [{'consensus.rounds': 1}, {'consensus.rounds': 9}]
    """
    changes, points = with_keys(set, seed=seed), combinations(sweep or {})
    job = Study(
        scenario,
        runs,
        changes=changes,
        cases=points,
        named=cases,
        workers=workers,
        scheduler=scheduler,
    )
    with nullcontext() if out is None else job.claim(Path(out), overwrite=overwrite) as folder:
        found = job.execute(folder)
    return _warned(StudyResult(job.runs, found, folder.path if folder else None, job.summary))


def _warned(result: Found) -> Found:
    for notice in result.summary["notices"]:
        warnings.warn(ResultWarning(notice["text"], notice["code"]), stacklevel=3)
    return result


def report(folder: str | Path) -> Path:
    """Draw the result in `folder`: write report.html, whose path is returned, and figures/."""
    from consensim.figures.reports import write_report

    return write_report(Path(folder))[0]


def inject(folder: str | Path, *faults: Mapping[str, Any]) -> int:
    """Apply faults to the network that is running in `folder`, and return their first step.

    Each is a dict like a `[[faults]]` table, in which `for` may stand in place of `until`. The
    kinds "restart" and "heal" end crashes and other faults.
    """
    return int(ask(Path(folder), {"faults": plain(faults)})["step"])


def with_keys(changes: Mapping[str, Any] | None, **keys: Any) -> dict[str, Any]:
    """The changes, and those of the keys that have a value."""
    return {**(changes or {}), **{key: value for key, value in keys.items() if value is not None}}
