"""From `[filter]` to what each node, and the center, runs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from fusion_center.base import Network
from fusion_center.registry import FUSIONS, Fusion
from launch.scenario import limits
from launch.scenario.build.consensus.neighbours import one_round_weights
from launch.scenario.build.faults import Fault
from launch.scenario.build.filter.assumptions import Assumptions
from launch.scenario.build.filter.robust import design_gains
from launch.scenario.schema import FilterTable
from launch.scenario.source import Source
from launch.scenario.validation import chosen, loading
from network.user_code.plugins import is_plugin
from node.consensus.base import Protocol, Settings
from node.consensus.flood import Flood
from node.exchange import CENTER, Place
from node.filters.steady_state import Gains
from node.models.base import Tick
from node.plan import NodePlan
from node.programs.base import Setup
from node.programs.registry import ALGORITHMS, Algorithm, UserProgram
from node.programs.triggered import Triggered
from node.programs.uplinking import Uplinking
from topologies.errors import InputError


def choose_algorithms(table: FilterTable, source: Source) -> tuple[Algorithm, Algorithm]:
    """The algorithm, and the one that runs on the nodes: itself, unless it has a center."""

    def named(key: str, name: str, known: Mapping[str, Algorithm]) -> Algorithm:
        if not is_plugin(name):
            return chosen(key, name, known)
        with loading(key):
            program = UserProgram(source.plugin(name))
        return Algorithm(program, peers=key == "filter.algorithm", depth=None, iterates=False)

    local = algorithm = named("filter.algorithm", table.algorithm, ALGORITHMS | FUSIONS)
    if isinstance(algorithm, Fusion):
        alone = {name: known for name, known in ALGORITHMS.items() if not known.peers}
        local = named("filter.local", table.local or algorithm.local, alone)
    if table.params is not None and not isinstance(local.program, UserProgram):
        raise InputError("filter.params is for an algorithm of your own; remove it")
    filtering = local if isinstance(algorithm, Fusion) and algorithm.sends_estimates else algorithm
    if table.iterations > 1 and not filtering.iterates:
        raise InputError(
            "filter.iterations is for dgif, cm, the centers that get readings and the local "
            "filters other than robust; use one of those, or remove it"
        )
    if table.trigger and table.algorithm != "peer-ci":
        raise InputError('filter.trigger is for the algorithm "peer-ci"; use that, or remove it')
    behind = isinstance(algorithm, Fusion) and algorithm.sends_estimates and not local.steady
    if table.lag and not (behind and table.lag > 0) and not (algorithm.steady and local.steady):
        raise InputError(
            f"filter.lag is {table.lag}, which {table.algorithm} does not offer; robust and "
            "robust-centralized predict and smooth, and oose and ci can estimate an earlier step"
        )
    return algorithm, local


@dataclass(frozen=True)
class Planner:
    """`gains` collects each steady-state design that it makes."""

    assumptions: Assumptions
    protocols: Mapping[str, Protocol]
    faults: Sequence[Fault]
    gains: dict[str, Gains] = field(default_factory=dict)

    def plans(self, algorithm: Algorithm, local: Algorithm) -> dict[str, NodePlan]:
        table, links = self.assumptions.table, self.assumptions.links
        if not isinstance(algorithm, Fusion):
            setups = self.assumptions.setups(algorithm, table.algorithm, self.protocols)
            return {
                id: NodePlan(self._program(local, id), s, links.peer[id])
                for id, s in setups.items()
            }
        # The local filters matter only where the center fuses their estimates.
        unwarned = replace(self.assumptions, notices=[])
        assumptions = self.assumptions if algorithm.sends_estimates else unwarned
        setups = assumptions.setups(local, table.local or algorithm.local, self.protocols)
        lag = 0 if local.steady else table.lag
        plans = {
            id: NodePlan(
                partial(Uplinking, self._program(local, id), algorithm.sends_estimates, lag),
                setup,
                links.peer[id] | {CENTER: links.uplink[id]},
            )
            for id, setup in setups.items()
        }
        return plans | {CENTER: self._center(algorithm, setups)}

    def _program(self, algorithm: Algorithm, id: str) -> Callable[..., Any]:
        if trigger := self.assumptions.table.trigger:
            return partial(Triggered, trigger, one_round_weights(self.protocols[id]))
        if not algorithm.steady:
            return algorithm.program
        self.gains[id] = design_gains(self.assumptions, id)
        return partial(algorithm.program, self.gains[id])

    def _center(self, algorithm: Fusion, setups: Mapping[str, Setup]) -> NodePlan:
        assumptions, table = self.assumptions, self.assumptions.table
        if not assumptions.sensors:
            raise InputError(f"sensor is none at every node, so {table.algorithm} has no input")
        if not algorithm.sends_estimates:
            setups = assumptions.setups(algorithm, table.algorithm, self.protocols)
        if table.algorithm == "oose":
            self._check_known_gains(setups)
        network = Network(
            {id: setup.sensor for id, setup in setups.items() if setup.sensor},
            {id: setup.options for id, setup in setups.items()},
            assumptions.target.prior,
            table.max_age,
            table.fusion == "sequential",
            table.lag,
        )
        place = Place(CENTER, len(setups), len(setups), tuple(setups), (), {})
        silent = Flood(place, Settings(0, 0.0, 0.0, 0))
        setup = replace(next(iter(setups.values())), place=place, sensor=None, protocol=silent)
        setup = replace(setup, options=replace(setup.options, staleness=None))
        return NodePlan(partial(self._program(algorithm, CENTER), network), setup, {})

    def _check_known_gains(self, setups: Mapping[str, Setup]) -> None:
        """The center can follow only Kalman filters that miss nothing."""
        assumptions = self.assumptions
        target, sensors, table = assumptions.target, assumptions.sensors, assumptions.table
        planned = [fault for fault in self.faults if not fault.table.unplanned]
        restarts = any(f.table.until and set(f.dead) - {CENTER} for f in planned)
        outages = any(f.table.kind == "sensor-outage" for f in planned)
        changed = any(kind == "sensing" for fault in planned for kind, *_ in fault.links)
        size = len(sensors) * len(target.motion.names)
        reasons = {
            "a linear target": target.motion.at(Tick(1, 1.0, 1.0)).matrix is None,
            "linear sensors": any(sensor.h.matrix is None for sensor in sensors.values()),
            "additive, independent noise": target.multiplicative(sensors)
            or target.coupled(sensors),
            "sensing links without faults": changed
            or not all(self.assumptions.links.sensing[id].perfect for id in sensors),
            "sensors without a reach, field_of_view or detection": any(
                sight.limited for sight in assumptions.sight.values()
            ),
            "nodes that neither restart nor miss a reading": restarts or outages,
            "plain Kalman filters on the nodes": table.local not in (None, "ukf", "multistep")
            or table.gate
            or any(setup.options.staleness for setup in setups.values()),
            f"at most {limits.MAX_JOINT} state components in all nodes together": (
                size > limits.MAX_JOINT
            ),
        }
        if unmet := next((need for need, broken in reasons.items() if broken), None):
            raise InputError(f'filter.algorithm "oose" needs {unmet}; use "ci", which does not')
