"""Faults as labelled spans on an axis of time."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from consensim.common.arrays import Array
from consensim.viewing.wording import shortened


class FaultSpan(NamedTuple):
    """The time for which a fault is in effect."""

    label: str
    start: float
    end: float


class Caption(NamedTuple):
    """A span's label, placed where it covers no other."""

    span: FaultSpan
    text: str
    time: float
    align: str
    """Which end of the text, "left" or "right", is at that time."""
    row: int


def fault_spans(faults: Iterable[Mapping[str, Any]], times: Array) -> list[FaultSpan]:
    """From each fault's `label`, `at` and `until`, as in a summary, and each step's time.

    >>> import numpy as np
    >>> fault_spans([{"label": "crash 1", "at": 2, "until": None}], np.array([0.5, 1.0, 1.5]))
    [FaultSpan(label='crash 1', start=1.0, end=1.5)]
    """
    last = len(times)
    return [
        FaultSpan(
            f["label"], times.item(f["at"] - 1), times.item(min(f["until"] or last, last) - 1)
        )
        for f in faults
        if f["at"] <= last
    ]


def captions(
    spans: Sequence[FaultSpan], ends: tuple[float, float], letters: int, rows: int
) -> tuple[list[Caption], int]:
    """The captions that fit, and the number of spans that are left without one.

    The axis runs between `ends`, and has room for so many `rows` of so many `letters`.
    """
    low, high = ends
    letter, placed = (high - low) / letters, list[Caption]()
    taken: list[list[tuple[float, float]]] = [[] for _ in range(rows)]
    visible = [span for span in spans if span.end >= low and span.start <= high]
    for span in visible:
        text = shortened(span.label, letters - 2)
        width = (len(text) + 1) * letter
        left = max(low, min(span.start, high - width))
        first, last = min(left, span.start), max(left + width, span.end)
        for row, others in enumerate(taken):
            if all(last <= start or end <= first for start, end in others):
                others.append((first, last))
                place = (high, "right") if left < span.start else (left, "left")
                placed.append(Caption(span, text, *place, row))
                break
    return placed, len(visible) - len(placed)
