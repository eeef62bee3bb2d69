"""The memory that a scenario will take, worked out without running it.

The bytes for Python's objects were measured on CPython 3.11; `python -m benchmarks memory`
sets the estimates beside real peaks.
"""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from launch.scenario.cost.compiling import MOST_FATES, worth_compiling
from launch.scenario.cost.traffic import Traffic
from launch.scenario.cost.tuning import ITERATED, untuned_keys
from launch.scenario.scenario import Scenario
from network.spec import LinkSpec, possible_values
from node.exchange import CENTER
from node.gaussian.belief import packed_size

# The bytes of each of these objects.
_NODE = 8_000
_LINK = 300  # its counts, which is all that a link has while its rounds are a matrix product
_RECORDED_LINK = 250  # what a run's files add to a link
_LINK_ENDS = 800  # an outlet and an inlet
_SAMPLER = 2_000
_PACKET = 200
_EXPIRING_PACKET = 70  # one of an earlier step, which will only be counted
_BUNDLE_ENTRY = 80  # with the entry that it replaces
_NUMBA = 190_000_000  # at its peak, while it compiles


class Footprint(NamedTuple):
    """The bytes that a batch of runs takes, beyond the loaded scenario."""

    fixed: float
    """Those that do not depend on the number of runs."""
    per_run: float
    """Those that each run adds."""
    cause: str
    """What takes most of them, and how to need less."""

    def of(self, runs: int) -> float:
        return self.fixed + runs * self.per_run


def footprint(scenario: Scenario, *, recorded: bool = False, runs: int = 0) -> Footprint:
    """The estimate with every fault at its worst. A `recorded` run also writes its files.

    Given the `runs` of a batch on `inline`, it counts Numba if that batch would load it.
    """
    traffic = Traffic(scenario)
    parts = [_graph(traffic, recorded), _beliefs(traffic), *_held(traffic), *_bundles(traffic)]
    parts += _loops(traffic, runs)
    if scenario.limit == "particles":
        parts.append(_particles(scenario))
    if _keeps_neighbours_values(traffic):
        parts.append(_neighbours_values(traffic))
    fixed, per_run = sum(part.fixed for part in parts), sum(part.per_run for part in parts)
    return Footprint(fixed, per_run, max(parts, key=lambda part: part.of(1)).cause)


def runs_that_fit(scenario: Scenario, room: int) -> int:
    """How many runs a batch may have within `room` bytes, and at least one.

    As a margin, it counts the neighbours' values even where the nodes keep none.
    """
    traffic = Traffic(scenario)
    margin = 0 if _keeps_neighbours_values(traffic) else _neighbours_values(traffic).per_run
    return max(1, int(room / (footprint(scenario).per_run + margin)))


def _graph(traffic: Traffic, recorded: bool) -> Footprint:
    scenario = traffic.scenario
    matrix_product = not scenario.algorithm.peers or scenario.consensus.protocol.matrix_form
    perfect = traffic.reliable and not _alters(scenario)
    has_ends = scenario.settings.filter.trigger or not (perfect and matrix_product)
    link = _LINK + _RECORDED_LINK * recorded + _LINK_ENDS * bool(has_ends)
    return Footprint(
        _NODE * len(scenario.plans) + link * scenario.links.arcs,
        0,
        f"the graph's {scenario.links.arcs:,} links; use fewer nodes or a sparser graph",
    )


def _alters(scenario: Scenario) -> bool:
    """Whether a peer link may change the numbers that it carries."""
    faults = (f.table.kind == "tamper" or (f.on_peers and f.table.bits) for f in scenario.faults)
    return not scenario.links.full_precision("peer") or any(faults)


def _belief_size(traffic: Traffic, node: str) -> int:
    """The numbers in one belief of a node, or of the center, with some to spare."""
    scenario = traffic.scenario
    options = traffic.options(scenario.steps, node)
    joint = scenario.algorithm.joint and (node == CENTER or CENTER not in scenario.plans)
    states = 1 + options.depth if joint else 1
    return (scenario.sizes.state * states + 2) ** 2


def _beliefs(traffic: Traffic) -> Footprint:
    """A filter works on about eight beliefs, and keeps two for each past step."""
    scenario, sizes = traffic.scenario, traffic.scenario.sizes
    n, first = sizes.state, scenario.topology.nodes[0]

    def at(node: str) -> int:
        past = min(traffic.options(scenario.steps, node).depth, scenario.steps)
        return 8 * _belief_size(traffic, node) + 2 * n * n * past

    numbers = sizes.nodes * at(first) + (at(CENTER) if CENTER in scenario.plans else 0)
    if scenario.algorithm.workspace:
        numbers = scenario.algorithm.workspace(sizes, numbers)
    numbers += 8 * n * scenario.plans[first].setup.rule.evaluations(n)
    cause = "the nodes' beliefs; lower filter.window, filter.depth or filter.points"
    return Footprint(0, 8 * numbers, cause)


