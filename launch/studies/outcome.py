"""What a study found, as arrays and as files."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from consensim.common.arrays import Array
from consensim.common.errors import Notice
from launch.results.csv_files import csv_text
from launch.scenario.keys import plain
from launch.scenario.scenario import Scenario
from launch.scoring.heavy_tails import MEANS, heavy_tail, runs_needed
from launch.scoring.intervals import Interval, intervals, rmse_band
from launch.scoring.metrics import metrics, reference_series, run_rmse, step_series
from launch.scoring.sums import Sums
from launch.studies.variants import Variant
from topologies.files.tables import to_cell

TABLES = ("study.csv", "steps.csv", "runs.csv")


@dataclass(frozen=True)
class Case:
    """The results of one named case of a study, at one combination of the swept values."""

    set: dict[str, Any]
    """The keys that the named case and the sweep change."""
    metrics: dict[str, Any]
    intervals: dict[str, Interval] = field(repr=False)
    """The 95% confidence interval of each metric."""
    seconds: float = field(repr=False)
    """The computing time of all its runs, added over the workers."""
    by_step: dict[str, Array] = field(repr=False)
    """Arrays of shape `(steps,)`."""
    by_run: dict[str, Array] = field(repr=False)
    """Arrays of shape `(runs,)`."""
    heavy_tail: str = field(default="", repr=False)
    """If a few runs dominate a mean: how that shows. That mean's interval has NaN ends."""
    label: str = ""
    """The name of the named case."""
    own_keys: tuple[str, ...] = field(default=(), repr=False)
    """The keys of `set` that the named case changes."""

    @property
    def swept(self) -> dict[str, Any]:
        """The part of `set` that the sweep changes."""
        return {key: value for key, value in self.set.items() if key not in self.own_keys}


def case_of(variant: Variant, scenario: Scenario, sums: Sums) -> Case:
    found, runs = metrics(sums, scenario, scenario.faults), sums.runs
    tail = heavy_tail(sums, scenario)
    low, high = rmse_band(sums, tail)
    samples = np.where(runs["samples"] > 0, runs["samples"], np.nan)
    parts = np.where(runs["diverged"] > 0, np.inf, np.sqrt(runs["components"] / samples))
    by_step = {
        "step": np.arange(1.0, scenario.steps + 1),
        "time": np.array([tick.time for tick in scenario.ticks()]),
        **step_series(sums),
        "rmse_low": low,
        "rmse_high": high,
        **reference_series(sums, scenario),
    }
    by_run = {
        "run": scenario.settings.run + np.arange(float(len(runs["diverged"]))),
        "rmse": run_rmse(sums),
        "anees": runs["nees"] / samples,
        "diverged": runs["diverged"],
        **{
            f"rmse_{name}": part for name, part in zip(found["rmse_components"], parts, strict=True)
        },
        "mae": runs["absolute"] / samples,
        "samples": runs["samples"],
    }
    ends = intervals(sums, found, tail)
    changes, label, own_keys = variant
    return Case(changes, found, ends, sums.seconds, by_step, by_run, tail.sign, label, own_keys)


def as_json(case: Case) -> dict[str, Any]:
    """A case as the summary lists it."""
    entry: dict[str, Any] = (
        {"label": case.label, "own_keys": [*case.own_keys]} if case.label else {}
    )
    entry["set"] = {key: _storable(value) for key, value in case.set.items()}
    entry |= {name: getattr(case, name) for name in ("metrics", "intervals", "seconds")}
    return entry | ({"heavy_tail": case.heavy_tail} if case.heavy_tail else {})


def title(case: Case) -> str:
    """How a message names a case: its label and its swept values."""
    swept = [f"{key}={as_typed(value)}" for key, value in case.swept.items()]
    return ", ".join([case.label, *swept] if case.label else swept)


def dominated(case: Case) -> list[str]:
    """The means that a few runs dominate, so that they have no interval."""
    withheld = [name for name, ends in case.intervals.items() if np.isnan(ends).all()]
    return [name for name in withheld if name in MEANS and case.heavy_tail]


