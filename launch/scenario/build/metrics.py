"""From `[metrics]` and `warmup` to what the errors are taken over."""

from dataclasses import dataclass

import numpy as np

from consensim.common.errors import InputError
from launch.recordings.clock import elapsed
from launch.scenario.build.graph import check_node
from launch.scenario.build.models import Target
from launch.scenario.build.replay import Recording
from launch.scenario.schema import Settings
from node.exchange import CENTER
from node.models.custom import indices
from topologies.graph import Topology


@dataclass(frozen=True)
class Scoring:
    """What the errors are taken over. Components are given by their index in the state."""

    nodes: tuple[str, ...]
    """The nodes whose errors count."""
    components: tuple[int, ...]
    """The components whose errors count."""
    known: tuple[int, ...]
    """The components that have a truth."""
    first_step: int
    """The first step after the warm-up."""
    network: tuple[str, ...]
    """Every node of the graph."""
    angles: tuple[int, ...]
    """The components that wrap around."""
    scales: tuple[float, ...]
    """Each component's standard deviation after one prediction. Rounding is judged against it."""


def build_scoring(
    settings: Settings,
    topology: Topology,
    target: Target,
    steps: int,
    recording: Recording | None,
    center: bool,
) -> Scoring:
    table, motion, names = settings.metrics, target.motion, target.motion.names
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
        first = max(1, int(np.ceil(settings.warmup / target.dt - 1e-9)))
    if first > steps:
        raise InputError(f"warmup is {settings.warmup:g}, longer than the run; shorten it")
    spread = target.prior.cov[:, :, 0] + target.first_Q
    scales = tuple(np.sqrt(spread.diagonal()).tolist())
    scored = tuple(dict.fromkeys(nodes))
    return Scoring(scored, components, known, first, tuple(topology.nodes), motion.angles, scales)
