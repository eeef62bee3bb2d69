"""A scenario in writing: described for `check`, and resolved into a file that runs the same."""

import json
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import tomli_w

from consensim.common.errors import Notice
from launch.scenario.build.faults import Fault
from launch.scenario.build.models import sensor_table
from launch.scenario.cost.summary import cost_facts
from launch.scenario.keys import Document
from launch.scenario.objects import CODE_KEYS
from launch.scenario.scenario import Scenario
from launch.scenario.schema import given
from launch.scenario.validation import TomlTable
from network.user_code.plugins import in_memory, is_plugin
from node.exchange import CENTER


def fault_facts(fault: Fault) -> dict[str, Any]:
    table = fault.table
    facts = {"kind": table.kind, "label": fault.label, "at": table.at, "until": table.until}
    keys = _stated(table, *facts, "node", "nodes", "between", "from", "to")
    return facts | ({"keys": keys} if keys else {})


def notice_facts(notices: Iterable[Notice]) -> dict[str, Any]:
    """Each notice once, as a summary holds them: with its code, and as a text alone."""
    once = dict.fromkeys(notices)
    return {"notices": [n._asdict() for n in once], "warnings": [n.text for n in once]}


def describe(scenario: Scenario) -> dict[str, Any]:
    settings, topology, consensus = scenario.settings, scenario.topology, scenario.consensus
    peers, recording = scenario.algorithm.peers, scenario.recording
    motion = scenario.target.motion
    description = {
        "name": scenario.source.name,
        "description": settings.description,
        "nodes": len(topology.nodes),
        "edges": len(topology.edges),
        "directed": topology.directed,
        "diameter": scenario.layout.diameter,
        "steps": scenario.steps,
        "dt": None if recording else settings.dt or 1.0,
        "warmup_steps": scenario.scoring.first_step - 1,
        "scored": {
            "nodes": list(scenario.scoring.nodes) if settings.metrics.nodes else None,
            "components": [motion.names[index] for index in scenario.scoring.components],
        },
        "unused_filters": len(scenario.unused_filters),
        "target": _named(settings.target.model),
        "state": list(motion.names),
        "unit": motion.units[scenario.scoring.components[0]] if motion.units else "",
        "sensors": dict(Counter(_named(_sensor_model(scenario, id)) for id in topology.nodes)),
        "algorithm": _named(settings.filter.algorithm),
        "rule": settings.filter.rule,
        "protocol": _named(consensus.name) if scenario.algorithm.uses_protocol else None,
        "rounds": consensus.settings.rounds if peers else None,
        "node_count": ("effective" if consensus.effective else "total") if peers else None,
        "links": {k: v for k, v in given(settings.links).items() if v},
        "center": CENTER in scenario.plans,
        "keys": _stated_keys(scenario),
        "faults": [fault_facts(fault) for fault in scenario.faults],
        "limit": scenario.limit,
        "notes": list(scenario.notes),
        **notice_facts(scenario.notices),
    }
    if scenario.poses.radius:
        description["connected_share"] = scenario.layout.connected_share
    if scenario.gains:
        description["variances"] = {
            id: gains.variances(scenario.scoring.components) for id, gains in scenario.gains.items()
        }
    if recording:
        unused = sum(recording.unused.values())
        description["replay"] = {"rows": recording.rows, "unused": unused, "why": recording.unused}
        description["recorded"] = {
            key: {"files": [path.name for path in recording.files[key]], **facts}
            for key, facts in recording.tables.items()
        }
    return description | cost_facts(scenario) | memory_facts([scenario])


def _stated_keys(scenario: Scenario) -> dict[str, Any]:
    """The keys that the other facts leave out, by table, unless they have their defaults."""
    settings = scenario.settings
    tables = {
        "target": _stated(settings.target, "model"),
        "sensor": _stated(settings.sensor, "model"),
        "filter": _stated(settings.filter, "algorithm", "rule"),
        "consensus": _stated(settings.consensus, "protocol", "rounds"),
        "mobility": _stated(settings.mobility),
        "nodes": {id: keys for id, n in settings.nodes.items() if (keys := _stated(n, "position"))},
    }
    return {name: keys for name, keys in tables.items() if keys}


