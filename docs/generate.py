"""Rewrite topology.schema.json, and the tables of topology-file.md, from the keys' declarations.

Run it as `make docs`. A table stands between `<!-- generated: NAME -->` and `<!-- end -->`, where
NAME is a class of `launch.scenario.schema` or an entry of `LISTS`.
"""

import inspect
import json
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

from pydantic.fields import FieldInfo

from launch.scenario import schema
from launch.scenario.build.faults import KINDS
from launch.scenario.build.link_models import LOSSES, distance_model
from launch.scenario.declarations import builder_meanings, table_meanings
from launch.scenario.json_schema import LINK_MODELS, json_schema
from launch.scenario.validation import keys_of
from node.models.custom import custom_sensor, custom_target
from node.models.registry import SENSORS, TARGETS
from topologies.generators import GENERATORS

PAGE = Path(__file__).parent / "reference/topology-file.md"
SCHEMA = Path(__file__).with_name("topology.schema.json")

_BLOCK = re.compile(r"(<!-- generated: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
_OWN = '"my.py:name"'
_UNSET = ""
_schema = cache(json_schema)

# These keys of these tables are explained under another table on the page.
_SHOWN_ELSEWHERE = {
    "EdgeTable": {*schema.LinkTable.model_fields},
    "FaultTable": {*schema.EdgeTable.model_fields},
    "MobilityTable": {*schema.RecordedTable.model_fields, "encoding"} - {"file"},
}


def _markdown(titles: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in (titles, *rows)]
    return "\n".join([lines[0], "|---" * len(titles) + "|", *lines[1:]]) + "\n"


def _code(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def _summary(builder: Callable[..., Any]) -> str:
    return " ".join(inspect.getdoc(builder).split("\n\n")[0].split())


def _default_and_meaning(field: FieldInfo, text: str) -> tuple[str, str]:
    """The field's own default, unless the text ends by saying how one is worked out."""
    meaning, _, stated = text.partition(" Default: ")
    value = field.default
    if stated:
        if value is not None:
            raise ValueError(f'"{text}" states a default, but its field has one; keep the field\'s')
        return stated.removesuffix("."), meaning
    if field.is_required():
        return "required", meaning
    if isinstance(value, bool):
        return str(value).lower(), meaning
    if isinstance(value, int | float):
        return f"{value:g}".replace("-", "−"), meaning
    return f"`{value}`" if isinstance(value, str) else _UNSET, meaning


def _keys(name: str) -> str:
    table = getattr(schema, name)
    entries = (_schema() if table is schema.Settings else _schema()["$defs"][name])["properties"]
    hidden = _SHOWN_ELSEWHERE.get(name, ())
    meanings, rows = table_meanings(table), []
    for attribute, field in table.model_fields.items():
        key = field.alias or attribute
        has_section = table is schema.Settings and "$ref" in json.dumps(entries[key])
        if attribute in hidden or has_section:
            continue
        default, meaning = _default_and_meaning(field, meanings[key])
        if choices := entries[key].get("enum"):
            meaning += f" The choices are {_code(choices[:-1])} and `{choices[-1]}`."
        rows.append((f"`{key}`", default, meaning))
    if all(default == _UNSET for _, default, _ in rows):
        return _markdown(("Key", "Meaning"), (row[::2] for row in rows))
    return _markdown(("Key", "Default", "Meaning"), rows)


def _models(
    title: str, builders: Mapping[str, Callable[..., Any]], own: Callable[..., Any] | None = None
) -> str:
    """A table of the models, then one of their keys with a row for each distinct meaning."""
    models, users = [], {}
    for name, builder in {**builders, **({_OWN: own} if own else {})}.items():
        fields = {k: v for k, v in keys_of(builder).model_fields.items() if k != "model"}
        models.append((f"`{name}`", _summary(builder)))
        for key, field in fields.items():
            row = _default_and_meaning(field, builder_meanings(builder)[key])
            users.setdefault((key, *row), []).append(name)
    rows = [(f"`{key}`", _code(names), *rest) for (key, *rest), names in users.items()]
    rows.sort(key=lambda row: row[0].lower().strip("`"))
    keys = _markdown(("Key", "Models", "Default", "Meaning"), rows)
    return _markdown(("`model`", title), models) + "\n" + keys


def _generators() -> str:
    rows = [
        (f"`{name}`", _summary(generator.build), _code(generator.needs), _code(generator.takes))
        for name, generator in GENERATORS.items()
    ]
    return _markdown(("`generator`", "Graph", "Needs", "Also takes"), rows)


def _faults() -> str:
    return _markdown(("`kind`", "Keys"), ((f"`{k}`", _code(keys)) for k, keys in KINDS.items()))


LISTS = {
    "generators": _generators,
    "targets": partial(_models, "Motion", TARGETS, custom_target),
    "sensors": partial(_models, "Reads", SENSORS, custom_sensor),
    "delays": partial(_models, "Effect", *LINK_MODELS["delay"]),
    "losses": partial(_models, "Effect", {**LOSSES, "distance": distance_model}),
    "faults": _faults,
}


def with_tables(page: str) -> str:
    """The page with every generated table written afresh."""

    def block(match: re.Match[str]) -> str:
        start, name, end = match.groups()
        return f"{start}\n{LISTS[name]() if name in LISTS else _keys(name)}\n{end}"

    return _BLOCK.sub(block, page)


if __name__ == "__main__":
    PAGE.write_text(with_tables(PAGE.read_text("utf-8")), "utf-8")
    SCHEMA.write_text(json.dumps(_schema(), indent=2, ensure_ascii=False) + "\n", "utf-8")
