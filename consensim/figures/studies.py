"""The figures and tables of a study."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from consensim.common.wording import counted
from consensim.figures import comparisons
from consensim.figures.comparisons import Point
from consensim.figures.naming import CURVES, Naming, quantity_of
from consensim.figures.pages import Section
from consensim.figures.sheet import Chart, Sheet, literal
from consensim.figures.tables import (
    case_table,
    effect_tables,
    fault_table,
    metric_table,
    remarks,
    scenario_tables,
)
from consensim.terminal.summaries import MINUS_BEST, headline
from consensim.viewing.palette import MUTED, REFERENCES
from consensim.viewing.series import since_start, strided
from consensim.viewing.spans import FaultSpan, fault_spans
from consensim.viewing.wording import reference_label, with_unit
from launch.studies.differences import from_best
from launch.studies.outcome import Case, dominated

_ROWS = 40  # cases side by side


def section(summary: dict[str, Any], cases: Sequence[Case]) -> Section:
    scenario = summary["scenario"]
    facts = f"{counted(len(cases), 'case')} of {counted(summary['runs'], 'run')} with seed "
    facts += f"{summary['seed']}, {summary['status']}."
    facts += " ± is half the width of a 95% interval." * any(case.intervals for case in cases)
    if len(cases) == 1:
        metrics, title = cases[0].metrics, headline(scenario)
        tables = [
            *metric_table(metrics, cases[0].intervals, scenario),
            *fault_table({"": metrics}, scenario),
        ]
    else:
        varied = [*dict.fromkeys(c.label for c in cases if c.label), *Naming(cases).keys]
        title = f"{scenario['name']}: a study of {', '.join(varied) or 'its runs'}"
        facts += f" {MINUS_BEST}" * bool(from_best(cases))
        tables = [*case_table(cases, scenario), *effect_tables(cases, scenario)]
    texts = [scenario.get("description") or "", facts]
    tables[:0] = scenario_tables(summary, cases)
    return Section(title, texts, remarks(summary), tables, charts(summary, cases))


def charts(summary: dict[str, Any], cases: Sequence[Case]) -> list[Chart]:
    if not cases:
        return []
    scenario = summary["scenario"]
    rmse = with_unit("RMSE", scenario["unit"])
    references = {name: reference_label(name, scenario) for name in REFERENCES}
    over_time, across = (
        _over_time(cases, scenario, references),
        _across(cases, rmse, references),
    )
    # Named cases are there to be compared, so that figure comes first.
    found = [*across, *over_time] if cases[0].label else [*over_time, *across]
    if withheld(cases):
        found.append(_runs_chart(cases, with_unit("RMSE of a run", scenario["unit"])))
    return found


def _runs_chart(cases: Sequence[Case], quantity: str) -> Chart:
    """What to compare where a few runs dominate the means."""
    naming = Naming(cases)
    keys, shown = naming.keys, [cases[index] for index in strided(len(cases), _ROWS)]
    points = [_point(c, naming, keys, metric="rmse_run_median") for c in shown]
    others = {
        "RMSE over all runs": {naming.name(case, keys): case.metrics["rmse"] for case in shown},
        "worst run": {naming.name(case, keys): case.by_run["rmse"].max() for case in shown},
    }
    draw = partial(comparisons.side_by_side, {quantity: points}, others, "median run")
    caption = "The median of the runs' RMSE, which a few lost runs cannot move."
    some = _some(len(shown), len(cases), "cases")
    return Chart("median", caption + some, partial(_noted, draw, some))


def _some(shown: int, count: int, things: str) -> str:
    return f" {shown} of the {count:,} {things} are shown." * (shown < count)


def withheld(cases: Sequence[Case]) -> str:
    """For the caption of a figure with intervals."""
    return " They are left out where a few runs dominate." * any(
        "rmse" in dominated(c) for c in cases
    )


def _with(intervals: str, cases: Sequence[Case]) -> str:
    """The end of a caption, which names the intervals only if a case has any."""
    return f", with 95% {intervals}.{withheld(cases)}" if any(c.intervals for c in cases) else "."


def _over_time(
    cases: Sequence[Case], scenario: dict[str, Any], references: dict[str, str]
) -> Iterator[Chart]:
    naming, unit = Naming(cases), scenario["unit"]
    keys, shown = naming.keys, [cases[index] for index in strided(len(cases), CURVES)]
    curves, struck = {}, dict[FaultSpan, list[Case]]()
    for case in shown:
        times = since_start(case.by_step["time"], scenario)
        curves[naming.name(case, keys) or "the network"] = case.by_step | {"time": times}
        for span in dict.fromkeys(fault_spans(case.metrics.get("faults", ()), times)):
            struck.setdefault(span, []).append(case)
    faults = [
        span
        if len(own) == len(shown)
        else span._replace(label=f"{span.label} ({naming.among(own, shown)})")
        for span, own in struck.items()
    ]
    some = _some(len(curves), len(cases), "cases") + _diverged(shown, naming)
    looks = naming.looks(shown, keys)
    bands = f"RMSE over runs and nodes{_with('confidence bands', shown)}"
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
            draw = partial(comparisons.over_time, {quantity: having}, series, others, looks, faults)
            yield Chart(series, caption + some, partial(_noted, draw, some))


def _across(cases: Sequence[Case], rmse: str, references: dict[str, str]) -> Iterator[Chart]:
    naming = Naming(cases)
    keys = naming.keys
    if not (keys or naming.labelled) or not any(
        np.isfinite(case.metrics["rmse"]) for case in cases
    ):
        return
    along, rest = naming.along, naming.rest
    names = list(dict.fromkeys(naming.name(case, rest) for case in cases))
    kept = {names[index] for index in strided(len(names), CURVES)}
    shown = [case for case in cases if naming.name(case, rest) in kept]
    some = _some(len(kept), len(names), "curves") + _diverged(shown, naming)
    looks = naming.looks(shown, rest)
    if along:
        points = [_point(case, naming, rest, along) for case in shown]
        limits = [
            Point(text, (case.set[along[0]],), case.metrics[f"{name}_rmse"])
            for name, text in references.items()
            for case in shown
            if f"{name}_rmse" in case.metrics
        ]
        draw = partial(comparisons.sweep, points, quantity_of(along[0]), rmse, limits, looks)
        caption = f"RMSE against {along[0]}{_with('intervals', shown)}{some}"
        yield Chart("sweep", caption, partial(_noted, draw, some))
    elif len(cases) <= _ROWS:
        others = {
            text: {
                naming.name(case, keys): case.metrics.get(f"{name}_rmse", np.nan) for case in cases
            }
            for name, text in references.items()
        }
        panels = {rmse: [_point(case, naming, keys) for case in cases]}
        draw, lost = partial(comparisons.side_by_side, panels, others), _diverged(cases, naming)
        yield Chart("sweep", f"Each case's RMSE.{lost}", partial(_noted, draw, lost))
    if len(keys) == len(naming.numeric) == 2 and len({case.label for case in cases}) == 1:
        points = [_point(case, naming, (), keys) for case in cases]
        draw = partial(comparisons.heat_map, points, [*map(quantity_of, keys)], rmse)
        yield Chart("heat-map", f"RMSE over {keys[0]} and {keys[1]}.", draw)
    if len({case.metrics["bytes"] for case in shown}) > 1:
        points = [_point(c, naming, rest)._replace(at=(c.metrics["bytes"],)) for c in shown]
        varying = f" Along a curve, {along[0]} varies." if along else ""
        caption = f"Error against bytes sent: lower left is better.{varying}{some}"
        draw = partial(comparisons.against_bytes, points, rmse, looks)
        yield Chart("bytes", caption, partial(_noted, draw, some))


def _noted(draw: Callable[[], Sheet], note: str) -> Sheet:
    """A figure may be used without its caption, so it says itself what it leaves out."""
    figure = draw()
    if note:
        figure.suptitle(literal(note.strip(), 200), fontsize=8, color=MUTED, wrap=True)
    return figure


def _diverged(cases: Sequence[Case], naming: Naming) -> str:
    names = [naming.name(c, naming.keys) for c in cases if c.metrics.get("diverged_runs")]
    which = "; ".join(names) if len(names) < 4 else counted(len(names), "case")
    return f" Runs that diverged are left out{f' of {which}' * bool(which)}." * bool(names)


def _point(
    case: Case,
    naming: Naming,
    named_by: Sequence[str],
    placed_by: Sequence[str] = (),
    metric: str = "rmse",
) -> Point:
    at = tuple(case.set[key] for key in placed_by)
    low, high = case.intervals.get(metric, (np.nan, np.nan))
    return Point(
        naming.name(case, named_by), at, case.metrics[metric], low, high, naming.colour(case)
    )
