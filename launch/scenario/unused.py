"""Which of the keys and faults that a user wrote can have no effect, and why.

The algorithm and the protocol say which keys they read. Some of those act only on something
that a scenario may lack, such as stale readings; `_NEEDS` lists them.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from consensim.common.errors import Notice
from launch.scenario.build.faults import Fault
from launch.scenario.build.filter.assumptions import learns_delay
from launch.scenario.build.links import LINK_CLASSES, Link
from launch.scenario.build.models import sensor_table
from launch.scenario.keys import dotted
from launch.scenario.scenario import Scenario
from launch.scenario.schema import Settings, given
from launch.scenario.validation import TomlTable
from network.precision import FULL
from network.spec import LinkSpec, packed, possible_values
from network.user_code.plugins import is_plugin
from node.exchange import CENTER
from node.gaussian.rules import RULE_OF_KEY
from node.programs.algorithm import RULE_KEYS

UNUSED_KEY, IDLE_FAULT = "unused-key", "idle-fault"

Reasons = Iterator[tuple[str, str]]
"""Keys, each with why it has no effect, or with an empty text if it may have one."""

_OF_THE_MODEL = {"algorithm", "draw_x0", "target", "sensor"}
_OF_THE_REFERENCE = RULE_KEYS | {"gate", "iterations", "window"}
_OF_SIGHT = ("reach", "field_of_view", "detection", "outliers")
_AS_RECEIVED = "replay.measurements was written by a run, so it holds what the nodes received"


def reasons_unused(scenario: Scenario, written: Settings) -> dict[str, str]:
    """For each key and fault that is set: why it has no effect, or an empty text."""
    found = [
        *((f"filter.{key}", _filter_key(key, scenario)) for key in _set_keys(written.filter)),
        *(
            (f"consensus.{key}", _consensus_key(key, scenario))
            for key in _set_keys(written.consensus)
        ),
        *_link_keys(scenario, written),
        *_world_keys(scenario, written),
    ]
    faults_on = Counter(link for fault in scenario.faults for link in fault.links)
    return dict(found) | {
        fault_name(i, fault.label): _fault(fault, scenario, faults_on)
        for i, fault in enumerate(scenario.faults)
    }


def fault_name(index: int, label: str) -> str:
    """What a fault is called in `reasons_unused` and in notices."""
    return f"faults.{index} ({label})"


def unused_notices(cases: Sequence[Mapping[str, str]]) -> list[Notice]:
    """From each case's `reasons_unused`. A key or a fault is used if any case uses it."""
    used = {key for case in cases for key, why in case.items() if not why}
    unused = {key: why for case in reversed(cases) for key, why in case.items() if key not in used}
    faults, by_reason = [], dict[str, list[str]]()
    for key, why in unused.items():
        if key.startswith("faults."):
            faults.append(Notice(IDLE_FAULT, f"{key} never acts, since {why}"))
        else:
            by_reason.setdefault(why, []).append(key)
    clauses = [
        f"{', '.join(keys)} {'has' if len(keys) == 1 else 'have'} no effect, since {why}"
        for why, keys in by_reason.items()
    ]
    mend = "remove it" if sum(map(len, by_reason.values())) == 1 else "remove them"
    return [Notice(UNUSED_KEY, "; ".join([*clauses, mend])), *faults] if clauses else faults


def _set_keys(table: TomlTable) -> list[str]:
    """The keys that differ from their defaults. A stored scenario spells every default out."""
    return list(table.model_dump(exclude_defaults=True, exclude_none=True, by_alias=True))


def _subject(scenario: Scenario) -> str:
    name = scenario.settings.filter.algorithm
    return "your algorithm" if is_plugin(name) else name


def _filter_key(key: str, scenario: Scenario) -> str:
    read = scenario.filter_keys | _OF_THE_MODEL | ({"local"} if CENTER in scenario.plans else set())
    if scenario.settings.metrics.reference:
        read |= _OF_THE_REFERENCE
    if scenario.limit == "particles":
        read |= {"gate", "window"}
    if key not in read:
        return f"{_subject(scenario)} has no such setting"
    if RULE_OF_KEY.get(key, rule := scenario.settings.filter.rule) != rule:
        return f"filter.rule is {rule}, not {RULE_OF_KEY[key]}"
    lacking = (why for keys, has, why in _NEEDS if key in keys.split() and not has(scenario))
    return next(lacking, "")


