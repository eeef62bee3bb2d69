"""The difference between two cases of a study, with an interval from their paired runs."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from consensim.common.arrays import Array
from consensim.common.errors import InputError
from launch.scoring.intervals import of_paired_means, of_paired_medians
from launch.studies.outcome import Case, flat, title

_MEDIAN, _RUN_MEAN = "rmse_run_median", "rmse_run_mean"
_ROUNDING = 1e-9  # of the RMSE: two cases that differ by less are one filter, computed two ways
_LISTED = 12  # cases in a message


class Difference(NamedTuple):
    """One case's metric minus another's."""

    difference: float
    low: float = np.nan
    """The lower end of its 95% interval; NaN if the runs cannot give one."""
    high: float = np.nan
    """The upper end."""


class Comparison(NamedTuple):
    """Every case against the best."""

    best: int
    """The index of the case with the lowest RMSE."""
    differences: list[tuple[float, float, float]]
    """Each case's RMSE minus the best one's, and the ends of its interval."""


def find(cases: Sequence[Case], which: Any) -> Case:
    """A case by its index, its label, or its label and swept values as messages give them."""
    if isinstance(which, int | np.integer) and not isinstance(which, bool):
        found = [range(len(cases))[which]] if -len(cases) <= which < len(cases) else []
    else:
        is_name = isinstance(which, str) and which
        found = [i for i, c in enumerate(cases) if is_name and which in (c.label, title(c))]
    if len(found) == 1:
        return cases[found[0]]
    if not cases:
        raise InputError("this study has no finished case to compare")
    listed = [f"{i} ({title(cases[i]) or 'no label'})" for i in found or range(len(cases))]
    cause = f"{len(found):,} cases have the label" if found else "this study has no case"
    more = " and so on" * (len(listed) > _LISTED)
    raise InputError(f"{cause} {which!r}; give one of {', '.join(listed[:_LISTED])}{more}")


def difference(a: Case, b: Case, metric: str = "rmse") -> Difference:
    """`a` minus `b`. It has no interval if either has none, unless that one does not vary."""
    known = [name for name in _comparable(a) if name in _comparable(b)]
    if not isinstance(metric, str) or metric not in known:
        raise InputError(
            f"metric is {metric!r}, but the study has each run's value only of {', '.join(known)}; "
            "compare one of these"
        )
    found = float(flat(a)[metric] - flat(b)[metric])
    if not (np.isfinite(found) and (a.intervals or b.intervals)):
        return Difference(found)
    if _withheld(a, metric) or _withheld(b, metric):
        return Difference(found)
    if metric == _MEDIAN:
        return Difference(
            found, *of_paired_medians(*(_paired(c, c.by_run["rmse"]) for c in (a, b)))
        )
    low, high = of_paired_means(*(_paired(case, _shares(case, metric)) for case in (a, b)))
    return Difference(found, found + low, found + high)


def from_best(cases: Sequence[Case]) -> Comparison | None:
    """An RMSE leaves out the runs that diverged, so a case with fewer of those ranks first."""
    scored = [index for index, case in enumerate(cases) if np.isfinite(case.metrics["rmse"])]
    if len(scored) < 2:
        return None
    best = min(scored, key=lambda i: (cases[i].metrics["diverged_runs"], cases[i].metrics["rmse"]))
    found, least = [difference(case, cases[best]) for case in cases], cases[best].metrics["rmse"]
    alike = [
        np.nanmax(np.abs([*each, 0])) < _ROUNDING * least and np.isfinite(each[0]) for each in found
    ]
    return Comparison(
        best, [Difference(0.0, 0.0, 0.0) if a else d for a, d in zip(alike, found, strict=True)]
    )


def _comparable(case: Case) -> list[str]:
    components = [f"rmse_{name}" for name in case.metrics["rmse_components"]]
    stored = [name for name in ("rmse", "anees", "mae", *components) if name in case.by_run]
    return [*stored, _RUN_MEAN, _MEDIAN]


def _withheld(case: Case, metric: str) -> bool:
    """Whether runs that diverged, or a heavy tail, would make an interval false."""
    ends = case.intervals.get(metric, case.intervals.get("rmse", ()))
    return bool(np.isnan(ends).any() or (metric != _MEDIAN and case.metrics["diverged_runs"]))


def _paired(case: Case, values: Array) -> Array:
    """In an order that puts runs of one number, which meet the same noise, in one place.

    If `run` or `seed` is swept, the other pairs are independent, and the interval holds for those.
    """
    return np.roll(values, int(case.by_run["run"][0]))


def _shares(case: Case, metric: str) -> Array:
    """Each run's share in the metric's error, to first order. The metric varies as their mean."""
    is_root = metric.startswith("rmse") and metric != _RUN_MEAN
    power, value = 1 + is_root, flat(case)[metric]
    by_run = case.by_run["rmse" if metric == _RUN_MEAN else metric] ** power
    scored = np.isfinite(by_run)
    weights = scored * (1.0 if metric == _RUN_MEAN else case.by_run.get("samples", 1.0))
    by_run, weights = np.where(scored, by_run, 0.0), weights / weights.mean()
    if not np.isclose((weights * by_run).mean(), value**power, rtol=1e-6, atol=0):
        return np.full(len(by_run), np.nan)  # Runs of unequal weight, stored without `samples`.
    return np.asarray(weights * (by_run - value**power) / (2 * value if is_root and value else 1))
