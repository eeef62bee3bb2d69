"""Which titles name the axes of a position. Nodes, truth and readings all follow these rules."""

from collections.abc import Mapping

from consensim.common.errors import InputError
from consensim.common.wording import listed
from topologies.files.units import factor, parse_title, unit_kind

PLANE = ("x", "y")
GLOBE = ("longitude", "latitude")


def in_degrees(name: str, unit: str) -> bool:
    """Whether a coordinate with this name and unit is an angle."""
    return parse_title(name).quantity in GLOBE or unit_kind(unit) == "angle"


def coordinate_factor(name: str, unit: str) -> float:
    """What turns a coordinate into metres, or into degrees if it is an angle."""
    if in_degrees(name, unit):
        return factor(unit or "deg", "angle") / factor("deg", "angle")
    return factor(unit, "length")


def titled(name: str, titles: Mapping[int, str]) -> list[int]:
    """The columns that hold `name`. Its own spelling beats another, as x beats east."""
    parsed = {column: parse_title(title) for column, title in titles.items()}
    alike = [column for column, title in parsed.items() if title.names(name)]
    same = [column for column in alike if parsed[column].stem == parse_title(name).stem]
    return [column for column, title in titles.items() if title == name] or same or alike


def axis_columns(titles: Mapping[int, str]) -> dict[str, int]:
    """The columns of x and y, or else of longitude and latitude; or none.

    >>> axis_columns({0: "time", 1: "Northing", 2: "pos_x (cm)"})
    {'x': 2, 'y': 1}
    """
    for axes in PLANE, GLOBE:
        found = {axis: titled(axis, titles) for axis in axes}
        if all(found.values()):
            for axis, columns in found.items():
                if len(columns) > 1:
                    both = listed([titles[column] for column in columns])
                    raise InputError(f"{both} each stand for {axis}; say which to use")
            return {axis: columns[0] for axis, columns in found.items()}
    return {}
