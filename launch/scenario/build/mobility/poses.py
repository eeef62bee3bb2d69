"""From `[mobility]` to each node's pose in each step."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from consensim.common.arrays import Array
from consensim.common.errors import InputError
from launch.recordings.files import read_selection, read_texts
from launch.recordings.movements import is_movements, read_movements
from launch.recordings.poses import read_poses
from launch.recordings.series import NodeRows
from launch.scenario.build.graph import check_node
from launch.scenario.build.mobility.models import random_waypoints, users_tracks
from launch.scenario.build.replay import Recording
from launch.scenario.schema import MobilityTable, NodeTable, RecordedTable, Settings, given
from launch.scenario.source import Source
from launch.scenario.validation import Problems, chosen, loading, within
from network.user_code.plugins import is_plugin
from topologies.graph import Topology
from topologies.limits import MAX_COORDINATE

_MAX_POSES = 20_000_000  # 640 MB
_LIGHT = 299_792_458  # metres a second
_KEYS = {
    "file": (*RecordedTable.model_fields, "encoding"),
    'model = "random-waypoint"': ("model", "speed", "area", "seed", "nodes"),
    "a model of your own": ("model", "nodes", "params"),
}


@dataclass(frozen=True, eq=False)
class Poses:
    """Where the nodes are. A pose is x, y, z and heading."""

    resting: Mapping[str, Array]
    """Each node's pose if it has no track."""
    times: Array
    """The time of each step."""
    tracks: Mapping[str, Array] = field(default_factory=dict)
    """A pose for each step, for the nodes that move."""
    radius: float | None = None
    """The distance within which nodes are linked, if the links follow the tracks."""
    files: Sequence[Path] = ()
    """The files that the tracks were read from."""
    spatial: frozenset[str] = frozenset()
    """The nodes whose position was given with a z."""
    logged: Mapping[str, NodeRows] = field(default_factory=dict)
    """A replay's rows, for the nodes whose readings come with a pose or an sd."""

    @property
    def moving(self) -> bool:
        return bool(self.tracks)

    def of(self, id: str) -> Array:
        """A node's pose in each step; just one if it has no track."""
        return self.tracks.get(id, self.resting[id][None])

    def at(self, step: int) -> Array:
        """`(nodes, 4)`, in the order of the graph's nodes."""
        index, tracks = min(max(step, 1), len(self.times)) - 1, self.tracks
        return np.array([tracks[k][index] if k in tracks else v for k, v in self.resting.items()])


def build_poses(
    settings: Settings,
    source: Source,
    graph: Topology,
    steps: int,
    recording: Recording | None,
    notes: list[str],
) -> Poses:
    dt, table = settings.dt or 1.0, settings.mobility
    times = recording.ticks.times if recording else dt * np.arange(1.0, steps + 1)
    headings = {id: (settings.nodes.get(id) or NodeTable()).heading for id in graph.nodes}
    resting = {
        id: np.array([*(*graph.positions[id], 0.0, 0.0)[:3], heading or 0.0])
        for id, heading in headings.items()
    }
    spatial = frozenset(id for id in resting if len(graph.positions[id]) == 3)
    rows = recording.readings.nodes if recording else {}
    logged = {id: own for id, own in rows.items() if own.extras is not None}
    poses = Poses(
        resting, times, radius=table.radius if table else None, spatial=spatial, logged=logged
    )
    if table is None or not _has_tracks(table):
        return poses
    for id in table.nodes or ():
        check_node("mobility.nodes", id, graph)
    movers = {id: resting[id] for id in table.nodes or resting}
    if len(movers) * steps > _MAX_POSES:
        raise InputError(
            f"mobility needs more than the limit of {_MAX_POSES:,} poses; use fewer steps or nodes"
        )
    if table.file is not None:
        problems = Problems()
        with problems.about("mobility.file"):
            files = source.paths(table.file)
            texts = read_texts(files, keys := given(table), table.encoding, notes)
            if all(isinstance(t, str) for t in texts.values()) and is_movements(texts[files[0]]):
                if stray := [key for key in keys if key not in ("file", "encoding", "radius")]:
                    raise InputError(
                        f"holds ns-2 movements, not a table; remove mobility.{stray[0]}"
                    )
                tracks = read_movements(texts, resting, times, notes)
            else:
                selection = read_selection("mobility", texts, keys, notes)
                tracks = read_poses(selection, resting, times, graph.origin)
                source.notices.extend(selection.notices)
        problems.refuse()
        return replace(poses, tracks=tracks, files=files)
    with within("mobility"):
        if table.model and is_plugin(table.model):
            with loading("model"):
                function = source.plugin(table.model).load()
            if not callable(function):
                raise InputError("model must be a function of the time")
            params = source.memory.restored(table.params or {})
            return replace(poses, tracks=users_tracks(partial(function, **params), movers, times))
        since = times - times[0] + (recording.ticks[0].dt if recording else dt)
        tracks = _waypoint_tracks(table, resting, since)
    for id, track in tracks.items():
        if headings[id] is not None:
            track[:, 3] = headings[id]
    return replace(poses, tracks=tracks)


def _has_tracks(table: MobilityTable) -> bool:
    """Whether the table names a file or a model. Refuses the keys that belong to another."""
    keys, (file, waypoints, own) = [key for key in given(table) if key != "radius"], _KEYS
    if table.file is None and table.model is None:
        if keys:
            raise InputError(f"mobility.{keys[0]} needs mobility.file or mobility.model; add one")
        return False
    kind = file if table.file is not None else own if is_plugin(str(table.model)) else waypoints
    if kind == waypoints:
        chosen("mobility.model", table.model, {"random-waypoint": None})
    if stray := [key for key in keys if key not in _KEYS[kind]]:
        raise InputError(f"mobility.{stray[0]} does not go with {kind}; remove one of the two")
    return True


def _waypoint_tracks(
    table: MobilityTable, resting: Mapping[str, Array], times: Array
) -> dict[str, Array]:
    if table.speed is None or len(table.speed) > 2 or not 0 < table.speed[0] <= table.speed[-1]:
        raise InputError("speed must be above 0, in metres a second: a number, or [least, most]")
    if table.speed[-1] > _LIGHT:
        raise InputError(f"speed is {table.speed[-1]:g}, faster than light; give metres a second")
    area = _area(table.area, np.array(list(resting.values()))[:, :2])
    # A node's route depends on its id, and not on which others move.
    seeds = {id: [table.seed or 0, *id.encode()] for id in table.nodes or resting}
    return {
        id: random_waypoints(resting[id], times, area, table.speed, np.random.default_rng(seed))
        for id, seed in seeds.items()
    }


def _area(stated: list[float] | list[list[float]] | None, places: Array) -> Array:
    """The area's lower and upper corner. By default it is the box around the nodes."""
    if stated is None:
        area = np.array([places.min(axis=0), places.max(axis=0)])
    elif all(np.shape(item) == () for item in stated) and len(stated) == 2:
        area = np.array([[0.0, 0.0], stated])
    elif all(np.shape(item) == (2,) for item in stated) and len(stated) == 2:
        area = np.array(stated).T
    else:
        area = np.zeros((2, 2))
    if (area[1] < area[0]).any() or not (area[1] > area[0]).any():
        raise InputError(
            "area must have some room; give [width, height], or [[x from, x to], [y from, y to]]"
        )
    if (far := np.abs(area).max()) > MAX_COORDINATE:
        raise InputError(
            f"area reaches {far:g}, beyond the limit of {MAX_COORDINATE:g} m; shrink it"
        )
    return area
