"""Which column of a measurement log holds what.

What the user states comes first, then a column's title. Its position counts only if no column is
left over and its title does not say otherwise.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from consensim.common.errors import InputError
from consensim.common.wording import counted, listed, quoted
from launch.recordings.selection import Selection
from node.models.base import Sensor
from topologies.files.cells import number, plain_name
from topologies.files.tables import from_cell
from topologies.files.units import Title, kind_of, parse_title

TARGETS = frozenset({"tag", "tagid", "target", "track", "object", "vehicle", "robot", "drone"})
"""Words in the title of a column that tells one target from another."""

NODE_TITLES = ("node", "id", "sensor", "anchor", "nodeid", "sensorid", "anchorid")
_NODE_WORDS = ("node", "sensor", "anchor", "beacon", "station", "to", "from")
_UNCERTAINTY = {"sd", "std", "stddev", "sigma", "var", "variance", "err", "error", "residual"}
_BOOKKEEPING = {"id", "seq", "sequence", "step", "index", "count", "counter", "status", "flag"}
_LETTERS = {"r": "range", "d": "range"}
_SEPARATORS = "_.: -/"
_LONGEST = 200  # characters of a title in which a node's id is looked for
SAMPLE = 2000  # rows from which a column's nature is judged


class Column(NamedTuple):
    """Where a component is, and the unit that its title gives."""

    number: int
    unit: str


class WideColumn(NamedTuple):
    """What a column of a wide table holds."""

    node: str
    component: str
    unit: str


def title_of(selection: Selection, column: int) -> Title:
    return parse_title(selection.header_text(column))


def contradicts(title: Title, component: str, *, angle: bool = False) -> bool:
    """Whether the title says that its column is something other than this component."""
    words = set(title.words) - set(parse_title(component).words)
    if words & _UNCERTAINTY:
        return True
    if (wanted := parse_title(component).quantity) in title.mentions:
        return len(title.mentions) > 1
    if words & (_BOOKKEEPING | TARGETS):
        return True
    if wanted:
        return bool(title.mentions)
    # A component of the user's own, such as z1, may be any quantity.
    return angle and any(kind_of(name) != "angle" for name in title.mentions)


def node_column(
    selection: Selection, free: Sequence[int], sensors: Mapping[str, Sensor], *, wide: bool
) -> int | None:
    """The column that says whose reading a row is. `wide` if other titles name nodes."""
    if "node" in selection.columns:
        return selection.columns["node"]
    table, header = selection.table, selection.table.header
    named = [c for name in NODE_TITLES for c in free if header and plain_name(header[c]) == name]
    if len(named) == 1 and wide:
        return named[0]
    possible = [c for c in free if not title_of(selection, c).quantity]
    possible = [c for c in possible if not set(title_of(selection, c).words) & _UNCERTAINTY]
    first = [c for c in possible if c not in selection.filtered][:1]
    sample = table.subset(np.arange(0, len(table.rows), 1 + len(table.rows) // SAMPLE))

    def nodes_in(column: int) -> int:
        cells, index = sample.texts(column)
        known = np.array([from_cell(cell) in sensors for cell in cells])
        if column in named:
            return int(known.sum())
        # Small whole numbers match ids by chance, so they count only if titled or placed first.
        telling = column in first or set(title_of(selection, column).words) & {"id", *_NODE_WORDS}
        chance = not telling and all(number(cell) is not None for cell in cells)
        return int(known.sum()) if known[index].mean() > 0.5 and not chance else 0

    for candidates in named, possible if header and not wide else first:
        counts = {column: nodes_in(column) for column in candidates}
        if most := max(counts.values(), default=0):
            best = [column for column, count in counts.items() if count == most]
            if len(best) > 1 and not named and best[:1] != first:
                titles = [selection.title(column) for column in best]
                problem = f"each of the columns {listed(list(map(str, titles)))} could be the node"
                raise selection.refusal(f"{problem}; say which", columns={"node": titles[0]})
            return best[0]
    return next(iter(named or ([] if wide else first)), None)


def long_columns(
    selection: Selection, node: int, free: Sequence[int], id: str, sensor: Sensor, widest: int
) -> list[Column]:
    """The columns of a sensor's components. `widest` is the most components of any sensor."""
    names, titles = sensor.names, {column: title_of(selection, column) for column in free}
    found = {
        name: column
        for name in names
        if (column := selection.columns.get(name)) is not None
        or (column := _titled(selection, titles, name, names)) is not None
    }
    if lacking := [name for name in names if name not in found]:
        left = [c for c in free if c not in found.values() and c not in selection.filtered]
        fits = len(left) + len(found) == widest
        for name, column in zip(lacking, left, strict=False):
            angle = names.index(name) in sensor.angles
            if fits and contradicts(titles[column], name, angle=angle):
                problem = (
                    f"the column {quoted(selection.title(column))} names another quantity than "
                    f'{name}, which the sensor of node "{id}" measures; if it is the {name}, say so'
                )
                raise _long_refusal(selection, problem, node, found, lacking, left)
        if not fits:
            problem = (
                f"has {counted(len(left) + len(found), 'column')} of values, and the sensor of "
                f'node "{id}" measures {", ".join(names)}; name the columns so, or say which is '
                "which, like this"
            )
            left.sort(key=lambda column: contradicts(titles[column], lacking[0]))
            raise _long_refusal(selection, problem, node, found, lacking, left)
        found |= dict(zip(lacking, left, strict=False))
    return [_column(selection, found[name], name) for name in names]


