"""What a result should warn its reader of. docs/reference/warnings.md explains each warning."""

import math
from collections.abc import Iterator
from typing import Any

from consensim.common.errors import Notice
from consensim.common.wording import counted, listed, quoted
from launch.scenario.scenario import Scenario
from launch.scoring.diagnostics import BLOWN_UP, LEFT_OUT
from launch.scoring.omissions import omission_notices
from network.user_code.plugins import is_plugin

Metrics = dict[str, Any]

_MISFITS = 0.25  # The share of runs from which a misfit is the model's fault, not bad luck.
_NARROW_GATE = 0.05  # The share of good readings that a gate may stop.
_REMEDIES = {
    "too_late": "raise filter.window, or use an algorithm that takes late readings, such as oosm",
    "unused": "under filter.stale a node uses one reading a step, so lower dt",
}
_CAUSES = {
    "ignored_where": (
        "your code uses a delivery in runs in which it did not arrive. Mask delivery.array with "
        "delivery.where, or use inbox.total() and inbox.count()"
    ),
    "mixed_runs": (
        "your code mixes the runs, which lie on the last axis. Look for an `if`, or a norm, sum or "
        "max without an axis, and use numpy.where and axis=0. Random numbers must come from "
        "setup.random, and state must stay in the instance"
    ),
    "unrepeatable": (
        "your code draws its own random numbers, or keeps state in a class or a global, since the "
        "run also changes each time it is played. Use setup.random (in a link model, u), and keep "
        "state in the instance"
    ),
}


def result_notices(metrics: Metrics, scenario: Scenario, runs: int) -> Iterator[Notice]:
    if found := metrics["health"].get("differs_alone"):
        yield Notice("differs-alone", _differs_alone(**found))
    yield from _breakdowns(metrics, runs)
    yield from omission_notices(metrics, scenario)
    if overconfident := metrics["anees"] > metrics.get("anees_threshold", math.inf):
        yield Notice(
            "overconfident",
            f"the estimates are overconfident: ANEES is {metrics['anees']:.3g}, so the squared "
            "errors are that many times what the covariances claim",
        )
    if misfit := metrics["health"]["misfit_runs"] >= _MISFITS * runs:
        yield Notice("misfit", _misfit(metrics, scenario, runs))
    yield from _lost_target(metrics, scenario, amiss=overconfident or misfit)
    yield from _left_out(metrics, scenario)
    if _saw_nothing(metrics, scenario):
        yield Notice(
            "no-reading-used",
            "no reading was used in the scored steps, so the error is that of prediction "
            "alone; check sensor.reach, field_of_view and detection, and the nodes' headings",
        )
    if metrics.get("inexact") and not scenario.runs_user_program:
        yield Notice(
            "fusion-replaced",
            "a node's covariance was not the one that oose had worked out, as after a missed "
            "reading or a restart, so from then on the center used ci",
        )
    if missed := metrics.get("late_reports"):
        yield Notice(
            "missed-deadline",
            f"nodes missed the end of a step {counted(missed, 'time')}, and those estimates "
            "are left out; a lower speed gives them more time",
        )


def _saw_nothing(metrics: Metrics, scenario: Scenario) -> bool:
    """Whether no reading was used, as a missing `anis` shows for the filters that report it."""
    table = scenario.settings.filter
    scores = not (scenario.gains or is_plugin(table.algorithm) or is_plugin(table.local or ""))
    limited = any(sight.limited for sight in scenario.sight.values())
    return limited and scores and "anis" not in metrics and not metrics["diverged_runs"]


def _differs_alone(run: int, step: int, cause: str) -> str:
    if cause == "fails_alone":
        return (
            f"the figures cannot be trusted: run {run} fails when it is played alone, but not in "
            "its batch. Your code may squeeze the runs' axis away, branch on other runs, or keep "
            f"state in a class or a global; try `consensim run --run {run}`"
        )
    return (
        f"the figures cannot be trusted: run {run}, played alone, differs from the same run in "
        f"its batch by step {step}. Likely cause: {_CAUSES[cause]}"
    )


def _among(count: int, runs: int) -> str:
    return f" in {count:,} of {runs:,} runs" if runs > 1 else ""


def _breakdowns(metrics: Metrics, runs: int) -> Iterator[Notice]:
    if step := metrics["health"].get("noise_lost_at"):
        yield Notice(
            "noise-rounded-away",
            f"at step {step} the true state outgrows float64: it is so large that its noise, or a "
            "sensor's, starts to be rounded away, so later errors say nothing about the filter. "
            "Stop before that step, make the target's model stable, or move the origin closer",
        )
    if count := metrics["diverged_runs"]:
        yield Notice(
            "diverged",
            f"the filter diverged{_among(count, runs)}: the estimates stopped being finite, "
            "and the figures cover only the steps before",
        )
    if count := metrics["health"]["blown_up_runs"]:
        advice = "; the means include those runs, so read rmse_run_median" * (count < runs / 2)
        yield Notice(
            "blown-up",
            f"the errors blew up{_among(count, runs)}, to over {BLOWN_UP:,} times the size of "
            f"the scene{advice}",
        )
    if count := metrics["health"]["indefinite_runs"]:
        yield Notice(
            "indefinite-covariance",
            f"a covariance was not positive semi-definite{_among(count, runs)}, so it "
            "describes no error, and anees cannot be trusted",
        )


