"""Drives one node's program through its links. Both engines use this, so both get one result.

The runner starts the program and steps it. It leaves packets to `links`, a restarted node's belief
to `handover`, the fusion center's step to `center`, requests for averages to `averaging`, and the
checks of a result to `validation`.
"""

from collections.abc import Generator, Sequence
from copy import copy, deepcopy
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from consensim.common.errors import RunError
from network.messages import Packets
from network.random_streams import Batch, Random
from network.sensing import Reading
from network.user_code.plugins import describe
from node.averaging import Answer, Averaging, Request
from node.center import DATA_ROUND, HANDOVER_ROUND, center_step
from node.exchange import CENTER, Exchange, Inbox, Send, Uplink, resumed, running_value
from node.filters.base import Estimate
from node.filters.window import Window
from node.gaussian.belief import Gaussian
from node.gaussian.recovery import Recovering
from node.handover import OfferedBelief, best_of, handover, handover_rounds
from node.links import LinkEnds
from node.models.base import Tick
from node.models.present import Present
from node.plan import LESS_MEMORY, NodePlan, Report, Situation
from node.programs.algorithm import UserProgram
from node.programs.base import KeepsHistory, Lateness
from node.validation import addressed, valid_estimate, valid_records

T = TypeVar("T")
Rounds = Generator[Any, Any, Report]
"""A node's step. In each round it yields its outgoing `Frames`, and is sent those that came in.

A step that `asks` begins otherwise. It yields each `Request`, or None for a message of the
program's own, and is sent the `Answer`. To decline, the engine sends the requests that it has
answered in this step, and the step pauses before its first round.
"""

_NO_ESTIMATE = Estimate(Gaussian(np.empty(0), np.empty(0)))


def _is_users(program: object) -> bool:
    """Whether it is a user's program, or one that wraps a user's, as under a fusion center."""
    return isinstance(program, UserProgram) or any(map(_is_users, getattr(program, "args", ())))


