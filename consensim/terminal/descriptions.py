"""A scenario's description as rows of text, which `check` prints and a report opens with.

A stored description may lack some facts, and then has fewer rows.
"""

import json
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from typing import Any, NamedTuple

from consensim.common.wording import counted
from consensim.terminal.text import number

Summary = Mapping[str, Any]
Fact = tuple[str, str]

LOG_HEADER = ("column", "role", "unit", "first value")
_TABLES = 8  # of single nodes or edges
_CHARACTERS = 160  # of one key's value


class RecordedLog(NamedTuple):
    """How the files of one key of `[replay]` were read."""

    title: str
    columns: list[list[str]]
    """A row under `LOG_HEADER` for each column that was read."""
    facts: list[Fact]


def scenario_rows(scenario: Summary) -> Iterator[Fact]:
    keys = scenario.get("keys", {})

    def with_keys(text: str, name: str) -> str:
        return f"{text}; {assignments(keys[name])}" if name in keys else text

    size = f"{counted(scenario['nodes'], 'node')}, {counted(scenario['edges'], 'edge')}"
    kind = "directed" if scenario["directed"] else "undirected"
    yield "graph", f"{size}, {kind}, {_extent(scenario)}"
    if "mobility" in keys:
        yield "mobility", assignments(keys["mobility"])
    yield "target", with_keys(f"{scenario['target']} ({', '.join(scenario['state'])})", "target")
    sensors = ", ".join(f"{n} {model}" for model, n in scenario["sensors"].items())
    yield "sensors", with_keys(sensors, "sensor")
    yield from _by_keys("nodes", keys.get("nodes", {}))
    center = ", with a fusion center" * scenario["center"]
    yield "algorithm", with_keys(algorithm_name(scenario) + center, "filter")
    if "consensus" in keys:
        yield "consensus", assignments(keys["consensus"])
    yield "rule", scenario["rule"]
    yield from _links(scenario["links"])
    for fault in scenario["faults"]:
        how = f"; {assignments(fault['keys'])}" if "keys" in fault else ""
        yield "fault", f"{fault['label']}: {span(fault)}{how}"
    if not scenario["faults"]:
        yield "faults", "none"
    yield from _scoring(scenario)
    yield from replay_rows(scenario)


def assignments(keys: Summary) -> str:
    """Keys much as a topology file has them.

    >>> assignments({"q": 0.3, "loss": {"model": "iid", "pmf": [0.5, 0.5]}})
    'q = 0.3, loss = {model = "iid", pmf = [0.5, 0.5]}'
    """
    return ", ".join(f"{key} = {_value(value)}" for key, value in keys.items())


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{{assignments(value)}}}"
    if isinstance(value, list):
        text = ", ".join(map(_value, value))
        return f"[{text}]" if len(text) <= _CHARACTERS else f"[{text[:_CHARACTERS]}…]"
    return f"{value:.6g}" if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


def _by_keys(name: str, tables: Summary) -> Iterator[Fact]:
    """The tables of single nodes or edges. Those with the same keys share a row."""
    groups: dict[str, list[str]] = {}
    for id, keys in tables.items():
        groups.setdefault(assignments(keys), []).append(id)
    for text, ids in list(groups.items())[:_TABLES]:
        yield (f"{name}.{ids[0]}", text) if len(ids) == 1 else (name, f"{_some(ids, 12)}: {text}")
    if rest := sum(map(len, list(groups.values())[_TABLES:])):
        yield name, f"{rest:,} more with keys of their own"


def _links(links: Summary) -> Iterator[Fact]:
    if not links:
        yield "links", "no loss or delay is set in [links]"
    yield from ((f"links.{k}", assignments(keys)) for k, keys in links.items() if k != "edge")
    yield from _by_keys("links.edge", {str(i): e for i, e in enumerate(links.get("edge", ()))})


def _scoring(scenario: Summary) -> Iterator[Fact]:
    each = f" of {scenario['dt']:g} s" if scenario.get("dt") else ""
    yield "steps", number(scenario["steps"]) + each
    if (warmup := scenario.get("warmup_steps")) is not None:
        yield "warm-up", f"{counted(warmup, 'step')}, not scored" if warmup else "none"
    if scored := scenario.get("scored"):
        where = "the center" if scenario["center"] else "every node"
        yield "scored", f"{_some(scored['components'])} at {_some(scored['nodes'] or [where])}"


def algorithm_name(scenario: Summary) -> str:
    if not scenario["protocol"]:
        return str(scenario["algorithm"])
    rounds = "" if scenario["rounds"] is None else f" ({counted(scenario['rounds'], 'round')})"
    return f"{scenario['algorithm']} over {scenario['protocol']}{rounds}"


def span(fault: Summary) -> str:
    if fault["until"] is None:
        return f"from step {fault['at']}"
    return f"steps {fault['at']} to {fault['until'] - 1}"


def replay_rows(scenario: Summary) -> Iterator[Fact]:
    if replay := scenario.get("replay"):
        why = "".join(f"; {number(count)}: {reason}" for reason, count in replay["why"].items())
        yield "replay", f"{counted(replay['rows'], 'row')}, {number(replay['unused'])} unused{why}"


def recorded_logs(scenario: Summary) -> Iterator[RecordedLog]:
    for key, log in scenario.get("recorded", {}).items():
        title = f"replay.{key}: {_some(log['files'])}, {counted(log['rows'], 'row')}"
        columns = [[str(c["column"]), c["role"], c["unit"], _first(c)] for c in log["columns"]]
        start, end = log["span"]
        facts = [("time span", f"{number(end - start)} s, from {_time(start)} to {_time(end)}")]
        if log["ignored"]:
            facts.insert(0, ("ignored", _some(log["ignored"])))
        if readings := log.get("readings"):
            facts.append(("readings", _some([f"{id}: {n:,}" for id, n in readings.items()])))
        yield RecordedLog(title, columns, facts)


def _some(items: list[Any], most: int = 60) -> str:
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + rest


def _first(column: Summary) -> str:
    if not isinstance(first := column["first"], float):
        return first or "none"
    return (
        _time(first)
        if column["role"] == "time"
        else f"{first:.6g} {column['converted_to']}".strip()
    )


def _time(seconds: float) -> str:
    """As a date, if it could be one of this century."""
    if not 946_684_800 < seconds < 4_102_444_800:
        return f"{seconds:.10g} s"
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%d %H:%M:%S.%f}"[:-3] + " UTC"


def _extent(scenario: Summary) -> str:
    if (share := scenario.get("connected_share")) is None:
        return f"diameter {scenario['diameter']}"
    shown = min(max(share, 0.01), 0.99) if 0 < share < 1 else share  # Rounding hides no split.
    return f"connected in {shown:.0%} of the steps, diameter up to {scenario['diameter']}"
