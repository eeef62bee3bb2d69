"""The engine's side of the tuned path: which steps it serves, and by which kind of network.

It serves a step in which the nodes do nothing but average, by a built-in protocol, over links that
are `lendable`. Any other step goes to the message path, which is the definition.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from consensim.common.errors import RunError
from launch.engines.inline.tuned.base import Averager, Inputs
from launch.engines.inline.tuned.matrix import MatrixNetwork
from launch.engines.inline.tuned.tree import TreeNetwork
from launch.scenario.cost.tuning import ITERATED, by_numpy
from network.counts import UNUSED, Counts
from network.random_streams import Batch
from node.averaging import Answer, Request
from node.consensus.base import Average, Protocol
from node.consensus.exact import Exact
from node.consensus.tree import Tree
from node.plan import Edge, Report, uneven_rounds
from node.runner import Rounds, Runner

SERVED = *ITERATED, Exact
"""The protocols whose averages it may be able to answer."""
_NO_NUMBA = "Numba, which a job of this size needs, is not installed whole or has too little memory"


class TunedPath:
    """Without `compiled`, it serves only what NumPy does well: perfect links."""

    def __init__(
        self, runners: Mapping[str, Runner], batch: Batch, *, compiled: bool, traced: bool
    ) -> None:
        self._runners, self._batch, self._compiled, self._traced = runners, batch, compiled, traced
        self._network: Averager | None = None
        self._counted: dict[Edge, Counts] = {}
        self._failures = self._rests_until = 0

    def tries(self, step: int) -> bool:
        """After each step in a row that it could not serve, it rests for twice as long."""
        return step >= self._rests_until

    def play(self, step: int, steps: Mapping[str, Rounds]) -> dict[str, Report] | None:
        """Answer the nodes' requests to the end of the step. None if messages must do the step."""
        if self._network and not self._network.lasts(step):
            self._release()
        answered: list[Inputs] = []
        requests, reports = _resume(steps, [None] * len(steps))
        while not reports and (inputs := self._gathered(requests)):
            self._network = self._network or self._new_network(step, list(steps))
            if not (outcome := self._network and self._network.average(step, inputs)):
                break
            answered.append(inputs)
            means = outcome.means.reshape(len(steps), *inputs.shape, -1)
            shown = outcome.shown.T.tolist() if self._traced else [()] * len(steps)
            answers = [
                Answer(Average(mean, count), outcome.rounds, own)
                for mean, count, own in zip(means, outcome.nodes, shown, strict=True)
            ]
            requests, reports = _resume(steps, answers)
        if not reports:
            self._decline(step, steps, answered)
            return None
        if requests:
            id, report = next(iter(reports.items()))
            raise uneven_rounds(step, id, report.rounds, next(iter(requests)))
        if self._network and answered:
            self._network.finish()
        self._failures = 0
        return reports

    def begin_again(self) -> None:
        """Leave the links to the nodes before they change, and try the coming step."""
        self._release()
        self._failures = self._rests_until = 0

    def add_counts(self, links: dict[Edge, Counts]) -> None:
        _add(links, self._counted.items())
        if self._network:
            _add(links, self._network.counts())

    def _decline(self, step: int, steps: Mapping[str, Rounds], answered: list[Inputs]) -> None:
        self._release()
        for i, paused in enumerate(steps.values()):
            again = [
                Request(values[i].reshape(*shape, -1), None if speaking is None else speaking[i])
                for values, shape, speaking in answered
            ]
            paused.send(again)
        self._rests_until, self._failures = step + 2**self._failures, self._failures + 1

    def _gathered(self, requests: Mapping[str, Request | None]) -> Inputs | None:
        """The requests as one, if every node makes one and all are of one shape."""
        made, runs = [r for r in requests.values() if r and _is_plain(r.value)], self._batch.runs
        if len(made) < len(requests) or len(shapes := {r.value.shape for r in made}) > 1:
            return None
        *shape, last = shapes.pop() or (0,)
        # A threshold is for the whole of a vector, but for each column of a matrix.
        threshold = self._runners[next(iter(requests))].protocol.settings.threshold
        if not shape or not all(shape) or last != runs or (shape[1:] and threshold):
            return None
        speaking = None
        if any(r.where is not None for r in made):
            masks = [np.ones(runs, bool) if r.where is None else r.where for r in made]
            if any(np.shape(mask) != (runs,) for mask in masks):
                return None
            speaking = np.array(masks, bool)
        values = np.array([r.value for r in made]).reshape(len(made), -1, runs)
        return Inputs(values, tuple(shape), speaking)

    def _release(self) -> None:
        if self._network:
            self._network.release()
            _add(self._counted, self._network.counts())
            self._network = None

    def _new_network(self, step: int, live: Sequence[str]) -> Averager | None:
        protocols: dict[str, Any] = {id: _in_effect(self._runners[id].protocol) for id in live}
        first = protocols[live[0]]
        by_loops = self._compiled and isinstance(first, ITERATED)
        if not (by_numpy(first) or by_loops):
            return None
        outlets = {id: self._runners[id].outlets() for id in live}
        every = [outlet for own in outlets.values() for outlet in own.values()]
        if not all(outlet.lendable for outlet in every):
            return None
        busy = (not outlet.spec.punctual or np.any(outlet.counts.in_flight) for outlet in every)
        if by_numpy(first) and (len(live) < first.place.nodes or any(busy)):
            return None
        if by_numpy(first) and all(outlet.spec.verbatim for outlet in every):
            kind = TreeNetwork if isinstance(first, Tree) else MatrixNetwork
            return kind(protocols, self._batch.runs, traced=self._traced)
        if not by_loops:
            return None
        try:
            from launch.engines.inline.tuned.compiled.networks import network
        except (ImportError, OSError) as error:
            raise RunError(f"{_NO_NUMBA}: {error}") from error
        return network(protocols, outlets, self._batch, step, traced=self._traced)


def _in_effect(protocol: Protocol) -> Protocol:
    """An exact protocol floods once the links are unreliable."""
    if isinstance(protocol, Exact) and not protocol.place.reliable:
        return protocol.substitute()
    return protocol


def _is_plain(value: object) -> bool:
    return type(value) is np.ndarray and value.dtype == np.float64


def _resume(
    steps: Mapping[str, Rounds], answers: Sequence[Answer | None]
) -> tuple[dict[str, Request | None], dict[str, Report]]:
    """Each node's next request, or its report if its step has ended."""
    requests, reports = {}, {}
    for (id, paused), answer in zip(steps.items(), answers, strict=True):
        try:
            requests[id] = paused.send(answer)
        except StopIteration as done:
            reports[id] = done.value
    return requests, reports


def _add(links: dict[Edge, Counts], more: Iterable[tuple[Edge, Counts]]) -> None:
    """On a dense graph most links share their counts, and go on sharing them."""
    old = new = total = UNUSED
    for edge, counts in more:
        if (before := links.get(edge, UNUSED)) is not old or counts is not new:
            old, new, total = before, counts, counts if before is UNUSED else before + counts
        links[edge] = total
