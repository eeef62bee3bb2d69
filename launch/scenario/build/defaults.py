"""A target and sensors for a graph that comes without them, scaled to its extent."""

from typing import Any

import numpy as np

from launch.scenario.schema import SensorTable, Settings, TargetTable, given
from topologies.graph import Topology

STEPS = 100


def with_models(settings: Settings, topology: Topology, notes: list[str]) -> Settings:
    """Add a target and sensors if no target model is named. The user's own keys go on top."""
    if settings.target.model is not None:
        return settings
    duration = (settings.steps or STEPS) * (settings.dt or 1.0)
    target = _target(topology, duration)
    if "Q" in given(settings.target):
        del target["q"]
    changes: dict[str, Any] = {"target": TargetTable(**target | given(settings.target))}
    if (sensor := settings.sensor or SensorTable()) != "none":
        own = given(sensor)
        changes["sensor"] = SensorTable(**_sensor(topology, sensor.model) | own)
    notes.append("no target.model is given, so the target and sensors are scaled to the graph")
    return settings.model_copy(update=changes)


def with_iterations(settings: Settings, iterations: int, notes: list[str]) -> Settings:
    """Iterate the update, since a prior scaled to a large graph is too wide to linearise once."""
    table = settings.filter
    if iterations == 1 or "iterations" in table.model_fields_set:
        return settings
    notes.append(f"the scaled prior is wide, so filter.iterations is {iterations}")
    table = table.model_copy(update={"iterations": iterations})
    return settings.model_copy(update={"filter": table})


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")


def _extent(topology: Topology) -> tuple[list[float], float]:
    points = np.array([position[:2] for position in topology.positions.values()])
    low, high = points.min(axis=0), points.max(axis=0)
    return ((low + high) / 2).tolist(), float((high - low).max()) or 100.0


def _target(topology: Topology, duration: float) -> dict[str, Any]:
    """A target that crosses half the scene, and strays from a straight line by a tenth of it."""
    centre, size = _extent(topology)
    velocity = [_rounded(share * size / duration) for share in (0.5, 0.2)]
    start = [middle - speed * duration / 2 for middle, speed in zip(centre, velocity, strict=True)]
    return {
        "model": "constant-velocity",
        "q": _rounded(3 * (0.1 * size) ** 2 / duration**3),
        "x0": start + velocity,
        "P0": [_rounded((0.02 * size) ** 2)] * 2 + [_rounded((0.1 * size / duration) ** 2)] * 2,
    }


def _sensor(topology: Topology, model: str | None) -> dict[str, Any]:
    """Errors of 2% of the scene in distance, about 3° in bearing and 2 dB in signal strength."""
    distance, bearing = _rounded((0.02 * _extent(topology)[1]) ** 2), 0.0025
    noise = {
        "range-bearing": [distance, bearing],
        "range": distance,
        "tdoa": distance,
        "position": distance,
        "bearing": bearing,
        "rssi": 4.0,
    }
    model = model or "range-bearing"
    return {"model": model} | ({"R": noise[model]} if model in noise else {})
