"""Reading the files of one recorded table. Together they have the limits of one file."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from consensim.common.stages import stage
from consensim.common.wording import naming
from launch.recordings.selection import Selection, select
from topologies import limits
from topologies.files.formats import read_content
from topologies.files.tables import Content, Table, parse_table


def read_texts(
    files: Sequence[Path], keys: Mapping[str, Any], encoding: str | None, notes: list[str]
) -> dict[Path, Content]:
    """Each file's text, or its cells in another format. `keys` are those of a recorded table."""
    texts: dict[Path, Content] = {}
    size = 0
    for path in files:
        with stage(f"reading {path.name}"):
            texts[path], remarks = read_content(
                path, encoding=encoding, sheet=keys.get("sheet"), variable=keys.get("variable")
            )
        notes.extend(remarks)
        size += len(texts[path]) if isinstance(texts[path], str) else 0
        with naming(_together(files)):
            limits.check_bytes(size)
    return texts


def read_selection(
    key: str, texts: Mapping[Path, Content], keys: Mapping[str, Any], notes: list[str]
) -> Selection:
    """The table that these texts make, which the scenario names under `key`."""
    tables: list[Table] = []
    cells, together = 0, _together(list(texts))
    for path, text in texts.items():
        with stage(f"reading {path.name}"):
            table = parse_table(text, path, ragged=bool(keys.get("columns") or keys.get("where")))
        tables.append(table)
        with naming(together):
            limits.check_items(cells := cells + table.width * len(table.rows))
    selection = replace(select(key, tables, keys), notes=notes)
    notes.extend(selection.table.notes)
    return selection


def _together(files: Sequence[Path]) -> str:
    return f"{files[0]} and {len(files) - 1:,} more, as one log"
