"""How near an averaging protocol comes to the average, judged before the run.

After some rounds node i holds Σ w_ij v_j. Its *unevenness* is N Σ w_ij², here averaged over the
nodes: 1 for the true average, and N for a node that has heard nobody. It is also the factor by
which N times the mean overstates the information of N like sensors.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csgraph, csr_array, diags_array

from consensim.common.arrays import Array
from launch.scenario.build.faults import Fault
from launch.scenario.build.layout import Layout
from launch.scenario.build.links import Links
from network.laws import Chain, DistanceLoss, Law, LinkModel
from network.random_streams import Batch
from network.spec import LinkSpec
from network.traces import Trace
from node.consensus.base import Protocol
from node.consensus.weighted import Dynamic, Laplacian

EVEN = 1.1
"""The unevenness up to which a protocol counts as having mixed."""

_FEW_NODES = 64  # up to this, each node's weights are followed; beyond it, random probes
_PROBES = 24
_WORK = 3e8  # multiplications, a fraction of a second
_FEWEST, _MOST = 20, 20_000  # rounds that are followed, whatever the work
_SAMPLED_STEPS = 6  # steps at which a network of moving nodes is judged
_SETTLED = 1e-12  # a rate of decay per round that is rounding error


class Needed(NamedTuple):
    """How many rounds a protocol needs to mix."""

    rounds: float
    """Infinite if no number of rounds is enough."""
    reached: bool
    """Whether the iteration was followed that far. If not, `rounds` is a lower bound."""


class Mixing:
    """Follows a protocol's mean iteration, in which a faulty link has a smaller weight."""

    def __init__(
        self, protocols: Mapping[str, Protocol], links: Links, faults: Sequence[Fault]
    ) -> None:
        self._first = next(iter(protocols.values()))
        self._weights = _weights(protocols, _speeds(links, faults))
        nodes = len(protocols)
        if nodes <= _FEW_NODES:
            probes = np.eye(nodes)
        else:
            uniform = Batch(seed=0, runs=_PROBES).stream("mixing").uniform(0, width=nodes)
            probes = np.sign(uniform - 0.5) / math.sqrt(_PROBES)
        self._probes = np.ascontiguousarray(probes - probes.mean(axis=0))
        work = (self._weights.nnz + 2 * nodes) * probes.shape[1]
        self._affordable = int(np.clip(_WORK / work, _FEWEST, _MOST))

    @cached_property
    def unevenness(self) -> float:
        """The unevenness after all rounds; a lower bound if they are too many to follow."""
        rounds = self._first.settings.rounds
        done, excess, rate = self._follow(min(rounds, self._affordable))
        return 1 + excess * math.exp(-rate * (rounds - done))

    def needed(self) -> Needed:
        done, excess, rate = self._follow(self._affordable)
        if excess <= EVEN - 1:
            return Needed(done, reached=True)
        slowest = self._slowest_rate(done)
        if min(rate, slowest) < _SETTLED:
            return Needed(math.inf, reached=False)
        bounds = done + math.log(excess / (EVEN - 1)) / rate, -math.log(EVEN - 1) / slowest
        return Needed(max(bounds), reached=False)

    def _slowest_rate(self, rounds: int) -> float:
        """The slowest mode's rate of decay, estimated from values that rise across the graph."""
        hops = np.zeros(1)
        for _ in range(2):
            hops = csgraph.dijkstra(self._weights, False, int(hops.argmax()), unweighted=True)
        last = islice(self._iterates(hops[:, None]), rounds - 1, rounds + 1)
        before, after = (float(values.var()) + 1e-300 for values in last)
        return math.log(before / after)

    def _follow(self, rounds: int) -> tuple[int, float, float]:
        """Iterate for up to `rounds`, or until the values have mixed or no longer change.

        Returns the rounds done, the unevenness less 1, and its rate of decay. The decay slows as
        the fast modes die out, so extrapolating that rate errs towards mixing.
        """
        looked, excess, rate = 0, float((self._probes**2).sum()), math.inf
        for done, values in zip(range(1, rounds + 1), self._iterates(self._probes), strict=False):
            if done < 1.05 * looked and done < rounds:
                continue
            before, excess = excess, float((values**2).sum())
            rate = max(0.0, math.log((before + 1e-300) / (excess + 1e-300)) / (done - looked))
            looked = done
            if excess <= EVEN - 1 or (rate < _SETTLED and done > _FEWEST):
                break
        return looked, excess, rate if looked else 0.0

    def _iterates(self, values: Array) -> Iterator[Array]:
        shares = self._weights
        if not isinstance(self._first, Laplacian):
            W: Any = csr_array(shares + diags_array(1 - shares.sum(axis=0)))
            mass = np.ones((len(values), 1))
            while True:
                values, mass = W @ values, W @ mass
                yield values / np.maximum(mass, 1e-280)
        W, drive = csr_array(shares + diags_array(1 - shares.sum(axis=1))), None
        if isinstance(self._first, Dynamic):
            near = shares + diags_array(np.full(len(values), self._first.settings.epsilon))
            W, drive = csr_array(W - diags_array(near.sum(axis=1))), near @ values
        while True:
            values = W @ values if drive is None else W @ values + drive
            yield values


