"""The JSON Schema of a topology file, made from the classes and registries that check one."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from fusion_center.registry import FUSIONS
from launch.scenario import schema
from launch.scenario.build import link_models as laws
from launch.scenario.build.faults import KINDS
from launch.scenario.glossary import TABLES
from launch.scenario.validation import Table, keys_of
from node.consensus.registry import PROTOCOLS
from node.gaussian.rules import RULES
from node.models.custom import custom_sensor, custom_target
from node.models.registry import SENSORS, TARGETS
from node.programs.registry import ALGORITHMS
from topologies.generators import GENERATORS
from topologies.readers import FORMATS

Schema = dict[str, Any]
Builders = Mapping[str, Callable[..., Any]]

_PLUGIN = {"type": "string", "pattern": r"\.py:\w+$"}
_SCHEDULE = {"type": "array", "items": {"type": "object", "required": ["at"]}}


class _ForToml(GenerateJsonSchema):
    """TOML has no null, and a key is its own title."""

    def nullable_schema(self, schema: Any) -> Schema:
        return self.generate_inner(schema["schema"])

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def json_schema() -> Schema:
    root = _of(schema.Settings)
    tables = root["$defs"]
    for name, table in tables.items():
        _describe(table, *(base.__name__ for base in getattr(schema, name).__mro__))
    _describe(root, "Settings")
    _add_names(tables)
    _add_models(tables["TargetTable"], TARGETS, custom_target, "ModelTable")
    _add_models(tables["SensorTable"], SENSORS, custom_sensor, "ModelTable")
    _add_link_models(tables)
    return {"$schema": _ForToml.schema_dialect, "title": "consensim topology file"} | root


def _of(model: type[Table]) -> Schema:
    found = model.model_json_schema(schema_generator=_ForToml)
    for table in (found, *found.get("$defs", {}).values()):
        table.pop("title", None)
        for key in table["properties"].values():
            if not isinstance(key.get("default"), int | float | str):
                key.pop("default", None)
    return found


def _describe(table: Schema, *groups: str) -> None:
    # The keys of [links.attributes] are those of a link.
    lines = [TABLES[group] for group in (*groups, "LinkTable") if group in TABLES]
    for key, entry in table["properties"].items():
        if line := next((group[key] for group in lines if key in group), None):
            entry["description"] = line


def _names(names: Iterable[str], *, plugins: bool = False) -> Schema:
    return {"anyOf": [{"enum": list(names)}, _PLUGIN]} if plugins else {"enum": list(names)}


def _add_names(tables: Schema) -> None:
    alone = [name for name, algorithm in ALGORITHMS.items() if not algorithm.peers]
    for (table, key), names in {
        ("TopologyTable", "generator"): _names(GENERATORS),
        ("TopologyTable", "format"): _names(FORMATS),
        ("FilterTable", "algorithm"): _names(ALGORITHMS | FUSIONS, plugins=True),
        ("FilterTable", "local"): _names(alone, plugins=True),
        ("FilterTable", "rule"): _names(RULES),
        ("ConsensusTable", "protocol"): _names(PROTOCOLS),
        ("FaultTable", "kind"): _names(KINDS),
    }.items():
        tables[table]["properties"][key] |= names


def _add_models(
    table: Schema, builders: Builders, own: Callable[..., Any] | None, group: str
) -> None:
    """Offer the keys of all models, and hold each model to its own."""
    common, rules = list(table["properties"]), []
    table["properties"]["model"] |= _names(builders, plugins=own is not None)
    cases = [({"const": name}, builder) for name, builder in builders.items()]
    for model, builder in cases + ([(_PLUGIN, own)] if own else []):
        keys = _of(keys_of(builder))["properties"]
        table["properties"] |= {key: {} for key in keys if key not in common}
        allowed = {"enum": list(dict.fromkeys([*common, *keys]))}
        condition = {"properties": {"model": model}, "required": ["model"]}
        rules.append({"if": condition, "then": {"properties": keys, "propertyNames": allowed}})
    table |= {"allOf": rules, "additionalProperties": False}
    _describe(table, group)


def _add_link_models(tables: Schema) -> None:
    recorded: Builders = {"trace": laws.trace_model}
    for key, builders, own, most in (
        ("delay", {**laws.DELAYS, **recorded}, laws.own_model, {}),
        ("loss", {**laws.LOSSES, **recorded}, laws.own_model, {"maximum": 1}),
        ("stale", laws.DELAYS, None, {}),
    ):
        name, keys = f"{key.title()}Model", {"model": {}, "schedule": dict(_SCHEDULE)}
        model = {"type": "object", "properties": keys, "required": ["model"]}
        _add_models(model, builders, own, "LinkModel")
        number = {"type": "number" if most else "integer", "minimum": 0} | most
        for owner, table in tables.items():
            if owner != "AttributesTable" and key in table["properties"]:
                forms = [number, {"$ref": f"#/$defs/{name}"}, {"const": "none"}]
                table["properties"][key]["anyOf"] = forms
        tables[name] = model
