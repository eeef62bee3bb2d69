"""What an algorithm's filters assume about the world, and warnings where that is too little."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace

from consensim.common.errors import InputError, Notice
from consensim.common.wording import counted
from fusion_center.base import Fusion
from launch.scenario import limits
from launch.scenario.build.consensus.protocols import Consensus
from launch.scenario.build.faults import Fault
from launch.scenario.build.filter.lateness import Routes
from launch.scenario.build.filter.recovery import recovering
from launch.scenario.build.link_models import build_law
from launch.scenario.build.links import Links
from launch.scenario.build.models import Target
from launch.scenario.build.sight import Sight
from launch.scenario.schema import FilterTable
from network.laws import Law
from node.consensus.base import Protocol
from node.filters.staleness import RepeatAwareStaleness, Staleness
from node.gaussian.rule import Rule
from node.gaussian.rules import RULES
from node.models.base import Sensor
from node.models.matrices import is_singular
from node.programs.algorithm import MAX_JOINT, Algorithm
from node.programs.base import Options, Setup


def learns_delay(table: FilterTable, algorithm: Algorithm) -> bool:
    """`filter.learn_delay`, or its default."""
    by_default = algorithm.recognises_repeats and table.stale is not None
    return by_default if table.learn_delay is None else table.learn_delay


def _expecting_silence(protocol: Protocol) -> Protocol:
    """In a later iteration, a neighbour that has settled sends nothing."""
    protocol = copy(protocol)
    protocol.degrade()
    return protocol


@dataclass(frozen=True)
class Assumptions:
    """Makes each node's `Setup` for an algorithm."""

    table: FilterTable
    target: Target
    """The target as the filters believe it to be."""
    sensors: Mapping[str, Sensor]
    """The sensors as the filters believe them to be."""
    links: Links
    consensus: Consensus
    routes: Routes
    faults: tuple[Fault, ...]
    notices: list[Notice]
    """The list to which `warn` adds."""
    sight: Mapping[str, Sight]

    def warn(self, code: str, text: str) -> None:
        self.notices.append(Notice(code, text))

    def setups(self, algorithm: Algorithm, name: str) -> dict[str, Setup]:
        protocols = self.consensus.protocols
        table, motion, sensors = self.table, self.target.motion, self.sensors
        if not self._multiplicative(algorithm, name):
            motion, sensors = motion.additive(), {k: s.additive() for k, s in sensors.items()}
        if algorithm.inverts_noise:
            self._check_noise(name)
        if self.target.coupled(sensors) and not algorithm.has_fixed_gains:
            self.warn(
                "coupled-noise-ignored",
                f"{name} ignores the noise in the model's coefficients and that which sensors "
                "share with the target; robust and robust-centralized allow for both",
            )
        staleness = self._staleness(algorithm, name)
        linear = all(sensor.h.matrix is not None for sensor in sensors.values())
        worth_sharing = table.share_prior and not self.consensus.exact
        options = Options(
            stale_depth=max((model.depth for model in staleness.values()), default=0),
            share_prior=worth_sharing if algorithm.share_prior is None else algorithm.share_prior,
            exact=self.consensus.exact,
            gate=table.gate,
            hypotheses=table.hypotheses,
            points=table.points,
            effective=self.consensus.effective,
            iterations=1 if linear else table.iterations,
            trigger=table.trigger,
        )
        options = self._with_window(options, algorithm, name)
        rule = self._rule(algorithm, bool(staleness), options.depth)
        self._check_learning(algorithm, name)
        if algorithm.has_fixed_gains:
            self._check_fixed_gains(name)
        else:
            self._check_holding(name)
        if options.iterations > 1 and algorithm.inverts_noise and not options.exact:
            protocols = {id: _expecting_silence(p) for id, p in protocols.items()}
        return {
            id: Setup(
                protocol.place,
                motion,
                sensors.get(id),
                rule,
                self.target.prior,
                protocol,
                table.params or {},
                replace(options, staleness=staleness.get(id)),
            )
            for id, protocol in protocols.items()
        }

    def stale_law(self, id: str, *, true_law: bool = False) -> Law | None:
        """The law of staleness that a filter assumes: `filter.stale`, or else the link's own."""
        if self.table.stale is None or true_law:
            true = self.links.sensing[id].stale
            return (true.memoryless() if true_law else true) if isinstance(true, Law) else None
        stated = build_law("stale", self.table.stale)
        if stated and self.links.sensing[id].lateness:
            raise InputError(
                "filter.stale models unstamped readings, but those of a sensing link with "
                "delay carry time stamps; remove one of the two"
            )
        return stated

    def _multiplicative(self, algorithm: Algorithm, name: str) -> bool:
        if self.table.multiplicative is not None:
            return self.table.multiplicative
        if not algorithm.multiplicative and self.target.multiplicative(self.sensors):
            self.warn(
                "multiplicative-noise-ignored",
                f"{name} ignores the multiplicative noise; "
                "filter.multiplicative = true makes it allow for it",
            )
        return algorithm.multiplicative

    def _check_noise(self, name: str) -> None:
        for id, sensor in self.sensors.items():
            if is_singular(sensor.noise.cov):
                raise InputError(
                    f'sensor.R of node "{id}" is singular, and {name} needs its '
                    'inverse; give every component some noise, or use "ukf"'
                )

    def _staleness(self, algorithm: Algorithm, name: str) -> dict[str, Staleness]:
        most, models, deepest = algorithm.depth, {}, 0
        for id in self.sensors:
            if law := self.stale_law(id, true_law=algorithm.knows_true_delay_law):
                wanted = law.largest if self.table.depth is None else self.table.depth
                deepest = max(deepest, wanted)
                if depth := wanted if most is None else min(wanted, most):
                    models[id] = self._staleness_model(algorithm, law, depth)
        if most is not None and deepest > most:
            self.warn(
                "stale-beyond-depth",
                f"readings are up to {counted(deepest, 'step')} stale, but {name} allows for "
                f"{most or 'no delay'}; multistep, dgif and cgif allow for any",
            )
        return models

    def _staleness_model(self, algorithm: Algorithm, law: Law, depth: int) -> Staleness:
        if learns_delay(self.table, algorithm):
            return RepeatAwareStaleness(Law((law.at(1),)), depth, memory=self.table.memory)
        return (RepeatAwareStaleness if algorithm.recognises_repeats else Staleness)(law, depth)

    def _check_learning(self, algorithm: Algorithm, name: str) -> None:
        can_learn = algorithm.keys & {"learn_delay", "params"}
        if self.table.learn_delay and algorithm.depth != 0 and not can_learn:
            raise InputError(f'filter.learn_delay does not go with {name}; use "multistep"')

    def _with_window(self, options: Options, algorithm: Algorithm, name: str) -> Options:
        """The window for the links as they begin. It grows when a fault makes them slower."""
        asked, center = self.table.window, isinstance(algorithm, Fusion)
        limit = algorithm.window if asked is None else asked
        options = replace(options, window_limit=limit)
        options = options.allowing(self.routes.lateness(self.faults, 0, center=center))
        if algorithm.joint:
            states = MAX_JOINT // len(self.target.motion.names)
            limit = max(options.window, min(limit, states - 1 - options.stale_depth))
        longest = self.routes.lateness(self.faults, limits.MAX_STEPS, center=center).fresh
        if longest > limit != asked and not algorithm.has_fixed_gains:
            mend = "filter.window sets this limit" if algorithm.window else 'use "oosm" for them'
            self.warn(
                "late-beyond-window",
                f"readings can be {counted(longest, 'step')} late, and {name} leaves out those "
                f"later than {limit}, counted as too_late; {mend}",
            )
        return replace(options, window_limit=limit)

    def _check_holding(self, name: str) -> None:
        changed = {link[1] for f in self.faults for link in f.links if link[0] == "sensing"}
        for id in self.sensors:
            link = self.links.sensing[id]
            gaps = link.loss or link.corrupt or link.lateness or id in changed
            if link.hold and gaps:
                self.warn(
                    "held-values",
                    "with hold, a sensing link repeats an old value in place of a missing one. "
                    f"{name} takes that for a new reading, so it will be off and "
                    "overconfident; remove hold, or use robust or robust-centralized, which "
                    "allow for it",
                )
                return

    def _check_fixed_gains(self, name: str) -> None:
        if self.target.motion.angles:
            raise InputError(f"target.angles does not go with {name}, which is linear")
        if self.table.gate:
            raise InputError(f"filter.gate does not go with {name}, whose gains are fixed")
        if self.faults:
            self.warn(
                "fixed-gains-under-fault",
                f"{name} has fixed gains and reports its steady-state variance, which does not "
                "hold during a fault or just after one",
            )

    def _rule(self, algorithm: Algorithm, stale: bool, depth: int) -> Rule:
        table, n = self.table, len(self.target.motion.names)
        rule = RULES[table.rule](table.kappa, table.order)
        widest = max((len(sensor.names) for sensor in self.sensors.values()), default=0)
        # GAMDF integrates over the sensor's noises too.
        variables = n + 1 + widest if stale and algorithm.depth == 1 else n
        if rule.evaluations(variables) > limits.MAX_POINTS:
            raise InputError(
                f"filter.rule {table.rule} needs more than the limit of {limits.MAX_POINTS:,} "
                f'points in {variables} dimensions; lower filter.order, or use "cubature"'
            )
        if (algorithm.peers or algorithm.inverts_noise) and n * (depth + 1) > MAX_JOINT:
            raise InputError(
                f"filter would keep {depth + 1} states of {n} components, more than the limit of "
                f"{MAX_JOINT} in all; lower filter.depth or filter.window"
            )
        motion, sensors = self.target.motion, self.sensors.values()
        return recovering(rule, motion, sensors) if table.recovery else rule
