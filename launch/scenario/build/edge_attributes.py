"""`[links.attributes]`: the parameters of peer links, from the attributes of the graph's edges."""

import math
import re
from collections.abc import Iterator
from statistics import fmean

from consensim.common.errors import InputError, suggest
from consensim.common.wording import counted, quoted
from launch.scenario import limits
from launch.scenario.schema import AttributesTable, AttributeTable, EdgeTable
from launch.scenario.validation import Problems
from topologies.files.cells import is_gap, number, plain_name, without_unit
from topologies.graph import Edge, Topology

_RANGES = {
    "delay": (0, limits.MAX_DELAY, f"a delay is 0 to {limits.MAX_DELAY:,} rounds"),
    "bandwidth": (0.01, 1e300, "a bandwidth is at least 0.01 bytes a round"),
    "queue": (0, 1e300, "a queue holds 0 bytes or more"),
}
_PROBABILITY = (0, 1, "a probability is between 0 and 1 (scale = 0.01 for percent)")
_DELIVERY = re.compile(r"(?<![a-z])(pdr|prr)(?![a-z])|deliver|reception|success", re.I)
_NEGATION = re.compile("undeliv|unsucc|non|fail|loss", re.I)


def edge_tables(table: AttributesTable, topology: Topology, notes: list[str]) -> list[EdgeTable]:
    """The `[[links.edge]]` tables that say the same as `[links.attributes]` on this graph."""
    problems, keys = Problems(), dict[Edge, dict[str, float]]()
    if table.loss is not None and table.delivery is not None:
        raise InputError("links.attributes has both loss and delivery; keep one of them")
    for key, written in table:
        if written is not None:
            chosen = AttributeTable(name=written) if isinstance(written, str) else written
            with problems.under("links.attributes"):
                values = _values(key, chosen, topology)
                parameter = "loss" if key == "delivery" else key
                for edge, rows in values.items():
                    keys.setdefault(edge, {})[parameter] = _parameter(key, fmean(rows))
                if several := sum(len(rows) > 1 for rows in values.values()):
                    notes.append(
                        f"{quoted(chosen.name)} has several values on {counted(several, 'edge')}, "
                        f"where their mean sets {parameter}"
                    )
                if lacking := len(topology.edges) - len(values):
                    notes.append(
                        f"{quoted(chosen.name)} is missing on {counted(lacking, 'edge')}, "
                        f"where {parameter} is that of links.peer"
                    )
    problems.refuse()
    return [
        EdgeTable.model_validate(
            ({"from": a, "to": b} if topology.directed else {"between": [a, b]}) | own
        )
        for (a, b), own in keys.items()
    ]


def _parameter(key: str, mean: float) -> float:
    """Rounded to twelve digits, so that 35 percent is the 0.35 that one would type."""
    value = float(f"{mean:.12g}")
    if key == "delivery":
        return round(1 - value, 12)
    return math.floor(value) if key == "delay" else value


def _values(key: str, chosen: AttributeTable, topology: Topology) -> dict[Edge, list[float]]:
    """Each edge's scaled values: one for each of its rows in the file that has the attribute."""
    name, values = _attribute(key, chosen.name, topology), dict[Edge, list[float]]()
    if key == "loss" and _DELIVERY.search(name) and not _NEGATION.search(name):
        raise InputError(
            f"loss names {quoted(name)}, which is the share of packets that arrive; write "
            "delivery in place of loss, or rename the attribute if it does hold losses"
        )
    low, high, rule = _RANGES.get(key, _PROBABILITY)
    for (a, b), has in _rows(topology):
        if is_gap(text := str(has.get(name, "")).strip()):
            continue
        where = f"{key} finds {name} = {quoted(text)} on the edge from {quoted(a)} to {quoted(b)}"
        if "," in text or (value := number(text)) is None:
            raise InputError(f"{where}; write a plain number there, and put its unit in scale")
        value = float(f"{value * chosen.scale:.12g}")
        if not low <= value <= high:
            raise InputError(f"{where}, which makes {value:g}; {rule}, so mend it or set scale")
        values.setdefault((a, b), []).append(value)
    return values


def _rows(topology: Topology) -> Iterator[tuple[Edge, dict[str, float | str]]]:
    return ((edge, has) for edge in topology.edges for has in topology.attribute_rows(edge))


def _attribute(key: str, name: str, topology: Topology) -> str:
    present = dict.fromkeys(k for _, has in _rows(topology) for k in has)
    alike = [name] if name in present else [k for k in present if plain_name(k) == plain_name(name)]
    if len(alike) != 1:
        names = map(without_unit, present)
        mend = suggest(name, names) if present else "the edges have none, so remove the key"
        raise InputError(f"{key} names {quoted(name)}, which no edge has as an attribute; {mend}")
    return alike[0]
