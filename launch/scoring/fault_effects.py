"""What each fault did to the error."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import fdtri

from consensim.common.arrays import Array
from launch.scenario.build.faults import Fault
from launch.scoring.sums import Sums

_BASELINE = 20  # steps before a fault, whose error is the one to get back to
_RECOVERED = 1.25  # times that error
_MEMORY = 5  # steps of the baseline that count as one independent sample
_FALSE_ALARM = 0.01  # that noise alone lifts a step's error to what counts as a new rise


def effects(faults: Sequence[Fault], sums: Sums, dimensions: int) -> list[dict[str, Any]]:
    """The error before and during each fault, and how soon after it the error is back to stay."""
    squared, runs = sums.steps["squared"], sums.steps["runs"]
    errors = np.sqrt(squared / np.where(runs > 0, runs, np.nan))
    starts = np.sort([*(fault.table.at - 1 for fault in faults), np.inf])
    next_fault = starts[np.searchsorted(starts, np.arange(len(runs)), side="right")]
    return [_effect(fault, sums, dimensions, errors, next_fault) for fault in faults]


def _effect(
    fault: Fault, sums: Sums, dimensions: int, errors: Array, next_fault: Array
) -> dict[str, Any]:
    squared, runs, scored = (sums.steps[name] for name in ("squared", "runs", "scored"))
    start, end = fault.table.at - 1, (fault.table.until or len(runs) + 1) - 1
    earliest = max(0, start - _BASELINE)
    baseline = earliest + np.flatnonzero(scored[earliest:start])
    before = _rms(squared[baseline], runs[baseline])
    recovery = None
    if len(baseline) and end < len(runs):
        # With few runs both errors are noisy, and the ratio of their squares follows Fisher's F.
        freedom = dimensions * runs[baseline].min()
        noise = np.sqrt(fdtri(freedom, freedom * max(1, len(baseline) / _MEMORY), 1 - _FALSE_ALARM))
        levels = _RECOVERED * before, max(_RECOVERED, noise) * before
        recovery = _steps_to_stay_down(errors, next_fault, levels, start, end)
    during = _rms(squared[start:end], runs[start:end])
    return {"rmse_before": before, "rmse_during": during, "steps_to_recover": recovery}


def _steps_to_stay_down(
    errors: Array, next_fault: Array, levels: tuple[float, float], start: int, end: int
) -> int | None:
    """Steps from `end` until the error is at the lower level, and not above the higher one soon.

    Soon is within as long as the trouble has lasted, and before the next fault begins.
    """
    horizon = 4 * _BASELINE  # Most faults need no look at the rest of a long run.
    while True:
        ahead, whole = errors[end : end + horizon], end + horizon >= len(errors)
        down, up = np.flatnonzero(ahead <= levels[0]), np.flatnonzero(ahead > levels[1])
        rises = np.append(up, np.inf)[np.searchsorted(up, down)]
        soon = down + np.maximum(_BASELINE, down + end - start)
        watched = np.minimum(soon, next_fault[end + down] - end)
        lasting = np.flatnonzero(rises >= watched)
        if len(lasting) and (whole or watched[lasting[0]] <= horizon):
            return int(down[lasting[0]])
        if whole:
            return None
        horizon *= 8


def _rms(squared: Array, runs: Array) -> float:
    return float(np.sqrt(squared.sum() / runs.sum())) if runs.any() else np.nan
