"""From `[filter]` to what each node runs."""

from collections.abc import Mapping
from dataclasses import dataclass

from launch.scenario import limits
from launch.scenario.consensus import Consensus
from launch.scenario.laws import build_law
from launch.scenario.links import Links
from launch.scenario.models import Target
from launch.scenario.schema import FilterTable
from launch.scenario.source import Source
from launch.scenario.validation import chosen, loading, within
from network.laws import Law
from network.plugins import Plugin, is_plugin
from node.filters.staleness import Staleness
from node.gaussian.rule import Rule
from node.gaussian.rules import RULES
from node.models.base import Sensor
from node.models.matrices import smallest_eigenvalue
from node.programs.base import Options, Setup
from node.programs.registry import ALGORITHMS, Algorithm, UserProgram
from node.runner import NodePlan
from topologies.errors import InputError
from topologies.graph import Topology
from topologies.wording import counted

_WINDOW = 10  # steps; the default's upper limit, since a filter's cost grows with it


def choose_algorithm(table: FilterTable, source: Source) -> Algorithm:
    if is_plugin(table.algorithm):
        with loading("filter.algorithm"):
            return Algorithm(UserProgram(Plugin.read(table.algorithm, source.folder)), peers=True)
    if table.params is not None:
        raise InputError("filter.params is for an algorithm of your own; remove it")
    return chosen("filter.algorithm", table.algorithm, ALGORITHMS)


@dataclass(frozen=True)
class Planner:
    """Appends to `warnings` wherever the filters will assume less than the world does."""

    table: FilterTable
    algorithm: Algorithm
    topology: Topology
    target: Target
    sensors: Mapping[str, Sensor]
    links: Links
    consensus: Consensus
    warnings: list[str]

    def plans(self) -> dict[str, NodePlan]:
        table, motion, sensors = self.table, self.target.motion, self.sensors
        if not self._multiplicative():
            motion, sensors = motion.additive(), {k: s.additive() for k, s in sensors.items()}
        if self.algorithm.inverts_noise:
            self._check_noise()
        staleness, window = self._staleness(), self._window()
        depth = max([window, *(belief.depth for belief in staleness.values())])
        rule = self._rule(bool(staleness), depth)
        share_prior = table.share_prior and not self.consensus.exact
        plans = {}
        for id, protocol in self.consensus.protocols.items():
            setup = Setup(
                protocol.place,
                motion,
                sensors.get(id),
                rule,
                self.target.prior,
                protocol,
                table.params or {},
                Options(staleness.get(id), window, depth, share_prior),
            )
            plans[id] = NodePlan(self.algorithm.program, setup, self.links.peer[id])
        return plans

    def _multiplicative(self) -> bool:
        if self.table.multiplicative is not None:
            return self.table.multiplicative
        gains = [self.target.motion.gain, *(s.noise.gain for s in self.sensors.values())]
        if not self.algorithm.multiplicative and any(gain.variance for gain in gains):
            self.warnings.append(
                f"{self.table.algorithm} ignores the multiplicative noise; "
                "filter.multiplicative = true makes it allow for it"
            )
        return self.algorithm.multiplicative

    def _check_noise(self) -> None:
        for id, sensor in self.sensors.items():
            if smallest_eigenvalue(sensor.noise.cov) <= 1e-12:
                raise InputError(
                    f'sensor.R of node "{id}" is singular, and {self.table.algorithm} needs its '
                    'inverse; give every component some noise, or use "ukf"'
                )

    def _staleness(self) -> dict[str, Staleness]:
        """What each node assumes: the link's true law, unless `filter.stale` states another."""
        with within("filter"):
            stated = build_law("stale", self.table.stale)
        most, beliefs, deepest = self.algorithm.depth, {}, 0
        for id in self.sensors:
            told = self.algorithm.told
            law = self.links.sensing[id].stale if told or self.table.stale is None else stated
            if isinstance(law, Law):
                if self.links.sensing[id].delay:
                    raise InputError(
                        "filter.stale models unstamped readings, but those of a sensing link with "
                        "delay carry time stamps; remove one of the two"
                    )
                wanted = law.largest if self.table.depth is None else self.table.depth
                deepest = max(deepest, wanted)
                if depth := wanted if most is None else min(wanted, most):
                    beliefs[id] = Staleness(law.memoryless() if told else law, depth)
        if most is not None and deepest > most and not is_plugin(self.table.algorithm):
            self.warnings.append(
                f"readings are up to {counted(deepest, 'step')} stale, but {self.table.algorithm} "
                f"allows for {most or 'no delay'}; multistep and dgif allow for any"
            )
        return beliefs

    def _window(self) -> int:
        delays = [self.links.sensing[id].delay for id in self.sensors]
        longest = max((delay.largest for delay in delays if delay), default=0)
        window = min(longest, _WINDOW if self.table.window is None else self.table.window)
        if longest > window and self.table.window is None:
            self.warnings.append(
                f"readings can be {longest} steps late, and those later than {window} are left "
                "out and counted as too_late; filter.window sets this limit"
            )
        return window

    def _rule(self, stale: bool, depth: int) -> Rule:
        table, n = self.table, len(self.target.motion.names)
        rule = chosen("filter.rule", table.rule, RULES)(table.kappa, table.order)
        widest = max((len(sensor.names) for sensor in self.sensors.values()), default=0)
        # GAMDF integrates over the sensor's noises too.
        variables = n + 1 + widest if stale and self.algorithm.depth == 1 else n
        if rule.evaluations(variables) > limits.MAX_POINTS:
            raise InputError(
                f"filter.rule {table.rule} needs more than the limit of {limits.MAX_POINTS:,} "
                f'points in {variables} dimensions; lower filter.order, or use "cubature"'
            )
        if self.algorithm.peers and n * (depth + 1) > limits.MAX_JOINT:
            raise InputError(
                f"filter would keep {depth + 1} states of {n} components, more than the limit of "
                f"{limits.MAX_JOINT} in all; lower filter.depth or filter.window"
            )
        return rule