def _column(selection: Selection, column: int, component: str) -> Column:
    """A component such as "tof_ns" has the unit in its own name, and needs no conversion."""
    unit = title_of(selection, column).unit
    return Column(column, "" if unit == parse_title(component).unit else unit)


def _long_refusal(
    selection: Selection,
    problem: str,
    node: int,
    found: Mapping[str, int],
    lacking: Sequence[str],
    left: Sequence[int],
) -> InputError:
    roles = {"node": node, **found, **dict(zip(lacking, left, strict=False))}
    columns = {role: selection.title(column) for role, column in roles.items()}
    unknown = dict.fromkeys(lacking[len(left) :], "ITS TITLE")
    return selection.refusal(problem, columns=time_role(selection) | columns | unknown)


def time_role(selection: Selection) -> dict[str, str | int]:
    """The entry of `columns` for the time, if one column held it."""
    read = list(selection.understood)
    return {"time": selection.title(read[0][0])} if [role for _, role in read] == ["time"] else {}


def _titled(
    selection: Selection, titles: Mapping[int, Title], name: str, names: Sequence[str]
) -> int | None:
    """The one column whose title is the component's, trying the closest spellings first."""
    wanted, others = parse_title(name), [other for other in names if other != name]
    loose = {
        column: title
        for column, title in titles.items()
        if not any(title.stem == parse_title(other).stem for other in others)
    }
    for found in (
        [c for c in titles if selection.title(c) == name],
        [c for c, title in titles.items() if title.stem == wanted.stem and title.names(name)],
        [c for c, title in loose.items() if _is_component(title, name)],
        [
            c
            for c, title in loose.items()
            if wanted.quantity in title.mentions and not contradicts(title, name)
        ],
    ):
        if len(found) > 1:
            both = listed([(selection.table.header or ())[column] for column in found])
            problem = f"each of the columns {both} could be the {name}; keep one, or say which"
            raise selection.refusal(problem, columns={name: selection.title(found[0])})
        if found:
            return found[0]
    return None


def _is_component(title: Title, name: str) -> bool:
    return title.names(name) or _LETTERS.get(title.stem) == name