def tail_notices(case: Case) -> Iterator[Notice]:
    if "rmse" in dominated(case):
        low, high = case.intervals["rmse_run_median"]
        interval = "" if np.isnan(low) else f" (95% interval {low:.4g} to {high:.4g})"
        yield Notice(
            "heavy-tail",
            f"a few runs dominate the means: {case.heavy_tail}. So rmse, mae and anees have no "
            "confidence interval, and may be far too low. Compare rmse_run_median, which is "
            f"{case.metrics['rmse_run_median']:.4g}{interval}",
        )
        return
    if dominated(case):
        yield Notice(
            "heavy-tail",
            f"a few runs dominate anees: {case.heavy_tail}. So it has no confidence interval",
        )
    errors = case.by_run["rmse"]
    if case.intervals and (needed := runs_needed(errors[np.isfinite(errors)] ** 2)):
        low, high = case.intervals["rmse"]
        yield Notice(
            "too-few-runs",
            f"the runs' errors are skewed, so the 95% interval of rmse, {low:.4g} to {high:.4g}, "
            f"may be too narrow. It needs at least {needed:,} runs, and the study has "
            f"{len(errors):,}; or compare rmse_run_median",
        )


def as_typed(value: Any) -> str:
    """A swept value, much as it is typed on the command line."""
    value = _storable(value)
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _storable(value: Any) -> Any:
    """A value in JSON's types. A class, a function or another object is given by its name."""

    def simpler(item: Any) -> Any:
        if isinstance(item, np.ndarray | np.generic | Path | range | Mapping):
            return plain(item)
        return getattr(item, "__name__", type(item).__name__)

    return json.loads(json.dumps(value, default=simpler, skipkeys=True))


def identity(case: Case) -> dict[str, Any]:
    """The columns that say which case a row is of."""
    values = {key: _storable(value) for key, value in case.set.items()}
    row = {key: v if isinstance(v, int | float) else as_typed(v) for key, v in values.items()}
    return ({"label": case.label} if case.label else {}) | row


def flat(case: Case) -> dict[str, Any]:
    """A case as one row: its label and changes, then each metric with its interval."""
    row = identity(case)
    for name, value in case.metrics.items():
        if name == "rmse_components":
            row |= {f"rmse_{part}": number for part, number in value.items()}
        elif name == "faults":
            for index, fault in enumerate(value):
                row |= {f"fault{index}_{k}": fault[k] for k in ("rmse_during", "steps_to_recover")}
        elif isinstance(value, int | float):
            row[name] = value
        if name in case.intervals:
            row[f"{name}_low"], row[f"{name}_high"] = case.intervals[name]
    return row | {"seconds": case.seconds}


def tables(cases: list[Case]) -> Iterator[tuple[str, bytes]]:
    """The name and content of each of `TABLES`."""
    rows = [{"case": index} | flat(case) for index, case in enumerate(cases)]
    heads = [{"case": i} | ({"label": c.label} if c.label else {}) for i, c in enumerate(cases)]
    names = list(
        dict.fromkeys(name for row in [*heads, *map(identity, cases), *rows] for name in row)
    )
    yield "study.csv", _csv(names, [[row.get(name, "") for name in names] for row in rows])
    for file, parts in (
        ("steps.csv", [case.by_step for case in cases]),
        ("runs.csv", [case.by_run for case in cases]),
    ):
        names = list(dict.fromkeys(name for table in parts for name in table))
        body = [
            [*head.values(), *row]
            for head, table in zip(heads, parts, strict=True)
            for row in _rows(table, names)
        ]
        yield file, _csv([*heads[0], *names], body)


def _rows(table: dict[str, Array], names: list[str]) -> list[tuple[Any, ...]]:
    blank = np.full(len(table[names[0]]), np.nan)
    columns = [table.get(name, blank) for name in names]
    whole = [name in ("step", "run", "diverged", "samples") for name in names]
    lists = [(c.astype(int) if w else c).tolist() for c, w in zip(columns, whole, strict=True)]
    return list(zip(*lists, strict=True))


def _csv(header: list[str], rows: list[list[Any]]) -> bytes:
    def cell(value: Any) -> Any:
        return to_cell(value) if isinstance(value, str) else value if value == value else ""

    return csv_text([cell(value) for value in row] for row in [header, *rows]).encode()
