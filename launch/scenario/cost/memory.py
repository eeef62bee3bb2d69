"""The memory that a scenario will take, worked out without running it.

The bytes for Python's objects were measured on CPython 3.11; `python -m benchmarks memory`
sets the estimates beside real peaks.
"""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from launch.scenario.cost.compiling import MOST_FATES, worth_compiling
from launch.scenario.cost.traffic import Traffic
from launch.scenario.scenario import Scenario
from network.spec import LinkSpec, possible_values
from node.exchange import CENTER
from node.gaussian.belief import packed_size

_NODE = 8_000  # bytes
_LINK = 300  # its counts, which is all that a link has while its rounds are a matrix product
_RECORDED_LINK = 250  # what a run's files add
_ENDS = 800  # an outlet and an inlet
_SAMPLER = 2_000
_PACKET = 200
_DOOMED = 70
_PART = 80  # an entry of a bundle, and of the one that it replaces
_NUMBA = 190_000_000  # at its peak, while it compiles


class Footprint(NamedTuple):
    """Bytes beyond the loaded scenario: `fixed`, and `per_run` more for each run of a batch.

    `cause` says what takes most of them, and how to need less.
    """

    fixed: float
    per_run: float
    cause: str

    def of(self, runs: int) -> float:
        return self.fixed + runs * self.per_run


def footprint(scenario: Scenario, *, recorded: bool = False, runs: int = 0) -> Footprint:
    """With every fault at its worst. A `recorded` one is a single run that writes its files.

    Given the `runs` of a batch on `inline`, it counts Numba if that batch would load it.
    """
    traffic = Traffic(scenario)
    parts = [_graph(traffic, recorded), _beliefs(traffic), *_held(traffic), *_bundles(traffic)]
    parts += _loops(traffic, runs)
    fixed, per_run = sum(part.fixed for part in parts), sum(part.per_run for part in parts)
    return Footprint(fixed, per_run, max(parts, key=lambda part: part.of(1)).cause)


def _graph(traffic: Traffic, recorded: bool) -> Footprint:
    scenario = traffic.scenario
    idle = not scenario.algorithm.peers or scenario.consensus.protocol.matrix_form
    idle = idle and not scenario.settings.filter.trigger
    link = _LINK + _RECORDED_LINK * recorded + _ENDS * (not (traffic.reliable and idle))
    return Footprint(
        _NODE * len(scenario.plans) + link * traffic.arcs,
        0,
        f"the graph's {traffic.arcs:,} links; use fewer nodes or a sparser graph",
    )


def _loops(traffic: Traffic, runs: int) -> Iterator[Footprint]:
    """The compiled loops keep two bytes for each packet of a step, and join those of exchanges."""
    scenario = traffic.scenario
    protocol, exchanges = traffic.protocol(scenario.steps), traffic.exchanges(scenario.steps)
    fates = traffic.arcs * protocol.settings.rounds * len(exchanges)
    if not fates or (traffic.reliable and protocol.matrix_form):
        return
    if fates <= MOST_FATES:
        cause = "the fates of a step's packets; use fewer consensus.rounds or filter.iterations"
        yield Footprint(0, 2 * fates * min(2, len(exchanges)), cause)
    if runs and worth_compiling(scenario, runs):
        yield Footprint(_NUMBA, 0, "Numba, which a job of this size loads; allow more memory")


def _beliefs(traffic: Traffic) -> Footprint:
    scenario, numbers = traffic.scenario, 0
    n, nodes = len(scenario.target.motion.names), len(scenario.topology.nodes)
    holders = {None: nodes, CENTER: 1} if CENTER in scenario.plans else {None: nodes}
    for holder, count in holders.items():
        states = 1 + traffic.options(scenario.steps, holder).depth
        joint = scenario.algorithm.joint and (holder == CENTER or CENTER not in holders)
        numbers += count * (
            4 * (n * states) ** 2 if joint else 2 * n * n * min(states, scenario.steps)
        )
    # A node has its own value, the one that it has sent, and the next.
    numbers += 3 * nodes * max(traffic.exchanges(scenario.steps), default=0)
    if scenario.settings.filter.trigger:  # It also holds each neighbour's last belief.
        numbers += 2 * (nodes + traffic.arcs) * max(traffic.exchanges(scenario.steps))
    cause = "the nodes' beliefs; lower filter.window, filter.depth or filter.points"
    return Footprint(0, 8 * numbers, cause)


