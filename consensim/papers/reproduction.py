"""Running a paper's experiments, and setting our figures beside its own."""

from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from consensim.papers import ge2010, liu2020, tao2023, yang2016, zhang2015
from consensim.papers.base import Experiment, PaperFigure
from launch.scoring.intervals import of_median
from launch.studies.outcome import Case, dominated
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
            "warnings": self._warnings(),
        }

    def scored_as(self, experiment: Experiment) -> "Reproduction":
        """Another experiment's figures from these runs."""
        rows = self.experiment.rows
        cases = {repr(row.changes): case for row, case in zip(rows, self.cases, strict=True)}
        return Reproduction(
            experiment, self.runs, [cases[repr(r.changes)] for r in experiment.rows]
        )

    def _warnings(self) -> list[str]:
        """Only of the figures that are shown: a median stands whatever the tail."""
        experiment, labels, names = self.experiment, list[str](), set[str]()
        for row, case in zip(experiment.rows, self.cases, strict=True):
            if means := {row.metric, *experiment.beside} & {*dominated(case)}:
                labels.append(row.label + "".join(f" {value:g}" for value in row.at))
                names |= means
        if not labels:
            return []
        where = "every row" if len(labels) == len(self.cases) else "; ".join(labels)
        return [
            f"a few runs dominate {' and '.join(sorted(names))} in {where}. Such a mean has no "
            "confidence interval, and may be far too low"
        ]

    def _figures(self, row: PaperFigure, case: Case) -> dict[str, Any]:
        ours, interval = case.metrics[row.metric], case.intervals.get(row.metric, ())
        if row.components:
            by_run = np.hypot.reduce([case.by_run[f"rmse_{name}"] for name in row.components])
            ours, interval = float(np.median(by_run)), interval and of_median(by_run)
        ours *= row.scale
        return {
            "label": row.label,
            "at": row.at,
            "cell": row.cell,
            "metric": row.metric,
            "paper": row.paper,
            "ours": ours,
            "interval": [row.scale * end for end in interval],
            "difference": None if row.paper is None else ours / row.paper - 1,
            "seconds_per_run": case.seconds / self.runs,
            "diverged_runs": case.metrics["diverged_runs"],
            **{name: row.scale * case.metrics[name] for name in self.experiment.beside},
        }


def study_of(experiment: Experiment, runs: int | None = None, workers: int | None = None) -> Study:
    runs = experiment.runs if runs is None else runs
    cases = list(_distinct(experiment).values())
    return Study(experiment.scenario, runs, cases=cases, workers=workers)


def reproduce(
    experiment: Experiment,
    runs: int | None = None,
    workers: int | None = None,
    folder: Path | None = None,
    on_progress: Callable[[float], None] = lambda share: None,
    *,
    overwrite: bool = False,
) -> Reproduction:
    study = study_of(experiment, runs, workers)
    with study.claim(folder, overwrite=overwrite) if folder else nullcontext() as claimed:
        found = study.execute(claimed, on_progress)
    cases = dict(zip(_distinct(experiment), found, strict=True))
    return Reproduction(experiment, study.runs, [cases[repr(r.changes)] for r in experiment.rows])


def _distinct(experiment: Experiment) -> dict[str, Mapping[str, Any]]:
    """Rows that differ only in their metric share one case."""
    return {repr(row.changes): row.changes for row in experiment.rows}
