"""Tables and graphs from Python, as files that exist only in memory. Every reader takes them."""

import csv
import io
import json
from collections.abc import Mapping
from pathlib import PosixPath
from typing import Any

import numpy as np

from consensim.common.errors import InputError
from topologies import limits
from topologies.files.cells import number
from topologies.files.tables import to_cell

_TAKES = "give a path, a DataFrame, a dict of columns or a two-dimensional array"


class MemoryFile(PosixPath):
    """A path that reads as `content`."""

    content: bytes

    def open(self, *args: Any, **kwargs: Any) -> Any:
        return io.BytesIO(self.content)


def as_csv(table: Any) -> bytes:
    r"""A DataFrame, a dict of columns or an array, with every digit of its numbers.

    >>> as_csv({"time": [1, 2], "range": [0.1, None]})
    b'time,range\n1,0.1\n2,\n'
    """
    titles, columns = _columns(table)
    if len(lengths := {len(column) for column in columns}) > 1:
        raise InputError(f"has columns of {min(lengths)} and {max(lengths)} rows; make them equal")
    if not any(lengths):
        raise InputError("has no rows; add the data")
    limits.check_items(len(columns) * max(lengths))
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    if titles:
        writer.writerow(map(_cell, titles))
    writer.writerows(zip(*(map(_cell, column) for column in columns), strict=True))
    return text.getvalue().encode()


def is_graph(value: Any) -> bool:
    return callable(getattr(value, "is_directed", None))


def as_node_link(graph: Any) -> bytes:
    """A networkx graph as JSON, with its nodes named as they print."""

    def item(has: Mapping[Any, Any], **ids: Any) -> dict[str, Any]:
        return {str(key): value for key, value in has.items()} | {k: str(ids[k]) for k in ids}

    def plain(value: Any) -> Any:
        return value.tolist() if hasattr(value, "tolist") else str(value)

    document = {
        "directed": graph.is_directed(),
        "nodes": [item(has, id=node) for node, has in graph.nodes(data=True)],
        "edges": [item(has, source=a, target=b) for a, b, has in graph.edges(data=True)],
    }
    return json.dumps(document, default=plain, skipkeys=True).encode()


def _columns(table: Any) -> tuple[list[Any], list[Any]]:
    """The titles, if there are any, and the columns."""
    if is_graph(table):
        raise InputError(f"is a networkx graph, not a table; {_TAKES}")
    if hasattr(table, "reset_index"):
        table = _with_index(table)
        titles, columns = list(table.columns), [column.to_numpy() for _, column in table.items()]
        return [] if titles == list(range(len(titles))) else titles, columns
    if names := getattr(getattr(table, "dtype", None), "names", None):
        table = {name: table[name] for name in names}
    if isinstance(table, Mapping):
        for title, column in table.items():
            if np.asarray(column, dtype=object).ndim != 1:
                raise InputError(f'has a column "{title}" that is not a list of single values')
        return list(table), list(table.values())
    array = table if isinstance(table, np.ndarray) else np.asarray(table, dtype=object)
    if array.ndim not in (1, 2) or (array.ndim == 1 and any(map(np.ndim, array))):
        raise InputError(f"is not a table with rows of one length; {_TAKES}")
    return [], list(np.atleast_2d(array.T))


def _with_index(frame: Any) -> Any:
    """An index that has a name or holds times is a column. Any other only numbers the rows."""
    frame = frame.to_frame() if frame.ndim == 1 else frame
    if frame.index.dtype.kind in "mM" and not frame.index.name and "time" not in frame:
        frame = frame.rename_axis("time")
    named = [name for name in frame.index.names if name is not None and name not in frame]
    return frame.reset_index(named) if named else frame


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return value if number(value) is not None else to_cell(value)
    if value is None or value is np.ma.masked or str(value) in ("nan", "NaT", "<NA>"):
        return ""
    if isinstance(value, np.timedelta64):
        value = value / np.timedelta64(1, "s")
    if isinstance(value, float | np.floating):
        return repr(float(value)).removesuffix(".0")  # An id in an array of floats is still "3".
    return str(int(value) if isinstance(value, bool | np.bool_) else value)
