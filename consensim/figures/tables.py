"""The report's tables of metrics. Each function gives one table, or none if it would be empty."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from consensim.figures.pages import ReportTable
from consensim.terminal.summaries import fault_rows
from consensim.terminal.text import beside_best, number, plus_minus
from consensim.viewing.series import plottable
from consensim.viewing.wording import reference_label, with_unit
from launch.studies.differences import from_best
from launch.studies.outcome import Case, as_typed

Summary = Mapping[str, Any]

_MEANINGS = {
    "rmse": "root of the mean squared error",
    "rmse_time_mean": "RMSE at each step, averaged over the steps",
    "rmse_run_median": "median of the runs' RMSE",
    "mae": "mean absolute error of the first component",
    "availability": "share of the scored node steps that have an estimate",
    "anees": "1 is consistent, more is overconfident",
    "anis": "1 if the readings fit the model",
    "disagreement": "RMS distance of the nodes' estimates from their mean",
    "reference_rmse": "RMSE of the centralized reference",
    "reference_distance": "RMS distance of the estimates from the reference's",
    "limit_rmse": "the best possible RMSE: {limit}",
    "variance_guaranteed": "the error variance that the design guarantees",
    "variance_actual": "the error variance under the true noise",
    "diverged_runs": "runs whose estimates stopped being finite",
    "messages": "sent in a run",
    "bytes": "sent in a run",
    "dropped": "messages that were not delivered",
    "delayed": "messages that were late",
}
_LENGTHS = ("rmse", "mae", "disagreement", "distance")
_COMPARED = ("rmse", "rmse_run_median", "reference_rmse", "limit_rmse", "anees", "anis", "bytes")


def with_interval(value: float | None, interval: Sequence[float | None]) -> str:
    return number(value) + plus_minus(plottable(np.array(interval)).tolist())


def remarks(summary: Summary) -> list[str]:
    found = list(dict.fromkeys([*summary["scenario"]["warnings"], *summary.get("warnings", ())]))
    return [summary["error"], *found] if "error" in summary else found


def metric_table(metrics: Summary, intervals: Summary, scenario: Summary) -> Iterator[ReportTable]:
    limit = reference_label("limit", scenario)
    rows = [
        [_heading(name, scenario), meaning.format(limit=limit), value]
        for name, meaning in _MEANINGS.items()
        if (value := with_interval(metrics.get(name), intervals.get(name, ()))) != "-"
        and (intervals or name != "rmse_run_median")
    ]
    if rows:
        yield ReportTable(["metric", "meaning", "value"], rows, labels=2)


def fault_table(metrics: Summary) -> Iterator[ReportTable]:
    if rows := fault_rows(metrics.get("faults", ())):
        yield ReportTable(
            ["fault", "when", "RMSE before", "during", "steps to recover"], rows, labels=2
        )


def case_table(cases: Sequence[Case], scenario: Summary) -> Iterator[ReportTable]:
    keys = list(dict.fromkeys(key for case in cases for key in case.swept))
    labels = ["case"] * any(case.label for case in cases) + keys
    names = [n for n in (*_COMPARED, "diverged_runs") if any(n in c.metrics for c in cases)]
    names += ["availability"] * any(case.metrics.get("availability", 1) < 1 for case in cases)
    header = [*labels, *(_heading(name, scenario) for name in names)]
    rows = [
        [
            *([case.label] if case.label else []),
            *(as_typed(case.set.get(key, "")) for key in keys),
            *(with_interval(case.metrics.get(n), case.intervals.get(n, ())) for n in names),
        ]
        for case in cases
    ]
    if comparison := from_best(cases):
        cells = [with_unit("minus best", scenario["unit"]), *beside_best(*comparison)]
        for row, cell in zip([header, *rows], cells, strict=True):
            row.insert(len(labels) + 1, cell)
    if rows:
        yield ReportTable(header, rows, len(labels))


def _heading(name: str, scenario: Summary) -> str:
    words = name.split("_")
    return with_unit(" ".join(words), scenario["unit"] if {*words} & {*_LENGTHS} else "")