class Runner:
    """One node, from its start or restart to its death.

    It starts from `prior`, unless a neighbour hands it a better belief. After a restart, `prior`
    also covers as many past states as the program keeps.
    """

    def __init__(self, plan: NodePlan, batch: Batch, prior: Gaussian, *, traced: bool) -> None:
        # A user's program may change what it is given, which in one process the nodes share.
        self._copies = _is_users(plan.program)
        setup, self._links = self._own(plan.setup), LinkEnds(plan, batch)
        self._present = None
        if self._copies and setup.sensor and setup.sensor.course:
            self._present = Present(setup.sensor)
            setup = replace(setup, sensor=self._present.sensor)
        self.place, self.protocol = setup.place, copy(setup.protocol)
        if self.place.changing:  # The plan keeps every link that ever exists.
            self.place = self.protocol.place = copy(self.place)
            setup = replace(setup, place=self.place)
        self.counts, self.outlets = self._links.counts, self._links.outlets
        rule, random = setup.rule.for_runs(batch.runs), Random(batch, self.place.id)
        self._estimates = plan.estimates
        self._make_program, self._setup = plan.program, replace(setup, rule=rule, random=random)
        self._prior = Window(prior, len(setup.motion.names))
        self._traced, self._trace = traced, list[float]()
        self._averaging = Averaging(self.protocol, self._trace if traced else None)
        self._program: Any = None
        self._latest: Gaussian | None = None
        self._restarted: Sequence[str] = ()
        self._hops = 1

    def adapt(self, situation: Situation) -> None:
        """Take in the faults and the neighbours that hold from the coming step on."""
        self._links.change(situation.links, situation.in_range)
        if situation.in_range is not None:
            self.place.relink(situation.in_range)
            self.protocol.relink(situation.in_range)
        if self._estimates:  # Otherwise there is nothing to hand over.
            self._restarted, self._hops = situation.restarted, situation.hops
        options = self._setup.options.allowing(Lateness(*situation.lateness))
        self._setup = replace(self._setup, options=options)
        if isinstance(self._program, KeepsHistory):
            self._program.widen(options)
        if situation.degraded:
            self.protocol.degrade()
            self._averaging.place = self.protocol.place

    def step(self, tick: Tick, readings: tuple[Reading, ...], *, asks: bool = False) -> Rounds:
        self._setup.random.begin(tick.step)
        self._averaging.asks = asks
        try:
            if self.place.id != CENTER:
                return (yield from self._node_step(tick, readings))
            report = center_step(self._started, tick, self._links.receive(tick.step, (yield {})))
            return report._replace(estimate=self._finished(report.estimate))
        except MemoryError as error:
            why = f"memory ran out at step {tick.step}, in node {self.place.id}; {LESS_MEMORY}"
            raise RunError(why) from error
        except (Exception, SystemExit) as error:
            why = f"node {self.place.id} failed at step {tick.step}: {describe(error)}"
            raise RunError(why) from error

    def _node_step(self, tick: Tick, readings: tuple[Reading, ...]) -> Rounds:
        step, round, links, trace = tick.step, 0, self._links, self._trace
        trace.clear()
        restarted, self._restarted = self._restarted, ()
        handover_end = handover_rounds(self._hops) if set(restarted) - {CENTER} else 0
        uplink: Packets = ()
        if CENTER in restarted and (past := self._past()):
            uplink = links.packets(step, HANDOVER_ROUND, past.packed())
        exchange = self._exchange(tick, readings, restarted if handover_end else ())
        try:
            message = next(exchange)
            while True:
                if isinstance(message, Uplink):
                    about, payload, where = message
                    uplink += links.packets(about, DATA_ROUND, payload, where)
                    message = exchange.send(Inbox([]))
                    continue
                if self._averaging.asks:
                    reply = yield self._averaging.take_request(message)
                    if isinstance(reply, Answer):
                        round += reply.rounds
                        trace += reply.shown
                        message = exchange.throw(reply)
                    else:
                        self._averaging.asks, round = False, 0
                        exchange = self._sent_after_all(reply, resumed(exchange, message))
                        yield None
                        message = next(exchange)
                    continue
                round += 1
                if isinstance(message, Send):
                    message = addressed(message, self.place)
                outgoing = links.send(message, step, round)
                if self._traced:
                    trace.append(running_value(message))
                packets = links.receive(step, (yield outgoing))
                if handover_end and round > handover_end:  # A late offer is not for the program.
                    packets = [packet for packet in packets if packet.round > handover_end]
                message = exchange.send(Inbox.of(packets, round))
        except StopIteration as done:
            estimate = self._finished(done.value) if self._estimates else _NO_ESTIMATE
        return Report(estimate, round, trace.copy(), uplink=links.end_step(step, uplink))

    def _exchange(
        self, tick: Tick, readings: tuple[Reading, ...], restarted: Sequence[str]
    ) -> Exchange[object]:
        """The handover, if a node has restarted, and then the program's step."""
        offers: list[OfferedBelief] = []
        if restarted:
            own = self._past()
            offers = yield from handover(self.place, restarted, self._hops, own, self._prior)
        if self._present:
            self._present.begin(tick.step)
        result = self._started(offers).step(tick, self._own(readings))
        return (yield from result) if isinstance(result, Generator) else result

    def _sent_after_all(self, answered: Sequence[Request], rest: Exchange[T]) -> Exchange[T]:
        """Send the packets of averages that were answered, and then go on with the step.

        The links then hold what they would have held, and later rounds meet the same late packets.
        """
        shown = self._trace.copy()
        for request in answered:
            yield from self._averaging.by_messages(request)
        self._trace[:] = shown
        return (yield from rest)

    def _own(self, given: T) -> T:
        return deepcopy(given) if self._copies else given

    def _past(self) -> Gaussian | None:
        """What this node can hand over."""
        kept = self._program.past() if isinstance(self._program, KeepsHistory) else None
        return kept or self._latest

    def _started(self, offers: list[OfferedBelief]) -> Any:
        """The program. It is made in its first step, when the offers of a handover are in."""
        if self._program is None:
            past = best_of(offers, self._prior)
            prior, joint = self._own(past.state()), self._own(past.joint)
            setup = replace(self._setup, prior=prior, past=joint, protocol=self._averaging)
            self._program = self._make_program(setup)
        return self._program

    def _finished(self, result: object) -> Estimate:
        """The step's estimate: checked, kept for a handover, and with the rule's recoveries."""
        estimate = valid_estimate(result, self._prior.state(), self._setup.motion.angles)
        if self._copies:
            estimate = valid_records(estimate, details=self._traced)
        self._latest, rule = estimate.belief, self._setup.rule
        if isinstance(rule, Recovering) and not isinstance(rule.acted, int):
            counts = {**estimate.counts, "recoveries": rule.acted}
            estimate, rule.acted = estimate._replace(counts=counts), 0
        return estimate
