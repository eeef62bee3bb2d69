"""Steering a run from outside: its pace, and the faults that are injected into it."""

import math
import time
from collections.abc import Callable

from consensim.common.errors import InputError
from launch.engines.control_channel import Message
from launch.scenario.build.faults import Fault, named_nodes
from launch.scenario.describe import fault_facts
from launch.scenario.scenario import Scenario
from launch.scenario.schema import FaultTable
from launch.scenario.validation import validated, within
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

    def wait(self, tick: Tick, meanwhile: Callable[[], None]) -> None:
        """Wait until the step is due. `meanwhile` is called at least once."""
        while True:
            meanwhile()
            now, due = time.monotonic(), self._began + tick.dt / (self.speed or math.inf)
            if self._granted or (not self.paused and now >= due):
                break
            time.sleep(_NAP if self.paused else min(_NAP, due - now))
        self._granted = max(0, self._granted - 1)
        # Oversleeping does not add up, but time that was lost is not made up.
        self._began = due if now - _NAP <= due <= now else now


def inject(
    scenario: Scenario, timeline: Timeline, step: int, orders: list[Message]
) -> list[Message]:
    """Carry out all of the orders before `step`, or none; and describe the faults they touched."""
    draft, touched = Timeline(timeline.faults), list[int]()
    for order in orders:
        table = _table(dict(order), step)
        if table.kind in ENDINGS:
            ended = [i for i in draft.active(table.at - 1) if _ends(table, draft.faults[i])]
            if not ended:
                nodes = "".join(f" {id}" for id in named_nodes(table))
                raise InputError(f"{table.kind}{nodes}: there is no such fault in effect")
            for index in ended:
                draft.end(index, table.at)
            touched += ended
        else:
            touched.append(len(draft.faults))
            draft.faults.append(scenario.fault_targets.fault("fault", table))
    timeline.faults = draft.faults
    return [fault_facts(draft.faults[index]) for index in touched]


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
    return same_kind and fault.active(ending.at) and {*named_nodes(ending)} <= {*fault.nodes}
