"""The JSON Schema of a topology file, made from the classes and registries that check one."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from fusion_center.registry import FUSIONS
from launch.scenario import schema
from launch.scenario.build import link_models as laws
from launch.scenario.build.faults import KINDS
from launch.scenario.declarations import builder_meanings, table_meanings
from launch.scenario.validation import TomlTable, keys_of
from node.consensus.registry import PROTOCOLS
from node.gaussian.rules import RULES
from node.models.custom import custom_sensor, custom_target
from node.models.registry import SENSORS, TARGETS
from node.programs.registry import ALGORITHMS, LOCAL_FILTERS
from topologies.generators import GENERATORS
from topologies.readers import FORMATS

Schema = dict[str, Any]
Builders = Mapping[str, Callable[..., Any]]

LINK_MODELS: dict[str, tuple[Builders, Callable[..., Any] | None]] = {
    "delay": ({**laws.DELAYS, "trace": laws.trace_model}, laws.own_model),
    "loss": (
        {**laws.LOSSES, "distance": laws.distance_model, "trace": laws.trace_model},
        laws.own_model,
    ),
    "stale": (laws.DELAYS, None),
}
"""For each key of a link, the built-in models and the builder of the user's own."""

_PLUGIN = {"type": "string", "pattern": r"\.py:\w+$"}
_SCHEDULE = {
    "description": "Changes to the model's keys, each from the step `at` on.",
    "type": "array",
    "items": {"type": "object", "required": ["at"]},
}


class _ForToml(GenerateJsonSchema):
    """TOML has no null, and a key is its own title."""

    def nullable_schema(self, schema: Any) -> Schema:
        return self.generate_inner(schema["schema"])

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def json_schema() -> Schema:
    root = _of(schema.Settings)
    tables = root["$defs"]
    for name, table in (tables | {"Settings": root}).items():
        for key, meaning in table_meanings(getattr(schema, name)).items():
            table["properties"][key]["description"] = meaning
    _add_names(tables)
    _add_models(tables["TargetTable"], TARGETS, custom_target)
    _add_models(tables["SensorTable"], SENSORS, custom_sensor)
    _add_link_models(tables)
    return {"$schema": _ForToml.schema_dialect, "title": "consensim topology file"} | root


def _of(model: type[TomlTable]) -> Schema:
    found = model.model_json_schema(schema_generator=_ForToml)
    for table in (found, *found.get("$defs", {}).values()):
        table.pop("title", None)
        for key in table["properties"].values():
            if not isinstance(key.get("default"), int | float | str):
                key.pop("default", None)
    return found


def _names(names: Iterable[str], *, plugins: bool = False) -> Schema:
    return {"anyOf": [{"enum": list(names)}, _PLUGIN]} if plugins else {"enum": list(names)}


def _add_names(tables: Schema) -> None:
    for (table, key), names in {
        ("TopologyTable", "generator"): _names(GENERATORS),
        ("TopologyTable", "format"): _names(FORMATS),
        ("FilterTable", "algorithm"): _names(ALGORITHMS | FUSIONS, plugins=True),
        ("FilterTable", "local"): _names(LOCAL_FILTERS, plugins=True),
        ("FilterTable", "rule"): _names(RULES),
        ("ConsensusTable", "protocol"): _names(PROTOCOLS, plugins=True),
        ("FaultTable", "kind"): _names(KINDS),
    }.items():
        tables[table]["properties"][key] |= names


def _add_models(table: Schema, builders: Builders, own: Callable[..., Any] | None) -> None:
    """Offer the keys of all models, and hold each model to its own."""
    common, rules = list(table["properties"]), []
    users: dict[str, dict[str, list[str]]] = {}  # The models, by key and by what it means to them.
    table["properties"]["model"] |= _names(builders, plugins=own is not None)
    cases = [({"const": name}, builder) for name, builder in builders.items()]
    for model, builder in cases + ([(_PLUGIN, own)] if own else []):
        keys = _of(keys_of(builder))["properties"]
        for key, meaning in builder_meanings(builder).items():
            keys[key]["description"] = meaning
            users.setdefault(key, {}).setdefault(meaning, []).append(model.get("const", "your own"))
        allowed = {"enum": list(dict.fromkeys([*common, *keys]))}
        condition = {"properties": {"model": model}, "required": ["model"]}
        rules.append({"if": condition, "then": {"properties": keys, "propertyNames": allowed}})
    for key, meanings in users.items():
        lines = [f"{', '.join(models)}: {meaning}" for meaning, models in meanings.items()]
        table["properties"][key] = {"description": "\n".join(lines)}
    table |= {"allOf": rules, "additionalProperties": False}


def _add_link_models(tables: Schema) -> None:
    for key, (builders, own) in LINK_MODELS.items():
        most = {"maximum": 1} if key == "loss" else {}
        name, line = f"{key.title()}Model", table_meanings(schema.ModelTable)["model"]
        keys = {"model": {"description": line}, "schedule": _SCHEDULE}
        model = {"type": "object", "properties": keys, "required": ["model"]}
        _add_models(model, builders, own)
        number = {"type": "number" if most else "integer", "minimum": 0} | most
        for owner, table in tables.items():
            if owner != "AttributesTable" and key in table["properties"]:
                forms = [number, {"$ref": f"#/$defs/{name}"}, {"const": "none"}]
                table["properties"][key]["anyOf"] = forms
        tables[name] = model
