"""The readings that a run's nodes received, as columns that `replay.measurements` takes back."""

import csv
import io
from pathlib import Path
from typing import Any

import numpy as np

from launch.recordings.own_files import TAKEN
from topologies.files.tables import from_cell


def read_measurements(folder: Path) -> str:
    """The whole lines of measurements.csv, which may be growing or gone."""
    try:
        return (folder / "measurements.csv").read_bytes().rpartition(b"\n")[0].decode()
    except (OSError, ValueError):
        return ""


def as_columns(text: str) -> dict[str, Any]:
    titles, *rows = csv.reader(io.StringIO(text, newline=""))
    columns: dict[str, Any] = {}
    for index, title in enumerate(titles):
        cells = [row[index] for row in rows]
        if title == "node":
            columns[title] = np.array([from_cell(cell) for cell in cells], str)
        else:
            numbers = np.array([float(cell or "nan") for cell in cells])
            columns[from_cell(title)] = numbers.astype(int) if title in ("step", TAKEN) else numbers
    # A stored file may lack the column that tells a replay that a run wrote it.
    columns.setdefault(TAKEN, columns["step"].copy())
    return columns
