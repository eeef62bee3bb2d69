"""A study: every case of a sweep, each on the same runs' noise."""

import itertools
import math
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from consensim.common.errors import InputError
from launch.engines.cluster import connect
from launch.results.folder import ResultFolder, concluding, files_to_store
from launch.results.inputs import sources
from launch.results.summary import new_summary
from launch.scenario import limits
from launch.scenario.cost.compiling import is_large
from launch.scenario.describe import describe, memory_facts, notice_facts
from launch.scenario.keys import plain
from launch.scoring.sums import Sums, merged
from launch.scoring.warnings import result_notices
from launch.studies.batches import Job, affordable_workers, batches
from launch.studies.checkpoints import Checkpoints
from launch.studies.differences import from_best
from launch.studies.outcome import TABLES, Case, as_json, case_of, tables, tail_notices, title
from launch.studies.pool import locally
from launch.studies.remote import remotely
from launch.studies.variants import case_notices, load_variants


class Study:
    """A study whose cases have all been checked. `summary` is kept up to date, however it ends.

    `cases` are the points of a sweep. Each of the `named` cases is run at each point.
    """

    def __init__(
        self,
        scenario: Any,
        runs: int,
        *,
        changes: Mapping[str, Any] | None = None,
        cases: Sequence[Mapping[str, Any]] = ({},),
        named: Mapping[str, Mapping[str, Any]] | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
    ) -> None:
        _check_count("runs", runs, limits.MAX_RUNS)
        _check_count("workers", 1 if workers is None else workers, limits.MAX_WORKERS)
        if scheduler and workers:
            raise InputError("workers and scheduler are both set; a cluster has its own workers")
        self.runs, self._scheduler = int(runs), scheduler
        self._variants, loaded = load_variants(scenario, changes or {}, cases, named)
        large = is_large((s, [batch.runs for batch in batches(s, self.runs)]) for s in loaded)
        self.scenarios = [replace(each, in_large_study=large) for each in loaded]
        self._workers = 0 if scheduler else affordable_workers(self.scenarios, self.runs, workers)
        first = self.scenarios[0]
        self._notices = case_notices(self._variants, self.scenarios)
        known = notice_facts(self._notices)
        self.summary: dict[str, Any] = {
            **new_summary(),
            "engine": "inline",
            "seed": first.settings.seed,
            "runs": self.runs,
            "cases": [],
            **known,
            "scenario": describe(first) | memory_facts(self.scenarios) | known,
        }

        if scheduler:
            connect(scheduler).close()

    def claim(self, path: Path, *, overwrite: bool = False) -> ResultFolder:
        """Take a folder for the results. If this same study was cut short there, it resumes."""
        return ResultFolder(
            path,
            overwrite=overwrite,
            names=TABLES,
            stored=files_to_store(path, *self.scenarios),
            inputs=[file for scenario in self.scenarios for file in sources(scenario)],
            resumable=lambda: Checkpoints(path, self.scenarios, self.runs).resumable,
        )

    def execute(
        self, folder: ResultFolder | None, on_progress: Callable[[float], None] = lambda share: None
    ) -> list[Case]:
        """Run the cases. If the study is cut short, the complete ones are still written."""
        summary, began, cases = self.summary, time.monotonic(), dict[int, Case]()

        def conclude() -> None:
            done = [cases[index] for index in sorted(cases)]
            summary["cases"] = [as_json(case) for case in done]
            if ranked := from_best(done):
                summary["comparison"] = ranked._asdict()
            found = [
                notice.about(title(cases[i]))
                for i in sorted(cases)
                for notice in (
                    *result_notices(cases[i].metrics, self.scenarios[i], self.runs),
                    *tail_notices(cases[i]),
                )
            ]
            summary.update(notice_facts([*self._notices, *found]))
            summary["seconds"] = round(time.monotonic() - began, 3)
            if folder and folder.begun and done:
                # The summary lists no case unless the tables have it.
                listed, summary["cases"] = summary["cases"], []
                for name, content in tables(done):
                    folder.manifest.write(name, content)
                summary["cases"] = listed
            if checkpoints and summary["status"] == "finished":
                checkpoints.discard()

        def begin() -> None:
            if folder and checkpoints and not folder.begun:
                folder.begin(summary)
                checkpoints.open()

        def advance(share: float) -> None:
            begin()
            on_progress(share)

        path = folder.path if folder else None
        checkpoints = Checkpoints(path, self.scenarios, self.runs) if path else None
        with concluding(folder, summary, conclude):
            if folder:
                summary["folder"] = str(path)
                if not folder.replacing:
                    begin()
            self._compute(cases, checkpoints, advance, resume=bool(folder and folder.resuming))
        return [cases[index] for index in sorted(cases)]

    def _compute(
        self,
        cases: dict[int, Case],
        checkpoints: Checkpoints | None,
        on_progress: Callable[[float], None],
        *,
        resume: bool,
    ) -> None:
        cuts = [batches(scenario, self.runs) for scenario in self.scenarios]
        jobs = [Job(case, batch) for case, cut in enumerate(cuts) for batch in cut]
        meter = _ProgressMeter(jobs, [scenario.steps for scenario in self.scenarios], on_progress)
        parts: list[dict[Job, Sums]] = [{} for _ in cuts]

        def take(job: Job, sums: Sums) -> None:
            meter.finished(job)
            parts[case := job.case][job] = sums
            if len(parts[case]) == len(cuts[case]):
                total = merged([parts[case].pop(Job(case, batch)) for batch in cuts[case]])
                cases[case] = case_of(self._variants[case], self.scenarios[case], total)

        left = []
        for job in jobs:
            if sums := checkpoints.load(job) if checkpoints and resume else None:
                take(job, sums)
                self.summary["resumed_runs"] = self.summary.get("resumed_runs", 0) + job.batch.runs
            else:
                left.append(job)
        with ExitStack() as resources:
            if self._scheduler:
                client = resources.enter_context(closing(connect(self._scheduler)))
                finished = remotely(self.scenarios, left, client)
            else:
                finished = locally(self.scenarios, left, meter.reached, self._workers)
            for job, sums in resources.enter_context(closing(finished)):
                meter.finished(job)  # Before saving: the first progress clears an old result.
                if checkpoints:
                    checkpoints.save(job, sums)
                take(job, sums)