def worst_mixing(
    protocols: Mapping[str, Protocol], layout: Layout, links: Links, faults: Sequence[Fault]
) -> Mixing | None:
    """The worst mixing of a few steps in which the graph is connected; None if it never is."""
    measured = links.use_distance or any(fault.uses_distance for fault in faults)
    if not (layout.changing or measured):
        return Mixing(protocols, links, faults)
    steps = list(range(1, 1 + (len(layout.poses.times) if layout.poses.moving else 1)))
    widest = list[int]()
    if layout.changing:
        shapes = layout.changing.shapes
        if not (steps := [step for step in steps if shapes[step - 1].connected]):
            return None
        widest = [max(steps, key=lambda step: shapes[step - 1].diameter)]
    spaced = [steps[int(i)] for i in np.linspace(0, len(steps) - 1, _SAMPLED_STEPS)]

    def at(step: int) -> Mixing:
        near, present = layout.at(step).successors, dict[str, Protocol]()
        for id, protocol in protocols.items():
            present[id] = type(protocol)(replace(protocol.place), protocol.settings)
            if layout.changing:
                present[id].relink({j: len(near[j]) for j in near[id]})
        length = layout.distances(step)
        peer = {
            a: {b: replace(spec, distance=length[a, b]) for b, spec in reach.items()}
            for a, reach in (links.peer.items() if measured else ())
        }
        return Mixing(present, replace(links, peer=peer or links.peer), faults)

    return max(map(at, sorted({*spaced, *widest})), key=lambda mixing: mixing.unevenness)


def _weights(protocols: Mapping[str, Protocol], speeds: Mapping[str, Mapping[str, float]]) -> Any:
    """At (i, j), the share of j's value that reaches its neighbour i in a round."""
    shares, columns, starts = list[float](), list[int](), [0]
    for id, protocol in protocols.items():
        place = protocol.place
        if isinstance(protocol, Laplacian):
            weights = protocol.weights[1:].tolist()
        else:
            weights = [1 / (1 + place.degrees[j]) for j in place.sources]
        shares += [w * speeds[j][id] for w, j in zip(weights, place.sources, strict=True)]
        columns += [protocols[j].place.index for j in place.sources]
        starts.append(len(columns))
    indices = np.array(columns, np.int32), np.array(starts, np.int32)  # As SciPy 1.13 needs them.
    return csr_array((np.array(shares), *indices), (len(protocols),) * 2)


def _speeds(links: Links, faults: Sequence[Fault]) -> dict[str, dict[str, float]]:
    """The least `_speed` of each peer link, by sender and receiver. Cuts have their own notice."""
    speed = cache(_speed)
    speeds = {
        a: {b: 1.0 if spec.perfect else speed(*_impairments(spec)) for b, spec in reach.items()}
        for a, reach in links.peer.items()
    }
    for fault in faults:
        after: dict[int, float] = {}
        for (kind, a, b), changes in fault.links.items():
            if kind == "peer":
                if id(spec := links.peer[a][b]) not in after:
                    after[id(spec)] = speed(*_impairments(spec.changed(changes)))
                speeds[a][b] = min(speeds[a][b], after[id(spec)])
    return speeds


def _impairments(spec: LinkSpec) -> tuple[Any, Any, float, float]:
    """The arguments of `_speed`. A user's model cannot be judged without a run, and is left out."""
    loss, delay = (m if isinstance(m, Law | Trace) else None for m in (spec.loss, spec.delay))
    silence = 0.0
    if isinstance(spec.loss, DistanceLoss):
        rate = min(spec.loss.rate(spec.distance), 1 - 1e-15)
        silence = rate / (1 - rate)
    return loss, delay, spec.corrupt, spec.reorder + silence


def _speed(loss: LinkModel | None, delay: LinkModel | None, corrupt: float, late: float) -> float:
    """1 / (1 + the mean age, in rounds, of the newest packet that has come through)."""
    if isinstance(loss, Law):
        late += max(map(_mean_silence, loss.chains))
    elif isinstance(loss, Trace):
        lost = np.array(loss.values, bool)
        ticks = np.arange(len(lost))
        heard = np.maximum.accumulate(np.where(lost, -1, ticks))
        late += math.inf if lost.all() else float((ticks - heard).mean())
    if isinstance(delay, Law):
        late += max(float(chain.stationary @ chain.values) for chain in delay.chains)
    elif isinstance(delay, Trace):
        late += float(np.mean(delay.values))
    return (1 - corrupt) / (1 + late)


def _mean_silence(loss: Chain) -> float:
    """Σ_k P(the last k packets were all lost): the loss rate times the mean burst, if geometric."""
    lost = np.array(loss.values, bool) & (loss.stationary > 1e-14)
    staying = loss.transition[np.ix_(lost, lost)]
    if not lost.any():
        return 0.0
    if np.abs(np.linalg.eigvals(staying)).max() > 1 - 1e-12:
        return math.inf
    runs = np.linalg.solve(np.eye(len(staying)) - staying, np.ones(len(staying)))
    return float(loss.stationary[lost] @ runs)
