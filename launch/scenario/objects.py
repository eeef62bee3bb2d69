"""Python objects among a scenario's keys. The document names them, and they are kept beside it.

Code is named like "<MyFilter>", a table like "<table 3fa2c1d0>/truth.csv", and an object in
`params` like `{ from_memory = "Terrain" }`. A small array in `params` is written out whole.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from consensim.common.errors import InputError
from launch.scenario.keys import LOGS, dotted, parts, plain
from launch.scenario.schema import RecordedTable
from network.user_code.pickled import Pickled
from network.user_code.plugins import describe
from topologies.files.memory import as_columns, as_node_link, digest, is_graph
from topologies.files.tables import Columns
from topologies.limits import check_nesting

CODE_KEYS = ("model", "algorithm", "local", "protocol")
_DATA = ("builtins", "datetime", "numpy")  # modules whose values are data, and never code
_MOST_WRITTEN = 100_000  # the most numbers of an array that a stored scenario spells out
_MOST_SHOWN = 40  # characters of a value that can stand in a name

Keys = tuple[str, ...]
Visit = Callable[[str, Keys, Any], Any]
"""From an object's role ("code", "table" or "param"), keys and value, what stands for it."""


class Memory:
    """The objects and tables that a document names."""

    def __init__(self, before: "Memory | None" = None) -> None:
        self.objects: dict[str, Pickled] = dict(before.objects) if before else {}
        self.tables: dict[str, Columns | bytes] = dict(before.tables) if before else {}

    def keep(self, keys: Sequence[str], value: Any) -> Any:
        """The value of a key, with a name in place of each object."""
        return _replaced(tuple(keys), value, self._keep)

    def used(self, document: Any) -> dict[str, Pickled]:
        """The objects that the document still names. Without them it cannot be run."""
        named = set(_names_in(document)) if self.objects else ()
        return {name: kept for name, kept in self.objects.items() if name in named}

    def recall(self, name: str) -> Pickled:
        if name not in self.objects:
            raise InputError(
                f"{name} was an object in a Python session, and a result does not store those; "
                "run that script again, or set this key anew"
            )
        return self.objects[name]

    def restored(self, params: Any) -> Any:
        """A table of `params`, with its objects and arrays."""
        match params:
            case {"from_memory": str(name)} if len(params) == 1:
                try:
                    return self.recall(name).copy()
                except InputError as error:
                    raise InputError(f"params cannot be loaded: {error}") from None
            case {"ndarray": values, "dtype": str(dtype)} if len(params) == 2:
                try:
                    return np.array(values, dtype)
                except (TypeError, ValueError, OverflowError) as error:
                    raise InputError(f"params has an ndarray that is not one: {error}") from None
            case dict():
                return {key: self.restored(value) for key, value in params.items()}
            case list():
                return [self.restored(value) for value in params]
        return params

    def _keep(self, role: str, keys: Keys, item: Any) -> Any:
        if role == "table":
            return self._keep_table(keys, item)
        if _writable(item):
            return {"ndarray": item.tolist(), "dtype": item.dtype.name}
        if role == "code" and not callable(item):
            raise InputError(
                f"{dotted(keys)} is an instance of {type(item).__name__}, which cannot be called; "
                "give a name, a function, or the class itself"
            )
        try:
            pickled = Pickled.take(item)
        except Exception as error:
            raise InputError(
                f"{dotted(keys)} is {name_of(item)}, which cannot be copied to other processes: "
                f"{describe(error)}; it must not hold, or use a variable that holds, an open "
                "file, a lock, a generator or the like, so make those inside it"
            ) from error
        name = _numbered(name_of(item), lambda name: self.objects.get(name, pickled) == pickled)
        self.objects[name] = pickled
        return f"<{name}>" if role == "code" else {"from_memory": name}

    def _keep_table(self, keys: Keys, table: Any) -> str:
        graph = keys[0] == "topology" and is_graph(table)
        try:
            content = as_node_link(table) if graph else as_columns(table)
        except InputError as error:
            raise InputError(f"{dotted(keys)} {error}") from None
        stem = keys[1] if keys[:2] in LOGS else "graph" if keys[0] == "topology" else "trace"
        stem = "tracks" if keys[0] == "mobility" else stem
        file = f"{stem}.json" if graph else f"{stem}.csv"
        name = f"<table {digest(content)}>/{file}"
        self.tables[name] = content
        return name