def _consensus_key(key: str, scenario: Scenario) -> str:
    algorithm, consensus = scenario.algorithm, scenario.consensus
    if key == "epsilon" and algorithm.default_epsilon:
        return ""
    if not algorithm.uses_protocol:
        return f"{_subject(scenario)} uses no consensus protocol"
    if key == "protocol" or key in consensus.protocol.keys:
        return ""
    if key == "rounds":
        own = consensus.settings.rounds
        return "" if scenario.settings.consensus.rounds == own else f"{consensus.name} takes {own}"
    return f"{consensus.name} has no such setting here"


def _specs(scenario: Scenario, kind: str) -> list[LinkSpec]:
    """The links of a class as they begin, and what each fault on that class sets."""
    changes = (
        next((c for link, c in f.links.items() if link[0] == kind), {}) for f in scenario.faults
    )
    return [*scenario.links.specs(kind), *(LinkSpec().changed(c) for c in changes if c)]


def _nonlinear_sensor(scenario: Scenario) -> bool:
    sensors = [*scenario.sensors.values(), *(scenario.mismatch.sensors or {}).values()]
    return any(sensor.h.matrix is None or sensor.angles for sensor in sensors)


def _multiplicative(scenario: Scenario) -> bool:
    believed = scenario.mismatch.target or scenario.target
    return believed.multiplicative(scenario.mismatch.sensors or scenario.sensors)


def _needs_a_rule(scenario: Scenario) -> bool:
    """Whether anything is passed through `filter.rule`.

    Besides a nonlinear model, that is the noises of a filter for stale readings or multiplicative
    noise, and whatever a user's program likes.
    """
    targets = filter(None, (scenario.target, scenario.mismatch.target))
    motions, tick = [target.motion for target in targets], next(scenario.ticks())
    nonlinear = any(m.at(tick._replace(dt=1.0)).matrix is None or m.angles for m in motions)
    other = scenario.runs_user_program or scenario.routes.stale or _multiplicative(scenario)
    return bool(nonlinear or other or _nonlinear_sensor(scenario))


def _late_readings(scenario: Scenario) -> bool:
    raw = not (scenario.recording and scenario.recording.as_received)
    kinds = ["sensing", "uplink"] if "window" in scenario.algorithm.keys else ["sensing"]
    return not raw or any(spec.lateness for kind in kinds for spec in _specs(scenario, kind))


def _locals_differ(scenario: Scenario) -> bool:
    """The built-in Gaussian filters differ only on stale readings and multiplicative noise."""
    special = scenario.algorithm.has_fixed_gains or "gate" not in scenario.local.keys
    return bool(special or scenario.routes.stale or _multiplicative(scenario))


def _learns(scenario: Scenario) -> bool:
    return learns_delay(scenario.settings.filter, scenario.algorithm)


def _old_estimates(scenario: Scenario) -> bool:
    dies = any(fault.dead for fault in scenario.faults)
    return dies or not all(spec.punctual for spec in _specs(scenario, "uplink"))


_NEEDS: tuple[tuple[str, Callable[[Scenario], Any], str], ...] = (
    ("rule kappa order recovery", _needs_a_rule, "every model is linear"),
    ("iterations", _nonlinear_sensor, "every sensor is linear"),
    ("multiplicative", _multiplicative, "no model has multiplicative noise"),
    ("stale depth learn_delay memory hypotheses", lambda s: s.routes.stale, "no reading is stale"),
    ("memory", _learns, "filter.learn_delay is off"),
    ("window", _late_readings, "no reading can be late"),
    (
        "local",
        _locals_differ,
        "all local filters agree without stale readings or multiplicative noise",
    ),
    ("max_age", _old_estimates, "every estimate reaches the center at once"),
    ("share_prior", lambda s: not s.consensus.exact, "the protocol is exact"),
    ("node_count", lambda s: s.consensus.averages, "the protocol counts the nodes itself"),
)


def _link_class(kind: str, scenario: Scenario) -> str:
    """Why no key or fault of a class of links has an effect, or an empty text."""
    if kind not in scenario.algorithm.links:
        lacking = "sends nothing between nodes" if kind == "peer" else "has no fusion center"
        return f"{_subject(scenario)} {lacking}"
    if kind == "peer" and not scenario.links.arcs:
        return "the graph has no edge"
    if kind == "peer" and not (scenario.consensus.settings.rounds or scenario.sends_anything):
        return "consensus.rounds is 0"
    if kind == "sensing" and scenario.recording and scenario.recording.as_received:
        return _AS_RECEIVED
    return ""


