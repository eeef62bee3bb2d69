"""What each fault did to the error."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import fdtri

from consensim.common.arrays import Array
from launch.scenario.build.faults import Fault
from launch.scoring.sums import Sums

Steps = NDArray[np.intp]

_BASELINE = 20  # steps before a fault, whose error is the one to get back to
_RECOVERED = 1.25  # times that error
_MEMORY = 5  # steps of the baseline that count as one independent sample
_FALSE_ALARM = 0.01  # that noise alone lifts a step's error to what counts as a new rise


def effect(fault: Fault, faults: Sequence[Fault], sums: Sums, dimensions: int) -> dict[str, Any]:
    """The error before and during a fault, and how soon after it the error is back to stay."""
    squared, runs, scored = (sums.steps[name] for name in ("squared", "runs", "scored"))
    start, end = fault.table.at - 1, (fault.table.until or len(runs) + 1) - 1
    baseline = np.flatnonzero(scored[:start])
    baseline = baseline[baseline >= start - _BASELINE]
    before = _rms(squared[baseline], runs[baseline])
    recovery = None
    if len(baseline) and end < len(runs):
        errors = np.sqrt(squared[end:] / np.where(runs[end:] > 0, runs[end:], np.nan))
        # With few runs both errors are noisy, and the ratio of their squares follows Fisher's F.
        freedom = dimensions * runs[baseline].min()
        noise = np.sqrt(fdtri(freedom, freedom * max(1, len(baseline) / _MEMORY), 1 - _FALSE_ALARM))
        recovery = _steps_to_stay_down(
            np.flatnonzero(errors <= _RECOVERED * before),
            np.flatnonzero(errors > max(_RECOVERED, noise) * before),
            sorted(other.table.at - 1 - end for other in faults),
            end - start,
        )
    during = _rms(squared[start:end], runs[start:end])
    return {"rmse_before": before, "rmse_during": during, "steps_to_recover": recovery}


def _steps_to_stay_down(down: Steps, up: Steps, faults: Sequence[int], duration: int) -> int | None:
    """The first of the steps `down` that none of the steps `up` follows soon.

    Soon is within as long as the trouble has lasted, and before another of the `faults` begins.
    Steps count from the fault's end.
    """
    rises = np.append(up, np.inf)[np.searchsorted(up, down)]
    next_faults = np.append(faults, np.inf)[np.searchsorted(faults, down, side="right")]
    watched = np.minimum(down + np.maximum(_BASELINE, down + duration), next_faults)
    lasting = np.flatnonzero(rises >= watched)
    return int(down[lasting[0]]) if len(lasting) else None


def _rms(squared: Array, runs: Array) -> float:
    return float(np.sqrt(squared.sum() / runs.sum())) if runs.any() else np.nan
