"""`[links.attributes]`: the parameters of peer links, from the attributes of the graph's edges."""

import math

from launch.scenario import limits
from launch.scenario.schema import AttributesTable, AttributeTable, EdgeTable
from launch.scenario.validation import Problems
from topologies.errors import InputError, suggest
from topologies.files.cells import is_gap, number, plain_name, without_unit
from topologies.graph import Edge, Topology
from topologies.wording import counted, quoted

_RANGES = {
    "delay": (0, limits.MAX_DELAY, f"a delay is 0 to {limits.MAX_DELAY:,} rounds"),
    "bandwidth": (0.01, 1e300, "a bandwidth is at least 0.01 bytes a round"),
    "queue": (0, 1e300, "a queue holds 0 bytes or more"),
}
_PROBABILITY = (0, 1, "a probability is between 0 and 1 (scale = 0.01 for percent)")


def edge_tables(table: AttributesTable, topology: Topology, notes: list[str]) -> list[EdgeTable]:
    """The `[[links.edge]]` tables that say the same."""
    problems, keys = Problems(), dict[Edge, dict[str, float]]()
    for key, written in table:
        if written is not None:
            chosen = AttributeTable(name=written) if isinstance(written, str) else written
            with problems.under("links.attributes"):
                values = _values(key, chosen, topology)
                for edge, value in values.items():
                    keys.setdefault(edge, {})[key] = value
                if lacking := len(topology.edges) - len(values):
                    notes.append(
                        f"{quoted(chosen.name)} is missing on {counted(lacking, 'edge')}, "
                        f"where {key} is that of links.peer"
                    )
    problems.refuse()
    return [
        EdgeTable.model_validate(
            ({"from": a, "to": b} if topology.directed else {"between": [a, b]}) | own
        )
        for (a, b), own in keys.items()
    ]


def _values(key: str, chosen: AttributeTable, topology: Topology) -> dict[Edge, float]:
    name, values = _attribute(key, chosen.name, topology), {}
    low, high, rule = _RANGES.get(key, _PROBABILITY)
    for (a, b), has in topology.edge_attributes.items():
        if is_gap(text := str(has.get(name, "")).strip()):
            continue
        where = f"{key} finds {name} = {quoted(text)} on the edge from {quoted(a)} to {quoted(b)}"
        if "," in text or (value := number(text)) is None:
            raise InputError(f"{where}; write a plain number there, and put its unit in scale")
        # Twelve digits, so that 35 percent is the 0.35 that one would type.
        value = float(f"{value * chosen.scale:.12g}")
        if not low <= value <= high:
            raise InputError(f"{where}, which makes {value:g}; {rule}, so mend it or set scale")
        values[a, b] = math.floor(value) if key == "delay" else value
    return values


def _attribute(key: str, name: str, topology: Topology) -> str:
    present = dict.fromkeys(k for has in topology.edge_attributes.values() for k in has)
    alike = [name] if name in present else [k for k in present if plain_name(k) == plain_name(name)]
    if len(alike) != 1:
        names = map(without_unit, present)
        mend = suggest(name, names) if present else "the edges have none, so remove the key"
        raise InputError(f"{key} names {quoted(name)}, which no edge has as an attribute; {mend}")
    return alike[0]
