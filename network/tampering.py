"""A node that falsifies what it sends. It works on bare numbers, so on any algorithm's messages."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from consensim.common.arrays import Array, both
from network.messages import Bundle, Packet, Packets, Payload, mapped
from network.user_code.plugins import Plugin

Tamper = Mapping[str, Any]
"""The keys `replay`, `scale`, `bias` and `model` of a fault, which act in that order."""


@dataclass(frozen=True)
class Tampering:
    """What a node needs from its start, since a later fault cannot send it code or its past."""

    memory: int = 0
    """For how many steps it keeps what it sent."""
    models: Mapping[str, Plugin] = field(default_factory=dict)
    """Users' functions, by their `model` key."""


class Tamperer:
    """Falsifies the packets of one link."""

    def __init__(self, prepared: Tampering, to: str) -> None:
        self._prepared, self._to = prepared, to
        self._sent: dict[int, dict[tuple[int, int], Packet]] = {}  # by step, then (round, age)

    @property
    def remembers(self) -> bool:
        """Whether it keeps packets for a replay, and so must see every one."""
        return bool(self._prepared.memory or self._sent)

    def falsified(self, step: int, packets: Packets, tamper: Tamper) -> Packets:
        memory = max(self._prepared.memory, tamper.get("replay", 0))
        if step not in self._sent:
            self._sent = {k: sent for k, sent in self._sent.items() if k >= step - memory}
        if memory:
            self._sent.setdefault(step, {}).update({(p.round, step - p.step): p for p in packets})
        if not tamper:
            return packets
        return tuple(p._replace(payload=self._payload(step, p, tamper)) for p in packets)

    def _payload(self, step: int, packet: Packet, tamper: Tamper) -> Payload:
        payload = packet.payload
        if "replay" in tamper:
            then = max(step - tamper["replay"], min(self._sent))
            if old := self._sent.get(then, {}).get((packet.round, step - packet.step)):
                payload = _replayed(payload, old)
        if "scale" in tamper:
            payload = mapped(payload, lambda a: a * _column(tamper["scale"], a, 1.0))
        if "bias" in tamper:
            payload = mapped(payload, lambda a: a + _column(tamper["bias"], a, 0.0))
        if "model" in tamper:
            known = {"step": step, "round": packet.round, "to": self._to}
            model = self._prepared.models[tamper["model"]]
            payload = mapped(payload, partial(_by_model, model, known))
        return payload


def per_component(numbers: Sequence[float], size: int, otherwise: float) -> Array:
    """One number applies to every component of a payload, and several to its first components."""
    rest = numbers[0] if len(numbers) == 1 else otherwise
    return np.array([*numbers, *[rest] * size][:size], float)


def _column(numbers: Sequence[float], like: Array, otherwise: float) -> Array:
    if len(numbers) == 1 or like.ndim < 2:
        return np.array(numbers[0])
    return per_component(numbers, like.shape[-2], otherwise)[:, None]


def _replayed(payload: Payload, old: Packet) -> Payload:
    """The old numbers, wherever there were any of the same shape."""

    def chosen(new: Array, before: Payload | None, where: Any) -> Array:
        if not isinstance(before, np.ndarray) or before.shape != new.shape:
            return new
        return before if where is None else np.where(where, before, new)

    if not isinstance(payload, Bundle):
        return chosen(payload, old.payload, old.where)
    if not isinstance(bundle := old.payload, Bundle):
        return payload
    parts = {
        origin: chosen(part, bundle.parts.get(origin), both(old.where, bundle.holds(origin)))
        for origin, part in payload.parts.items()
    }
    return Bundle(parts, payload.nodes, payload.held, altered=True)


def _by_model(model: Plugin, known: Mapping[str, Any], values: Array) -> Array:
    code = model.load()
    asked = {name: v for name, v in known.items() if name in inspect.signature(code).parameters}
    result = np.array(code(values.copy(), **asked), dtype=float)
    if result.shape != values.shape:
        raise ValueError(
            f"the tamper model {model.name} returned the shape {result.shape}; it must return "
            f"that of its argument, {values.shape}"
        )
    return result
