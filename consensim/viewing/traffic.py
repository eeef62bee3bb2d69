"""What became of the packets, from the counts in a journal's steps."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from consensim.common.arrays import Array
from launch.results.journal import Record


class Traffic(NamedTuple):
    """Numbers of packets, for each of some links."""

    carried: Array
    """Those that were sent and not severed."""
    lost: Array
    """Those among them that never became of use: lost, overflowed, corrupted or expired."""
    delayed: Array
    severed: Array
    """Those that met a link that was down, or a dead node."""

    @property
    def loss(self) -> Array:
        return np.asarray(np.clip(self.lost / np.maximum(self.carried, 1), 0, 1))

    @property
    def lateness(self) -> Array:
        return np.asarray(np.clip(self.delayed / np.maximum(self.carried, 1), 0, 1))

    def pooled(self, groups: np.ndarray, count: int) -> "Traffic":
        """The sums over the links of each group."""
        return Traffic(*(np.bincount(groups, each, count).astype(float) for each in self))

    def described(self) -> list[str]:
        return [
            f"{loss:.0%} lost, {late:.0%} delayed" if carried > 0 else "carried nothing"
            for carried, loss, late in zip(self.carried, self.loss, self.lateness, strict=True)
        ]


def link_traffic(record: Record, since: Record | None = None) -> Traffic:
    """On each link of the journal's header, from an earlier step or else from the start."""
    return _traffic(_link_counts(record) - (_link_counts(since) if since else 0))


def sensing_traffic(sensors: list[str], record: Record, since: Record | None = None) -> Traffic:
    """On these nodes' sensing links. A perfect one has no counts."""
    now, before = (
        np.array([step.get("sensing", {}).get(id, [0] * 5) for id in sensors]).reshape(-1, 5).T
        for step in (record, since or {})
    )
    return _traffic(now - before)


def _link_counts(record: Record) -> Array:
    counts = np.array(record["links"], float).reshape(-1, 3).T
    none = np.zeros(counts.shape[1])
    return np.vstack([counts, record.get("severed", none), record.get("repeats", none)])


def _traffic(counts: Array) -> Traffic:
    sent, dropped, delayed, severed, repeats = counts
    return Traffic(sent - severed, dropped - severed - repeats, delayed, severed)


class Journey(NamedTuple):
    """A packet that reached the center."""

    node: str
    sent: int
    arrived: int
    overtaken: bool
    """Whether a newer packet of its node came before it."""

    @property
    def fate(self) -> str:
        return "overtaken" if self.overtaken else "late" if self.arrived > self.sent else "on time"


ARRIVALS, SENDINGS = 40, 12
"""The steps of arrivals that `journeys` should be given, and the steps of sending that it keeps."""


def journeys(steps: Iterable[Record]) -> list[Journey]:
    """The newest of the packets that arrived in these steps."""
    newest: dict[str, int] = {}
    found = []
    for record in steps:
        for node, sent in record["arrivals"]:
            found.append(Journey(node, sent, record["step"], sent < newest.get(node, 0)))
            newest[node] = max(sent, newest.get(node, 0))
    first = max(newest.values(), default=0) - SENDINGS
    return [journey for journey in found if journey.sent > first]
