"""Writing CSV."""

import csv
import io
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from pydantic_core import to_json

from consensim.common.arrays import Array


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    """Floats are written in full precision."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def csv_numbers(values: Array) -> list[bytes]:
    """Each row's cells in full precision, in a tenth of the time that `csv_text` takes."""
    rows = [to_json(row.tolist(), inf_nan_mode="constants")[1:-1] for row in values]
    if np.isfinite(values).all():
        return rows
    return [row.replace(b"NaN", b"nan").replace(b"Infinity", b"inf") for row in rows]
