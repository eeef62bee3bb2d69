"""Graph files. A format is one module with a `read` function, and one line in `FORMATS`."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from consensim.common.errors import InputError, suggest
from consensim.common.wording import counted, naming, quoted
from topologies.files.formats import TABLE_FORMATS, read_content
from topologies.files.tables import JSON_TITLE, Content
from topologies.graph import Topology, assemble, with_direction, within_radius
from topologies.proximity import connecting_radius
from topologies.readers import adjacency, dot, edges, gexf, gml, graphml, node_link, positions
from topologies.readers.draft import Draft, GraphFile
from topologies.readers.tabular import reader


class Format(NamedTuple):
    read: Callable[[GraphFile], Draft]
    suffixes: tuple[str, ...] = ()
    signature: str | None = None
    """A pattern that recognises the format in a file with any other suffix."""


FORMATS = {
    "graphml": Format(graphml.read, (".graphml",), r"<(\w+:)?graphml[\s>]"),
    "gexf": Format(gexf.read, (".gexf",), r"<gexf[\s>]"),
    "json": Format(node_link.read, (".json",), r'\A\s*\{\s*"'),
    "dot": Format(dot.read, (".dot", ".gv"), r"(?im)^ *(strict +)?(di)?graph\b[^\n,;\[{]*\s*\{"),
    "gml": Format(gml.read, (".gml",), r"(?m)^ *graph\s*\["),
    "edges": Format(reader(edges.read), (".edges", ".edgelist")),
    "adjacency": Format(reader(adjacency.read)),
    "positions": Format(reader(positions.read)),
}
# These say nothing about which format is inside.
_OPEN_SUFFIXES: tuple[str, ...] = (".csv", ".tsv", ".txt", ".dat", ".xml", ".k7")
_OPEN_SUFFIXES += tuple(suffix for kind in TABLE_FORMATS for suffix in kind.suffixes)


def is_graph_file(path: Path) -> bool:
    """Whether the suffix, before any ".gz", is that of a graph file."""
    suffix = _suffix(path)
    return suffix in _OPEN_SUFFIXES or any(suffix in kind.suffixes for kind in FORMATS.values())


def read_graph(
    path: Path,
    *,
    format: str | None = None,
    radius: float | None = None,
    directed: bool | None = None,
    name_attribute: str | None = None,
    position_attributes: Sequence[str] | None = None,
    coordinates: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    variable: str | None = None,
) -> Topology:
    """Read a graph file. The keywords are the keys of a topology file's `[topology]` table."""
    if format is not None and format not in FORMATS:
        raise InputError(f"topology.format is {quoted(format)}; {suggest(format, FORMATS)}")
    content, file_notes = read_content(path, encoding=encoding, sheet=sheet, variable=variable)
    with naming(path):
        if not sparse.issparse(content):
            read = FORMATS[format].read if format else _reader_for(path, content)
            draft = read(GraphFile(path, content, radius, directed, position_attributes))
        elif format in (None, "adjacency"):
            draft = adjacency.from_matrix(content, None, directed)
        else:
            raise InputError("holds a sparse matrix, read as adjacency; remove topology.format")
        links, arcs, link_notes = draft.links()
        if name_attribute is None:
            name_attribute = draft.name_attribute
        elif name_attribute == "id":
            name_attribute = None
        topology = assemble(
            draft.nodes,
            links,
            directed=arcs,
            name_attribute=name_attribute,
            position_attributes=position_attributes,
            coordinates=coordinates,
        )
        notes = (*file_notes, *draft.notes, *link_notes, *topology.notes)
        topology = _linked(replace(topology, notes=notes), radius, draft.doubt)
        return topology if directed is None else with_direction(topology, directed)


def _suffix(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def _reader_for(path: Path, text: Content) -> Callable[[GraphFile], Draft]:
    for kind in FORMATS.values():
        if _suffix(path) in kind.suffixes:
            return kind.read
    if not isinstance(text, str) or JSON_TITLE.match(text):
        return reader(None)
    for kind in FORMATS.values():
        if kind.signature and re.search(kind.signature, text[:4000]):
            return kind.read
    if _suffix(path) in (*_OPEN_SUFFIXES, "") and not re.match(
        r"\s*<(\?xml|!doc|html)", text, re.I
    ):
        return reader(None)
    raise InputError(f"is in no known format; set topology.format to one of {', '.join(FORMATS)}")


def _linked(topology: Topology, radius: float | None, doubt: str | None) -> Topology:
    """Apply `topology.radius`, which a file of positions needs and a file of edges cannot use."""
    if radius is not None and topology.edges:
        raise InputError(
            f"lists {counted(len(topology.edges), 'edge')}, and topology.radius is for a file of "
            'positions; remove it, or set topology.format = "positions" if this table holds some'
        )
    if radius is not None:
        return within_radius(topology, radius)
    only_positions = not topology.edges and len(topology.positions) == len(topology.nodes) > 1
    if not only_positions and not doubt:
        return topology
    problem = doubt or "holds positions but no edges; set topology.radius to link nearby nodes"
    if only_positions:
        smallest = connecting_radius(np.array(list(topology.positions.values())))
        problem += f". The smallest radius that connects them is {smallest:.10g}"
    raise InputError(problem)
