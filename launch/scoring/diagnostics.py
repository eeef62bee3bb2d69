"""The signs that a result is not to be trusted, from which its warnings are worded."""

from collections import Counter
from typing import Any

import numpy as np

from consensim.common.arrays import Mask
from launch.scenario.scenario import Scenario
from launch.scoring.sums import Sums
from network.user_code.plugins import is_plugin
from node.exchange import CENTER

BLOWN_UP = 1000  # times the size of the scene
_LARGEST_SCENE = 1e9  # times the spread of the prior and the process noise
LEFT_OUT = ("too_late", "unused", "gated")


def health(sums: Sums, scenario: Scenario) -> dict[str, Any]:
    runs, nodes = sums.runs, sums.steps
    found: dict[str, Any] = {
        "blown_up_runs": int(_blown_up(sums, scenario).sum()),
        "indefinite_runs": int(runs["indefinite"].sum()),
        "misfit_runs": int((runs["excess"] > _leeway(scenario)).sum()),
    }
    if (lost := runs.get("noise_lost_at", np.zeros(1))).any():
        found["noise_lost_at"] = int(lost[lost > 0].min())
    if found["misfit_runs"]:
        worst = int(nodes["node_blame"].argmax())
        found["worst_node"] = scenario.scoring.network[worst]
        found["worst_anis"] = float(nodes["node_nis"][worst] / nodes["node_components"][worst])
    return found | _left_out(sums, scenario)


def _leeway(scenario: Scenario) -> float:
    """The multiple of the chi-squared quantile that still fits.

    A linearised filter or a measured R is never exact. Stale readings and multiplicative noise
    give innovations heavier tails than a Gaussian's besides.
    """
    if scenario.target.multiplicative(scenario.sensors):
        return 8.0
    return 3.0 if any(link.stale for link in scenario.links.sensing.values()) else 1.5


def _blown_up(sums: Sums, scenario: Scenario) -> Mask:
    """The runs whose error is far beyond the size of the prior, the noise and the track."""
    runs, components = sums.runs, list(scenario.scoring.components)
    spread = np.sqrt(scenario.steps * (np.array(scenario.scoring.scales)[components] ** 2).sum())
    if not spread:  # Nothing is uncertain, so nothing gives a size.
        spread = np.inf
    offset = np.linalg.norm(runs["origin"] - scenario.target.prior.mean[components], axis=0)
    travel = np.fmin(np.sqrt(runs["travel"]), _LARGEST_SCENE * spread)
    scene = spread + np.nan_to_num(offset) + travel
    found: Mask = (np.sqrt(runs["worst"]) > BLOWN_UP * scene) & (runs["diverged"] == 0)
    return found


def _left_out(sums: Sums, scenario: Scenario) -> dict[str, Any]:
    """The share of the readings that came but were not used, and the nodes that lost most so."""
    sensors, runs = scenario.sensors, len(sums.runs["diverged"])
    amounts = {name: np.mean(sums.runs.get(f"count:{name}", 0.0)) for name in LEFT_OUT}
    if not any(amounts.values()):
        return {}
    amounts["gated"] /= np.mean([len(sensor.names) for sensor in sensors.values()])
    lost, taken = sum(amounts.values()), _readings_taken(scenario, int(sums.runs["steps"].max()))
    components = dict(zip(scenario.scoring.network, sums.steps["node_used"] / runs, strict=True))
    used = {id: components[id] / len(sensor.names) for id, sensor in sensors.items()}
    # Where a center drops what the nodes' own filters used, a reading is in both counts.
    came = float(taken.total())
    if any(used.values()) or not is_plugin(scenario.settings.filter.algorithm):
        came = min(came, lost + sum(used.values()))
    starved = [id for id in sensors if used[id] < taken[id] / 2 and _may_be_late(id, scenario)]
    if not any(used.values()) or amounts["too_late"] < sum(taken[id] for id in starved) / 4:
        starved = []
    return {"left_out_share": float(min(1.0, lost / max(came, 1))), "starved_nodes": starved}


def _readings_taken(scenario: Scenario, steps: int) -> Counter[str]:
    recording = scenario.recording
    if not recording or recording.simulated:
        return Counter(dict.fromkeys(scenario.sensors, steps))
    nodes = recording.readings.nodes
    return +Counter({id: int((rows.steps <= steps).sum()) for id, rows in nodes.items()})


def _may_be_late(id: str, scenario: Scenario) -> bool:
    own = ("sensing", id, id), ("uplink", id, CENTER)
    links = scenario.links.sensing[id], scenario.links.uplink.get(id)
    return any(spec and spec.lateness for spec in links) or any(
        link in fault.links for fault in scenario.faults for link in own
    )
