"""A first look at a topology file: every mistake that shows without building anything.

The keys at fault are left out of the settings, so that the rest can still be built and checked.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from consensim.common.errors import suggest
from launch.scenario import limits
from launch.scenario.build.faults import KINDS
from launch.scenario.build.link_models import build_law
from launch.scenario.keys import Document, dotted, plain
from launch.scenario.schema import ModelTable, SensorTable, Settings, TargetTable
from launch.scenario.validation import (
    MISSING,
    Mistakes,
    Place,
    Problems,
    chosen,
    keys_of,
    mistakes,
    shown,
)
from network.user_code.plugins import is_plugin
from node.consensus.registry import PROTOCOLS
from node.gaussian.rules import RULES
from node.models.custom import custom_sensor, custom_target
from node.models.registry import SENSORS, TARGETS


def precheck(document: Document, problems: Problems) -> Settings:
    document = plain(document)
    found = dict(_model_mistakes(document)) | mistakes(Settings, document)
    for place, reason in found.items():
        problems.reject(dotted(place), reason)
    while found:
        for place, reason in found.items():
            _remove(document, place[:-1] if reason == MISSING else place)
        document.setdefault("topology", {})
        # Removing a required key leaves its table incomplete, and then that goes too.
        found = mistakes(Settings, document)
    settings = Settings.model_validate(document)
    _check_names(settings, problems)
    return settings


def _check_names(settings: Settings, problems: Problems) -> None:
    names: list[tuple[str, str | None, Mapping[str, Any]]] = [
        ("filter.rule", settings.filter.rule, RULES),
        ("consensus.protocol", settings.consensus.protocol, PROTOCOLS),
        *((f"faults.{i}.kind", fault.kind, KINDS) for i, fault in enumerate(settings.faults)),
    ]
    for key, name, registry in names:
        with problems.under():
            if name is not None and not (registry is PROTOCOLS and is_plugin(name)):
                chosen(key, name, registry)
    with problems.under("filter"):
        build_law("stale", settings.filter.stale)


def _remove(document: Document, place: Place) -> None:
    """Remove the innermost key on the way to `place`. A list goes whole, to keep its numbering."""
    item: Any = document
    holder, key = {}, None
    for part in place:
        if isinstance(item, dict):
            if part not in item:
                return
            holder, key = item, part
        item = item[part]
    holder.pop(key, None)


def _model_mistakes(document: Document) -> Iterator[tuple[Place, str]]:
    """The mistakes in those keys of targets and sensors that depend on the model."""
    shared, nodes = document.get("sensor"), document.get("nodes")
    sensors: dict[Place, Any] = {("sensor",): shared}
    for id, node in nodes.items() if isinstance(nodes, dict) else ():
        sensors["nodes", id, "sensor"] = node.get("sensor") if isinstance(node, dict) else None
    targets: dict[Place, Any] = {("target",): document.get("target")}
    if isinstance(believed := document.get("filter"), dict):
        targets["filter", "target"] = believed.get("target")
        sensors["filter", "sensor"] = believed.get("sensor")
    model = None
    for start, table in targets.items():
        if isinstance(table, dict):
            model = table.get("model", model)
            found = _table_mistakes(table, model, TargetTable, TARGETS, custom_target)
            yield from (((*start, *place), reason) for place, reason in found.items())
    inherited = shared.get("model") if isinstance(shared, dict) else None
    for start, table in sensors.items():
        if isinstance(table, dict):
            model = table.get("model", inherited)
            found = _table_mistakes(table, model, SensorTable, SENSORS, custom_sensor)
            yield from (((*start, *place), reason) for place, reason in found.items())


def _table_mistakes(
    table: Document,
    model: Any,
    kind: type[ModelTable],
    registry: Mapping[str, Callable[..., Any]],
    custom: Callable[..., Any],
) -> Mistakes:
    found: Mistakes = {
        (key,): f"has more than the limit of {limits.MAX_MATRIX:,} rows or columns; use fewer"
        for key, value in table.items()
        if _longest(value, key) > limits.MAX_MATRIX
    }
    own = {k: v for k, v in table.items() if k not in kind.model_fields and (k,) not in found}
    if isinstance(model, str) and (builder := custom if is_plugin(model) else registry.get(model)):
        of_keys = mistakes(keys_of(builder), own, also=kind.model_fields)
        # What is missing here may come from another table.
        return found | {place: reason for place, reason in of_keys.items() if place[0] in own}
    if isinstance(model, str) and "model" in table:
        found["model",] = f"is {shown(model)}; {suggest(model, registry)}"
    every = [key for b in (*registry.values(), custom) for key in keys_of(b).model_fields]
    for key in own:
        if key not in every:
            mend = suggest(key, dict.fromkeys([*kind.model_fields, *every]))
            found[key,] = f"is not a known key; {mend}"
    return found


def _longest(value: Any, key: str = "") -> int:
    """The length of the longest list in a value. A user's own `params` may hold any."""
    if isinstance(value, dict) and key != "params":
        return max(map(_longest, value.values()), default=0)
    return max([len(value), *map(_longest, value)]) if isinstance(value, list) else 0
