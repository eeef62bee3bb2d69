"""What the text of one cell means: a number, a date, a gap, or the name of a column."""

import math
import re
from datetime import datetime

import numpy as np

from topologies.files.units import parse_title

_NUMBER = re.compile(r"[-+−]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+−]?\d+)?", re.ASCII)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[Tt ]+(\d\d?)(:.*))?", re.ASCII)
_HALF_DAY = re.compile(r"([:\d.,]+)\s?([ap])\.?m\.?(.*)", re.IGNORECASE)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4})( .*|)", re.ASCII)
_UNIT = re.compile(r"\s?[(\[][^()\[\]]*[)\]]$")
_UNIT_SUFFIXES = re.compile(
    "ns|nsec|nanoseconds|[uµμ]s|usec|microseconds|ms|msec|millis|milliseconds|s|secs?|seconds|"
    "min|minutes|h|hours|days|[kcm]?m|ft|rad|deg|degrees?|°"
)
_GAPS = frozenset({"", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none"})

SOURCE = ("source", "src", "from", "source id", "from node", "from node id", "node 1", "node a")
TARGET = ("target", "dst", "to", "target id", "to node", "to node id", "node 2", "node b")
TARGET_ALSO = ("dest", "destination")
IDENTITY = ("id", "node", "node id", "name", "label", "sensor", "sensor id", "anchor", "mote id")
LATITUDE = ("latitude", "lat")
LONGITUDE = ("longitude", "lon", "lng", "long")
TIME = ("time", "t", "timestamp", "datetime", "seconds", "date")
_OTHER_NAMES = (*TIME, "step", "seq", "weight", "delay", "range", "x", "y", "z")


def cell_text(value: object) -> str:
    """A typed value as a cell. A number keeps every digit, and the id 3.0 is "3".

    >>> [cell_text(value) for value in (3.0, 0.1, True, None, " a ")]
    ['3', '0.1', '1', '', 'a']
    """
    if value is None:
        return ""
    if isinstance(value, float | np.floating):
        return "NaN" if math.isnan(value) else repr(float(value)).removesuffix(".0")
    return str(int(value) if isinstance(value, bool | np.bool_) else value).strip()


def number(text: str) -> float | None:
    """A finite number, written with a decimal point or comma.

    >>> number("-1,5e2"), number("1_000"), number("inf")
    (-150.0, None, None)
    """
    if not _NUMBER.fullmatch(text):
        return None
    value = float(text.replace(",", ".").replace("−", "-"))
    return value if math.isfinite(value) else None


def date_time(text: str) -> datetime | None:
    """A date or date-time that starts with the year, the one order with a single reading."""
    match = _YEAR_FIRST.fullmatch(text)
    if not match:
        return None
    year, month, day, hour, rest = match.groups()
    if hour and (half := _HALF_DAY.fullmatch(rest)) and int(hour) <= 12:
        hour, rest = str(int(hour) % 12 + 12 * (half[2] in "pP")), half[1] + half[3]
    clock = f"T{hour:0>2}{rest.upper().replace('UTC', 'Z').replace(' ', '')}" if hour else ""
    try:
        return datetime.fromisoformat(f"{year}-{month:0>2}-{day:0>2}{clock}")
    except ValueError:
        return None


def year_first(cells: list[str]) -> list[str]:
    """Dates that end in the year, turned round if the column shows whether days or months lead.

    >>> year_first(["01/02/2024 9:00", "13/02/2024 9:00"]), year_first(["01/02/2024"])
    (['2024-02-01 9:00', '2024-02-13 9:00'], ['01/02/2024'])
    """
    dates = [match for cell in cells if (match := _YEAR_LAST.fullmatch(cell))]
    # Only the day comes first where dates are written with points.
    day_first = any(int(date[1]) > 12 or date[2] == "." for date in dates)
    if len(dates) < len(cells) or day_first == any(int(date[3]) > 12 for date in dates):
        return cells
    return [date.expand(r"\4-\3-\1\5" if day_first else r"\4-\1-\3\5") for date in dates]


def is_gap(text: str) -> bool:
    """Whether the cell says that there is no value."""
    return text.lower() in _GAPS


def is_value(text: str) -> bool:
    """Whether the cell is a number or a date, and so neither a title nor a column's name."""
    return number(text) is not None or bool(date_time(text) or _YEAR_LAST.fullmatch(text))


def plain_name(name: str) -> str:
    """A column's or attribute's name without its case, spacing and unit.

    >>> plain_name("Time (s)"), plain_name("Node_ID")
    ('time', 'nodeid')
    """
    return re.sub(r"[\s_-]+", "", without_unit(name)).casefold()


def without_unit(name: str) -> str:
    """A column's name as typed, up to the unit in brackets."""
    return _UNIT.sub("", name.strip())


def name_and_unit(name: str) -> tuple[str, str]:
    """A column's plain name and its unit, which may also be the name's last word.

    >>> [name_and_unit(title) for title in ("Time (ms)", "range_cm", "node_id")]
    [('time', 'ms'), ('range', 'cm'), ('nodeid', '')]
    """
    stem, _, last = name.replace(" ", "_").rpartition("_")
    if stem and _UNIT_SUFFIXES.fullmatch(last.lower()):
        return plain_name(stem), last.lower()
    bracketed = _UNIT.search(name)
    return plain_name(name), bracketed[0].strip()[1:-1].strip().lower() if bracketed else ""


_COLUMN_NAMES = frozenset(
    map(plain_name, SOURCE + TARGET + TARGET_ALSO + IDENTITY + LATITUDE + LONGITUDE + _OTHER_NAMES)
)


def is_column_name(text: str) -> bool:
    """Whether the cell is a word that commonly heads a column."""
    if plain_name(text) in _COLUMN_NAMES or name_and_unit(text)[0] in _COLUMN_NAMES:
        return True
    # A bare word such as East or up is as likely to be a node's id; field.x and millis are not.
    title = parse_title(text)
    return bool(title.quantity and (title.unit or len(title.words) > 1))
