"""Reading a study's cases back from its folder."""

import csv
from pathlib import Path
from typing import Any

import numpy as np

from consensim.common.arrays import Array
from launch.studies.outcome import Case


def stored_cases(folder: Path, summary: dict[str, Any]) -> list[Case]:
    if not (cases := summary["cases"]):
        return []
    by_step, by_run = (_table(folder / name, len(cases)) for name in ("steps.csv", "runs.csv"))
    return [
        Case(
            case["set"],
            _with_nan(case["metrics"]),
            {name: tuple(map(_with_nan, ends)) for name, ends in case["intervals"].items()},
            case["seconds"],
            steps,
            runs,
            case.get("heavy_tail", ""),
            case.get("label", ""),
            tuple(case.get("own_keys", ())),
        )
        for case, steps, runs in zip(cases, by_step, by_run, strict=True)
    ]


def _with_nan(value: Any) -> Any:
    """JSON has null in its place."""
    if isinstance(value, dict):
        return {key: _with_nan(item) for key, item in value.items()}
    return np.nan if value is None else value


def _table(path: Path, cases: int) -> list[dict[str, Array]]:
    """Each case's columns."""
    with path.open(newline="", encoding="utf-8") as file:
        _, *names = next(rows := csv.reader(file))
        if names[0] == "label":
            del names[0]
        numbers = (cell for row in rows for cell in (row[0], *row[-len(names) :]))
        cells = np.fromiter((float(cell or "nan") for cell in numbers), float)
    table = cells.reshape(-1, 1 + len(names))
    parts = np.split(table[:, 1:], np.searchsorted(table[:, 0], np.arange(1, cases)))
    return [dict(zip(names, part.T, strict=True)) for part in parts]
