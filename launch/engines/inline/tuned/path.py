"""The engine's side of the tuned path: which steps it serves, and by which kind of network.

It serves a step in which the nodes do nothing but average, by a built-in protocol, over links that
only lose, delay or sever packets. Any other step goes to the message path, which is the definition.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from consensim.common.errors import RunError
from launch.engines.inline.tuned.base import Averager, Inputs
from launch.engines.inline.tuned.matrix import MatrixNetwork
from launch.engines.inline.tuned.offers import Answer, Offer, Offering
from launch.engines.inline.tuned.tree import TreeNetwork
from network.counts import UNUSED, Counts
from network.random_streams import Batch
from node.consensus.base import Average, Protocol
from node.consensus.exact import Exact
from node.consensus.flood import Flood
from node.consensus.ratio import Ratio
from node.consensus.running_sum import RunningSum
from node.consensus.tree import Tree
from node.consensus.weighted import Laplacian
from node.exchange import CENTER
from node.plan import Edge
from node.runner import Rounds, Runner

_ITERATED = Laplacian, Ratio, RunningSum, Flood
_NO_NUMBA = "Numba, which a job of this size needs, is not installed whole or has too little memory"


class TunedPath:
    """Without `compiled`, it serves only what NumPy does well: perfect links."""

    def __init__(
        self, runners: Mapping[str, Runner], batch: Batch, *, compiled: bool, traced: bool
    ) -> None:
        self._runners, self._batch, self._compiled, self._traced = runners, batch, compiled, traced
        self.nodes: dict[str, Offering] = {}
        self._network: Averager | None = None
        self._counted: dict[Edge, Counts] = {}
        self._failures = self._rests_until = 0

    def enlist(self, id: str, runner: Runner) -> None:
        if id != CENTER and isinstance(runner.protocol, (*_ITERATED, Exact)):
            runner.protocol = self.nodes[id] = Offering(runner.protocol)

    def tries(self, step: int) -> bool:
        """After each step in a row that it could not serve, it rests for twice as long."""
        return bool(self.nodes) and step >= self._rests_until

    def play(self, step: int, steps: Mapping[str, Rounds]) -> int:
        """Answer the nodes' offers. Returns the rounds done, or 0 if messages must do the step."""
        nodes, answered, rounds = [self.nodes[id] for id in steps], list[Inputs](), 0
        if self._network and not self._network.lasts(step):
            self._release()
        while True:
            for paused in steps.values():
                next(paused)
            if all(node.finished for node in nodes):
                if self._network and answered:
                    self._network.finish()
                self._failures = 0
                return rounds
            if not (inputs := _gathered(nodes, self._batch.runs)):
                break
            self._network = self._network or self._new_network(step, list(steps))
            if not (outcome := self._network and self._network.average(step, inputs)):
                break
            means = outcome.means.reshape(len(nodes), *inputs.shape, -1)
            shown = outcome.shown.T.tolist() if self._traced else [()] * len(nodes)
            for node, mean, count, own in zip(nodes, means, outcome.nodes, shown, strict=True):
                node.answer = Answer(Average(mean, count), own)
            answered.append(inputs)
            rounds += outcome.rounds
        self._release()
        for i, node in enumerate(nodes):
            node.again = [
                Offer(values[i].reshape(*shape, -1), None if speaking is None else speaking[i])
                for values, shape, speaking in answered
            ]
        self._rests_until, self._failures = step + 2**self._failures, self._failures + 1
        return 0

    def begin_again(self) -> None:
        """Leave the links to the nodes before they change, and try the coming step."""
        self._release()
        self._failures = self._rests_until = 0

    def add_counts(self, links: dict[Edge, Counts]) -> None:
        _add(links, self._counted.items())
        if self._network:
            _add(links, self._network.counts())

    def _release(self) -> None:
        if self._network:
            self._network.release()
            _add(self._counted, self._network.counts())
            self._network = None

    def _new_network(self, step: int, live: Sequence[str]) -> Averager | None:
        protocols: dict[str, Any] = {id: _at_work(self.nodes[id].protocol) for id in live}
        first = protocols[live[0]]
        by_numpy = first.place.reliable and isinstance(first, Laplacian | Tree)
        if not (by_numpy or (self._compiled and isinstance(first, _ITERATED))):
            return None
        outlets = {id: self._runners[id].outlets() for id in live}
        every = [outlet for own in outlets.values() for outlet in own.values()]
        if not all(outlet.lendable for outlet in every):
            return None
        if not by_numpy:
            try:
                from launch.engines.inline.tuned.compiled.networks import network
            except (ImportError, OSError) as error:
                raise RunError(f"{_NO_NUMBA}: {error}") from error
            return network(protocols, outlets, self._batch, step, traced=self._traced)
        idle = all(outlet.spec.perfect and not np.any(outlet.counts.in_flight) for outlet in every)
        if len(live) < first.place.nodes or not idle:
            return None
        kind = TreeNetwork if isinstance(first, Tree) else MatrixNetwork
        return kind(protocols, self._batch.runs, traced=self._traced)


def _at_work(protocol: Protocol) -> Protocol:
    if isinstance(protocol, Exact) and not protocol.place.reliable:
        return protocol.substitute()
    return protocol


def _gathered(nodes: Sequence[Offering], runs: int) -> Inputs | None:
    """The offers as one, if every node makes one and all are of one shape."""
    made = [node.offer for node in nodes if node.offer]
    if len(made) < len(nodes) or len(shapes := {offer.value.shape for offer in made}) > 1:
        return None
    *shape, last = shapes.pop() or (0,)
    # A threshold is for the whole of a vector, but for each column of a matrix.
    if not shape or not all(shape) or last != runs or (shape[1:] and nodes[0].settings.threshold):
        return None
    speaking = None
    if any(offer.where is not None for offer in made):
        masks = [np.ones(runs, bool) if offer.where is None else offer.where for offer in made]
        if any(np.shape(mask) != (runs,) for mask in masks):
            return None
        speaking = np.array(masks, bool)
    values = np.array([offer.value for offer in made]).reshape(len(made), -1, runs)
    return Inputs(values, tuple(shape), speaking)


def _add(links: dict[Edge, Counts], more: Iterable[tuple[Edge, Counts]]) -> None:
    """On a dense graph most links share their counts, and go on sharing them."""
    old = new = total = UNUSED
    for edge, counts in more:
        if (before := links.get(edge, UNUSED)) is not old or counts is not new:
            old, new, total = before, counts, counts if before is UNUSED else before + counts
        links[edge] = total
