"""What a reader hands over: the file's nodes and edges, before they are named and checked."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from consensim.common.errors import InputError
from consensim.common.wording import counted, listed, quoted
from topologies import limits
from topologies.attributes import Attributes
from topologies.files.cells import number
from topologies.files.tables import Content
from topologies.graph import Link


@dataclass(frozen=True)
class GraphFile:
    """What a file holds, and the keys of `[topology]` that bear on how it is read."""

    path: Path
    content: Content
    """Text, unless the file is a table of another format."""
    radius: float | None = None
    directed: bool | None = None
    position_attributes: Sequence[str] | None = None

    @property
    def text(self) -> str:
        if not isinstance(self.content, str):
            raise InputError("holds a table, and the format is one of text; remove topology.format")
        return self.content


@dataclass
class Draft:
    """A graph as its file states it, parallel edges and self-loops included."""

    directed: bool = False
    nodes: dict[str, dict[str, object]] = field(default_factory=dict)
    edges: list[tuple[Link, bool | None]] = field(default_factory=list)
    """Each link, and whether it is one-way, if it says so itself."""
    notes: list[str] = field(default_factory=list)
    name_attribute: str | None = None
    """The attribute in which the format keeps the nodes' names, if not in their ids."""
    doubt: str | None = None
    """Why the file may have been misread. It is refused with this unless a radius is set."""
    _values: int = 0  # a default counts once for each node or edge that it is copied to

    def add_node(self, node: str | None, has: Attributes) -> None:
        """Declare a node. A second declaration may add to the first but not contradict it."""
        if not node:
            raise InputError(f"node number {len(self.nodes) + 1} has no id; give it one")
        known = self.nodes.setdefault(node, {})
        if clash := [key for key in has if key in known and known[key] != has[key]]:
            raise InputError(
                f"two nodes have the id {quoted(node)} but differ in {listed(clash)}; "
                "give each its own id"
            )
        known.update(has)
        self._check_limits(has)

    def add_edge(
        self, source: str | None, target: str | None, has: Attributes, directed: bool | None = None
    ) -> None:
        """Add an edge, which follows the graph's direction unless it states its own."""
        if not source or not target:
            end = "target" if source else "source"
            raise InputError(f"edge number {len(self.edges) + 1} has no {end}; give it one")
        self.edges.append(((source, target, {k: _typed(v) for k, v in has.items()}), directed))
        self._check_limits(has)

    def require_declared_ends(self) -> None:
        """In a format that lists its nodes, an unknown end is a mistake and not a new node."""
        for (source, target, _), _ in self.edges:
            for end in (source, target):
                if end not in self.nodes:
                    raise InputError(
                        f"the edge from {quoted(source)} to {quoted(target)} names {quoted(end)}, "
                        "which is not among the nodes; add that node or mend the edge"
                    )

    def links(self) -> tuple[list[Link], bool, list[str]]:
        """The links, whether they are arcs, and a note if the file mixes both kinds."""
        one_way = [self.directed if own is None else own for _, own in self.edges]
        links = [link for link, _ in self.edges]
        if all(one_way) or not any(one_way):
            return links, one_way[0] if one_way else self.directed, []
        back = [(b, a, has) for (a, b, has), arc in zip(links, one_way, strict=True) if not arc]
        note = f"the graph is mixed; read {counted(len(back), 'undirected edge')} as two arcs each"
        return links + back, True, [note]

    def _check_limits(self, added: Attributes) -> None:
        self._values += len(added)
        limits.check_items(self._values)
        limits.check_size(nodes=len(self.nodes), edges=len(self.edges))


def flag(value: object, name: str) -> bool:
    """A yes or no, in the spellings of the graph formats."""
    text = str(value).strip().lower()
    if text in ("1", "true", "directed"):
        return True
    if text in ("0", "false", "undirected", "mutual"):
        return False
    raise InputError(f"{name} is {quoted(value)}; write true or false, directed or undirected")


def _typed(value: object) -> object:
    parsed = number(value) if isinstance(value, str) and "," not in value else None
    return value if parsed is None else parsed
