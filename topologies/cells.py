"""What the text of one cell means: a number, a date, a gap, or the name of a column."""

import math
import re
from datetime import datetime

_NUMBER = re.compile(r"[-+−]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+−]?\d+)?", re.ASCII)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[Tt ]+(\d\d?)(:.*))?", re.ASCII)
_UNIT = re.compile(r"\s?[(\[][^()\[\]]*[)\]]$")
_GAPS = frozenset({"", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none"})

SOURCE = ("source", "src", "from", "source id", "from node", "from node id", "node 1", "node a")
TARGET = ("target", "dst", "to", "target id", "to node", "to node id", "node 2", "node b")
TARGET_ALSO = ("dest", "destination")
IDENTITY = ("id", "node", "node id", "name", "label", "sensor", "sensor id", "anchor", "mote id")
LATITUDE = ("latitude", "lat")
LONGITUDE = ("longitude", "lon", "lng", "long")
_OTHER_NAMES = ("time", "timestamp", "step", "seq", "weight", "delay", "range", "t", "x", "y", "z")


def number(text: str) -> float | None:
    """A finite number, written with a decimal point or comma.

    >>> number("-1,5e2"), number("1_000"), number("inf")
    (-150.0, None, None)
    """
    if not _NUMBER.fullmatch(text):
        return None
    value = float(text.replace(",", ".").replace("−", "-"))
    return value if math.isfinite(value) else None


def moment(text: str) -> datetime | None:
    """A date or date-time that starts with the year, the one order with a single reading."""
    match = _YEAR_FIRST.fullmatch(text)
    if not match:
        return None
    year, month, day, hour, rest = match.groups()
    clock = f"T{hour:0>2}{rest.upper().replace('UTC', 'Z').replace(' ', '')}" if hour else ""
    try:
        return datetime.fromisoformat(f"{year}-{month:0>2}-{day:0>2}{clock}")
    except ValueError:
        return None


def is_gap(text: str) -> bool:
    """Whether the cell says that there is no value."""
    return text.lower() in _GAPS


def is_value(text: str) -> bool:
    """Whether the cell is a number or a date, and so neither a title nor a column's name."""
    return number(text) is not None or moment(text) is not None


def plain_name(name: str) -> str:
    """A column's or attribute's name without its case, spacing and unit.

    >>> plain_name("Time (s)"), plain_name("Node_ID")
    ('time', 'nodeid')
    """
    return re.sub(r"[\s_-]+", "", _UNIT.sub("", name.strip())).casefold()


def unit(name: str) -> str:
    """The unit in brackets after a column's name, or nothing.

    >>> unit("Time (ms)"), unit("x")
    ('ms', '')
    """
    match = _UNIT.search(name)
    return match[0].strip()[1:-1].strip().lower() if match else ""


_COLUMN_NAMES = frozenset(
    map(plain_name, SOURCE + TARGET + TARGET_ALSO + IDENTITY + LATITUDE + LONGITUDE + _OTHER_NAMES)
)


def is_column_name(text: str) -> bool:
    """Whether the cell is a word that commonly heads a column."""
    return plain_name(text) in _COLUMN_NAMES
