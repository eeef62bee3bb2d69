"""Which node processes wait for which, and noticing that they will wait for ever."""

import time
from collections.abc import Collection, Mapping

from consensim.common.errors import RunError
from network.sockets import Turn
from node.exchange import CENTER
from node.plan import NodePlan, uneven_rounds

_STALL = 60.0  # seconds


def turns(plans: Mapping[str, NodePlan]) -> dict[str, Turn]:
    """The followers are a maximal independent set of all the peer links that ever exist.

    It is chosen breadth first, so that in a bipartite graph each link has a follower at one end.
    """
    places = {id: plan.setup.place for id, plan in plans.items() if id != CENTER}
    near = {id: (*place.sources, *place.neighbours) for id, place in places.items()}
    chosen: dict[str, Turn] = {}
    for root in near:
        queue = [root]
        for id in queue:
            if id not in chosen:
                heard = any(chosen.get(other) is Turn.FOLLOWS for other in near[id])
                chosen[id] = Turn.LEADS if heard else Turn.FOLLOWS
                queue += near[id]
    return chosen


class LockStep:
    """Follows one step, from what the nodes report. Raises `RunError` if it cannot end."""

    def __init__(self, step: int) -> None:
        self._step, self._moved = step, time.monotonic()
        self._shortest: tuple[int, str] | None = None
        self._longest = (0, "")
        self._waits: dict[str, tuple[int, float]] = {}

    def finished(self, node: str, rounds: int) -> None:
        self._moved = time.monotonic()
        if node != CENTER:
            self._shortest = min(self._shortest or (rounds, node), (rounds, node))
            self._reached(node, rounds)

    def waiting(self, node: str, round: int, awaited: Collection[str]) -> None:
        now, before = time.monotonic(), self._waits.get(node, (0, 0.0))[0]
        self._waits[node] = round, now
        if node != CENTER:
            self._reached(node, round)
        if round != before:
            self._moved = now
        elif now > self._moved + _STALL and all(
            id in self._waits and self._waits[id][1] > now - _STALL / 4 for id in awaited
        ):
            raise RunError(
                f"at step {self._step}, every node has waited {_STALL:g} s for its neighbours; "
                "can their machines reach each other's ports?"
            )

    def _reached(self, node: str, round: int) -> None:
        self._longest = max(self._longest, (round, node))
        if self._shortest and self._shortest[0] < self._longest[0]:
            raise uneven_rounds(self._step, self._shortest[1], self._shortest[0], self._longest[1])
