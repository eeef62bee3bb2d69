"""The faults of one link, and changes to them in a form that can cross a socket."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from network.laws import DistanceLoss, Law, LinkModel, Spatial, markov
from network.precision import FULL
from network.tampering import Tamper
from network.traces import Trace

Changes = dict[str, Any]
"""New values for fields of a `LinkSpec`, made of plain numbers, lists and dicts."""

_QUEUE = 10  # ticks' worth of bytes


@dataclass(frozen=True)
class LinkSpec:
    """A link's faults. Most fields are the keys of a `[links]` table."""

    delay: LinkModel | None = None
    loss: LinkModel | None = None
    stale: LinkModel | None = None
    """On a sensing link: how many steps old the reading is, under the present step's stamp."""
    hold: bool = False
    """On a sensing link: whether the last reading is repeated when none arrives."""
    reorder: float = 0.0
    duplicate: float = 0.0
    corrupt: float = 0.0
    bandwidth: float | None = None
    """Bytes per tick."""
    queue: float | None = None
    """Bytes; see `capacity`."""
    fifo: bool = False
    down: bool = False
    bits: int = FULL
    tamper: Tamper | None = None
    distance: float = 0.0
    """The link's present length. It is kept up to date only if a model asks for it."""

    @cached_property
    def uses_distance(self) -> bool:
        return any(isinstance(m, Spatial) and m.uses_distance for m in (self.loss, self.delay))

    @cached_property
    def perfect(self) -> bool:
        return self.punctual and self.verbatim

    @cached_property
    def verbatim(self) -> bool:
        """Whether the numbers that arrive are those that the program sent."""
        return self.bits == FULL and not self.tamper

    @cached_property
    def punctual(self) -> bool:
        """Whether every packet arrives, once and at once."""
        faults = self.loss, self.stale, self.duplicate, self.corrupt, self.down
        return not self.lateness and not any(faults)

    @cached_property
    def simple(self) -> bool:
        """Whether it does nothing to a packet but alter, lose, sever or delay it."""
        return not (self.reorder or self.duplicate or self.corrupt or self.bandwidth or self.fifo)

    @cached_property
    def untuned(self) -> tuple[str, ...]:
        """Its keys that the tuned path of `inline` cannot follow: queues, code, and the past."""
        built_in = Law | Trace | DistanceLoss | None
        queues = [key for key in ("bandwidth", "fifo") if getattr(self, key) and self.lateness]
        code = [key for key in ("loss", "delay") if not isinstance(getattr(self, key), built_in)]
        return *queues, *code, *(key for key in ("replay", "model") if key in (self.tamper or ()))

    @property
    def capacity(self) -> float:
        """The most bytes that may be waiting when a packet joins the queue."""
        return _QUEUE * (self.bandwidth or 0) if self.queue is None else self.queue

    @cached_property
    def lateness(self) -> int:
        """The most ticks by which a packet that is no larger than the bandwidth can be late."""
        queueing = 1 + math.ceil(self.capacity / self.bandwidth) if self.bandwidth else 0
        return (self.delay.largest if self.delay else 0) + bool(self.reorder) + queueing

    def changed(self, changes: Changes) -> "LinkSpec":
        if not changes:
            return self
        return replace(self, **{key: _unpacked(value) for key, value in changes.items()})


def packed(value: Any) -> Any:
    """A field's value as it stands in `Changes`."""
    if isinstance(value, Law):
        chains = [[chain.transition.tolist(), list(chain.values)] for chain in value.chains]
        return {"chains": chains, "starts": list(value.starts)}
    if isinstance(value, Trace):
        return {"values": list(value.values), "first": value.first}
    if isinstance(value, DistanceLoss):
        return {"midpoint": value.midpoint, "width": value.width}
    return value


def _unpacked(value: Any) -> Any:
    if not isinstance(value, dict) or value.keys().isdisjoint(("chains", "values", "midpoint")):
        return value
    if "midpoint" in value:
        return DistanceLoss(**value)
    if "chains" in value:
        return Law(tuple(markov(*chain) for chain in value["chains"]), tuple(value["starts"]))
    return Trace(tuple(value["values"]), value["first"])


def possible_values(model: LinkModel | None) -> set[int]:
    """The values that a model of loss, delay or staleness can give."""
    if isinstance(model, Law):
        return {v for chain in model.chains for v in chain.values if v <= model.largest}
    if isinstance(model, Trace):
        return set(model.values)
    return set(range(model.largest + 1)) if model else {0}
