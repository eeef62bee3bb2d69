"""Steering a run from outside: its pace, and the faults that are injected into it."""

import math
import time
from collections.abc import Callable
from functools import partial

from consensim.common.errors import InputError
from launch.engines.control_channel import Message
from launch.scenario.build.faults import Fault, named_nodes
from launch.scenario.build.overlap import ActiveFaults
from launch.scenario.describe import fault_facts
from launch.scenario.scenario import Scenario
from launch.scenario.schema import FaultTable, given
from launch.scenario.validation import validated, within
from launch.world.loss import loss_models, loss_range
from launch.world.timeline import Timeline
from node.models.base import Tick

_NAP = 0.02  # seconds
ENDINGS = ("restart", "heal")


def checked_speed(speed: float | None) -> float | None:
    if speed is not None and not 0 < speed < math.inf:
        raise InputError(f"speed is {speed}; it must be a number above 0, such as 10")
    return speed


class Pacer:
    """Holds a run to `speed` times simulated time; with None, lets it go as fast as it can."""

    def __init__(self, speed: float | None) -> None:
        self.speed, self.paused = checked_speed(speed), False
        self._granted = 0  # steps that it may take while paused
        self._began = -math.inf

    def set(self, request: Message) -> None:
        self.speed = checked_speed(request.get("speed", self.speed))
        self.paused = bool(request.get("paused", self.paused) or request.get("steps"))
        self._granted = self._granted + int(request.get("steps", 0)) if self.paused else 0

    def wait(self, tick: Tick, meanwhile: Callable[[], None], held: Callable[[], bool]) -> None:
        """Wait until the step is due and not `held`. `meanwhile` is called at least once."""
        while True:
            meanwhile()
            now, due = time.monotonic(), self._began + tick.dt / (self.speed or math.inf)
            stopped = self.paused or held()
            if self._granted or (not stopped and now >= due):
                break
            time.sleep(_NAP if stopped else min(_NAP, due - now))
        self._granted = max(0, self._granted - 1)
        # Oversleeping does not add up, but time that was lost is not made up.
        self._began = due if now - _NAP <= due <= now else now


class Orders:
    """The changes to the faults that are ordered before a step, and can be undone until then."""

    def __init__(self, scenario: Scenario, timeline: Timeline, step: int) -> None:
        self._scenario, self._timeline, self.step = scenario, timeline, step
        self._settled = timeline.faults

    def carry_out(self, request: Message) -> list[Message]:
        """Do all of a request or none, and describe the faults that it touched.

        A fault that was taken back ends where it begins, and leaves the timeline.
        """
        self._draft = Timeline(self._timeline.faults)
        if "toggle" in request:
            touched = self._toggle(self._fault(_table(request["toggle"], self.step)))
        elif "loss" in request:
            touched = self._set_loss(request["links"], request["loss"])
        else:
            touched = [index for order in request["faults"] for index in self._inject(order)]
        faults = self._draft.faults
        self._timeline.faults = tuple(f for f in faults if f.table.until != f.table.at)
        return [fault_facts(faults[index]) for index in touched]

    def pending(self) -> list[Message]:
        """The beginnings and ends of faults that were ordered and are still to come."""
        found, faults = [], self._timeline.faults
        for index, fault in enumerate(() if faults is self._scenario.faults else faults):
            table = fault.table
            if index >= len(self._scenario.faults) and table.at >= self.step:
                found.append({"step": table.at, "caption": fault.caption, "begins": True})
            elif table.until != self._settled[index].table.until:
                found.append({"step": table.until, "caption": fault.caption, "begins": False})
        return found

    def _fault(self, table: FaultTable) -> Fault:
        return self._scenario.fault_targets.fault("fault", table)

    def _add(self, fault: Fault) -> list[int]:
        self._draft.faults += (fault,)
        return [len(self._draft.faults) - 1]

    def _end(self, chosen: Callable[[Fault], bool], at: int) -> list[int]:
        """End the chosen faults that hold at a step, or take back those that were just ordered."""
        faults, settled = self._draft.faults, len(self._settled)
        begun = (i for i in self._draft.active(at) if faults[i].table.at < at or i >= settled)
        self._draft.end(ended := [i for i in begun if chosen(faults[i])], at)
        return ended

    def _resume(self, chosen: Callable[[Fault], bool]) -> list[int]:
        """Take back the end of the chosen faults."""
        held = [i for i, f in enumerate(self._settled) if f.active(self.step) and chosen(f)]
        self._draft.put({index: self._settled[index] for index in held})
        return held

    def _inject(self, order: Message) -> list[int]:
        table = _table(dict(order), self.step)
        if table.kind not in ENDINGS:
            return self._add(self._fault(table))
        if not (ended := self._end(partial(_ends, table), table.at)):
            nodes = "".join(f" {id}" for id in named_nodes(table))
            raise InputError(f"{table.kind}{nodes}: there is no such fault in effect")
        return ended

    def _toggle(self, fault: Fault) -> list[int]:
        """End whatever has the effect of this crash or cut; if nothing has, bring it about."""

        def alike(other: Fault) -> bool:
            cut = other.cuts and other.links.keys() & fault.links.keys()
            return bool(cut or {*other.dead} & {*fault.dead})

        touched = self._end(alike, self.step)
        if any(other.active(self.step) and alike(other) for other in self._draft.faults):
            raise InputError(f"a fault was already set to do that at step {self.step}")
        return touched or self._resume(alike) or self._add(fault)

    def _set_loss(self, links: str, loss: float) -> list[int]:
        """Give a whole class of links this loss, in place of one that was ordered before."""
        keys = {"kind": "link-change", "links": links, "loss": loss}
        fault = self._fault(_table(keys, self.step))

        def alike(other: Fault) -> bool:
            same_keys = given(other.table).keys() - {"until"} == given(fault.table).keys()
            return same_keys and other.table.links == links

        def holds() -> bool:
            changes = ActiveFaults(self._draft.faults, self.step).effects().links
            models = loss_models(self._scenario, changes, links)
            return loss_range(models, self.step) == [loss, loss]

        ended = self._end(alike, self.step)
        resumed = self._resume(alike)
        if holds():
            return ended + resumed
        self._end(alike, self.step)
        return ended if holds() else ended + self._add(fault)


def _table(order: Message, step: int) -> FaultTable:
    lasting = order.pop("for", None)
    with within("fault"):
        table = validated(FaultTable, {"at": step} | order | {"unplanned": True})
        if table.model is not None:
            raise InputError("model is code, which cannot be injected; put the fault in the file")
        if table.at < step:
            raise InputError(f"at is {table.at}, but the run has reached step {step}")
        if lasting is not None and (type(lasting) is not int or lasting < 1):
            raise InputError(f"for is {lasting}; give a whole number of steps")
    return table.model_copy(update={"until": table.at + lasting}) if lasting else table


def _ends(ending: FaultTable, fault: Fault) -> bool:
    """`restart` ends crashes and `heal` any other fault, of the named nodes or else of all."""
    same_kind = bool(fault.dead) == (ending.kind == "restart")
    return same_kind and {*named_nodes(ending)} <= {*fault.nodes}