def _stated(table: TomlTable | str | None, *but: str) -> dict[str, Any]:
    if not isinstance(table, TomlTable):
        return {}
    keys = table.model_dump(exclude_none=True, exclude_defaults=True, by_alias=True)
    # A user's params may hold what JSON cannot, such as a date.
    return {k: json.loads(json.dumps(v, default=str)) for k, v in keys.items() if k not in but}


def memory_facts(scenarios: Sequence[Scenario]) -> dict[str, Any]:
    """The Python objects that a result's folder cannot store, and a note that says so."""
    names = list(dict.fromkeys(name for s in scenarios for name in s.source.memory.objects))
    note = (
        "this result cannot be run again from its folder, which does not store objects from "
        f"memory: {', '.join(names)}"
    )
    return {"from_memory": names, "notes": [*scenarios[0].notes, note]} if names else {}


def _named(name: str | None) -> str | None:
    return name[1:-1] if name and in_memory(name) else name


def _sensor_model(scenario: Scenario, id: str) -> str | None:
    return sensor_table(scenario.settings, id).model if id in scenario.sensors else "none"


def resolved(
    scenario: Scenario, faults: Sequence[Fault], replay: Document, moved: Callable[[str], str] = str
) -> str:
    """TOML with the graph and the defaults written out.

    `replay` says where the data now are, and `moved` gives the new name of a trace or a plugin.
    """
    topology, consensus = scenario.topology, scenario.consensus
    document = given(scenario.settings)
    document["steps"] = scenario.steps
    if not scenario.recording:
        document.setdefault("dt", 1.0)
    document["topology"] = {
        "directed": topology.directed,
        "nodes": list(topology.nodes),
        "edges": [list(edge) for edge in topology.edges],
    }
    if topology.origin:
        document["topology"]["origin"] = list(topology.origin)
    document["nodes"] = {
        id: document["nodes"].get(id, {}) | {"position": list(topology.positions[id])}
        for id in topology.nodes
    }
    if scenario.algorithm.uses_protocol:
        document["consensus"] |= {"protocol": consensus.name, "rounds": consensus.settings.rounds}
    if consensus.effective:
        document["filter"]["node_count"] = "effective"
    document["faults"] = [given(fault.table) for fault in faults]
    # The graph is written without its attributes, so they become the first [[links.edge]] tables.
    del document["links"]["attributes"]
    document["links"]["edge"][:0] = map(given, scenario.links.from_attributes)
    logs, replay = document.pop("replay", {}), dict(replay)
    if tracks := replay.pop("mobility", None):
        del document["mobility"]["file"]
    mobility = {"mobility": {"file": tracks, **document.pop("mobility")}} if tracks else {}
    for key, files in replay.items():
        if isinstance(logs[key], dict):
            logs[key] |= {"file": files}
        else:
            logs[key] = files if isinstance(files, str) else {"file": files}
    return tomli_w.dumps(
        _relocated(document, moved) | mobility | ({"replay": logs} if logs else {})
    )


def _relocated(item: Any, moved: Callable[[str], str], key: str = "") -> Any:
    """With the new names of the user's Python files and traces, and without empty tables."""
    if isinstance(item, dict) and key != "params":
        # A node's id is no key, even if it is spelled like one.
        inner = {k: _relocated(v, moved, "" if key == "nodes" else k) for k, v in item.items()}
        return {k: v for k, v in inner.items() if v != {} and (v != [] or k == "edges")}
    if isinstance(item, list):
        return [_relocated(value, moved) for value in item]
    if key == "file" or (key in CODE_KEYS and is_plugin(item)):
        return moved(item)
    return item
