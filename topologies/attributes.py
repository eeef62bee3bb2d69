"""Finding the names and positions of nodes among their attributes."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from operator import mul

import numpy as np

from consensim.common.errors import InputError, suggest
from consensim.common.wording import counted, listed, naming, quoted
from topologies import limits
from topologies.files.axes import GLOBE, PLANE, coordinate_factor, titled
from topologies.files.cells import is_gap, number, plain_name
from topologies.files.units import parse_title
from topologies.geography import Origin, centre, off_earth, project

Attributes = Mapping[str, object]
Positions = dict[str, tuple[float, ...]]

DRAWN = "drawing"
"""The attribute for where a graph editor drew a node. It counts if there is no other position."""

_plain = lru_cache(maxsize=1024)(plain_name)


def names_from(nodes: Mapping[str, Attributes], attribute: str) -> dict[str, str]:
    """Each node's name, taken from an attribute that all have and no two share."""
    key = _require(nodes, attribute, "topology.name_attribute")
    names = {node: "" if has.get(key) is None else str(has[key]) for node, has in nodes.items()}
    mend = "choose another attribute, or leave the key out to use the ids"
    if lacking := [node for node, name in names.items() if not name.strip()]:
        raise InputError(
            f"topology.name_attribute: {quoted(key)} is missing on {listed(lacking)}; {mend}"
        )
    if repeated := [name for name, count in Counter(names.values()).items() if count > 1]:
        raise InputError(
            f"topology.name_attribute: several nodes have the {key} {listed(repeated)}; {mend}"
        )
    return names


def positions_from(
    nodes: Mapping[str, Attributes],
    attributes: Sequence[str] | None,
    coordinates: str | None,
) -> tuple[Positions, Origin | None, list[str]]:
    """Positions in metres, their origin if they were degrees, and notes.

    They come from the named attributes, or else from the usual ones.
    """
    if attributes is not None:
        return _read(nodes, _chosen(nodes, attributes), coordinates)
    usual = _usual(nodes)
    usable = [keys for keys in usual if any(_parses(has, keys) for has in nodes.values())]
    positions, origin, notes = _read(nodes, usable[0], coordinates) if usable else ({}, None, [])
    unused = [key for keys in usual if keys not in usable[:1] for key in keys if key != DRAWN]
    if unused:
        source = f"positions come from {listed(usable[0])}" if usable else "found no positions"
        notes.append(f"{source}, not from {listed(unused)}; topology.position_attributes chooses")
    return positions, origin, notes


def _keys(nodes: Mapping[str, Attributes]) -> list[str]:
    return list(dict.fromkeys(key for has in nodes.values() for key in has))


def _require(nodes: Mapping[str, Attributes], name: str, setting: str) -> str:
    keys = _keys(nodes)
    if name in keys:
        return name
    if alike := [key for key in keys if _plain(key) == _plain(name)]:
        return alike[0]
    mend = suggest(name, keys) if keys else "the nodes have no attributes, so remove the key"
    raise InputError(f"{setting}: no node has the attribute {quoted(name)}; {mend}")


def _chosen(nodes: Mapping[str, Attributes], names: Sequence[str]) -> list[str]:
    """The attributes that the user named, with x before y and longitude before latitude."""
    if not 1 <= len(names) <= 3:
        raise InputError(
            f"topology.position_attributes has {len(names)} names; give one for each coordinate, "
            'such as ["x", "y"], or a single one that holds them all'
        )
    keys = [_require(nodes, name, "topology.position_attributes") for name in names]
    if _quantities(keys[1::-1]) in (PLANE, GLOBE):
        keys[:2] = keys[1::-1]
    return keys


def _usual(nodes: Mapping[str, Attributes]) -> list[list[str]]:
    """The sets of position attributes that the nodes have, best first."""
    present = _keys(nodes)

    def find(*spellings: str) -> list[str]:
        return [key for name in spellings for key in present if _plain(key) == name][:1]

    found = [find("pos"), find("position")]
    for axes in PLANE, GLOBE:
        keys = [present[i] for axis in axes for i in titled(axis, dict(enumerate(present)))[:1]]
        if len(keys) == 2:
            # A node's height is more often that of its symbol in a drawing.
            up = [key for key in present if parse_title(key).words[-1:] == ("z",)]
            found.append(keys + [key for key in up if parse_title(key).quantity == "z"][:1])
    return [keys for keys in [*found, find(DRAWN)] if keys]


def _quantities(keys: Sequence[str]) -> tuple[str, ...]:
    return tuple(parse_title(key).quantity for key in keys)


def _in_degrees(keys: Sequence[str]) -> bool:
    return _quantities(keys[:2]) == GLOBE


