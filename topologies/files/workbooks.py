"""A sheet of an .xlsx workbook, as rows of values."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import date, time, timedelta
from pathlib import Path
from typing import Any

from consensim.common.errors import InputError, suggest
from consensim.common.wording import listed, quoted
from topologies import limits

_NOT_CALCULATED = re.compile(rb'fullCalcOnLoad="(1|true)"|calcOnSave="(0|false)"')
_ZEROS = 0, time(0), timedelta(0)  # as a number, a date and a duration
_MARKUP = 8  # A sheet's XML is about so many times as long as its text.


def recognises(path: Path, data: bytes) -> bool:
    return data.startswith(b"PK") and (b"xl/workbook.xml" in data or path.suffix.lower() == ".xlsx")


def read(data: bytes, sheet: str | int | None) -> tuple[list[list[object]], list[str]]:
    """`sheet` is a name, or a number from 1. It is needed if several visible sheets hold data."""
    from openpyxl import load_workbook

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            parts = [part for part in archive.infolist() if part.filename.endswith(".xml")]
            limits.check_bytes(sum(part.file_size for part in parts) // _MARKUP)
            calculated = not _NOT_CALCULATED.search(archive.read("xl/workbook.xml"))
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not used
            book = load_workbook(io.BytesIO(data), read_only=True, keep_links=False)
            chosen = _chosen({each.title: each for each in book.worksheets}, sheet)
            return list(_rows(chosen, calculated)), []
    except InputError:
        raise
    except Exception:  # The library lets through whatever its parsers raise.
        raise InputError("is a damaged or incomplete workbook; copy or save it again") from None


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
    return any(cell["value"] is not None for cell in _cells(sheet))


def _cells(sheet: Any) -> Iterator[dict[str, Any]]:
    """Those with a value or a formula. openpyxl's own rows reach as far as the formatting does."""
    from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

    class Parser(WorkSheetParser):  # type: ignore[misc]
        def parse_cell(self, element: Any) -> Any:
            formula = element.find(FORMULA_TAG) is not None
            return super().parse_cell(element) | {"formula": formula and element.get("r", "a cell")}

    book = sheet.parent
    formats = book.epoch, book._date_formats, book._timedelta_formats
    with sheet._get_source() as xml:
        for _, row in Parser(xml, sheet._shared_strings, True, *formats).parse():
            yield from (cell for cell in row if cell["formula"] or cell["value"] is not None)


def _rows(sheet: Any, calculated: bool) -> Iterator[list[object]]:
    """Every row from the first, so that a line in a message is the sheet's row.

    A script that writes formulas stores no results for them, or else stores zeros and marks the
    workbook as not `calculated`. Both are refused.
    """
    rows: dict[int, dict[int, object]] = {}
    zero = None
    for cell in _cells(sheet):
        rows.setdefault(cell["row"], {})[cell["column"]] = _plain(value := cell["value"])
        if place := cell["formula"]:
            if value is None and cell["data_type"] == "n":
                raise _never_calculated(place)
            zero, calculated = zero or place, calculated or value not in _ZEROS
    if zero and not calculated:
        raise _never_calculated(zero)
    limits.check_items(max(rows, default=0) * max(map(max, rows.values()), default=0))
    for number in range(1, max(rows, default=0) + 1):
        row = rows.pop(number, {})
        yield [row.get(column + 1) for column in range(max(row, default=0))]


def _never_calculated(place: str) -> InputError:
    return InputError(
        f"the formula in {place} has no stored result, since it was never calculated; "
        "open the workbook in a spreadsheet program, recalculate all its cells, and save it"
    )


def _plain(value: object) -> object:
    """A date or a time of day becomes its ISO text, a duration its seconds, text one line."""
    if isinstance(value, str):
        return " ".join(value.splitlines())
    if isinstance(value, date | time):
        return value.isoformat()
    return value.total_seconds() if isinstance(value, timedelta) else value
