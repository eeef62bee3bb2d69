"""95% confidence intervals. Runs are independent; the steps and nodes within one are not."""

import numpy as np
from scipy.special import ndtri, stdtrit

from consensim.common.arrays import Array
from launch.scoring.heavy_tails import MEANS, HeavyTail, dominated_steps, skewness
from launch.scoring.metrics import run_rmse, step_series
from launch.scoring.sums import Sums

Interval = tuple[float, float]

_UPPER = 0.975
_RESAMPLES = 1_000
_UNKNOWN = (np.nan, np.nan)
_ROUNDING = 1e-9  # Runs whose figures differ by less than this share are one run.


def intervals(sums: Sums, metrics: dict[str, float], tail: HeavyTail) -> dict[str, Interval]:
    """Empty if the runs are alike. The ends are NaN for the metrics that the `tail` dominates."""
    runs, by_run = sums.runs, run_rmse(sums)
    if _alike(sums) or not runs["samples"].any():
        return {}
    if tail.metrics == MEANS:
        return dict.fromkeys(MEANS, _UNKNOWN) | {"rmse_run_median": of_median(by_run)}

    def of_ratio(name: str) -> Interval:
        ratio = runs[name].sum() / runs["samples"].sum()
        return _around(ratio, (runs[name] - ratio * runs["samples"]) / runs["samples"].mean())

    low, high = np.sqrt(of_ratio("squared"))
    steps = np.count_nonzero(sums.steps["scored"])
    found = {
        "rmse": (float(low), float(high)),
        "rmse_time_mean": _around(
            metrics["rmse_time_mean"], runs["influence"] / steps, _root_bias(sums)
        ),
        "rmse_run_mean": _around(metrics["rmse_run_mean"], by_run[np.isfinite(by_run)]),
        "rmse_run_median": of_median(by_run),
        "mae": of_ratio("absolute"),
        "anees": of_ratio("nees"),
    }
    return found | dict.fromkeys(tail.metrics, _UNKNOWN)


def rmse_band(sums: Sums, tail: HeavyTail) -> tuple[Array, Array]:
    """The interval of the RMSE at each step; NaN if the runs are alike or a few dominate."""
    square, variance, freedom = _step_squares(sums)
    half = stdtrit(freedom, _UPPER) * np.sqrt(variance)
    half[dominated_steps(sums) | ("rmse" in tail.metrics or _alike(sums))] = np.nan
    return np.sqrt(np.maximum(square - half, 0.0)), np.sqrt(square + half)


def _alike(sums: Sums) -> bool:
    """Whether chance left no mark on the runs, as in a replay on perfect links."""
    figures = [sums.runs[name] for name in ("squared", "nees", "samples")]
    return all(np.ptp(values) <= _ROUNDING * values.max() for values in figures)


def _step_squares(sums: Sums) -> tuple[Array, Array, Array]:
    """Each step's mean squared error, the variance of that mean, and its degrees of freedom."""
    runs, square = sums.steps["runs"], step_series(sums)["rmse"] ** 2
    freedom = np.where(runs > 1, runs - 1, np.nan)
    variance = np.maximum(sums.steps["fourth"] / (freedom + 1) - square**2, 0.0) / freedom
    return square, variance, freedom


def _root_bias(sums: Sums) -> float:
    """By how much a step's RMSE is too low on average, to second order, as the root is concave.

    Averaging over the steps shrinks the spread but not this, so with few runs it is the larger.
    """
    square, variance, _ = _step_squares(sums)
    scored = sums.steps["scored"] > 0
    known = (sums.steps["scored"] > 1) & (square > 0)
    curvature = variance[known] / square[known] / np.sqrt(square[known])
    return float(curvature.sum() / 8 / scored.sum())


def _around(value: float, shares: Array, bias: float = 0.0) -> Interval:
    """The interval of a figure that varies as the mean of the runs' `shares` does."""
    low, high = of_mean(shares - shares.mean()) if len(shares) > 1 else _UNKNOWN
    return float(np.maximum(0.0, value + low - bias)), value + high + bias


def of_mean(values: Array) -> Interval:
    """Hall's interval, which reaches further on the side of the longer tail.

    With t Student's statistic and g the skewness over √n, u = t + g t²/3 + g² t³/27 + g/6 is nearer
    to Student's law than t is. Its inverse is t = 3 (c − 1) / g, where c³ = 1 + g (u − g/6).
    """
    n = len(values)
    if n < 2:
        return _UNKNOWN
    g = skewness(values) / np.sqrt(n)
    shifted = stdtrit(n - 1, _UPPER) * np.array([1, -1]) - g / 6
    c = np.cbrt(1 + g * shifted)
    t = 3 * shifted / (c * c + c + 1)  # The same inverse, in a form that also holds at g = 0.
    low, high = values.mean() - t * values.std(ddof=1) / np.sqrt(n)
    return float(low), float(high)


def of_paired_means(first: Array, second: Array) -> Interval:
    """Of the difference of their means: Hall's interval, but nowhere narrower than Student's.

    Differences can have a long tail on both sides, and a sample's skewness shows only one.
    """
    values, n = first - second, len(first)
    low, high = of_mean(values)
    half = stdtrit(n - 1, _UPPER) * values.std(ddof=1) / np.sqrt(n)
    return min(low, float(values.mean() - half)), max(high, float(values.mean() + half))


def of_paired_medians(first: Array, second: Array) -> Interval:
    """Of the difference of their medians: the percentiles of a bootstrap that draws whole pairs."""
    random, n = np.random.default_rng(0), len(first)
    draws = (random.integers(n, size=n) for _ in range(_RESAMPLES))
    found = np.array([float(np.median(first[i])) - float(np.median(second[i])) for i in draws])
    # Where both medians are infinite, their difference could be anything.
    low = np.quantile(np.where(np.isnan(found), -np.inf, found), 1 - _UPPER, method="lower")
    high = np.quantile(np.where(np.isnan(found), np.inf, found), _UPPER, method="higher")
    return float(low), float(high)


def of_median(values: Array) -> Interval:
    """From order statistics, which assume nothing about the distribution."""
    ordered = np.sort(values)
    rank = int((len(values) - 1 - ndtri(_UPPER) * np.sqrt(len(values))) // 2)
    return (float(ordered[rank]), float(ordered[-1 - rank])) if rank >= 0 else _UNKNOWN
