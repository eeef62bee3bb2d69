"""The journal: msgpack records, one after another, only ever appended to.

The first is the header; docs/outputs.md lists the fields. An array is [shape, float64 bytes].
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgpack

from launch.results.summary import FORMAT
from topologies.errors import InputError

JOURNAL = "journal.msgpack"
Record = dict[str, Any]


def records(folder: Path) -> Iterator[Record]:
    """Every whole record. A crash may have cut the last one short; that one is left out."""
    try:
        file = (folder / JOURNAL).open("rb")
    except OSError:
        raise InputError(f"{folder} has no {JOURNAL}; name the result folder of a run") from None
    with file:
        try:
            for record in msgpack.Unpacker(file, max_buffer_size=2**31 - 1):
                if not isinstance(record, dict) or "kind" not in record:
                    return
                if record["kind"] == "header" and record["format"] > FORMAT:
                    raise InputError(f"{folder} was written by a newer consensim; upgrade")
                yield record
        except InputError:
            raise
        except (ValueError, msgpack.UnpackException):
            return
