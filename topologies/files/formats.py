"""Formats that hold a table other than as delimited text. Each is a module and a line below."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from consensim.common.errors import InputError
from consensim.common.wording import naming
from topologies.files import matlab, workbooks
from topologies.files.memory import MemoryFile
from topologies.files.tables import Content
from topologies.files.text import decoded, read_bytes


class TableFormat(NamedTuple):
    name: str
    suffixes: tuple[str, ...]
    recognises: Callable[[Path, bytes], bool]
    read: Callable[[bytes, Any], tuple[Content, list[str]]]
    """From the file's bytes and the value of `key`, its content and any notes."""
    key: str = ""
    """The scenario's key that chooses one of several tables in a file."""


TABLE_FORMATS = (
    TableFormat(
        ".xlsx workbook", (".xlsx", ".xlsm"), workbooks.recognises, workbooks.read, "sheet"
    ),
    TableFormat("MATLAB file", (".mat",), matlab.recognises, matlab.read, "variable"),
)


def read_content(
    path: Path, *, encoding: str | None = None, **keys: str | int | None
) -> tuple[Content, tuple[str, ...]]:
    """What a file of any format holds, and notes. `keys` are those of the formats, as `sheet`."""
    typed = path.cells() if isinstance(path, MemoryFile) else None
    with naming(path):
        data = read_bytes(path) if typed is None else b""
        found = next((kind for kind in TABLE_FORMATS if kind.recognises(path, data)), None)
        for kind in TABLE_FORMATS:
            if kind is not found and keys.get(kind.key) is not None:
                raise InputError(f"is no {kind.name}, so it has no {kind.key}s; remove {kind.key}")
        if found:
            content, notes = found.read(data, keys.get(found.key))
            return content, tuple(f"{path.name}: {note}" for note in notes)
    return decoded(path, data, encoding) if typed is None else (typed, ())