def _read(
    nodes: Mapping[str, Attributes], keys: list[str], coordinates: str | None
) -> tuple[Positions, Origin | None, list[str]]:
    positions = {}
    for node, has in nodes.items():
        try:
            if point := _point(has, keys):
                positions[node] = point
        except ValueError:
            values = listed([str(has.get(key, "")) for key in keys])
            raise InputError(
                f"node {quoted(node)} has {', '.join(keys)} = {values}; a position is 2 or 3 "
                f"numbers below {limits.MAX_COORDINATE:g}, or is left out altogether"
            ) from None
    notes, origin = [], None
    if len(keys) > 1:
        scales = [_scale(key) for key in keys]
        notes += [
            f"converted {quoted(k)} to {'degrees' if _in_degrees(keys) else 'metres'}"
            for k, s in zip(keys, scales, strict=True)
            if s != 1
        ]
        positions = {node: tuple(map(mul, point, scales)) for node, point in positions.items()}
    if coordinates == "lat-lon" and not _in_degrees(keys):
        positions = {node: (p[1], p[0], *p[2:]) for node, p in positions.items()}
    if positions and (coordinates != "metres" if coordinates else _in_degrees(keys)):
        positions, origin, note = _projected(positions)
        notes.append(note)
    elif not coordinates and keys == [DRAWN]:
        notes.append("positions are those of the drawing, taken as metres")
    elif not coordinates and _may_be_degrees(positions):
        notes.append(
            f"took {listed(keys)} as metres, but the values could be degrees; set "
            'topology.coordinates to "lon-lat" or "lat-lon" if they are, or else to "metres"'
        )
    flat = [node for node, point in positions.items() if len(point) == 2]
    if 0 < len(flat) < len(positions):
        positions.update({node: (*positions[node], 0.0) for node in flat})
        notes.append(f"took z = 0 for {counted(len(flat), 'node')} without it: {listed(flat)}")
    return positions, origin, notes


def _scale(key: str) -> float:
    with naming(quoted(key)):
        return coordinate_factor(key, parse_title(key).unit)


def _may_be_degrees(positions: Positions) -> bool:
    """Whether all fit on the globe and lie far from the origin, which metres seldom do."""
    if len(positions) < 2:
        return False
    points = np.array([point[:2] for point in positions.values()])
    reach, extent = np.abs(points).max(axis=0), np.ptp(points, axis=0)
    fits = reach.max() <= 180 and reach.min() <= 90 and bool((points % 1).any())
    return bool(fits and (np.abs(points).min(axis=0) > np.maximum(extent / 2, 1)).any())


def _parses(has: Attributes, keys: list[str]) -> bool:
    """Whether there is any number under `keys`: a "position" may also be a job title."""
    return any(
        number(part) is not None for key in keys for part in _parts(has.get(key), len(keys) == 1)
    )


def _point(has: Attributes, keys: list[str]) -> tuple[float, ...]:
    """A node's coordinates, or none. Raises ValueError if they are malformed."""
    parts = [part for key in keys for part in _parts(has.get(key), len(keys) == 1)]
    if all(map(is_gap, parts[:2])):
        return ()
    if len(parts) == 3 and is_gap(parts[2]):
        parts.pop()
    point = tuple(value for value in map(number, parts) if value is not None)
    if not 2 <= len(point) == len(parts) <= 3 or max(map(abs, point)) > limits.MAX_COORDINATE:
        raise ValueError(parts)
    return point


def _parts(value: object, several: bool) -> list[str]:
    """The text of each coordinate in a value such as 3, [1, 2], {"x": 1, "y": 2} or "1,2!".

    Only a value that may hold `several` coordinates is taken apart.
    """
    if value is None:
        return [""]
    if not several:
        return [str(value).strip()]
    if isinstance(value, str):
        inner = value.strip("()[]! \n")
        spaced = ";" in inner or (" " in inner and ", " not in inner and " ," not in inner)
        return [part.strip() for part in re.split(r"[;\s]+" if spaced else ",", inner)]
    if isinstance(value, Mapping):
        named = {_plain(str(key)): part for key, part in value.items()}
        value = [named.get(axis) for axis in "xyz"] if "x" in named else [str(value)]
    if isinstance(value, Iterable) and getattr(value, "shape", None) != ():
        return ["" if part is None else str(part) for part in value]
    return [str(value)]


def _projected(degrees: Positions) -> tuple[Positions, Origin, str]:
    points = np.array([point[:2] for point in degrees.values()])
    for (node, (lon, lat, *_)), wrong in zip(degrees.items(), off_earth(points), strict=True):
        if wrong:
            raise InputError(
                f"node {quoted(node)} has latitude {lat:g} and longitude {lon:g}, which is not on "
                'Earth; check that they are not swapped, or set topology.coordinates = "metres"'
            )
    metres, note = project(points, origin := centre(points))
    rows = zip(degrees.items(), metres.tolist(), strict=True)
    return {node: (x, y, *point[2:]) for (node, point), (x, y) in rows}, origin, note
