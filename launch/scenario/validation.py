"""Checking tables, and saying what is wrong in the user's terms: which key, and how to mend it."""

import inspect
import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Annotated, Any, TypeVar, get_args, get_type_hints

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError, create_model
from pydantic_core import ErrorDetails

from launch.scenario.keys import dotted
from network.plugins import PluginError
from topologies.errors import InputError, suggest

T = TypeVar("T")
M = TypeVar("M", bound=BaseModel)


class Table(BaseModel):
    """A TOML table in which every key is known and every value has exactly its type."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)


def probability_mend(value: float) -> str:
    percent = f" ({value / 100:g} for {value:g}%)" if 1 < value <= 100 else ""
    return f"a probability is between 0 and 1{percent}"


def _probability(value: float) -> float:
    if not 0 <= value <= 1:
        raise ValueError(probability_mend(value))
    return value


Probability = Annotated[float, AfterValidator(_probability)]


class Problems:
    """Collects every problem of a file, so that the user can mend them all in one go."""

    def __init__(self) -> None:
        self._lines: dict[str, None] = {}

    def __bool__(self) -> bool:
        return bool(self._lines)

    def add(self, line: str) -> None:
        self._lines[line] = None

    @contextmanager
    def under(self, table: str = "") -> Iterator[None]:
        """Note a refusal and carry on. Its lines start with keys of `table`, if one is given."""
        try:
            yield
        except InputError as error:
            for line in str(error).splitlines() if table else [str(error)]:
                self.add(f"{table}.{line}" if table else line)

    def refuse(self, most: int = 20) -> None:
        lines = list(self._lines)
        if len(lines) > most:
            lines[most:] = [f"and {len(lines) - most} more problems"]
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


def validated(model: type[M], data: Mapping[str, Any]) -> M:
    try:
        return model.model_validate(data)
    except ValidationError as error:
        lines: dict[str, str] = {}
        # A union reports once per branch; a reason of our own is the most telling.
        for detail in sorted(error.errors(), key=lambda d: d["type"] != "value_error"):
            lines.setdefault(*_explained(model, data, detail))
        specific = [k for k in lines if not any(other.startswith(f"{k}.") for other in lines)]
        raise InputError("\n".join(f"{key} {lines[key]}" for key in specific)) from None


def built(builder: Callable[..., T], table: Mapping[str, Any], *context: Any) -> T:
    """Call a builder, whose keyword-only arguments are the keys that `table` may have."""
    checked = validated(keys_of(builder), table)
    return builder(*context, **{key: getattr(checked, key) for key in table})


@cache
def keys_of(builder: Callable[..., Any]) -> type[Table]:
    hints = get_type_hints(builder, include_extras=True)
    fields: dict[str, Any] = {
        name: (hints[name], ... if p.default is p.empty else p.default)
        for name, p in inspect.signature(builder).parameters.items()
        if p.kind is p.KEYWORD_ONLY
    }
    return create_model(builder.__name__, __base__=Table, **fields)


def chosen(key: str, name: Any, registry: Mapping[str, T]) -> T:
    if name is None:
        raise InputError(f"{key} is missing; {suggest('', registry)}")
    if not isinstance(name, str) or name not in registry:
        raise InputError(f"{key} is {shown(name)}; {suggest(str(name), registry)}")
    return registry[name]


def shown(value: Any) -> str:
    text = json.dumps(value, default=str, ensure_ascii=False)
    return text if len(text) <= 60 else text[:60] + "…"


def _explained(model: type[BaseModel], data: Any, detail: ErrorDetails) -> tuple[str, str]:
    path: list[str | int] = []
    part: Any
    for part in detail["loc"]:  # Which also names the branches of unions.
        if (isinstance(data, dict) and part in data) or (
            isinstance(data, list) and isinstance(part, int)
        ):
            path.append(part)
            data = data[part]
    if detail["type"] == "missing":
        return dotted([*path, detail["loc"][-1]]), "is missing"
    if detail["type"] == "extra_forbidden":
        return dotted(path), f"is not a known key; {suggest(str(path[-1]), _keys(model, path))}"
    reason = detail["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    reason = reason.replace("valid ", "").replace("a integer", "a whole number")
    if "dictionary" in reason:
        reason = "it should be a table"
    return dotted(path), f"is {shown(data)}; {reason}"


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
