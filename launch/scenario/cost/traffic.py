"""The messages that a scenario will send, worked out without running it."""

from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from consensim.common.arrays import Array
from fusion_center.base import Fusion
from launch.scenario.build.overlap import degraded_from
from launch.scenario.scenario import Scenario
from network.spec import possible_values
from node.consensus.base import Load, Protocol, Volume
from node.consensus.exact import Exact
from node.exchange import CENTER
from node.gaussian.belief import packed_size
from node.handover import handover_rounds
from node.programs.base import Options
from topologies.hops import hops_from

_SAMPLE = 32  # nodes from which flood's spread is followed


@dataclass(frozen=True)
class Traffic:
    """A scenario's messages, counted as if no node were dead or silent."""

    scenario: Scenario

    @cached_property
    def reliable(self) -> bool:
        """Whether neither the links nor any fault keeps a packet from a peer."""
        scenario = self.scenario
        return scenario.links.reliable and not any(fault.on_peers for fault in scenario.faults)

    @property
    def known(self) -> bool:
        """Whether the algorithm and the protocol say what they send. A user's own do not."""
        algorithm = self.scenario.algorithm
        return not (algorithm.peers and (not algorithm.payload or self.scenario.consensus.own))

    @property
    def upper_bound(self) -> bool:
        """Whether chance or faults may leave some of it unsent."""
        scenario, consensus = self.scenario, self.scenario.consensus
        links, floods = scenario.links, consensus.name and consensus.protocol.keeps_every_value
        silences = consensus.settings.threshold or scenario.settings.filter.trigger
        silences = silences or self.options(0).iterations > 1
        return bool(
            scenario.faults
            or scenario.layout.changing  # Every link that ever exists is counted.
            or not links.full_precision("peer", "sensing", "uplink")
            or any(sight.limited for sight in scenario.sight.values())
            or (links.uplink and (scenario.recording or self._sensed))
            or (scenario.algorithm.peers and (silences or (floods and not links.reliable)))
        )

    def options(self, step: int, node: str | None = None) -> Options:
        """A node's options, with the window as wide as faults have made it by this step."""
        scenario, node = self.scenario, node or self.scenario.topology.nodes[0]
        lateness = scenario.routes.lateness(scenario.faults, step, center=node == CENTER)
        return scenario.plans[node].setup.options.allowing(lateness)

    def exchanges(self, step: int) -> list[int]:
        """How many numbers the nodes average in each exchange of a step.

        An algorithm that does not say is taken to average one belief.
        """
        algorithm = self.scenario.algorithm
        sizes = replace(self.scenario.sizes, options=self.options(step))
        if algorithm.payload:
            return algorithm.payload(sizes)
        return [sizes.copies * packed_size(sizes.state)] if algorithm.peers else []

    def protocol(self, step: int) -> Protocol:
        """The protocol in this step. An exact one floods once an unplanned fault has struck."""
        protocol = next(iter(self.scenario.plans.values())).setup.protocol
        if step < self._degraded_from:
            return protocol
        protocol = copy(protocol)
        protocol.degrade()
        return protocol.substitute() if isinstance(protocol, Exact) else protocol

    def between_peers(self, step: int) -> Volume:
        return _total(self._exchange(step, numbers) for numbers in self.exchanges(step))

    def of_run(self) -> Volume:
        """What a summary counts as `messages` and `bytes`."""
        steps, faults = self.scenario.steps, self.scenario.faults
        starts = [f.table.at for f in faults if f.table.unplanned or f.table.kind == "link-change"]
        changes = {1, 2, steps + 1, *(step for step in starts if step <= steps)}
        periods = pairwise(sorted(changes))
        each = ((self.between_peers(first), end - first) for first, end in periods)
        peers = (Volume(v.messages * length, v.bytes * length) for v, length in each)
        return _total([*peers, *self._of_sensors(), *self._handovers()])

    def flooded(self, rounds: int) -> Array:
        """For each round, the most contributions that a message of `flood` holds on average."""
        reach, pace = self._reach, 1 + self._least_delay
        return np.asarray(reach[np.minimum(np.arange(rounds) // pace, len(reach) - 1)])

    def _exchange(self, step: int, numbers: int) -> Volume:
        arcs = self.scenario.links.arcs
        if self.scenario.algorithm.own_rounds or self.scenario.settings.filter.trigger:
            return Volume(arcs, 8 * numbers * arcs)
        return self.protocol(step).traffic(Load(numbers, arcs, step == 1, self.flooded))

    def _handovers(self) -> Iterator[Volume]:
        """The beliefs that restarted nodes are offered."""
        scenario = self.scenario
        restarts = [f.dead for f in scenario.faults if 0 < (f.table.until or 0) <= scenario.steps]
        if dead := [id for nodes in restarts for id in nodes]:
            states = 1 + max(self.options(scenario.steps).depth, scenario.settings.filter.lag)
            rounds = handover_rounds(min(len(set(dead)), scenario.layout.diameter))
            for id in dead:
                senders = len(scenario.plans[id].setup.place.sources)
                count = senders if id == CENTER else senders * rounds
                size = packed_size(states * len(scenario.target.motion.names))
                yield Volume(count, 8 * count * size)

    @cached_property
    def _degraded_from(self) -> float:
        return degraded_from(self.scenario.faults)

    @cached_property
    def _sensed(self) -> set[str]:
        """The sensors whose readings cross a link that has a model."""
        scenario = self.scenario
        if scenario.recording and scenario.recording.as_received:
            return set()
        changed = {a for f in scenario.faults for kind, a, _ in f.links if kind == "sensing"}
        return changed | {id for id in scenario.sensors if not scenario.links.sensing[id].perfect}

    def _of_sensors(self) -> Iterator[Volume]:
        """The traffic on sensing links and uplinks."""
        scenario, algorithm, steps = self.scenario, self.scenario.algorithm, self.scenario.steps
        center = isinstance(algorithm, Fusion)
        estimates = isinstance(algorithm, Fusion) and algorithm.sends_estimates
        if estimates:
            count = steps * len(scenario.sensors)
            yield Volume(count, 8 * count * packed_size(len(scenario.target.motion.names)))
        links = {id: (id in self._sensed) + (center and not estimates) for id in scenario.sensors}
        if not (recording := scenario.recording) or recording.simulated:
            for id, sensor in scenario.sensors.items():
                yield Volume(steps * links[id], 8 * steps * links[id] * len(sensor.names))
        elif any(links.values()):
            for id, rows in recording.readings.nodes.items():
                yield Volume(links[id] * int(rows.starts().sum()), links[id] * rows.values.nbytes)

    @cached_property
    def _reach(self) -> Array:
        """How many nodes are within 0, 1, … hops of the sender of an average link."""
        topology = self.scenario.topology
        backwards, ends = topology.adjacency.T.tocsr(), topology.adjacency.indptr
        # Evenly spaced links, so that a hub weighs as much as it sends.
        picked = np.linspace(0, ends[-1], _SAMPLE, endpoint=False) + ends[-1] / (2 * _SAMPLE)
        senders, weights = np.unique(np.searchsorted(ends, picked, "right") - 1, return_counts=True)
        if len(topology.nodes) <= 4 * _SAMPLE:
            senders, weights = np.arange(len(topology.nodes)), np.diff(ends) + (not ends[-1])
        hops = [
            h[np.isfinite(h)].astype(np.int64) for h in map(partial(hops_from, backwards), senders)
        ]
        length = 1 + max(h.max() for h in hops)
        within = [np.bincount(h, minlength=length).cumsum() for h in hops]
        return np.asarray(np.average(within, axis=0, weights=weights))

    @cached_property
    def _least_delay(self) -> int:
        if any(kind == "peer" for fault in self.scenario.faults for kind, *_ in fault.links):
            return 0
        delays = {id(spec.delay): spec.delay for spec in self.scenario.links.each("peer")}
        return min((min(possible_values(delay)) for delay in delays.values()), default=0)


def _total(volumes: Iterable[Volume]) -> Volume:
    return Volume(*map(sum, zip(Volume(0, 0), *volumes, strict=True)))
