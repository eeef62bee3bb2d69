"""The report's tables. Each function gives its tables, and none that would be empty."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from consensim.figures.pages import ReportTable
from consensim.terminal.descriptions import LOG_HEADER, recorded_logs, scenario_rows
from consensim.terminal.summaries import fault_rows, has_disagreement
from consensim.terminal.text import beside_best, number, plus_minus
from consensim.viewing.series import plottable
from consensim.viewing.wording import reference_label, with_unit
from launch.studies.differences import from_best
from launch.studies.outcome import Case, as_typed, title

Summary = Mapping[str, Any]

_CAUSES = {
    "lost": "lost by a link's model of loss",
    "severed": "met a dead node, or a link that was cut or out of range",
    "overflowed": "found a link's queue full",
    "corrupted": "failed their checksum",
    "expired": "arrived after their step",
    "repeats": "arrived a second time",
}
_MEANINGS = {
    "rmse": "root of the mean squared error",
    "rmse_time_mean": "RMSE at each step, averaged over the steps",
    "rmse_run_median": "median of the runs' RMSE",
    "mae": "mean absolute error of the first component",
    "availability": "share of the scored node steps that have an estimate",
    "anees": "1 is consistent, more is overconfident",
    "anis": "1 if the readings fit the model",
    "disagreement": "RMS distance of the {estimates} from their mean",
    "reference_rmse": "RMSE of the centralized reference",
    "reference_distance": "RMS distance of the estimates from the reference's",
    "limit_rmse": "the best possible RMSE: {limit}",
    "variance_guaranteed": "the error variance that the design guarantees",
    "variance_actual": "the error variance under the true noise",
    "diverged_runs": "runs whose estimates stopped being finite",
    "messages": "sent in a run",
    "bytes": "sent in a run",
    "dropped": "messages that were not delivered, for any reason",
    **{name: f"of those: {meaning}" for name, meaning in _CAUSES.items()},
    "delayed": "messages that were late",
}
_LENGTHS = ("rmse", "mae", "disagreement", "distance")
_COMPARED = ("rmse", "rmse_run_median", "reference_rmse", "limit_rmse", "anees", "anis", "bytes")


def with_interval(value: float | None, interval: Sequence[float | None]) -> str:
    return number(value) + plus_minus(plottable(np.array(interval)).tolist())


def remarks(summary: Summary) -> list[str]:
    found = list(dict.fromkeys([*summary["scenario"]["warnings"], *summary.get("warnings", ())]))
    return [summary["error"], *found] if "error" in summary else found


def scenario_tables(summary: Summary, cases: Sequence[Case] = ()) -> Iterator[ReportTable]:
    """What was simulated, as `check` tells it, and what a study's `cases` change."""
    scenario = summary["scenario"]
    rows = [*scenario_rows(scenario), *_prediction_alone(summary, cases)]
    rows += [("note", note) for note in scenario["notes"]]
    own = {c.label: [f"{key} = {as_typed(c.set[key])}" for key in c.own_keys] for c in cases}
    varied = [(label, ", ".join(keys) or "nothing") for label, keys in own.items() if label]
    for key in dict.fromkeys(key for case in cases for key in case.swept):
        values = dict.fromkeys(as_typed(case.swept[key]) for case in cases if key in case.swept)
        varied.append((key, f"swept over {', '.join(values)}"))
    yield ReportTable([], rows, 2, "What was simulated" + ", in the first case" * (len(cases) > 1))
    if varied:
        yield ReportTable([], varied, 2, "What the cases change")
    for log in recorded_logs(scenario):
        notes = [f"{name}: {text}" for name, text in log.facts]
        yield ReportTable(LOG_HEADER, log.columns, 3, log.title, notes)


def _prediction_alone(summary: Summary, cases: Sequence[Case]) -> Iterator[tuple[str, str]]:
    sources: list[Summary] = [case.metrics for case in cases]
    found = np.array([each.get("rmse_prediction_only") for each in sources or [summary]], float)
    first, *others = map(number, found)
    if first != "-":
        text = f"RMSE {first} {summary['scenario']['unit']}".rstrip() + ", without any reading"
        if set(others) - {first}:
            text += f"; over all cases, {number(np.nanmin(found))} to {number(np.nanmax(found))}"
        yield "prediction alone", text


def metric_table(metrics: Summary, intervals: Summary, scenario: Summary) -> Iterator[ReportTable]:
    limit = reference_label("limit", scenario)
    causes = metrics.get("dropped_by_cause", {})
    metrics = {**metrics, **{name: causes.get(name) for name in _CAUSES}}
    estimates = "local filters' estimates" if scenario["center"] else "nodes' estimates"
    rows = [
        [_heading(name, scenario), meaning.format(limit=limit, estimates=estimates), value]
        for name, meaning in _MEANINGS.items()
        if (value := with_interval(metrics.get(name), intervals.get(name, ()))) != "-"
        and (intervals or name != "rmse_run_median")
        and (has_disagreement(scenario) or name != "disagreement")
    ]
    if rows:
        yield ReportTable(["metric", "meaning", "value"], rows, 2, "Results")


def fault_table(metrics: Mapping[str, Summary], scenario: Summary) -> Iterator[ReportTable]:
    """`metrics` are by the case's name, which is empty for a run or a study's only case."""
    named = any(metrics)
    rows = [
        [name] * named + row
        for name, each in metrics.items()
        for row in fault_rows(each.get("faults", ()))
    ]
    errors = [with_unit(f"RMSE {when}", scenario["unit"]) for when in ("before", "during")]
    header = ["case"] * named + ["fault", "when", *errors, "steps to recover"]
    notes = ["Steps to recover count from the fault's end until the error is back down to stay."]
    if any("-" in row[-3:-1] for row in rows):
        notes.append("A dash for an RMSE means that no step of that span was scored.")
    if any(row[-1] == "-" for row in rows):
        notes.append(
            "A dash for the steps means that the run ended before the fault did or before the "
            "error was back down, or that there is no RMSE before it to get back to."
        )
    if rows:
        yield ReportTable(header, rows, 2 + named, "Faults", notes)


def effect_tables(cases: Sequence[Case], scenario: Summary) -> Iterator[ReportTable]:
    """What the faults and the links did in each case of a study."""
    yield from fault_table({title(case): case.metrics for case in cases}, scenario)
    causes = [case.metrics.get("dropped_by_cause", {}) for case in cases]
    if names := [name for name in _CAUSES if any(name in each for each in causes)]:
        rows = [
            [title(case), number(case.metrics["messages"]), *(number(of.get(n, 0)) for n in names)]
            for case, of in zip(cases, causes, strict=True)
        ]
        notes = [f"{name}: {_CAUSES[name]}" for name in names]
        yield ReportTable(["case", "sent", *names], rows, 1, "Messages in a run", notes)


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
        yield ReportTable(header, rows, len(labels), "Results")


def _heading(name: str, scenario: Summary) -> str:
    words = name.split("_")
    return with_unit(" ".join(words), scenario["unit"] if {*words} & {*_LENGTHS} else "")
