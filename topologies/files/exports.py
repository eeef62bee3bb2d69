"""Typed cells as CSV text, so that one set of rules finds titles and headers in every format."""

import math
from collections.abc import Iterable, Sequence

from topologies import limits


def csv_text(rows: Iterable[Sequence[object]]) -> str:
    r"""One line for each row, all of one width, with every digit of the numbers.

    >>> csv_text([["id", "x; y"], [3.0, 0.1], [None]])
    '"id","x; y"\n3,0.1\n,'
    """
    lines, width = [], 1
    for row in rows:
        cells = [_cell(value) for value in row]
        while cells and not cells[-1]:
            cells.pop()
        lines.append((",".join(cells), max(len(cells), 1)))
        width = max(width, len(cells))
        limits.check_items(len(lines) * width)
    return "\n".join(line + "," * (width - count) for line, count in lines)


def _cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return "NaN" if math.isnan(value) else repr(value).removesuffix(".0")
    if isinstance(value, int):
        return str(int(value))
    return '"' + " ".join(str(value).splitlines()).replace('"', '""') + '"'
