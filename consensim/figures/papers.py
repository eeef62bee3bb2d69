"""The figures and tables of the papers' experiments."""

import json
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from consensim.common.wording import counted
from consensim.figures import comparisons
from consensim.figures.comparisons import Point
from consensim.figures.naming import Looks
from consensim.figures.pages import ReportTable, Section
from consensim.figures.sheet import Chart, style
from consensim.figures.studies import withheld
from consensim.figures.tables import with_interval
from consensim.papers.base import Experiment, PaperFigure
from consensim.papers.reproduction import PAPERS
from consensim.results import read_study
from consensim.terminal.comparisons import agreement, grid, percent
from consensim.terminal.text import number
from consensim.viewing.palette import REFERENCES
from consensim.viewing.series import plottable
from consensim.viewing.wording import reference_label, with_unit
from launch.results.summary import to_json

Found = dict[str, Any]


def sections(folder: Path, summary: Found) -> Iterator[Section]:
    for name, paper in summary["papers"].items():
        experiments = {experiment.name: experiment for experiment in PAPERS[name].experiments}
        rows = (row for each in experiments.values() if len(each.axes) < 2 for row in each.rows)
        curves = dict.fromkeys(_parts(row)[0] for row in rows)
        looks = {curve: style(index, marked=True) for index, curve in enumerate(curves)}
        for index, found in enumerate(paper["experiments"]):
            experiment, stem = experiments[found["name"]], f"{name}-{found['name']}"
            runs = f"{counted(found['runs'], 'run')} of {found['scenario']}. {found['remark']}"
            tables, texts = [] if found["axes"] else [_table(found)], [runs]
            if experiment.rows[0].cell:  # A stored summary may lack the cells.
                pairs = zip(found["rows"], experiment.rows, strict=True)
                placed = [stored | {"cell": row.cell} for stored, row in pairs]
                header, *lines = grid(placed, found["beside"])
                tables, texts = [ReportTable(header, lines)], [runs, agreement(placed)]
            charts = [
                *_figures(experiment, found, looks),
                *_curves(experiment, folder / stem, looks),
            ]
            yield Section(
                f"{name}: {found['title']}",
                ["" if index else paper["citation"], *texts],
                _warnings(found),
                tables,
                [chart._replace(name=f"{stem}-{chart.name}") for chart in charts],
            )


def _warnings(found: Found) -> list[str]:
    diverged = sum(row["diverged_runs"] for row in found["rows"])
    return [f"{diverged:,} runs diverged."] * bool(diverged) + [*found.get("warnings", ())]


def _table(found: Found) -> ReportTable:
    rows = [
        [
            row["label"],
            "-" if row["paper"] is None else f"{row['paper']:.6g}",
            with_interval(row["ours"], row["interval"]),
            percent(row["difference"]),
            *(number(row[name]) for name in found["beside"]),
        ]
        for row in found["rows"]
    ]
    beside = [name.replace("_", " ") for name in found["beside"]]
    return ReportTable(["", "paper", "consensim", "difference", *beside], rows)


def _figures(experiment: Experiment, found: Found, looks: Looks) -> Iterator[Chart]:
    rows, axes, quantity = found["rows"], found["axes"], experiment.quantity
    points = [
        Point(r["label"], tuple(r["at"]), *plottable([r["ours"], *r["interval"]])) for r in rows
    ]
    if len(axes) == 2:
        draw = partial(comparisons.heat_map, points, axes, quantity)
        yield Chart("heat-map", f"The {quantity} over {axes[0]} and {axes[1]}.", draw)
    elif axes:
        draw = partial(comparisons.sweep, points, axes[0], quantity, looks=looks)
        yield Chart("sweep", f"The {quantity}, with 95% intervals.", draw)
    elif stated := {row["label"]: row["paper"] for row in rows if row["paper"] is not None}:
        panels: dict[str, list[Point]] = {}
        for row, point in zip(experiment.rows, points, strict=True):
            panels.setdefault(_parts(row)[1] or quantity, []).append(point)
        draw = partial(comparisons.side_by_side, panels, {"the paper": stated})
        yield Chart("table", "Our figures beside the paper's.", draw)
    if "bytes" in found["beside"]:
        costs = [p._replace(at=(row["bytes"],)) for p, row in zip(points, rows, strict=True)]
        caption = "Error against bytes sent: lower left is better."
        yield Chart("bytes", caption, partial(comparisons.against_bytes, costs, quantity, looks))


def _curves(experiment: Experiment, folder: Path, looks: Looks) -> Iterator[Chart]:
    if not experiment.curves:
        return
    study = read_study(folder)
    scenario = study.summary["scenario"]
    for series in experiment.curves:
        rmse = series == "rmse"
        quantity = with_unit("RMSE" if rmse else "distance from the reference", scenario["unit"])
        panels: dict[str, dict[str, Any]] = {}
        for row in experiment.rows:
            case = next(c for c in study.cases if c.set == json.loads(to_json(dict(row.changes))))
            by_step = {k: v if k == "time" else row.scale * v for k, v in case.by_step.items()}
            name, part = _parts(row)
            panels.setdefault(part or quantity, {})[name] = _above_rounding(by_step, series)
        references = {name: reference_label(name, scenario) for name in REFERENCES if rmse}
        caption = (
            f"RMSE over the runs at each step, with 95% confidence bands.{withheld(study.cases)}"
            if rmse
            else "RMS distance of the estimates from those of the centralized reference."
        )
        yield Chart(
            series, caption, partial(comparisons.over_time, panels, series, references, looks)
        )


def _above_rounding(by_step: Found, series: str) -> Found:
    """An exact method's distance can be zero, which a logarithmic axis would leave out."""
    return by_step | {series: np.maximum(by_step[series], 1e-15)}


def _parts(row: PaperFigure) -> Sequence[str]:
    """A row that scores its own components ends its label with what they are."""
    if "metrics.components" not in row.changes:
        return row.label, ""
    name, _, part = row.label.rpartition(", ")
    return name, f"RMSE of {part}"
