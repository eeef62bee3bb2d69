"""A recorded table of the nodes' tracks: time, node, x, y, and perhaps z and heading."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from consensim.common.arrays import Array
from consensim.common.errors import InputError, suggest
from consensim.common.wording import listed, quoted
from launch.recordings.clock import elapsed
from launch.recordings.joined import place
from launch.recordings.layout import NODE_TITLES
from launch.recordings.selection import Selection
from launch.recordings.tracks import read_track
from node.gaussian.rule import linear_map
from node.models.base import Fixed, Motion
from topologies.files.cells import plain_name
from topologies.files.tables import from_cell
from topologies.geography import Origin
from topologies.limits import MAX_COORDINATE

POSE = ("x", "y", "z", "heading")
# A pose is read like the true track of a target with this state.
_STATE = Motion(
    Fixed(linear_map(np.eye(4))),
    Fixed(np.eye(4)),
    POSE,
    (),
    (),
    ("m", "m", "m", "rad"),
    angles=(3,),
)


def read_poses(
    selection: Selection, resting: Mapping[str, Array], times: Array, origin: Origin | None
) -> dict[str, Array]:
    """The poses at `times` of each node in the table. `resting` fills in a z or heading it lacks.

    Before its first row and after its last, a node waits where that row puts it.
    """
    table, column = selection.table, _node_column(selection)
    others = {role: c for role, c in selection.columns.items() if role != "node"}
    rest = replace(selection, columns=others, filtered=selection.filtered | {column})
    cells, index = table.texts(column)
    bodies = {from_cell(cell): np.flatnonzero(index == k) for k, cell in enumerate(cells)}
    track = read_track(rest, _STATE, origin, bodies)
    if not selection.columns and (ignored := [str(title) for title in rest.facts()["ignored"]]):
        selection.note(f"ignored {listed(ignored)}; see mobility.columns")
    values = np.full((len(track.times), len(POSE)), np.nan)
    values[:, : track.values.shape[1]] = track.values
    values[np.isnan(track.times)] = np.nan
    if (wrong := (np.abs(values) > MAX_COORDINATE).any(axis=1)).any():
        raise InputError(
            f"{table.path}: {place(table, int(wrong.argmax()))}: a pose has a number beyond the "
            f"limit of {MAX_COORDINATE:g}; mend it, or list it under missing"
        )
    at, stamps = elapsed(times, times[0]), elapsed(track.times, times[0])
    tracks = {}
    for id, own in bodies.items():
        if id not in resting:
            raise InputError(
                f"{table.path}: has rows of {quoted(id)}, not a node; {suggest(id, resting)}. "
                "mobility.where can leave rows out"
            )
        rows = own[np.argsort(stamps[own], kind="stable")]
        if np.isnan(values[rows, :2]).all(axis=0).any():
            problem = f"has no row with a time, x and y for node {quoted(id)}; name the columns"
            raise selection.refusal(problem, columns=dict.fromkeys(POSE[:2], "ITS TITLE"))
        first, last = np.nanmin(stamps[rows]), np.nanmax(stamps[rows])
        if first < last and (first > at[-1] or last < at[0]) and np.ptp(values[rows, :2], 0).any():
            raise InputError(
                f"{table.path}: the track of node {quoted(id)} lies outside the steps' times, "
                f"{times[0]:.15g} to {times[-1]:.15g}; both must use one clock"
            )
        tracks[id] = _interpolated(at, stamps[rows], values[rows], resting[id])
    return tracks


def _interpolated(at: Array, stamps: Array, values: Array, resting: Array) -> Array:
    """The poses at the times `at`. A heading turns the short way round."""
    poses = np.tile(resting, (len(at), 1))
    for axis, name in enumerate(POSE):
        if (known := ~np.isnan(values[:, axis])).any():
            series = np.unwrap(values[known, axis]) if name == "heading" else values[known, axis]
            poses[:, axis] = np.interp(at, stamps[known], series)
    return poses


def _node_column(selection: Selection) -> int:
    if "node" in selection.columns:
        return selection.columns["node"]
    header = selection.table.header
    if not header and selection.table.width >= 4:
        return 1
    titles = [plain_name(title) for title in header or ()]
    if found := [titles.index(name) for name in NODE_TITLES if name in titles]:
        return found[0]
    problem = "needs the columns time, node, x and y; say which is the node"
    raise selection.refusal(problem, columns={"node": "ITS TITLE"})
