"""Link models fitted to a recorded trace, by maximum likelihood."""

from typing import Any

import numpy as np

from consensim.common.arrays import Array
from launch.recordings.links.traces import LinkTrace


def fit(trace: LinkTrace, tick: float | None, states: int) -> dict[str, Any]:
    """The trace's statistics, and `loss` and `delay` as a topology file has them."""
    lost = trace.lost
    bursts = np.count_nonzero(lost[1:] & ~lost[:-1]) + int(lost[0])
    rate, burst = round(float(lost.mean()), 6), float(lost.sum() / bursts) if bursts else 1.0
    ticks = trace.ticks(tick)[~lost]
    return {
        "packets": len(lost),
        "median_delay": float(np.median(trace.delays[~lost])) if len(ticks) else np.nan,
        "unit": trace.unit,
        "notes": list(trace.notes),
        "tick": tick or trace.usual_tick,
        "loss": {
            "model": "gilbert-elliott",
            "rate": rate,
            # The model cannot lose this share in shorter bursts.
            "burst": round(max(burst, rate / (1 - rate) + 1e-3 if rate < 1 else 1), 4),
        },
        "delay": _markov(ticks, states) if len(ticks) else 0,
    }


def _markov(ticks: Array, states: int) -> dict[str, Any] | int:
    """A state for each delay that occurs; if they are too many, for each of a few ranges."""
    values, path = np.unique(ticks, return_inverse=True)
    if len(values) > states:
        ranges = np.arange(len(values)) * states // len(values)
        path = ranges[path]
        values = np.rint(np.bincount(path, ticks) / np.bincount(path))
    if len(values) == 1:
        return int(values[0])
    counts = np.zeros((len(values), len(values)))
    # Closing the path into a loop gives every state a way out, and the chain the measured shares.
    np.add.at(counts, (path, np.roll(path, -1)), 1)
    rows = np.round(counts / counts.sum(axis=1, keepdims=True), 6)
    rows[np.arange(len(rows)), rows.argmax(axis=1)] += 1 - rows.sum(axis=1)
    transition = np.round(rows, 6).tolist()
    return {"model": "markov", "values": values.astype(int).tolist(), "transition": transition}
