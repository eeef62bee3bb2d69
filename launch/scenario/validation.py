"""Checking tables, and saying what is wrong in the user's terms: which key, and how to mend it."""

import inspect
import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar, get_args, get_type_hints

from pydantic import BaseModel, ConfigDict, ValidationError, create_model
from pydantic_core import ErrorDetails

from consensim.common.errors import InputError, suggest
from launch.scenario.keys import dotted
from network.user_code.plugins import PluginError

T = TypeVar("T")
M = TypeVar("M", bound=BaseModel)

Place = tuple[str | int, ...]
Mistakes = dict[Place, str]
"""What is wrong with each key, worded to follow the key."""

MISSING = "is missing; add it"
_MOST_PROBLEMS = 20  # in one refusal


class TomlTable(BaseModel):
    """A TOML table in which every key is known and every value has exactly its type."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)


def probability_mend(value: float) -> str:
    percent = f" ({value / 100:g} for {value:g}%)" if 1 < value <= 100 else ""
    return f"a probability is between 0 and 1{percent}"


class Problems:
    """Collects every problem of a file, so that the user can mend them all in one go."""

    def __init__(self) -> None:
        self._lines: dict[str, None] = {}
        self._rejected: set[str] = set()

    def add(self, line: str) -> None:
        key = line.partition(" ")[0]
        enclosing = (key[: dot.start()] for dot in re.finditer(r"\.|$", key))
        if self._rejected.isdisjoint(enclosing):
            self._lines[line] = None

    def reject(self, key: str, reason: str) -> None:
        """Note a key's mistake. Later problems with that key follow from it, and are left out."""
        self._lines[f"{key} {reason}"] = None
        self._rejected.add(key)

    def rejected(self, *keys: str) -> bool:
        """Whether any of these keys, or one inside them, was rejected."""
        return any(f"{bad}.".startswith(f"{key}.") for bad in self._rejected for key in keys)

    @contextmanager
    def about(self, key: str) -> Iterator[None]:
        """Note the refusal of a file, with the key that names it, and carry on."""
        try:
            yield
        except InputError as error:
            self.add(f"{key} cannot be used: {error}")

    @contextmanager
    def under(self, table: str = "") -> Iterator[None]:
        """Note a refusal and carry on. Its lines start with keys of `table`, if one is given."""
        try:
            yield
        except InputError as error:
            for line in str(error).splitlines():
                self.add(f"{table}.{line}" if table else line)

    def refuse(self) -> None:
        """Raise all the problems as one refusal, if there are any."""
        lines = list(self._lines)
        if len(lines) > _MOST_PROBLEMS:
            lines[_MOST_PROBLEMS:] = [f"and {len(lines) - _MOST_PROBLEMS} more problems"]
        if lines:
            raise InputError("\n".join(lines))


@contextmanager
def within(table: str) -> Iterator[None]:
    """Put the name of a table before the keys with which a refusal's lines start."""
    problems = Problems()
    with problems.under(table):
        yield
    problems.refuse()


@contextmanager
def loading(key: str) -> Iterator[None]:
    """Turn the failure to load a user's Python file into a refusal of the key that names it."""
    try:
        yield
    except PluginError as error:
        raise InputError(f"{key} cannot be loaded: {error}") from error


def mistakes(model: type[BaseModel], data: Mapping[str, Any], also: Iterable[str] = ()) -> Mistakes:
    """What is wrong with a table. `also` are further keys to suggest for a misspelt one."""
    try:
        model.model_validate(data)
    except ValidationError as error:
        found: Mistakes = {}
        for detail in sorted(error.errors(), key=_vagueness):
            found.setdefault(*_explained(model, data, detail, also))
        outer = {place[:end] for place in found for end in range(len(place))}
        return {place: reason for place, reason in found.items() if place not in outer}
    return {}


def validated(model: type[M], data: Mapping[str, Any], also: Iterable[str] = ()) -> M:
    try:
        return model.model_validate(data)
    except ValidationError:
        found = mistakes(model, data, also)
        raise InputError("\n".join(f"{dotted(p)} {why}" for p, why in found.items())) from None


def built(
    builder: Callable[..., T], table: Mapping[str, Any], *context: Any, also: Iterable[str] = ()
) -> T:
    """Call a builder, whose keyword-only arguments are the keys that `table` may have."""
    checked = validated(keys_of(builder), table, also)
    return builder(*context, **{key: getattr(checked, key) for key in table})


@cache
def keys_of(builder: Callable[..., Any]) -> type[TomlTable]:
    hints = get_type_hints(builder, include_extras=True)
    fields: dict[str, Any] = {
        name: (hints[name], ... if p.default is p.empty else p.default)
        for name, p in inspect.signature(builder).parameters.items()
        if p.kind is p.KEYWORD_ONLY
    }
    return create_model(builder.__name__, __base__=TomlTable, **fields)


def chosen(key: str, name: Any, registry: Mapping[str, T]) -> T:
    if name is None:
        raise InputError(f"{key} is missing; {suggest('', registry)}")
    if not isinstance(name, str) or name not in registry:
        raise InputError(f"{key} is {shown(name)}; {suggest(str(name), registry)}")
    return registry[name]


def shown(value: Any) -> str:
    text = json.dumps(value, default=str, ensure_ascii=False)
    return text if len(text) <= 60 else text[:60] + "…"


def _vagueness(detail: ErrorDetails) -> int:
    """A union gives an error for each branch. The branch of the value's own type says most."""
    if detail["type"] == "value_error" or _misspelt(detail):
        return 0
    return 2 if detail["type"].endswith("_type") or detail["type"] == "literal_error" else 1


def _misspelt(detail: ErrorDetails) -> str:
    if detail["type"] != "literal_error" or not isinstance(detail["input"], str):
        return ""
    mend = suggest(detail["input"], re.findall(r"'([^']*)'", detail["msg"]))
    return mend if mend.startswith("did you mean") else ""


def _explained(
    model: type[BaseModel], data: Any, detail: ErrorDetails, also: Iterable[str]
) -> tuple[Place, str]:
    path: list[str | int] = []
    part: Any
    for part in detail["loc"]:  # It also names branches of unions, which are no keys.
        if (isinstance(data, dict) and part in data) or (
            isinstance(data, list) and isinstance(part, int)
        ):
            path.append(part)
            data = data[part]
    if detail["type"] == "missing":
        return (*path, detail["loc"][-1]), MISSING
    if detail["type"] == "extra_forbidden":
        mend = suggest(str(path[-1]), [*_keys(model, path), *also])
        return tuple(path), f"is not a known key; {mend}"
    reason = detail["msg"].removeprefix("Value error, ")
    reason = re.sub(r"^(Input|List|Value) should", "it should", reason)
    reason = reason.replace("valid ", "").replace("a integer", "a whole number")
    reason = reason.replace(" after validation", "").replace("a boolean", "true or false")
    if "dictionary" in reason:
        reason = "it should be a table"
    return tuple(path), f"is {shown(data)}; {_misspelt(detail) or reason}"


def _keys(model: type[BaseModel], path: list[str | int]) -> list[str]:
    """The keys of the table that holds the last part of `path`."""
    skip = False
    for part in path[:-1]:
        if not skip and part in model.model_fields:
            annotation = model.model_fields[str(part)].annotation
            model = _table_in(annotation) or model
            skip = getattr(annotation, "__origin__", None) is dict
        else:
            skip = False
    return [field.alias or name for name, field in model.model_fields.items()]


def _table_in(annotation: Any) -> type[BaseModel] | None:
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_table_in, get_args(annotation))), None)