def _misfit(metrics: Metrics, scenario: Scenario, runs: int) -> str:
    health = metrics["health"]
    causes = (
        "the readings' units, the axes or the bearing convention, an R or q that is too small, "
        "a biased sensor, and the nodes' positions"
    )
    if any(scenario.links.sensing[id].hold for id in scenario.sensors):
        causes = f"links.sensing.hold, which passes an old value off as new; then {causes}"
    if differences := _stated_differences(scenario):
        causes = f"{', '.join(differences)}, by which the world and the model differ; then {causes}"
    if _linearises_once(scenario) and not metrics.get("recoveries"):
        causes += "; after an outage or a wide P0, try filter.iterations = 15"
    return (
        f"the readings do not fit the model{_among(health['misfit_runs'], runs)}: anis is "
        f"{metrics['anis']:.3g} where 1 fits, and {health['worst_anis']:.3g} at the worst node, "
        f"{quoted(health['worst_node'])}. Check {causes}"
    )


def _stated_differences(scenario: Scenario) -> list[str]:
    keys = {
        "filter.target": scenario.settings.filter.target,
        "filter.sensor": scenario.settings.filter.sensor,
        "sensor.outliers": scenario.mismatch.outliers,
        "target.manoeuvres": scenario.mismatch.motion,
    }
    return [key for key, value in keys.items() if value]


def _linearises_once(scenario: Scenario) -> bool:
    nonlinear = any(sensor.h.matrix is None for sensor in scenario.sensors.values())
    iterates = "iterations" in scenario.filter_keys
    return nonlinear and iterates and scenario.settings.filter.iterations == 1


def _lost_target(metrics: Metrics, scenario: Scenario, *, amiss: bool) -> Iterator[Notice]:
    """A recording can come through an outage well, so it is warned only if something is `amiss`."""
    outage = any(fault.table.kind == "sensor-outage" for fault in scenario.faults)
    if metrics.get("recoveries") and (amiss or outage) and _linearises_once(scenario):
        yield Notice(
            "lost-target",
            "the filter lost the target, as in an outage or under a wide P0, and one "
            "linearisation can then leave it far off and sure of itself; set filter.iterations "
            "= 15",
        )


def _why_gated(scenario: Scenario, share: float) -> str:
    """A wider gate helps only if this one stops many readings that fit the model."""
    width = scenario.settings.filter.gate or math.inf
    good = math.erfc(width / math.sqrt(2))
    outliers = max((table.rate for table in scenario.mismatch.outliers.values()), default=0.0)
    if outliers > max(good, share / 2):
        return (
            f"sensor.outliers makes up to {outliers:.0%} of the readings outliers, which the gate "
            "is there to stop, so keep it"
        )
    if good > _NARROW_GATE:
        return f"widen filter.gate, since {width:g} stops {good:.0%} even of the readings that fit"
    return (
        "filter.gate passes nearly all readings that fit, so these are outliers or biased, or else "
        "R or q is too small, or the units are wrong"
    )


def _left_out(metrics: Metrics, scenario: Scenario) -> Iterator[Notice]:
    health = metrics["health"]
    if (share := health.get("left_out_share", 0)) > 0.5:
        reasons = sorted((n for n in LEFT_OUT if metrics.get(n)), key=lambda n: -metrics[n])
        counts = ", ".join(f"{name} is {metrics[name]:,.0f}" for name in reasons)
        remedy = _REMEDIES.get(reasons[0]) or _why_gated(scenario, share)
        yield Notice(
            "readings-left-out",
            f"most readings were too late or unused: {share:.0%} of those that came ({counts}); "
            f"{remedy}",
        )
    elif nodes := health.get("starved_nodes"):
        yield Notice(
            "readings-left-out",
            f"most readings of node{'s' * (len(nodes) > 1)} {listed(nodes)} were too late or "
            f"unused (too_late is {metrics['too_late']:,.0f}); {_REMEDIES['too_late']}",
        )
    if recording := scenario.recording:
        # Rows after the last step are left out on purpose, by `steps`.
        unused = dict(recording.unused)
        rows = recording.rows - unused.pop("after the last step", 0)
        if sum(unused.values()) > rows / 2:
            why = "; ".join(f"{count:,}: {reason}" for reason, count in unused.items())
            yield Notice(
                "rows-unused", f"most of the replay's {counted(rows, 'row')} are unused ({why})"
            )
