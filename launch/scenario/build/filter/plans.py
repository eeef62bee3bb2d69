"""From `[filter]` to what each node, and the center, runs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from consensim.common.errors import InputError
from fusion_center.base import CenterSetup, Fusion
from fusion_center.registry import FUSIONS
from launch.scenario.build.filter.assumptions import Assumptions
from launch.scenario.build.filter.robust import design_gains
from launch.scenario.build.layout import Layout
from launch.scenario.schema import FilterTable
from launch.scenario.source import Source
from launch.scenario.validation import chosen, loading
from network.user_code.plugins import is_plugin
from node.consensus.base import ProtocolSettings
from node.consensus.flood import Flood
from node.consensus.weighted import weights_at
from node.exchange import CENTER, Place
from node.filters.steady_state import Gains
from node.plan import NodePlan
from node.programs.algorithm import Algorithm, Deployment, user_algorithm
from node.programs.base import Setup
from node.programs.registry import ALGORITHMS, LOCAL_FILTERS
from node.programs.triggered import Triggered
from node.programs.uplinking import Uplinking


def choose_algorithms(table: FilterTable, source: Source) -> tuple[Algorithm, Algorithm]:
    """The algorithm, and the one that runs on the nodes: itself, unless it has a center."""

    def named(key: str, name: str, known: Mapping[str, Algorithm]) -> Algorithm:
        if not is_plugin(name):
            return chosen(key, name, known)
        with loading(key):
            return user_algorithm(source.plugin(name), peers=key == "filter.algorithm")

    local = algorithm = named("filter.algorithm", table.algorithm, ALGORITHMS | FUSIONS)
    if isinstance(algorithm, Fusion):
        local = named("filter.local", table.local or algorithm.local, LOCAL_FILTERS)
    if table.params is not None and "params" not in local.keys:
        raise InputError("filter.params is for an algorithm of your own; remove it")
    fuses_estimates = isinstance(algorithm, Fusion) and algorithm.sends_estimates
    if fuses_estimates and not local.estimates:
        raise InputError(
            f"filter.local is none, but {table.algorithm} fuses the nodes' estimates; name a local "
            'filter, or use a center that gets readings, such as "centralized"'
        )
    filtering = local if fuses_estimates else algorithm
    if table.iterations > 1 and "iterations" not in filtering.keys:
        raise InputError(
            "filter.iterations is for dgif, cm, the centers that get readings and the local "
            "filters other than robust; use one of those, or remove it"
        )
    if table.trigger and "trigger" not in algorithm.keys:
        raise InputError('filter.trigger is for the algorithm "peer-ci"; use that, or remove it')
    any_lag = algorithm.has_fixed_gains and (local.has_fixed_gains or not local.estimates)
    positive_lag = fuses_estimates and not local.has_fixed_gains
    if table.lag and not (any_lag or (positive_lag and table.lag > 0)):
        raise InputError(
            f"filter.lag is {table.lag}, which {table.algorithm} does not offer; robust and "
            "robust-centralized predict and smooth, and oose and ci can estimate an earlier step"
        )
    return algorithm, local


@dataclass(frozen=True)
class Planner:
    """Makes the plan of each node, and of the center."""

    assumptions: Assumptions
    layout: Layout
    gains: dict[str, Gains] = field(default_factory=dict)
    """The steady-state designs that it has made, by node."""

    def plans(self, algorithm: Algorithm, local: Algorithm) -> dict[str, NodePlan]:
        table, links = self.assumptions.table, self.assumptions.links
        if not isinstance(algorithm, Fusion):
            setups = self.assumptions.setups(algorithm, table.algorithm)
            self._check(algorithm, table.algorithm, setups)
            return {
                id: NodePlan(self._program(local, id), s, links.peer[id])
                for id, s in setups.items()
            }
        # The local filters matter only where the center fuses their estimates.
        unwarned = replace(self.assumptions, notices=[])
        assumptions = self.assumptions if algorithm.sends_estimates else unwarned
        setups = assumptions.setups(local, table.local or algorithm.local)
        lag = 0 if local.has_fixed_gains else table.lag
        plans = {}
        for id, setup in setups.items():
            program = self._program(local, id)
            if local.estimates:
                program = partial(Uplinking, program, algorithm.sends_estimates, lag)
            out = links.peer[id] | {CENTER: links.uplink[id]}
            plans[id] = NodePlan(program, setup, out, estimates=local.estimates)
        return plans | {CENTER: self._center(algorithm, setups)}

    def _program(self, algorithm: Algorithm, id: str) -> Callable[..., Any]:
        if trigger := self.assumptions.table.trigger:
            weights = partial(weights_at, self.assumptions.consensus.protocols[id])
            return partial(Triggered, trigger, weights)
        if not algorithm.has_fixed_gains:
            return algorithm.program
        self.gains[id] = design_gains(self.assumptions, id)
        return partial(algorithm.program, self.gains[id])

    def _center(self, algorithm: Fusion, setups: Mapping[str, Setup]) -> NodePlan:
        assumptions, table = self.assumptions, self.assumptions.table
        if not assumptions.sensors:
            raise InputError(f"sensor is none at every node, so {table.algorithm} has no input")
        if not algorithm.sends_estimates:
            setups = assumptions.setups(algorithm, table.algorithm)
        self._check(algorithm, table.local or algorithm.local, setups)
        network = CenterSetup(
            {id: setup.sensor for id, setup in setups.items() if setup.sensor},
            {id: setup.options for id, setup in setups.items()},
            assumptions.target.prior,
            table.max_age,
            table.fusion == "sequential",
            table.lag,
        )
        place = Place(CENTER, len(setups), len(setups), tuple(setups), (), {})
        silent = Flood(place, ProtocolSettings(0, 0.0, 0.0, 0))
        setup = replace(next(iter(setups.values())), place=place, sensor=None, protocol=silent)
        setup = replace(setup, options=replace(setup.options, staleness=None))
        return NodePlan(partial(self._program(algorithm, CENTER), network), setup, {})

    def _check(self, algorithm: Algorithm, local: str, setups: Mapping[str, Setup]) -> None:
        """Let the algorithm judge the scenario."""
        if not algorithm.check:
            return
        assumptions = self.assumptions
        target, sensors, links = assumptions.target, assumptions.sensors, assumptions.links
        faults, table = assumptions.faults, assumptions.table
        planned = [fault for fault in faults if not fault.table.unplanned]
        restarts = any(f.table.until and set(f.dead) - {CENTER} for f in planned)
        changed = any(kind == "sensing" for fault in planned for kind, *_ in fault.links)
        disturbed = self.layout.changing or any(fault.on_peers for fault in faults)
        deployment = Deployment(
            table.algorithm,
            local,
            setups,
            degrees=[len(sources) for sources in self.layout.busiest.predecessors.values()],
            reliable_peers=links.reliable and not disturbed,
            perfect_sensing=not changed and all(links.sensing[id].perfect for id in sensors),
            limited_sight=any(sight.limited for sight in assumptions.sight.values()),
            interrupted=restarts or any(f.table.kind == "sensor-outage" for f in planned),
            wants_effective_count=table.node_count == "effective"
            and assumptions.consensus.averages,
            plain_noise=not (target.multiplicative(sensors) or target.coupled(sensors)),
        )
        assumptions.notices.extend(algorithm.check(deployment))
