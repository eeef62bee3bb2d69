"""A study: every case of a sweep, each on the same runs' noise."""

import itertools
import math
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from launch.findings import findings
from launch.results.folder import store_scenario
from launch.results.summary import FORMAT, concluding, write_summary
from launch.scenario import limits
from launch.scenario.describe import describe
from launch.scenario.keys import plain
from launch.scenario.scenario import Scenario, load
from launch.studies.batches import Job, batches
from launch.studies.outcome import Case, StudyResult, as_typed, case_of, write_tables
from launch.studies.pool import locally
from launch.tally import Sums, merged
from topologies.errors import InputError


class Study:
    """Making one checks every case. `summary` is kept up to date, however it ends."""

    def __init__(
        self,
        scenario: Any,
        runs: int,
        *,
        changes: Mapping[str, Any] | None = None,
        cases: Sequence[Mapping[str, Any]] = ({},),
        workers: int | None = None,
    ) -> None:
        _check_count("runs", runs, limits.MAX_RUNS)
        _check_count("workers", 1 if workers is None else workers, limits.MAX_WORKERS)
        self._runs, self._workers = int(runs), workers
        self._sets = [dict(case) for case in cases]
        self.scenarios: list[Scenario] = [
            load(scenario, {**(changes or {}), **s}) for s in self._sets
        ]
        first = self.scenarios[0]
        warnings = dict.fromkeys(text for s in self.scenarios for text in s.warnings)
        self.summary: dict[str, Any] = {
            "format": FORMAT,
            "status": "running",
            "engine": "inline",
            "seed": first.settings.seed,
            "runs": self._runs,
            "cases": [],
            "scenario": describe(first) | {"warnings": list(warnings)},
        }

    def execute(
        self, folder: Path | None, on_progress: Callable[[float], None] = lambda share: None
    ) -> StudyResult:
        """Cases that were complete when it was cut short are still written."""
        summary, began, cases = self.summary, time.monotonic(), dict[int, Case]()

        def conclude() -> None:
            done = [cases[index] for index in sorted(cases)]
            summary["cases"] = [
                {"set": c.set, "metrics": c.metrics, "intervals": c.intervals, "seconds": c.seconds}
                for c in done
            ]
            found = (
                findings(cases[i].metrics, self.scenarios[i], self._runs) for i in sorted(cases)
            )
            summary["warnings"] = [
                f"{_label(case.set)}: {text}" if case.set else text
                for case, texts in zip(done, found, strict=True)
                for text in texts
            ]
            summary["seconds"] = round(time.monotonic() - began, 3)
            if folder and done:
                write_tables(folder, done)

        with concluding(folder, summary, conclude):
            if folder:
                summary["folder"] = str(folder)
                write_summary(folder, summary)
                store_scenario(folder, self.scenarios[0])
            self._compute(cases, on_progress)
        return StudyResult(self._runs, [cases[i] for i in sorted(cases)], folder, summary)

    def _compute(self, cases: dict[int, Case], on_progress: Callable[[float], None]) -> None:
        cuts = [batches(scenario, self._runs) for scenario in self.scenarios]
        jobs = [Job(case, batch) for case, cut in enumerate(cuts) for batch in cut]
        meter = _Meter(jobs, [scenario.steps for scenario in self.scenarios], on_progress)
        parts: list[dict[Job, Sums]] = [{} for _ in cuts]
        with closing(locally(self.scenarios, jobs, meter.reached, self._workers)) as finished:
            for job, sums in finished:
                meter.finished(job)
                parts[case := job.case][job] = sums
                if len(parts[case]) == len(cuts[case]):
                    total = merged([parts[case].pop(Job(case, batch)) for batch in cuts[case]])
                    cases[case] = case_of(self._sets[case], self.scenarios[case], total)


class _Meter:
    """Turns the steps that the jobs have reached into the share of the work that is done."""

    def __init__(self, jobs: list[Job], steps: list[int], tell: Callable[[float], None]) -> None:
        self._jobs, self._steps, self._tell = jobs, steps, tell
        self._reached = dict.fromkeys(jobs, 0)
        self._done, self._total = 0, sum(job.batch.runs * steps[job.case] for job in jobs)

    def reached(self, index: int, step: int) -> None:
        self._advance(self._jobs[index], step)

    def finished(self, job: Job) -> None:
        self._advance(job, self._steps[job.case])

    def _advance(self, job: Job, step: int) -> None:
        if step > self._reached[job]:
            self._done += (step - self._reached[job]) * job.batch.runs
            self._reached[job] = step
            self._tell(self._done / self._total)


def _label(changes: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={as_typed(value)}" for key, value in changes.items())


def _check_count(name: str, count: Any, limit: int) -> None:
    if type(plain(count)) is not int or not 1 <= count <= limit:
        raise InputError(f"{name} is {count}; give a whole number from 1 to {limit:,}")


def combinations(sweep: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    """The cases of a sweep; its last key varies fastest."""
    lists = {key: plain(values) for key, values in sweep.items()}
    for key, values in lists.items():
        if not isinstance(values, list) or not values:
            raise InputError(f"the sweep of {key} needs a list of values, such as 0,0.1,0.3")
    if math.prod(map(len, lists.values())) > limits.MAX_CASES:
        raise InputError(f"the sweep has more than the limit of {limits.MAX_CASES:,} cases")
    return [dict(zip(lists, row, strict=True)) for row in itertools.product(*lists.values())]
