"""The figures and tables of a study."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from consensim.figures import comparisons
from consensim.figures.comparisons import Point
from consensim.figures.pages import Section
from consensim.figures.sheet import Chart
from consensim.figures.tables import case_table, fault_table, metric_table, remarks
from consensim.terminal.summaries import headline
from consensim.viewing.palette import YARDSTICKS
from consensim.viewing.series import strided
from consensim.viewing.wording import reference_label, with_unit
from launch.studies.outcome import Case, as_typed, dominated
from topologies.wording import counted

_CURVES = 12  # in one figure
_ROWS = 40  # cases side by side


def section(summary: dict[str, Any], cases: Sequence[Case]) -> Section:
    scenario = summary["scenario"]
    facts = f"{counted(len(cases), 'case')} of {counted(summary['runs'], 'run')} with seed "
    facts += f"{summary['seed']}, {summary['status']}. ± is half the width of a 95% interval."
    if len(cases) == 1:
        metrics, title = cases[0].metrics, headline(scenario)
        tables = [*metric_table(metrics, cases[0].intervals, scenario), *fault_table(metrics)]
    else:
        title = f"{scenario['name']}: a study of {', '.join(_varied(cases)) or 'its runs'}"
        tables = list(case_table(cases, scenario))
    return Section(title, [facts], remarks(summary), tables, charts(summary, cases))


def charts(summary: dict[str, Any], cases: Sequence[Case]) -> list[Chart]:
    if not cases:
        return []
    scenario = summary["scenario"]
    rmse = with_unit("RMSE", scenario["unit"])
    references = {name: reference_label(name, scenario) for name in YARDSTICKS}
    found = [*_over_time(cases, scenario["unit"], references), *_across(cases, rmse, references)]
    if withheld(cases):
        found.append(_runs_chart(cases, with_unit("RMSE of a run", scenario["unit"])))
    return found


def _runs_chart(cases: Sequence[Case], quantity: str) -> Chart:
    """What to compare where a few runs dominate the means."""
    keys, shown = _varied(cases), [cases[index] for index in strided(len(cases), _ROWS)]
    points = [_point(case, keys, [], "rmse_run_median") for case in shown]
    others = {
        "RMSE over all runs": {_name(case, keys): case.metrics["rmse"] for case in shown},
        "worst run": {_name(case, keys): case.by_run["rmse"].max() for case in shown},
    }
    draw = partial(comparisons.side_by_side, {quantity: points}, others, "median run")
    caption = "The median of the runs' RMSE, which a few lost runs cannot move."
    return Chart("median", caption + _some(len(shown), len(cases), "cases"), draw)


def _some(shown: int, count: int, things: str) -> str:
    return f" {shown} of the {count:,} {things} are shown." * (shown < count)


def withheld(cases: Sequence[Case]) -> str:
    """For the caption of a figure with intervals."""
    return " They are left out where a few runs dominate." * any(
        "rmse" in dominated(c) for c in cases
    )


def _over_time(cases: Sequence[Case], unit: str, references: dict[str, str]) -> Iterator[Chart]:
    keys, shown = _varied(cases), [cases[index] for index in strided(len(cases), _CURVES)]
    curves = {_name(case, keys) or "the network": case.by_step for case in shown}
    some = _some(len(shown), len(cases), "cases")
    bands = f"RMSE over runs and nodes, with 95% confidence bands.{withheld(shown)}"
    for series, quantity, caption in (
        ("rmse", with_unit("RMSE", unit), bands),
        ("anees", "ANEES", "Mean NEES over its dimension: 1 is consistent, more is overconfident."),
        (
            "disagreement",
            with_unit("disagreement", unit),
            "RMS distance of the nodes' estimates from their mean.",
        ),
        (
            "distance",
            with_unit("distance from the reference", unit),
            "RMS distance of the estimates from those of the centralized reference.",
        ),
    ):
        having = {name: by_step for name, by_step in curves.items() if series in by_step}
        if any((by_step[series] > 0).any() for by_step in having.values()):
            others = references if series == "rmse" else {}
            draw = partial(comparisons.over_time, {quantity: having}, series, others)
            yield Chart(series, caption + some, draw)


def _across(cases: Sequence[Case], rmse: str, references: dict[str, str]) -> Iterator[Chart]:
    keys = _varied(cases)
    if not keys or not any(np.isfinite(case.metrics["rmse"]) for case in cases):
        return
    numeric = [k for k in keys if all(type(c.set.get(k)) in (int, float) for c in cases)]
    along = sorted(numeric, key=lambda key: -len({case.set[key] for case in cases}))[:1]
    rest = [key for key in keys if key not in along]
    names = list(dict.fromkeys(_name(case, rest) for case in cases))
    kept = {names[index] for index in strided(len(names), _CURVES)}
    shown = [case for case in cases if _name(case, rest) in kept]
    some = _some(len(kept), len(names), "curves")
    if along:
        points = [_point(case, rest, along) for case in shown]
        limits = [
            Point(text, (case.set[along[0]],), case.metrics[f"{name}_rmse"])
            for name, text in references.items()
            for case in shown
            if f"{name}_rmse" in case.metrics
        ]
        draw = partial(comparisons.sweep, points, along[0], rmse, limits)
        caption = f"RMSE against {along[0]}, with 95% intervals.{withheld(shown)}{some}"
        yield Chart("sweep", caption, draw)
    elif len(cases) <= _ROWS:
        others = {
            text: {_name(case, keys): case.metrics.get(f"{name}_rmse", np.nan) for case in cases}
            for name, text in references.items()
        }
        panels = {rmse: [_point(case, keys, []) for case in cases]}
        yield Chart("sweep", "Each case's RMSE.", partial(comparisons.side_by_side, panels, others))
    if len(keys) == len(numeric) == 2:
        draw = partial(comparisons.heat_map, [_point(c, [], keys) for c in cases], keys, rmse)
        yield Chart("heat-map", f"RMSE over {keys[0]} and {keys[1]}.", draw)
    if len({case.metrics["bytes"] for case in shown}) > 1:
        points = [_point(c, rest, [])._replace(at=(c.metrics["bytes"],)) for c in shown]
        varying = f" Along a curve, {along[0]} varies." if along else ""
        caption = f"Error against bytes sent: lower left is better.{varying}{some}"
        yield Chart("bytes", caption, partial(comparisons.against_bytes, points, rmse))


def _varied(cases: Sequence[Case]) -> list[str]:
    keys = dict.fromkeys(key for case in cases for key in case.set)
    return [key for key in keys if len({as_typed(case.set.get(key)) for case in cases}) > 1]


def _name(case: Case, keys: Sequence[str]) -> str:
    """With only the last part of each key, where that tells them apart."""
    ends = [key.rpartition(".")[2] for key in keys]
    names = ends if len(set(ends)) == len(ends) else keys
    pairs = zip(names, keys, strict=True)
    return ", ".join(
        f"{name} = {as_typed(case.set[key])}" for name, key in pairs if key in case.set
    )


def _point(
    case: Case, named_by: Sequence[str], placed_by: Sequence[str], metric: str = "rmse"
) -> Point:
    at = tuple(case.set[key] for key in placed_by)
    return Point(_name(case, named_by), at, case.metrics[metric], *case.intervals.get(metric, ()))
