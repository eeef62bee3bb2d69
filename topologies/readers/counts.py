"""Tables that begin with the numbers of nodes and edges, and may then list the nodes."""

from dataclasses import replace

import numpy as np

from consensim.common.wording import counted
from topologies.files.cells import number
from topologies.files.tables import Table
from topologies.readers import edges, positions
from topologies.readers.draft import Draft, GraphFile


def read(table: Table, source: GraphFile) -> Draft | None:
    """None unless the first row is two whole numbers, and the rows below bear them out."""
    first = [cell for cell in table.rows[0] if cell]
    values = [number(cell) or 0.0 for cell in first]
    if table.header or len(first) != 2 or not all(v >= 1 and v.is_integer() for v in values):
        return None
    (n, m), rows = map(int, values), list(table.rows[1:])
    if not 2 <= n <= 2 * len(rows):
        return None
    ids, wider = {row[0] for row in rows[:n]}, [any(row[2:]) for row in rows]
    where, said = f"line {table.lines[0]}", f"{counted(n, 'node')} and {counted(m, 'edge')}"
    placed = len(ids) == n and all(wider[:n])  # The first n rows could be positions.
    linked = len(ends := _ends(rows[-m:])) == n > 2  # The last m rows could link n nodes.
    if placed and rows[n:] and _ends(rows[n:]) <= ids:
        nodes = positions.read(_part(table, 1, 1 + n), source).nodes
        draft = replace(edges.read(_part(table, 1 + n, None), source), nodes=nodes)
    elif len(rows) == m and linked and (all(wider) or (m >= n and first[1] not in ends)):
        draft = edges.read(_part(table, 1, None), source)
    elif (len(rows) == m and linked) or (len(rows) == n + m and (placed or linked)):
        draft = edges.read(table, source)
        draft.notes.append(
            f"read {where} as an edge, but it could count {said}; if so, keep only the edges' rows"
        )
        return draft
    else:
        return None
    found = "" if len(draft.edges) == m else f", but the file lists {len(draft.edges):,}"
    draft.notes.append(f"read {where} as the counts of {said}{found}")
    return draft


def _ends(rows: list[list[str]]) -> set[str]:
    return {cell for row in rows for cell in row[:2]}


def _part(table: Table, start: int, stop: int | None) -> Table:
    """These rows, without the columns that only the others fill."""
    part = table.subset(np.arange(len(table.rows))[start:stop])
    width = max(i + 1 for row in part.rows for i, cell in enumerate(row) if cell)
    return part.with_columns(range(width))
