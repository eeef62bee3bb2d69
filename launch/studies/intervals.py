"""95% confidence intervals. Runs are independent; the steps and nodes within one are not."""

import numpy as np
from scipy.special import ndtri, stdtrit

from launch.metrics import run_rmse, step_series
from launch.tally import Sums
from network.arrays import Array

Interval = tuple[float, float]

_UPPER = 0.975
_UNKNOWN = (np.nan, np.nan)


def intervals(sums: Sums, metrics: dict[str, float]) -> dict[str, Interval]:
    runs, by_run = sums.runs, run_rmse(sums)
    if len(by_run) < 2 or not runs["samples"].any():
        return {}

    def of_ratio(name: str) -> Interval:
        ratio = runs[name].sum() / runs["samples"].sum()
        return _around(ratio, (runs[name] - ratio * runs["samples"]) / runs["samples"].mean())

    low, high = np.sqrt(of_ratio("squared"))
    steps = np.count_nonzero(sums.steps["scored"])
    return {
        "rmse": (float(low), float(high)),
        "rmse_time_mean": _around(metrics["rmse_time_mean"], runs["influence"] / steps),
        "rmse_run_mean": _around(metrics["rmse_run_mean"], by_run[np.isfinite(by_run)]),
        "rmse_run_median": _of_median(by_run),
        "mae": of_ratio("absolute"),
        "anees": of_ratio("nees"),
    }


def rmse_band(sums: Sums) -> tuple[Array, Array]:
    """The interval of the RMSE at each step."""
    runs, square = sums.steps["runs"], step_series(sums)["rmse"] ** 2
    spare = np.where(runs > 1, runs - 1, np.nan)
    variance = np.maximum(sums.steps["fourth"] / (spare + 1) - square**2, 0.0) / spare
    half = stdtrit(spare, _UPPER) * np.sqrt(variance)
    return np.sqrt(np.maximum(square - half, 0.0)), np.sqrt(square + half)


def _around(value: float, shares: Array) -> Interval:
    """Student's interval for a figure that varies as the mean of the runs' `shares` does."""
    if len(shares) < 2:
        return _UNKNOWN
    half = stdtrit(len(shares) - 1, _UPPER) * shares.std(ddof=1) / np.sqrt(len(shares))
    return max(0.0, float(value - half)), float(value + half)


def _of_median(values: Array) -> Interval:
    """From order statistics, which assume nothing about the distribution."""
    ordered = np.sort(values)
    rank = int((len(values) - 1 - ndtri(_UPPER) * np.sqrt(len(values))) // 2)
    return (float(ordered[rank]), float(ordered[-1 - rank])) if rank >= 0 else _UNKNOWN
