"""Running a paper's experiments, and setting our figures beside its own."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from consensim.papers import ge2010, liu2020, tao2023, yang2016, zhang2015
from consensim.papers.base import Experiment, Row
from launch.studies.outcome import Case
from launch.studies.study import Study

PAPERS = {
    module.__name__.rpartition(".")[2]: module.PAPER
    for module in (yang2016, zhang2015, liu2020, ge2010, tao2023)
}


@dataclass(frozen=True)
class Reproduction:
    """`cases` has the study's case for each of the experiment's rows."""

    experiment: Experiment
    runs: int
    cases: list[Case]

    def as_json(self) -> dict[str, Any]:
        experiment = self.experiment
        rows = list(map(self._figures, experiment.rows, self.cases))
        names = ("name", "title", "scenario", "quantity", "axes", "beside", "remark")
        return {name: getattr(experiment, name) for name in names} | {
            "runs": self.runs,
            "rows": rows,
        }

    def _figures(self, row: Row, case: Case) -> dict[str, Any]:
        ours = row.scale * case.metrics[row.metric]
        return {
            "label": row.label,
            "at": row.at,
            "metric": row.metric,
            "paper": row.paper,
            "ours": ours,
            "interval": [row.scale * end for end in case.intervals.get(row.metric, ())],
            "difference": None if row.paper is None else ours / row.paper - 1,
            "seconds_per_run": case.seconds / self.runs,
            "diverged_runs": case.metrics["diverged_runs"],
            **{name: row.scale * case.metrics[name] for name in self.experiment.beside},
        }


def reproduce(
    experiment: Experiment,
    runs: int | None = None,
    workers: int | None = None,
    folder: Path | None = None,
    on_progress: Callable[[float], None] = lambda share: None,
) -> Reproduction:
    """Rows that differ only in their metric share one case."""
    distinct = {repr(row.changes): row.changes for row in experiment.rows}
    runs = experiment.runs if runs is None else runs
    study = Study(experiment.scenario, runs, cases=list(distinct.values()), workers=workers)
    cases = dict(zip(distinct, study.execute(folder, on_progress).cases, strict=True))
    return Reproduction(experiment, runs, [cases[repr(row.changes)] for row in experiment.rows])
