"""What a run left out: estimates that were missing, links that delivered nothing, idle faults."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from consensim.common.arrays import Array
from consensim.common.errors import Notice
from consensim.common.wording import counted, listed
from launch.scenario.build.faults import Fault
from launch.scenario.build.links import LINK_CLASSES, Link
from launch.scenario.expiry import NOTHING_DELIVERED
from launch.scenario.scenario import Scenario
from launch.scenario.unused import IDLE_FAULT, fault_name
from launch.scoring.sums import METRICS, OWN, Sums
from network.counts import COUNTED, Counts

_DROPPED = ("lost", "severed", "overflowed", "corrupted", "expired", "repeats")
_FATES = {
    "lost": "were lost; lower the links' loss",
    "expired": "came after their step had ended; shorten the links' delay, which is counted in "
    "rounds, or send for more rounds",
    "in_flight": "were still on their way at the end; shorten the links' delay, or add steps",
    "severed": "met a link that was down, or a dead node; check the faults",
    "overflowed": "found the queue full; raise the links' bandwidth or queue",
    "corrupted": "were corrupted; lower the links' corrupt",
}


class FaultContacts:
    """Which faults have met a packet or a reading. A crash needs neither."""

    def __init__(self) -> None:
        self._met: set[int] = set()
        self._passed: dict[int, float] = {}
        self._unread: dict[str, set[int]] = {}

    def begin(self, index: int, fault: Fault, links: Mapping[Link, Counts]) -> None:
        """Start to watch a fault. A cut also meets the packets that are in flight."""
        waiting = _sum(fault, links, "in_flight") if fault.cuts else 0
        self._passed[index] = _sum(fault, links, "sent") - waiting
        for id in fault.sensors:
            self._unread.setdefault(id, set()).add(index)

    def end(self, index: int, fault: Fault, links: Mapping[Link, Counts]) -> None:
        if _sum(fault, links, "sent") > self._passed[index]:
            self._met.add(index)
        for id in fault.sensors:
            self._unread.get(id, set()).discard(index)

    def sense(self, read: Iterable[str]) -> None:
        """Note the watched faults that act on a sensor of these nodes."""
        for id in read:
            self._met.update(self._unread.pop(id, ()))

    def met(self, faults: Sequence[Fault]) -> Array:
        return np.array([i in self._met or bool(f.dead) for i, f in enumerate(faults)], float)


def _sum(fault: Fault, links: Mapping[Link, Counts], name: str) -> float:
    found = (getattr(links[link], name) for link in fault.links if link in links)
    return float(sum(count if isinstance(count, int) else count.sum() for count in found))


def totals_by_class(links: Mapping[Link, Counts]) -> list[Counts]:
    """For each class of links, the sum of their counts in each run."""
    rows: dict[str, list[tuple[Any, ...]]] = {kind: [] for kind in LINK_CLASSES}
    for (kind, _, _), counts in links.items():
        rows[kind].append(counts.as_tuple())
    return [Counts(*map(sum, zip(*each, strict=True))) for each in rows.values()]


def fate_table(totals: Sequence[Counts], runs: int) -> Array:
    """`(classes, counts)`, summed over the runs."""
    return np.array([[np.broadcast_to(n, runs).sum() for n in t.as_tuple()] for t in totals], float)


def dropped_by_cause(sums: Sums) -> dict[str, float]:
    """The parts of `dropped` that are not zero, per run."""
    per_run = sums.steps["link_counts"].sum(axis=0) / len(sums.runs["steps"])
    counts = dict(zip(COUNTED, per_run.tolist(), strict=True))
    return {name: counts[name] for name in _DROPPED if counts[name]}


def omissions(sums: Sums, scenario: Scenario, faults: Sequence[Fault]) -> dict[str, Any]:
    """The entries of `metrics["health"]`, each only if there is something to tell."""
    steps, done = sums.steps, sums.runs["steps"].max()
    absent = zip(
        scenario.scoring.nodes, steps["node_absent"] / len(sums.runs["steps"]), strict=True
    )
    fates = {
        k: dict(zip(COUNTED, row, strict=True))
        for k, row in zip(LINK_CLASSES, steps["link_counts"], strict=True)
    }
    modelled = [kind for kind in scenario.algorithm.links if kind != "sensing"]
    # Sensing links without a model deliver everything, and count nothing.
    watched = modelled + ["sensing"] * all(
        not scenario.links.sensing[id].perfect for id in scenario.sensors
    )
    found = {
        "absent_steps": {id: float(count) for id, count in absent if count},
        "undelivered": {
            kind: max(_FATES, key=fates[kind].__getitem__)
            for kind in watched
            if fates[kind]["sent"] and not fates[kind]["delivered"]
        },
        "idle_links": [
            kind
            for kind in modelled
            if done and not fates[kind]["sent"]
            if not all(spec.perfect for spec in scenario.links.specs(kind))
        ],
        "idle_faults": [
            index
            for index, fault in enumerate(faults)
            if fault.table.at <= done and not steps["fault_met"][index]
        ],
        "renamed_counts": sorted(name for name in METRICS if f"count:{OWN}{name}" in sums.runs),
    }
    return {name: value for name, value in found.items() if value}


def omission_notices(metrics: Mapping[str, Any], scenario: Scenario) -> Iterator[Notice]:
    """A notice for each of the `omissions` that `check` has not foreseen."""
    health, unused = metrics["health"], scenario.reasons_unused
    if absent := health.get("absent_steps"):
        yield Notice(
            "missing-estimates",
            f"availability is {metrics['availability']:.3g}: {listed([*absent])} gave no estimate "
            f"in {counted(round(sum(absent.values())), 'scored node step')}. The errors and anees "
            "leave those out, so they can look better than those of a network that stays whole",
        )
    foreseen = any(notice.code == NOTHING_DELIVERED for notice in scenario.notices)
    for kind, fate in health.get("undelivered", {}).items():
        if not (foreseen and kind == "peer"):
            text = f"the {kind} links delivered nothing: most packets {_FATES[fate]}"
            yield Notice(NOTHING_DELIVERED, text)
    for kind in health.get("idle_links", ()):
        if not any(why for key, why in unused.items() if key.startswith(f"links.{kind}")):
            text = f"no packet was sent on the {kind} links, so their link models had no effect"
            yield Notice("idle-links", text)
    for index in health.get("idle_faults", ()):
        fault = metrics["faults"][index]
        if not unused.get(name := fault_name(index, fault["label"])):
            what = "reading" if fault["kind"].startswith("sensor") else "packet"
            text = f"{name} had no effect, since it met no {what}; check its steps and its nodes"
            yield Notice(IDLE_FAULT, text)
    if names := health.get("renamed_counts"):
        yield Notice(
            "count-renamed",
            f"your counts {listed(names)} have the names of built-in metrics, so they are "
            f"reported as {listed([OWN + name for name in names])}; give them other names",
        )
