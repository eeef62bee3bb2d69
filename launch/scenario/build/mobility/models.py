"""`mobility.model`: tracks that are worked out, by random waypoints or by a user's function."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from consensim.common.arrays import Array
from consensim.common.errors import InputError, suggest
from network.user_code.plugins import describe
from topologies.limits import MAX_COORDINATE

_MAX_LEGS = 200_000


def random_waypoints(
    start: Array, times: Array, area: Array, speeds: Sequence[float], random: np.random.Generator
) -> Array:
    """Straight legs to uniform points of `area`, facing forwards (Johnson and Maltz 1996).

    `area` has the lower corner, then the upper. `times` count from the start.
    """
    points, arrivals = [start[:2]], [0.0]
    while arrivals[-1] <= times[-1]:
        if len(points) > _MAX_LEGS:
            raise InputError(
                f"speed takes a node to more than {_MAX_LEGS:,} waypoints; lower it, or widen area"
            )
        points.append(random.uniform(area[0], area[1], 2))
        speed = random.uniform(speeds[0], speeds[-1])
        arrivals.append(arrivals[-1] + float(np.hypot(*(points[-1] - points[-2]))) / speed)
    x, y = np.array(points).T
    headings = np.arctan2(np.diff(y), np.diff(x))[np.searchsorted(arrivals, times, "right") - 1]
    plane = [np.interp(times, arrivals, axis) for axis in (x, y)]
    return np.column_stack([*plane, np.full(len(times), start[2]), headings])


def users_tracks(
    function: Callable[..., Any], resting: Mapping[str, Array], times: Array
) -> dict[str, Array]:
    """Call a user's function at each time: once for each node if it has a parameter `node`."""
    tracks: dict[str, Array] = {}
    try:
        each = "node" in inspect.signature(function).parameters
    except ValueError:
        raise InputError("model cannot be called with these params; check their names") from None
    for index, time in enumerate(times.tolist()):
        try:
            found = {id: function(time, node=id) for id in resting} if each else function(time)
        except (Exception, SystemExit) as error:
            raise InputError(f"model failed at time {time:g} with {describe(error)}") from error
        poses = {
            id: pose for id, pose in _by_node(found, list(resting)).items() if pose is not None
        }
        for id, pose in poses.items():
            if id not in resting:
                raise InputError(
                    f'model moves "{id}", not one of its nodes; {suggest(id, resting)}'
                )
            if id not in tracks:
                tracks[id] = np.tile(resting[id], (len(times), 1))
            numbers = _numbers(pose, id, time)
            tracks[id][index, : len(numbers)] = numbers
        for id in tracks.keys() - poses.keys():
            tracks[id][index] = tracks[id][index - 1]
    return tracks


def _by_node(found: Any, ids: list[str]) -> dict[str, Any]:
    if isinstance(found, Mapping):
        return {str(id): pose for id, pose in found.items()}
    rows = list(found) if isinstance(found, list | tuple) or np.ndim(found) else []
    if rows and np.isscalar(rows[0]):
        rows = [rows]
    if len(rows) != len(ids):
        raise InputError(
            f"model must return a pose for each of its {len(ids)} nodes, or a dict of poses by "
            "node; or give it a second argument, node, and return that node's pose"
        )
    return dict(zip(ids, rows, strict=True))


def _numbers(pose: Any, id: str, time: float) -> Array:
    try:
        numbers = np.array(pose, float)
    except (TypeError, ValueError, OverflowError):
        numbers = np.empty(0)
    if numbers.shape not in ((2,), (3,), (4,)) or not (np.abs(numbers) <= MAX_COORDINATE).all():
        raise InputError(
            f'model returns {pose!r:.60} for node "{id}" at time {time:g}; a pose is (x, y), '
            f"(x, y, z) or (x, y, z, heading), with numbers below {MAX_COORDINATE:g}"
        )
    return numbers
