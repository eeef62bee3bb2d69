"""The fusion center's step, which is one round: it hears the uplinks and fuses what they bring."""

from collections.abc import Callable
from typing import Any

import numpy as np

from network.messages import Packet
from node.handover import OfferedBelief
from node.models.base import Tick
from node.plan import Report

HANDOVER_ROUND, DATA_ROUND = 0, 1
"""An uplink has no rounds, so a packet's round tells a belief handed over from the node's data."""


def center_step(
    start: Callable[[list[OfferedBelief]], Any], tick: Tick, packets: list[Packet]
) -> Report:
    """`start` returns the center's program, which after a restart begins from the best offer."""
    handed = [p for p in packets if p.round == HANDOVER_ROUND and p.step == tick.step]
    data = [p for p in packets if p.round == DATA_ROUND]
    estimate = start([OfferedBelief(np.asarray(p.payload), p.where) for p in handed]).step(
        tick, data
    )
    return Report(estimate, rounds=0, arrivals=[(p.sender, p.step) for p in data])