def by_name(cases: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """The changes of a study's cases in TOML's types. Different objects get different names.

    >>> by_name([{"sensor.model": lambda x: x[0]}, {"sensor.model": lambda x: x[1]}])
    [{'sensor.model': 'lambda'}, {'sensor.model': 'lambda #2'}]
    """
    named: dict[str, Any] = {}

    def show(role: str, keys: Keys, item: Any) -> Any:
        if role == "param" and _writable(item) and item.size <= _MOST_SHOWN:
            return item.tolist()
        usual = "graph" if is_graph(item) else "table" if role == "table" else name_of(item)
        name = _numbered(usual, lambda name: named.get(name, item) is item)
        named[name] = item
        return name

    return [
        {key: plain(_replaced(tuple(parts(key)), value, show)) for key, value in case.items()}
        for case in cases
    ]


def name_of(item: Any) -> str:
    """What a table or a message calls an object.

    >>> name_of(partial(round, ndigits=2)), name_of(np.eye(3))
    ('round(ndigits=2)', 'ndarray')
    """
    if isinstance(item, partial):
        given = [*map(name_of, item.args), *(f"{k}={name_of(v)}" for k, v in item.keywords.items())]
        return f"{name_of(item.func)}({', '.join(given)})"
    if callable(item) and isinstance(name := getattr(item, "__name__", None), str):
        return name.strip("<>")
    text = str(item) if isinstance(item, np.generic) else repr(item).rpartition("<locals>.")[2]
    telling = len(text) <= _MOST_SHOWN and "\n" not in text and " at 0x" not in text
    return text if telling else type(item).__name__


def _numbered(name: str, fits: Callable[[str], bool]) -> str:
    """The first of "name", "name #2" and so on that fits."""
    candidate, count = name, 1
    while not fits(candidate):
        candidate = f"{name} #{(count := count + 1)}"
    return candidate


def _writable(item: Any) -> bool:
    numeric = type(item) is np.ndarray and item.dtype.kind in "biuf" and item.itemsize <= 8
    return numeric and 0 < item.size <= _MOST_WRITTEN


def _replaced(keys: Keys, value: Any, visit: Visit) -> Any:
    """The value under `keys`, with each object in it replaced by what `visit` returns."""
    check_nesting(len(keys))
    if isinstance(value, str | Path):
        return value
    names = keys[2:] if keys[:1] == ("nodes",) else keys  # A node's id is no key.
    last = names[-1] if names else ""
    if "params" in names[:-1]:
        if isinstance(value, np.generic) and value.dtype.kind in "biuf":
            return value.item()
        ids = type(value) is dict and all(isinstance(k, str | int | np.integer) for k in value)
        if not ids and type(value) not in (bool, int, float, list, tuple, range):
            # As the value of a change, None removes the key.
            return None if value is None else visit("param", keys, value)
    elif value is None or isinstance(value, int | float):
        return value
    elif keys[:2] in LOGS:
        if _is_recorded_data(keys[2:], value):
            return visit("table", keys, value)
    elif keys[:2] == ("mobility", "file"):
        if _is_recorded_data(keys[1:], value):
            return visit("table", keys, value)
    elif last == "file":
        return visit("table", keys, value)
    elif last in ("loss", "delay") and callable(value):
        return {"model": visit("code", keys, value)}
    elif last in CODE_KEYS and (callable(value) or type(value).__module__ not in _DATA):
        return visit("code", keys, value)

    def inner(key: Any, item: Any) -> Any:
        if item is None and "params" in names:
            return visit("param", (*keys, str(key)), item)
        return _replaced((*keys, str(key)), item, visit)

    if isinstance(value, Mapping):
        return {key: inner(key, item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [inner(index, item) for index, item in enumerate(value)]
    return value


def _is_recorded_data(keys: Keys, value: Any) -> bool:
    """Whether the value of a log, or of these keys in it, is the data and not its description."""
    if not keys:
        return not isinstance(value, Mapping) or not (
            set(value) <= set(RecordedTable.model_fields)
            or ("file" in value and ("columns" in value or not isinstance(value["file"], list)))
        )
    several = isinstance(value, list | tuple) and all(
        isinstance(item, str | Path | Mapping) or np.ndim(item) > 1 for item in value
    )
    return keys[0] == "file" and not several


def _names_in(item: Any, key: str = "") -> Iterator[str]:
    if isinstance(item, dict):
        for inner, value in item.items():
            yield from _names_in(value, inner)
    elif isinstance(item, list):
        for value in item:
            yield from _names_in(value)
    elif isinstance(item, str) and key in (*CODE_KEYS, "from_memory"):
        yield item if key == "from_memory" else item[1:-1]
