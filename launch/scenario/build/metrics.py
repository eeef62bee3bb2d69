"""From `[metrics]` and `warmup` to what the errors are taken over."""

from dataclasses import dataclass

import numpy as np

from consensim.common.errors import InputError
from launch.recordings.clock import elapsed
from launch.scenario.build.graph import check_node
from launch.scenario.build.replay import Recording
from launch.scenario.schema import Settings
from node.exchange import CENTER
from node.models.base import Motion, Tick
from node.models.custom import indices
from node.models.matrices import covariance
from topologies.graph import Topology


@dataclass(frozen=True)
class Scoring:
    """`known` are the state components that have a truth, and `components` those in the error.

    `network` is every node. `scales` are the standard deviations of the prior and one step's
    process noise together, beside which rounding is judged.
    """

    nodes: tuple[str, ...]
    components: tuple[int, ...]
    known: tuple[int, ...]
    first_step: int
    network: tuple[str, ...]
    angles: tuple[int, ...]
    scales: tuple[float, ...]


def build_scoring(
    settings: Settings,
    topology: Topology,
    motion: Motion,
    steps: int,
    recording: Recording | None,
    center: bool,
) -> Scoring:
    table, names = settings.metrics, motion.names
    nodes = table.nodes or ([CENTER] if center else topology.nodes)
    for node in nodes:
        check_node("metrics.nodes", node, topology, center)
    known = tuple(range(len(names)))
    if recording:
        truth = np.empty((1, 0)) if recording.truth is None else recording.truth
        known = tuple(np.flatnonzero(~np.isnan(truth).all(axis=0)).tolist())
    components = motion.scored
    if table.components:
        components = indices(table.components, names, "metrics.components")
    if known and (lacking := [names[i] for i in components if i not in known]):
        raise InputError(
            f"replay.truth has no {', '.join(lacking)}; add the columns, or list those that it "
            "has in metrics.components"
        )
    if recording:
        start = recording.ticks[0]
        ages = start.dt + elapsed(recording.ticks.times, start.time)
        first = 1 + int(np.searchsorted(ages, settings.warmup - 1e-9))
    else:
        first = max(1, int(np.ceil(settings.warmup / (settings.dt or 1.0) - 1e-9)))
    if first > steps:
        raise InputError(f"warmup is {settings.warmup:g}, longer than the run; shorten it")
    assert settings.target.P0 is not None
    dt = settings.dt or 1.0
    spread = covariance(settings.target.P0, "P0", len(names)) + motion.noise(Tick(1, dt, dt)).cov
    scales = tuple(np.sqrt(spread.diagonal()).tolist())
    scored = tuple(dict.fromkeys(nodes))
    return Scoring(scored, components, known, first, tuple(topology.nodes), motion.angles, scales)