def _held(traffic: Traffic) -> Iterator[Footprint]:
    """What links with faults keep: their samplers, and the packets that are on their way."""
    scenario, steps = traffic.scenario, traffic.scenario.steps
    exchanges, widest = traffic.exchanges(steps), packed_size(len(scenario.target.motion.names))
    rounds = len(exchanges) * traffic.protocol(steps).settings.rounds
    for kind in ("peer", "uplink", "sensing"):
        fixed, per_run, longest = 0.0, 0.0, 0
        ticks = rounds if kind == "peer" else steps  # for which a packet may keep its payload
        for spec, links in _worst_specs(scenario, kind):
            whole = min(spec.lateness + (spec.stale.largest if spec.stale else 0), ticks)
            doomed = min(spec.lateness, rounds * steps) if kind == "peer" else 0
            # A packet is held once for each fate that it has in some run, with a mask of runs.
            fates = len(possible_values(spec.delay)) if spec.lateness else 0
            fates <<= sum(map(bool, (spec.reorder, spec.duplicate, spec.corrupt, spec.bandwidth)))
            samplers = bool(spec.loss) + bool(spec.delay)
            fixed += links * (_SAMPLER * samplers + _PACKET * whole + _DOOMED * doomed)
            per_run += links * (32 * samplers + fates * whole + doomed)
            if kind != "peer":
                per_run += links * whole * 8 * widest
            longest = max(longest, whole)
        if kind == "peer":  # A node's links share its payloads.
            per_run += len(scenario.topology.nodes) * longest * 8 * max(exchanges, default=0)
        cause = f"the {kind} links' faults; shorten their delay or queue, or use fewer links"
        yield Footprint(fixed, per_run, cause)


def _worst_specs(scenario: Scenario, kind: str) -> list[tuple[LinkSpec, int]]:
    """The slowest that faults make each link of a class, and how many links are like that."""
    links = scenario.links
    own = links.sensing if kind == "sensing" else links.uplink
    every = (
        (s for to in links.peer.values() for s in to.values()) if kind == "peer" else own.values()
    )
    specs, counts = dict[int, LinkSpec](), Counter[int]()
    for spec in every:
        specs[id(spec)] = spec
        counts[id(spec)] += 1
    worst: dict[tuple[str, str], LinkSpec] = {}
    for fault in scenario.faults:
        if fault.table.kind != "link-change" or fault.table.at > scenario.steps:
            continue
        changed: dict[int, LinkSpec] = {}
        for (of, a, b), changes in fault.links.items():
            if of == kind:
                before = worst.get((a, b)) or (links.peer[a][b] if kind == "peer" else own[a])
                if id(before) not in changed:
                    changed[id(before)] = before.changed(changes)
                if (after := changed[id(before)]).lateness >= before.lateness:
                    worst[a, b] = specs[id(after)] = after
                    counts.update({id(before): -1, id(after): 1})
    return [(specs[key], count) for key, count in counts.items() if count]


def _bundles(traffic: Traffic) -> Iterator[Footprint]:
    scenario = traffic.scenario
    protocol = traffic.protocol(scenario.steps)
    rounds = protocol.settings.rounds
    if protocol.keeps_every_value and scenario.algorithm.uses_protocol and rounds:
        nodes, faulty = len(scenario.topology.nodes), _worst_specs(scenario, "peer")
        delayed = min(rounds, max((spec.lateness for spec, _ in faulty), default=0))
        masks = nodes**2 * (2 + delayed) * any(not spec.perfect for spec, _ in faulty)
        cause = "flood's bundles, which hold every node's value at every node; choose another"
        yield Footprint(
            _PART * nodes * traffic.flooded(rounds)[-1], masks, f"{cause} consensus.protocol"
        )
