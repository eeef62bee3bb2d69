"""Tables and graphs from Python, as files that exist only in memory. Every reader takes them."""

import csv
import io
import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from hashlib import blake2b
from pathlib import PosixPath
from typing import Any

import numpy as np

from consensim.common.errors import InputError
from topologies import limits
from topologies.files.cells import cell_text, number
from topologies.files.tables import Columns, Content, parse_table, to_cell

_TAKES = "give a path, a DataFrame, a dict of columns or a two-dimensional array"
_SAMPLE = 300  # rows, which are enough to tell a header from data


class MemoryFile(PosixPath):
    """A path that stands for a table, or for the bytes of a graph."""

    content: Columns | bytes

    def open(self, *args: Any, **kwargs: Any) -> Any:
        """A table opens as CSV, which is how a result stores it."""
        if isinstance(self.content, bytes):
            return io.BytesIO(self.content)
        csv.writer(text := io.StringIO(), lineterminator="\n").writerows(_rows(self.content))
        return io.BytesIO(text.getvalue().encode())

    def cells(self) -> Content:
        """The table for its reader, or None for a graph.

        The stored copy must read alike. So where the rules for a file would find another header
        than the titles, as in an array whose first row is words, those rules get all the rows.
        """
        if isinstance(table := self.content, bytes):
            return None
        if any(isinstance(column, np.ndarray) for column in table.values):
            with suppress(InputError):
                head = parse_table(list(_rows(table, _SAMPLE + len(table.values))), self)
                same_header = head.header == (tuple(table.titles) or None)
                if same_header and head.width == len(table.values) and not head.notes:
                    return table
        return list(_rows(table))


def _rows(table: Columns, count: int | None = None) -> Iterator[Any]:
    """The titles, if there are any, and the first `count` rows, as text."""
    if table.titles:
        yield table.titles
    columns = (column[:count] for column in table.values)
    texts = (c if isinstance(c, list) else map(cell_text, c.tolist()) for c in columns)
    yield from zip(*texts, strict=True)


def as_columns(table: Any) -> Columns:
    """A copy of a DataFrame, a dict of columns or an array."""
    titles, columns = _columns(table)
    if len(lengths := {len(column) for column in columns}) > 1:
        raise InputError(f"has columns of {min(lengths)} and {max(lengths)} rows; make them equal")
    if not any(lengths):
        raise InputError("has no rows; add the data")
    limits.check_items(len(columns) * max(lengths))
    return Columns([_cell(title) for title in titles], [_copied(column) for column in columns])


def _copied(column: Any) -> Any:
    """An array of numbers with its NaN masked, or else a list of cells."""
    if isinstance(column, np.ndarray) and column.dtype.kind in "biuf":
        return np.ma.masked_where(np.isnan(np.ma.getdata(column)), column)
    return [_cell(value) for value in column]


def digest(content: Columns | bytes) -> str:
    """A short name for the content, which is the same in every process."""
    if isinstance(content, bytes):
        return blake2b(content, digest_size=6).hexdigest()
    parts = [
        part
        if isinstance(part, list)
        else (part.dtype.str, digest(part.mask.tobytes() + part.tobytes()))
        for part in (list(content.titles), *content.values)
    ]
    return digest(repr(parts).encode())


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
    return cell_text(value / np.timedelta64(1, "s") if isinstance(value, np.timedelta64) else value)