def _link_key(key: str, kind: str, scenario: Scenario) -> str:
    if key not in ("queue", "fifo", "hold"):
        return ""
    specs = _specs(scenario, kind)
    if key == "queue" and not any(spec.bandwidth for spec in specs):
        return f"no {kind} link has a bandwidth"
    delays = set[int]().union(*(possible_values(spec.delay) for spec in specs if spec.delay))
    changing = any(fault.table.delay is not None for fault in scenario.faults)
    if key == "fifo" and len(delays) < 2 and not changing:
        return f"no {kind} packet can overtake another"
    if key == "hold" and not any(s.loss or s.corrupt or s.lateness for s in specs):
        return "no reading can be lost or late"
    return ""


def _link_keys(scenario: Scenario, written: Settings) -> Reasons:
    links = written.links
    tables: list[tuple[tuple[str | int, ...], str, TomlTable]] = [
        *((("links", kind), kind, getattr(links, kind)) for kind in LINK_CLASSES),
        (("links", "attributes"), "peer", links.attributes),
        *((("links", "edge", i), "peer", table) for i, table in enumerate(links.edge)),
    ]
    for id, node in written.nodes.items():
        own = {"sensing": node.sensing, "uplink": node.uplink}
        tables += [(("nodes", id, kind), kind, table) for kind, table in own.items() if table]
    classes = {kind: _link_class(kind, scenario) for kind in LINK_CLASSES}
    for path, kind, table in tables:
        blind = path[0] == "nodes" and path[1] not in scenario.sensors
        why = classes[kind] or ("that node has no sensor" if blind else "")
        for key, value in given(table).items():
            if key not in ("between", "from", "to") and not _means_no_fault(key, value):
                yield dotted([*path, key]), why or _link_key(key, kind, scenario)
    if written.mobility and written.mobility.radius:
        yield "mobility.radius", classes["peer"] if not scenario.algorithm.peers else ""


def _means_no_fault(key: str, value: object) -> bool:
    """Whether a link's key has the value of a perfect link, such as `loss = 0`."""
    return value == FULL if key == "bits" else key != "queue" and value in (0, "none")


def _world_keys(scenario: Scenario, written: Settings) -> Reasons:
    recording = scenario.recording
    for key in _set_keys(written.target):
        if key in ("start", "manoeuvres"):
            yield f"target.{key}", "a replay follows its recording" if recording else ""
    recorded = "the readings are recorded" if recording and not recording.simulated else ""
    sensors = {"sensor": written.sensor} | {
        dotted(["nodes", id, "sensor"]): node.sensor for id, node in written.nodes.items()
    }
    for name, table in sensors.items():
        keys = _set_keys(table) if isinstance(table, TomlTable) else []
        yield from ((f"{name}.{key}", recorded) for key in _OF_SIGHT if key in keys)
    for id in (id for id, node in written.nodes.items() if node.heading):
        yield dotted(["nodes", id, "heading"]), _heading(id, scenario)
    if "particles" in _set_keys(written.metrics):
        why = "" if scenario.limit == "particles" else "no particle filter runs"
        yield "metrics.particles", why


def _heading(id: str, scenario: Scenario) -> str:
    if id not in scenario.sensors:
        return "that node has no sensor"
    settings = scenario.settings
    tables = [given(t) for t in (sensor_table(settings, id), settings.filter.sensor) if t]
    turns = any(
        "field_of_view" in t or t.get("bearing_from") == "heading" or is_plugin(t.get("model", ""))
        for t in tables
    )
    if turns or scenario.runs_user_program:
        return ""
    return 'its sensor has no field_of_view and no bearing_from = "heading"'


def _fault(fault: Fault, scenario: Scenario, faults_on: Mapping[Link, int]) -> str:
    if fault.table.at > scenario.steps:
        return f"it begins at step {fault.table.at}, and the last step is {scenario.steps}"
    if fault.dead:
        return ""
    if fault.sensors:
        return _link_class("sensing", scenario)
    reasons = [_link_class(kind, scenario) for kind in {link[0]: None for link in fault.links}]
    if all(reasons):
        return reasons[0] if reasons else "it cuts no link"
    alone = all(faults_on[link] == 1 for link in fault.links)
    if fault.table.kind == "link-change" and alone and _changes_nothing(fault, scenario):
        return "its links are like that already"
    return ""


def _changes_nothing(fault: Fault, scenario: Scenario) -> bool:
    return all(
        packed(getattr(scenario.links.spec(link), key)) == value
        for link, changes in fault.links.items()
        for key, value in changes.items()
    )
