"""A sheet of an .xlsx workbook as CSV text, in which a line's number is that of its row."""

import io
import re
import warnings
import zipfile
from datetime import date, time, timedelta
from typing import Any

from topologies import limits
from topologies.errors import InputError, suggest
from topologies.files.exports import csv_text
from topologies.wording import listed, quoted

_UNCOMPUTED = re.compile(rb"</f>(?:<v ?/>|<v></v>)?</c>")
_MARKUP = 8  # A sheet's XML is about so many times as long as its text.


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in data


def sheet_text(data: bytes, sheet: str | int | None) -> str:
    """`sheet` is a name, or a number from 1. It is needed if several visible sheets hold data."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not used
            uncomputed = _may_lack_results(data)
            chosen = _chosen(_sheets(data, results=True), sheet)
            if uncomputed:
                _check_results(chosen, _sheets(data, results=False)[chosen.title])
            return csv_text([_plain(value) for value in row] for row in chosen.values)
    except InputError:
        raise
    except Exception:  # The library lets through whatever its parsers raise.
        raise InputError("is a damaged or incomplete workbook; copy or save it again") from None


def _may_lack_results(data: bytes) -> bool:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = [part for part in archive.infolist() if part.filename.endswith(".xml")]
        limits.check_bytes(sum(part.file_size for part in parts) // _MARKUP)
        return any(_UNCOMPUTED.search(archive.read(part)) for part in parts)


def _sheets(data: bytes, *, results: bool) -> dict[str, Any]:
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(data), read_only=True, data_only=results, keep_links=False)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # Some programs state a wrong size, which would cut rows off.
    return {sheet.title: sheet for sheet in book.worksheets}


def _chosen(sheets: dict[str, Any], wanted: str | int | None) -> Any:
    if wanted is None:
        used = [name for name, sheet in sheets.items() if _has_data(sheet)]
        used = [name for name in used if sheets[name].sheet_state == "visible"] or used
        if len(used) > 1:
            mend = f"choose one, as in sheet = {quoted(used[0])}"
            raise InputError(f"has the sheets {listed(used)}; {mend}")
        return sheets[(used or list(sheets))[0]]
    if isinstance(wanted, int) and 1 <= wanted <= len(sheets):
        if str(wanted) in sheets and list(sheets)[wanted - 1] != str(wanted):
            raise InputError(f"sheet {wanted} could be a name or a place; put its name in quotes")
        return list(sheets.values())[wanted - 1]
    if str(wanted) not in sheets:
        raise InputError(f"has no sheet {quoted(wanted)}; {suggest(str(wanted), sheets)}")
    return sheets[str(wanted)]


def _has_data(sheet: Any) -> bool:
    return any(value is not None for row in sheet.values for value in row)


def _check_results(results: Any, formulas: Any) -> None:
    """A script that writes a formula does not compute it, and the cell would read as empty."""
    for computed, written in zip(results.rows, formulas.rows, strict=True):
        for result, cell in zip(computed, written, strict=True):
            if cell.data_type == "f" and result.value is None and result.data_type == "n":
                raise InputError(
                    f"the formula in {cell.coordinate} has no stored result; "
                    "open the workbook in a spreadsheet program and save it"
                )


def _plain(value: object) -> object:
    """A date or a time of day becomes its ISO text, and a duration its seconds."""
    if isinstance(value, date | time):
        return value.isoformat()
    return value.total_seconds() if isinstance(value, timedelta) else value
