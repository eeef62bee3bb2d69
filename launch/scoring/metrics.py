"""The metrics of one run or many, from their sums."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from consensim.common.arrays import Array
from launch.scenario.build.faults import Fault
from launch.scenario.describe import fault_facts
from launch.scenario.scenario import Scenario
from launch.scoring.cramer_rao import bound_by_step
from launch.scoring.diagnostics import health
from launch.scoring.fault_effects import effects
from launch.scoring.independence import differences
from launch.scoring.omissions import dropped_by_cause, omissions
from launch.scoring.overconfidence import anees_threshold
from launch.scoring.sums import Sums


def _ratio(total: Array, count: Array) -> Array:
    """NaN where nothing was counted."""
    return np.asarray(total / np.where(count > 0, count, np.nan))


def _mean(values: Array) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else np.nan


def run_rmse(sums: Sums) -> Array:
    """Each run's RMSE; infinite for one that diverged."""
    rmse = np.sqrt(_ratio(sums.runs["squared"], sums.runs["samples"]))
    return np.where(sums.runs["diverged"] > 0, np.inf, rmse)


def step_series(sums: Sums) -> dict[str, Array]:
    """RMSE, ANEES and disagreement at each step, over runs and nodes."""
    steps = sums.steps
    return {
        "rmse": np.sqrt(_ratio(steps["squared"], steps["runs"])),
        "anees": _ratio(steps["nees"], steps["runs"]),
        "disagreement": np.sqrt(_ratio(steps["spread"], steps["spread_runs"])),
    }


def metrics(sums: Sums, scenario: Scenario, faults: Sequence[Fault]) -> dict[str, Any]:
    found = _errors(sums, scenario)
    unaided = _ratio(sums.runs["unaided"].sum(), sums.runs["unaided_steps"].sum())
    found["rmse_prediction_only"] = float(np.sqrt(unaided))
    if causes := dropped_by_cause(sums):
        found["dropped_by_cause"] = {name: _whole_if_it_is(n) for name, n in causes.items()}
    if sums.runs["samples"].any():
        found["anees_threshold"] = anees_threshold(sums, scenario)
    if "reference" in sums.others:
        reference = _errors(sums.others["reference"], scenario)
        found |= {f"reference_{name}": reference[name] for name in ("rmse", "rmse_time_mean")}
        found["reference_distance"] = overall_rmse(sums.others["distance"])
    if "limit" in sums.others:
        limit = reference_series(sums, scenario)["limit"][scenario.scoring.first_step - 1 :]
        found |= {"limit_rmse": _mean(limit**2) ** 0.5, "limit_rmse_time_mean": _mean(limit)}
    if designs := [scenario.gains[id] for id in scenario.scoring.nodes if id in scenario.gains]:
        variances = [gains.variances(scenario.scoring.components) for gains in designs]
        for name in variances[0]:
            found[f"variance_{name}"] = float(np.mean([each[name] for each in variances]))
        found["variance_measured"] = found["rmse"] ** 2
    if faults:
        each = zip(faults, effects(faults, sums, len(scenario.scoring.components)), strict=True)
        found["faults"] = [fault_facts(fault) | effect for fault, effect in each]
    signs = health(sums, scenario) | differences(sums, scenario) | omissions(sums, scenario, faults)
    return found | {"health": signs}


def reference_series(sums: Sums, scenario: Scenario) -> dict[str, Array]:
    """Each reference's RMSE at each step."""
    return {
        name: step_series(other)["rmse"]
        if "runs" in other.steps
        else bound_by_step(other, scenario)
        for name, other in sums.others.items()
    }


def overall_rmse(sums: Sums) -> float:
    return float(np.sqrt(_ratio(sums.runs["squared"].sum(), sums.runs["samples"].sum())))


def _errors(sums: Sums, scenario: Scenario) -> dict[str, Any]:
    runs, scoring, names = sums.runs, scenario.scoring, scenario.target.motion.names

    def overall(name: str, count: str = "samples") -> Array:
        return _ratio(runs[name].sum(axis=-1), runs[count].sum())

    by_run = run_rmse(sums)
    components = np.sqrt(overall("components")).tolist()
    counts = {k.removeprefix("count:"): v for k, v in runs.items() if k.startswith("count:")}
    anis = {"anis": float(overall("nis", "nis_components"))} if runs["nis_components"].any() else {}
    return {
        "rmse": overall_rmse(sums),
        "rmse_time_mean": _mean(step_series(sums)["rmse"][scoring.first_step - 1 :]),
        "rmse_run_mean": _mean(by_run[np.isfinite(by_run)]),
        "rmse_run_median": float(np.median(by_run)),
        "mae": float(overall("absolute")),
        "anees": float(overall("nees")),
        **anis,
        "availability": float(overall("present", "expected")),
        "disagreement": float(np.sqrt(overall("spread", "spread_steps"))),
        "rmse_components": {names[i]: v for i, v in zip(scoring.known, components, strict=True)},
        "diverged_runs": int(runs["diverged"].sum()),
    } | {name: _whole_if_it_is(float(values.mean())) for name, values in counts.items()}


def _whole_if_it_is(value: float) -> float:
    return int(value) if value.is_integer() else value
