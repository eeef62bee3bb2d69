"""The journal: msgpack records, one after another, only ever appended to.

The first is the header; docs/reference/outputs.md lists the fields.
An array is [shape, float64 bytes].
"""

import os
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import msgpack

from consensim.common.errors import InputError

FORMAT = 1
"""The version of a result's files."""

JOURNAL = "journal.msgpack"
Record = dict[str, Any]
Span = tuple[int, int]
"""Where a record starts and ends in the file."""

_CHUNK = 1 << 18  # bytes


class JournalReader:
    """Reads a journal that may still be growing."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._end, self._damaged = folder, 0, False
        self._unpacker = msgpack.Unpacker(max_buffer_size=2**31 - 1)
        try:
            self._file = (folder / JOURNAL).open("rb", buffering=0)
        except OSError:
            why = f"{folder} has no {JOURNAL}; name the result folder of a run"
            raise InputError(why) from None

    def fresh(self) -> Iterator[tuple[Span, Record]]:
        """The whole records that have not been read yet. The caller may stop at any of them."""
        while not self._damaged:
            try:
                record = self._unpacker.unpack()
            except msgpack.OutOfData:
                if not (chunk := self._file.read(_CHUNK)):
                    return
                self._unpacker.feed(chunk)
                continue
            except (ValueError, msgpack.UnpackException):
                record = None
            if not isinstance(record, dict) or "kind" not in record:
                self._damaged = True
                return
            if record["kind"] == "header" and record.get("format", 0) > FORMAT:
                raise InputError(f"{self._folder} was written by a newer consensim; upgrade")
            start, self._end = self._end, self._unpacker.tell()
            yield (start, self._end), record

    def at(self, span: Span) -> Record:
        """Read a record again."""
        start, end = span
        record: Record = msgpack.unpackb(os.pread(self._file.fileno(), end - start, start))
        return record

    @property
    def removed(self) -> bool:
        """Whether the file has gone from its folder, as when another run overwrites that."""
        return not os.fstat(self._file.fileno()).st_nlink

    def close(self) -> None:
        self._file.close()


def records(folder: Path) -> Iterator[Record]:
    """Every whole record. A crash may have cut the last one short; that one is left out."""
    with closing(JournalReader(folder)) as tail:
        for _, record in tail.fresh():
            yield record
