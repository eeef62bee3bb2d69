"""The largest ANEES that chance explains, if the covariances are right.

One step's NEES over its dimension k is then χ²(k) / k, with variance 2/k. A run's mean over steps
and nodes has some share of that variance: all of it if the error never changes, and 1/T of it if T
steps are independent. The mean of R runs is taken to be χ²(ν) / ν, with ν = k R / share.
"""

import numpy as np
from scipy.special import chdtri, ndtri, stdtrit

from consensim.common.arrays import Array
from launch.scenario.scenario import Scenario
from launch.scoring.sums import Sums

_FALSE_ALARM = 0.002  # that an exact filter exceeds the quantile
_TOLERANCE = 0.1  # An excess that is too small to matter, however certain it is.


def anees_threshold(sums: Sums, scenario: Scenario) -> float:
    runs, steps = sums.runs, sums.steps
    counted, scored = runs["samples"] > 0, steps["scored"] > 0
    by_run = runs["nees"][counted] / runs["samples"][counted]
    by_step = steps["nees"][scored] / steps["scored"][scored]
    if scenario.recording and not scenario.recording.simulated:
        by_run = by_run.mean(keepdims=True)  # The runs share one draw of the noise.
    return threshold(by_run, by_step, len(scenario.scoring.known))


def threshold(by_run: Array, by_step: Array, dimension: int) -> float:
    """From the ANEES of each run and of each step. The estimates of the share are both cautious."""
    freedom, shares = dimension * len(by_run), [1.0]
    if by_run.any():
        shares.append(_share_from_steps(by_step / by_step.mean(), 2 / freedom))
        if len(by_run) > 2:
            shares.append(_share_from_runs(by_run / by_run.mean(), dimension))
    effective = freedom / max(min(shares), 1e-9)
    return float(_TOLERANCE + chdtri(effective, _FALSE_ALARM) / effective)


def _share_from_runs(nees: Array, dimension: int) -> float:
    """The share, from the runs' variance. Student's factor allows for that being estimated."""
    doubt = stdtrit(len(nees) - 1, _FALSE_ALARM) / ndtri(_FALSE_ALARM)
    return float(nees.var(ddof=1) * doubt**2 * dimension / 2)


def _share_from_steps(nees: Array, variance: float) -> float:
    """From the series' correlation time, and from the part of its `variance` that it does not show.

    That part belongs to an error which changes too slowly to be seen changing.
    """
    steps, shown = len(nees), nees.var()
    if not shown:
        return 1.0
    spectrum = np.abs(np.fft.rfft(nees - nees.mean(), 2 * steps)) ** 2
    correlation = np.fft.irfft(spectrum)[:steps] / (steps * shown)
    time = 2 * correlation[: np.argmax(correlation <= 0)].sum() - 1
    return float(time / steps + max(0, 1 - shown / variance))
