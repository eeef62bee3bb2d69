"""From `[topology]` and the nodes' positions to a connected graph with everything placed."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from consensim.common.errors import InputError, suggest
from launch.scenario.keys import GRAPH_SOURCES, NETWORKX_KEYS, dotted
from launch.scenario.schema import SensorTable, Settings, TopologyTable, given
from launch.scenario.source import Source
from launch.scenario.validation import Problems
from node.exchange import CENTER
from topologies.checks import connected
from topologies.generators import generate
from topologies.geography import Origin, off_earth
from topologies.graph import Topology, from_edges, from_networkx, with_direction, within_radius
from topologies.positions import placed
from topologies.readers import read_graph


def build_graph(settings: Settings, source: Source, problems: Problems) -> Topology:
    """A mistake that leaves the graph usable is added to `problems`. Any other is raised."""
    table = settings.topology
    topology = _as_given(table, source)
    if table.origin:
        topology = replace(topology, origin=_origin(table.origin, topology))
    known = set(topology.nodes)
    for node in settings.nodes:
        if node not in known:
            mend = suggest(node, topology.nodes)
            problems.add(f"{dotted(['nodes', node])} is not in the graph; {mend}")
    if CENTER in known:
        problems.add(f'topology has a node "{CENTER}", which is the center\'s name; rename it')
    moved = {id: tuple(node.position) for id, node in settings.nodes.items() if node.position}
    positions = topology.positions | {id: point for id, point in moved.items() if id in known}
    width = max(map(len, positions.values()), default=2)
    topology = replace(topology, positions={k: (*p, 0.0)[:width] for k, p in positions.items()})
    if table.radius and not (table.file or table.generator):
        topology = within_radius(topology, table.radius)
    if settings.mobility and settings.mobility.radius and not table.largest_component:
        # The radius will replace the edges, which only serve to place nodes that have no position.
        row = topology.edges or tuple(pairwise(topology.nodes))
        return replace(placed(replace(topology, edges=row)), edges=topology.edges)
    return placed(connected(topology, largest_component=table.largest_component))


def _origin(given: Sequence[float], topology: Topology) -> Origin:
    if topology.origin:
        raise InputError(
            "topology.origin is for positions in metres, and these are in degrees; remove it"
        )
    if len(given) != 2 or off_earth(np.array([given[::-1]])).any():
        raise InputError(
            f"topology.origin is {list(given)}; give a latitude and a longitude in degrees, "
            "such as [48.2, 16.4]"
        )
    return given[0], given[1]


def _as_given(table: TopologyTable, source: Source) -> Topology:
    keys = given(table)
    del keys["largest_component"]
    keys.pop("origin", None)
    directed = keys.pop("directed", None)
    kinds = [kind for kind in GRAPH_SOURCES if kind in keys]
    if not kinds and source.graph is not None:
        _refuse_other_keys(keys, NETWORKX_KEYS, "a networkx graph")
        keys.pop("radius", None)
        topology = from_networkx(source.graph, **keys)
        return topology if directed is None else with_direction(topology, directed)
    if not kinds and "nodes" in keys:
        kinds = ["edges"]
    if len(kinds) != 1:
        found = " and ".join(kinds) or "none"
        raise InputError(f"topology needs exactly one of file, edges and generator; it has {found}")
    kind = kinds[0]
    main = keys.pop(kind, [])
    _refuse_other_keys(keys, GRAPH_SOURCES[kind], f"topology.{kind}")
    if kind == "file":
        return read_graph(source.path(main), directed=directed, **keys)
    if kind == "generator":
        return generate(main, directed=bool(directed), **keys)
    return from_edges(main, nodes=keys.get("nodes", ()), directed=bool(directed))


def _refuse_other_keys(keys: Iterable[str], allowed: Sequence[str], kind: str) -> None:
    if stray := [key for key in keys if key not in allowed]:
        lines = (f"topology.{key} does not go with {kind}; remove it" for key in stray)
        raise InputError("\n".join(lines))


def placeholder_graph(settings: Settings) -> Topology:
    """Stands in for a graph that was refused, so that the nodes' tables can still be checked."""
    sensors = [settings.sensor, *(node.sensor for node in settings.nodes.values())]
    references = [given(s).get("reference", "") for s in sensors if isinstance(s, SensorTable)]
    nodes = tuple(dict.fromkeys(["", *settings.nodes, *map(str, references)]))
    return Topology(nodes, (), False, dict.fromkeys(nodes, (0.0, 0.0)))


def check_node(key: str, node: str, topology: Topology, center: bool = False) -> None:
    """Refuse an id that is no node of the graph, nor the center's if there is a `center`."""
    if node not in topology.successors and not (center and node == CENTER):
        raise InputError(f'{key} names "{node}", not a node; {suggest(node, topology.nodes)}')
