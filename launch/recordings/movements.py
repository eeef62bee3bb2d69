"""ns-2 movement files, as setdest, BonnMotion and SUMO write them."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from consensim.common.arrays import Array
from consensim.common.errors import InputError
from consensim.common.wording import counted, listed, quoted
from topologies import limits
from topologies.files.cells import number

_SIGN = re.compile(r'^[ \t]*(?:\$ns_?\s+at\s+\S+\s+["{]\s*)?\\?\$node_\(', re.MULTILINE)
_TIMED = re.compile(r'\$ns_?\s+at\s+(\S+)\s+["{](.*)["}]')
_COMMAND = re.compile(r"\\?\$node_\((\d{1,9})\)\s+(set\s+[XYZ]_|setdest)\s+(.+)")
_OTHER = re.compile(r"\\?\$god_|set god_|$")  # setdest also writes the hops between the nodes


class _Command(NamedTuple):
    time: float
    """-inf for a starting position."""
    axis: int | None
    """The coordinate that is set; None for `setdest`."""
    numbers: list[float]
    """That coordinate; or x, y and the speed."""


def is_movements(text: str) -> bool:
    return "$node_(" in text and bool(_SIGN.search(text))


def read_movements(
    texts: Mapping[Path, str], resting: Mapping[str, Array], times: Array, notes: list[str]
) -> dict[str, Array]:
    """The poses at `times` of each node that the files name. `resting` has what they leave out."""
    commands: dict[str, list[_Command]] = {}
    for path, text in texts.items():
        for line, written in enumerate(text.split("\n"), 1):
            try:
                if found := _command(written.partition("#")[0].strip(" \t;")):
                    commands.setdefault(found[0], []).append(found[1])
            except InputError as error:
                raise InputError(f"{path}: line {line}: {quoted(written)} {error}") from None
    path, tracks = next(iter(texts)), {}
    for key, id in _ids(path, list(commands), list(resting), notes).items():
        stamps, points = _waypoints(commands[key], resting[id][:3], times[-1])
        place = [np.interp(times, stamps, axis) for axis in points.T]
        tracks[id] = np.column_stack([*place, np.full(len(times), resting[id][3])])
    last = max((command.time for own in commands.values() for command in own), default=0.0)
    still = not any(np.ptp(track, axis=0).any() for track in tracks.values())
    if still and 0 <= last < times[0] - np.ptp(times) and len(times) > 1:
        raise InputError(
            f"{path}: its movements end before the steps' times, {times[0]:.15g} to "
            f"{times[-1]:.15g}; both must use one clock"
        )
    return tracks


def _command(line: str) -> tuple[str, _Command] | None:
    timed = _TIMED.fullmatch(line)
    command = timed[2].strip() if timed else line
    if _OTHER.match(command):
        return None
    found = _COMMAND.fullmatch(command)
    axis = "XYZ".index(found[2][-2]) if found and found[2] != "setdest" else None
    cells = [timed[1] if timed else "0", *(found[3].split() if found else ())]
    numbers = [value for value in map(number, cells) if value is not None]
    if not found or not len(numbers) == len(cells) == (4 if axis is None else 2):
        raise InputError(
            'is no ns-2 movement; write $node_(0) set X_ 10, or $ns_ at 2 "$node_(0) setdest X Y '
            'SPEED"'
        )
    if max(map(abs, numbers)) > limits.MAX_COORDINATE:
        raise InputError(f"has a number beyond the limit of {limits.MAX_COORDINATE:g}; mend it")
    if numbers[0] < 0 or (axis is None and numbers[-1] < 0):
        raise InputError("has a negative time or speed; mend it")
    time = numbers[0] if timed or axis is None else -math.inf
    return str(int(found[1])), _Command(time, axis, numbers[1:])


def _ids(path: Path, keys: list[str], nodes: Sequence[str], notes: list[str]) -> dict[str, str]:
    """The numbers are ids if the graph has them all. Otherwise they count its nodes from 0."""
    if set(keys) <= set(nodes):
        return {key: key for key in keys}
    if beyond := [key for key in keys if int(key) >= len(nodes)]:
        raise InputError(
            f"{path}: moves the nodes {listed(beyond)}, counted from 0, but the graph has "
            f"{counted(len(nodes), 'node')}; give it {max(map(int, keys)) + 1:,}"
        )
    ids = {key: nodes[int(key)] for key in sorted(keys, key=int)}
    notes.append(f"{path.name}: its nodes {listed(list(ids))} are {listed(list(ids.values()))}")
    return ids


def _waypoints(commands: list[_Command], start: Array, end: float) -> tuple[list[float], Array]:
    """Times and places, with straight legs between them. A command cuts short the leg before it."""
    here, now, end = start, 0.0, max(end, 0.0)
    goal, arrival = here, now
    stamps, points = [], []
    for time, axis, numbers in [
        *sorted(
            (command for command in commands if command.time <= end),
            key=lambda command: command.time,
        ),
        _Command(end, None, [0.0, 0.0, 0.0]),
    ]:
        if time >= arrival > now:
            stamps.append(arrival)
            points.append(here := goal)
        elif arrival > time > now:
            here = here + (goal - here) * (time - now) / (arrival - now)
        now = arrival = max(time, 0.0)
        stamps.append(now)
        points.append(here)
        if axis is not None:
            here = np.where(np.arange(3) == axis, numbers[0], here)
            if time == -math.inf:  # The node was never anywhere else.
                stamps, points = [], []
            stamps.append(now)
            points.append(here)
        elif numbers[2]:
            goal = np.array([*numbers[:2], here[2]])
            arrival = now + math.dist(goal, here) / numbers[2]
    return stamps, np.array(points)