def _particles(scenario: Scenario) -> Footprint:
    """Each particle of `metrics.limit` has a few copies of its window, and its likelihoods."""
    sizes = scenario.sizes
    numbers = 4 * (sizes.window + sizes.state) + sizes.sensors * (1 + sizes.options.stale_depth)
    cause = "the particles of metrics.limit; lower metrics.particles"
    return Footprint(0, 8 * numbers * scenario.settings.metrics.particles, cause)


def _keeps_neighbours_values(traffic: Traffic) -> bool:
    """Whether a node must remember what it last heard, because a neighbour may be silent."""
    scenario = traffic.scenario
    may_be_silent = bool(scenario.settings.filter.trigger) or not traffic.reliable
    return scenario.algorithm.peers and may_be_silent


def _neighbours_values(traffic: Traffic) -> Footprint:
    topology = traffic.scenario.topology
    numbers = 2 * (_belief_size(traffic, topology.nodes[0]) + 8) * len(topology.edges)
    cause = "the neighbours' values that the nodes keep; use a sparser graph or lower filter.window"
    return Footprint(0, 8 * numbers, cause)


def _loops(traffic: Traffic, runs: int) -> Iterator[Footprint]:
    """The compiled loops keep two bytes for the fate of each packet of a step.

    They keep twice that while they join the fates of several exchanges.
    """
    scenario = traffic.scenario
    protocol, exchanges = traffic.protocol(scenario.steps), traffic.exchanges(scenario.steps)
    fates = scenario.links.arcs * protocol.settings.rounds * len(exchanges)
    if not fates or not isinstance(protocol, ITERATED):
        return
    if not scenario.faults and untuned_keys(scenario):
        return
    if traffic.reliable and protocol.matrix_form and not _alters(scenario):
        return
    if fates <= MOST_FATES:
        cause = "the fates of a step's packets; use fewer consensus.rounds or filter.iterations"
        yield Footprint(0, 2 * fates * min(2, len(exchanges)), cause)
    if runs and worth_compiling(scenario, runs):
        yield Footprint(_NUMBA, 0, "Numba, which a job of this size loads; allow more memory")


def _held(traffic: Traffic) -> Iterator[Footprint]:
    """What links with faults keep: their samplers, and the packets that are on their way."""
    scenario, steps = traffic.scenario, traffic.scenario.steps
    exchanges, widest = traffic.exchanges(steps), packed_size(len(scenario.target.motion.names))
    rounds = len(exchanges) * traffic.protocol(steps).settings.rounds
    for kind in ("peer", "uplink", "sensing"):
        fixed, per_run, longest = 0.0, 0.0, 0
        ticks = rounds if kind == "peer" else steps  # for which a packet may keep its payload
        for spec, links in _worst_specs(scenario, kind):
            held = min(spec.lateness + (spec.stale.largest if spec.stale else 0), ticks)
            expiring = min(spec.lateness, rounds * steps) if kind == "peer" else 0
            # A packet is held once for each fate that it has in some run, with a mask of runs.
            fates = len(possible_values(spec.delay)) if spec.lateness else 0
            fates <<= sum(map(bool, (spec.reorder, spec.duplicate, spec.corrupt, spec.bandwidth)))
            samplers = bool(spec.loss) + bool(spec.delay)
            fixed += links * (_SAMPLER * samplers + _PACKET * held + _EXPIRING_PACKET * expiring)
            per_run += links * (32 * samplers + fates * held + expiring)
            if kind != "peer":
                per_run += links * held * 8 * widest
            longest = max(longest, held)
        if kind == "peer":  # A node's links share its payloads.
            per_run += len(scenario.topology.nodes) * longest * 8 * max(exchanges, default=0)
        cause = f"the {kind} links' faults; shorten their delay or queue, or use fewer links"
        yield Footprint(fixed, per_run, cause)


def _worst_specs(scenario: Scenario, kind: str) -> list[tuple[LinkSpec, int]]:
    """The slowest that faults make each link of a class, and how many links are like that."""
    specs = {id(spec): spec for spec in scenario.links.specs(kind)}
    counts = Counter(map(id, scenario.links.each(kind)))
    worst: dict[tuple[str, str], LinkSpec] = {}
    for fault in scenario.faults:
        if fault.table.kind != "link-change" or fault.table.at > scenario.steps:
            continue
        changed: dict[int, LinkSpec] = {}
        for (of, a, b), changes in fault.links.items():
            if of == kind:
                before = worst.get((a, b)) or scenario.links.spec((kind, a, b))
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
        version = 8 * max(traffic.exchanges(scenario.steps), default=0) * _alters(scenario)
        yield Footprint(
            (_BUNDLE_ENTRY + version) * nodes * traffic.flooded(rounds)[-1],
            masks,
            f"{cause} consensus.protocol",
        )
