"""Whether a few runs dominate a study's means, so that their intervals would be false.

The thresholds separate `turn-delay3`, which loses its target in about one run of a hundred, from
the bundled examples that keep theirs. docs/theory/statistics.md has the measurements.
"""

import math
from typing import NamedTuple

import numpy as np

from consensim.common.arrays import Array, Mask
from consensim.common.wording import counted
from launch.scenario.scenario import Scenario
from launch.scoring.sums import Sums
from node.models.base import Tick

MEANS = ("rmse", "rmse_time_mean", "rmse_run_mean", "mae", "anees")

_FEWEST_RUNS = 5  # below this, the median and the quartiles say nothing about a typical run
_COCHRAN = 25  # runs for each unit of squared skewness, for a mean to be about normal
_HALL = 10  # The same for Hall's interval to hold, as measured on `field25`.
_GAUSSIAN_SKEWNESS = 8**0.5  # The most that the mean square of Gaussian errors can have.
_OUTLYING = 16  # times the median of the runs' mean squares
_DEVIATIONS = 6  # robust standard deviations
_OVERCONFIDENT = 1.25  # ANEES of the median run
_SLIPPING_NEES, _SLIPPING_SQUARE = 2, 2.5  # times the median run's
_ASTRAY = 5  # times the median run's ANEES
_FEW = 10  # runs that in effect make up a step's mean


class HeavyTail(NamedTuple):
    """The `sign` of a heavy tail, in words, and the `metrics` that it dominates."""

    sign: str = ""
    metrics: tuple[str, ...] = ()


def heavy_tail(sums: Sums, scenario: Scenario) -> HeavyTail:
    runs = sums.runs
    if diverged := int(runs["diverged"].sum()):
        return HeavyTail(f"{diverged:,} of {counted(len(runs['diverged']), 'run')} diverged", MEANS)
    scored = np.flatnonzero(runs["samples"])
    if len(scored) < _FEWEST_RUNS:
        return HeavyTail()
    squared, nees = (runs[name][scored] / runs["samples"][scored] for name in ("squared", "nees"))

    def worst(name: str, values: Array) -> str:
        run, median = scenario.settings.run + scored[values.argmax()], np.median(values)
        return f"run {run} has an {name} of {values.max():.3g}, against a median of {median:.3g}"

    if not np.median(squared):  # Exact sensors leave most runs no error, and the rest rounding.
        return HeavyTail()
    if _skewed(squared) and _outlying(squared):
        return HeavyTail(worst("RMSE", np.sqrt(squared)), MEANS)
    # A study may hold no lost run at all. Runs that are on their way there give the filter away.
    slipping = _overconfident(nees, _SLIPPING_NEES)
    slipping &= bool(squared.max() > _SLIPPING_SQUARE * np.median(squared))
    if slipping and _skewed(squared) and not _linear(scenario):
        return HeavyTail(
            f"{worst('ANEES', nees)}, a sign that the filter can lose the target", MEANS
        )
    if _skewed(nees) and (
        _outlying(nees) or (_overconfident(nees, _ASTRAY) and not _linear(scenario))
    ):
        return HeavyTail(worst("ANEES", nees), ("anees",))
    return HeavyTail()


def dominated_steps(sums: Sums) -> Mask:
    """The steps at which a few of many runs hold the squared error, by Kish's effective size.

    Gaussian errors have an effective size of at least a third of the runs.
    """
    steps = sums.steps
    with np.errstate(all="ignore"):
        effective = (steps["squared"] / np.sqrt(steps["fourth"])) ** 2
    return np.asarray(effective < np.minimum(_FEW, steps["runs"] / _FEW))


def skewness(values: Array) -> float:
    """The third standardised moment; 0 if the values are all equal."""
    deviations = values - values.mean()
    if not (largest := np.abs(deviations).max()):
        return 0.0
    deviations /= largest  # so that cubes stay finite
    return float((deviations**3).mean() / (deviations**2).mean() ** 1.5)


def runs_needed(squares: Array) -> int:
    """For the interval of the mean of these squared errors to hold; 0 if there are enough.

    Hall's interval copes with the skewness that Gaussian errors have. Beyond that, the runs must
    grow as its square. Their number is rounded up to two digits.
    """
    if (g := skewness(squares)) <= _GAUSSIAN_SKEWNESS or (needed := _HALL * g * g) <= len(squares):
        return 0
    unit = 10 ** (int(math.log10(needed)) - 1)
    return int(unit * math.ceil(needed / unit))


def _skewed(values: Array) -> bool:
    """Whether the values are too skewed for their mean to be normal, by Cochran's rule."""
    return skewness(values) > math.sqrt(len(values) / _COCHRAN)


def _outlying(squares: Array) -> bool:
    """The largest is far above the median, and further than the others' own spread explains.

    Short runs of a sound filter spread widely too, but as a chi-square does, and the cube root of
    that is close to normal (Wilson and Hilferty).
    """
    low, middle, high = np.quantile(roots := np.cbrt(squares), [0.25, 0.5, 0.75])
    far = roots.max() - middle > _DEVIATIONS * (high - low) / 1.349
    return bool(far and squares.max() > _OUTLYING * np.median(squares))


def _overconfident(nees: Array, factor: float) -> bool:
    """Overconfident in most runs, and `factor` times more so in some."""
    typical = np.median(nees)
    return bool(typical > _OVERCONFIDENT and nees.max() > factor * typical)


def _linear(scenario: Scenario) -> bool:
    """Whether all models are linear, so that no linearisation can go astray."""
    motion = scenario.target.motion.at(Tick(1, 1.0, 1.0))
    return all(f.matrix is not None for f in (motion, *(s.h for s in scenario.sensors.values())))