class _ProgressMeter:
    """Turns the steps that the jobs have reached into the share of the work that is done."""

    def __init__(self, jobs: list[Job], steps: list[int], tell: Callable[[float], None]) -> None:
        self._steps, self._tell = steps, tell
        self._reached = dict.fromkeys(jobs, 0)
        self._done, self._total = 0, sum(job.batch.runs * steps[job.case] for job in jobs)

    def finished(self, job: Job) -> None:
        self.reached(job, self._steps[job.case])

    def reached(self, job: Job, step: int) -> None:
        if step > self._reached[job]:
            self._done += (step - self._reached[job]) * job.batch.runs
            self._reached[job] = step
            self._tell(self._done / self._total)


def _check_count(name: str, count: Any, limit: int) -> None:
    if type(plain(count)) is not int or not 1 <= count <= limit:
        raise InputError(f"{name} is {count}; give a whole number from 1 to {limit:,}")


def combinations(sweep: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    """The cases of a sweep; its last key varies fastest."""
    kinds = (list, tuple, range, np.ndarray)
    lists = {
        k: list(v) if isinstance(v, kinds) and np.iterable(v) else plain(v)
        for k, v in sweep.items()
    }
    for key, values in lists.items():
        if not isinstance(values, list) or not values:
            raise InputError(f"the sweep of {key} needs a list of values, such as 0,0.1,0.3")
    if math.prod(map(len, lists.values())) > limits.MAX_CASES:
        raise InputError(f"the sweep has more than the limit of {limits.MAX_CASES:,} cases")
    return [dict(zip(lists, row, strict=True)) for row in itertools.product(*lists.values())]
