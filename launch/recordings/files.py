"""Reading the files of one recorded table. Together they have the limits of one file."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from consensim.common.stages import stage
from consensim.common.wording import naming
from launch.recordings.selection import Selection, select
from topologies import limits
from topologies.files.tables import Table, parse_table
from topologies.files.text import read_text_with_notes


def read_texts(
    files: Sequence[Path], keys: Mapping[str, Any], encoding: str | None, notes: list[str]
) -> dict[Path, str]:
    """Each file's text. `keys` are those of a recorded table."""
    texts: dict[Path, str] = {}
    size = 0
    for path in files:
        with stage(f"reading {path.name}"):
            texts[path], remarks = read_text_with_notes(
                path, encoding=encoding, sheet=keys.get("sheet"), variable=keys.get("variable")
            )
        notes.extend(remarks)
        with naming(_together(files)):
            limits.check_bytes(size := size + len(texts[path]))
    return texts


def read_selection(
    key: str, texts: Mapping[Path, str], keys: Mapping[str, Any], notes: list[str]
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