def stated_wide_columns(
    selection: Selection, sensors: Mapping[str, Sensor]
) -> dict[int, WideColumn]:
    """The columns whose role in `columns` is a node's id, or an id and a component."""
    components = dict.fromkeys(name for sensor in sensors.values() for name in sensor.names)
    parser, parts, roles = _TitleParser(sensors), {}, []
    for role, column in selection.columns.items():
        long = role in ("time", "node") or role in components
        if not long and len(found := parser.meanings(role)) == 1:
            part = found.pop()
            parts[column] = part._replace(unit=_stated_unit(selection, column, part, parser))
            roles.append(role)
    long_roles = ["time", "node", *components]
    selection.check_roles([*long_roles, *roles, *sensors], ["time", *components])
    if parts and (mixed := [role for role in selection.columns if role in long_roles[1:]]):
        raise InputError(
            f"columns has both {quoted(mixed[0])} and {quoted(roles[0])}; give either node and "
            "the components, or a column for each node"
        )
    return parts


def _stated_unit(
    selection: Selection, column: int, part: WideColumn, parser: "_TitleParser"
) -> str:
    own = parser.meanings(str(selection.title(column)))
    return own.pop().unit if len(own) == 1 else _column(selection, column, part.component).unit


def titled_wide_columns(
    selection: Selection, free: Sequence[int], sensors: Mapping[str, Sensor]
) -> dict[int, WideColumn]:
    """The columns titled like `a`, `a_range` or `dist_a`."""
    header, parser, parts = selection.table.header, _TitleParser(sensors), {}
    for column in free if header else ():
        title = selection.header_text(column)
        if len(meant := parser.meanings(title)) > 1:
            nodes = sorted(part.node for part in meant)
            problem = f"the column {quoted(title)} could belong to {listed(nodes)}"
            mend = "write the node's id exactly, or give each node its column"
            raise selection.refusal(f"{problem}; {mend}", columns={nodes[0]: title})
        if meant:
            parts[column] = meant.pop()
    return parts


class _TitleParser:
    """Finds a node's id at either end of a title. An id in the exact case is preferred."""

    def __init__(self, sensors: Mapping[str, Sensor]) -> None:
        self._sensors = sensors
        self._folded: dict[str, list[str]] = {}
        for id in sensors:
            self._folded.setdefault(id.casefold(), []).append(id)

    def meanings(self, title: str) -> set[WideColumn]:
        if title in self._sensors:
            return {WideColumn(title, self._sensors[title].names[0], "")}
        spellings = [(title, ""), *_without_unit(title)]
        for exact in True, False:
            for text, unit in spellings:
                if found := set(self._parts(text, unit, exact=exact)):
                    return found
        return set()

    def _parts(self, text: str, unit: str, *, exact: bool) -> Iterator[WideColumn]:
        # The 1 of range_11 is not node 1.
        cuts = [k for k in range(1, len(text[:_LONGEST])) if not text[k - 1 : k + 1].isdecimal()]
        halves = [(text[:cut], text[cut:]) for cut in cuts]
        for lead, rest in [(text, ""), *halves, *((b, a) for a, b in halves)]:
            for word in "", *(w for w in _NODE_WORDS if lead.casefold().startswith(w)):
                typed = lead[len(word) :].lstrip(_SEPARATORS) if word else lead
                for id in self._folded.get(typed.casefold(), ()):
                    if id == typed or not exact:
                        yield from self._components(id, rest.strip(_SEPARATORS), unit)

    def _components(self, id: str, text: str, unit: str) -> Iterator[WideColumn]:
        names, title = self._sensors[id].names, parse_title(text)
        if text in names or not text:
            yield WideColumn(id, text or names[0], unit)
            return
        for name in names:
            if _is_component(title, name):
                yield WideColumn(id, name, unit or title.unit)


def _without_unit(title: str) -> list[tuple[str, str]]:
    """The title as typed up to its unit, and that unit; nothing if it has none."""
    unit = parse_title(title).unit
    end = title.lower().rfind(unit) if unit else -1
    return [(title[:end].rstrip(f"{_SEPARATORS}([{{"), unit)] if end > 0 else []
