"""A run's result as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from consensim.common.arrays import Array
from consensim.common.errors import InputError
from launch.results.journal import Record
from launch.results.summary import SUMMARY, as_recorded, read_summary
from network.frames import unpack_array
from node.gaussian import linalg as la
from node.gaussian.belief import packed_size


@dataclass(frozen=True)
class RunArrays:
    """The steps that a run completed. NaN stands for a missing truth or estimate."""

    nodes: tuple[str, ...]
    state: tuple[str, ...]
    folder: Path | None
    summary: dict[str, Any] = field(repr=False)
    times: Array = field(repr=False)
    """`(steps,)`"""
    truth: Array = field(repr=False)
    """`(steps, n)`"""
    means: Array = field(repr=False)
    """`(steps, nodes, n)`"""
    covariances: Array = field(repr=False)
    """`(steps, nodes, n, n)`"""
    details: dict[str, Array] = field(repr=False)
    """Each is `(steps, nodes)`."""

    @property
    def metrics(self) -> dict[str, Any]:
        metrics: dict[str, Any] = self.summary["metrics"]
        return metrics


def arrays_of(folder: Path, journal: Sequence[Record]) -> RunArrays:
    """The arrays in the records of the folder's journal."""
    if not journal or journal[0]["kind"] != "header":
        raise InputError(f"the journal in {folder} is empty or damaged")
    try:
        summary = read_summary(folder)
    except (OSError, ValueError, LookupError, TypeError):
        raise InputError(f"{folder / SUMMARY} is missing or damaged") from None
    recorded = sum(record["kind"] == "step" for record in journal)
    summary = as_recorded(summary, recorded) | {"steps_done": recorded}
    nodes, state = tuple(journal[0]["nodes"]), tuple(journal[0]["state"])
    steps = [record for record in journal if record["kind"] == "step"][journal[0]["lag"] :]
    n, column = len(state), {id: index for index, id in enumerate(nodes)}
    packed = np.full((len(steps), len(nodes), packed_size(n)), np.nan)
    truth, details = np.full((len(steps), n), np.nan), dict[str, Array]()
    for k, record in enumerate(steps):
        if record["nodes"]:
            packed[k, [column[id] for id in record["nodes"]]] = unpack_array(record["estimates"])
        truth[k] = record["truth"] or np.nan
        for name, values in record["details"].items():
            if name not in details:
                details[name] = np.full(packed.shape[:2], np.nan)
            details[name][k, [column[id] for id in values]] = list(values.values())
    times = np.array([record["time"] for record in steps])
    covariances = la.unpack(packed[:, :, n:].T, n).T
    return RunArrays(
        nodes, state, folder, summary, times, truth, packed[:, :, :n], covariances, details
    )
