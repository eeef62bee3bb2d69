"""Adjacency matrices: a value other than zero in row i and column j is an edge from i to j."""

from collections import Counter

import numpy as np
from scipy import sparse

from consensim.common.errors import InputError
from consensim.common.wording import counted, listed
from topologies import limits
from topologies.files.cells import is_gap, number
from topologies.files.tables import Table, from_cell
from topologies.readers.draft import Draft, GraphFile


def read(table: Table, source: GraphFile) -> Draft:
    """Read a matrix with labels on top, at the left, on both or on neither."""
    ids, columns = _labels(table)
    matrix = np.nan_to_num(np.column_stack([table.numbers(column) for column in columns]))
    if (matrix < 0).any():
        line = table.lines[int(np.argwhere(matrix < 0)[0, 0])]
        raise InputError(f"line {line} has a negative weight; write 0 where there is no edge")
    return from_matrix(sparse.coo_array(matrix), [from_cell(id) for id in ids], source.directed)


def from_matrix(matrix: sparse.coo_array, ids: list[str] | None, directed: bool | None) -> Draft:
    """Without `ids`, the nodes are numbered from 1."""
    size, width = matrix.shape
    if size != width:
        raise InputError(f"is {size} by {width}, and an adjacency matrix is square; complete it")
    if not (np.isfinite(matrix.data) & (matrix.data >= 0)).all():
        raise InputError("has a negative, infinite or NaN weight; write 0 where there is no edge")
    limits.check_size(nodes=size)
    ids, matrix = ids or [str(i + 1) for i in range(size)], matrix.tocsr()
    matrix.eliminate_zeros()
    draft = Draft(directed=bool((abs(matrix - matrix.T) > 1e-9 * matrix.T).nnz))
    if draft.directed and directed is None:
        draft.notes.append("the matrix is asymmetric, so it is directed: each row sends")
    for node in ids:
        draft.add_node(node, {})
    entries = (matrix if draft.directed else sparse.triu(matrix, format="csr")).tocoo()
    limits.check_size(edges=entries.nnz)
    for i, j, weight in zip(entries.row, entries.col, entries.data.tolist(), strict=True):
        draft.add_edge(ids[i], ids[j], {"weight": weight})
    return draft


def without_number_labels(table: Table) -> Table:
    """Make a top row of 0, 1, 2… or 1, 2, 3… the header, where it leaves a square matrix."""
    if table.header or len(table.rows) != table.width + 1 or table.width < 3:
        return table
    return table.with_header() if _counts_up(table.rows[0]) else table


def _labels(table: Table) -> tuple[list[str], list[int]]:
    """The ids in row order, and the column of each."""
    size, spare = len(table.rows), table.width - len(table.rows)
    left = table.cells(0)
    if spare == 0:
        ids = list(table.header or (str(i + 1) for i in range(size)))
    elif spare == 1 and (table.header or _are_labels(left)):
        ids = left
    else:
        raise InputError(
            f"has {counted(size, 'row')} of {counted(table.width, 'cell')}, and an adjacency "
            'matrix is square; complete it, or set topology.format to "edges" or "positions"'
        )
    if repeated := [name for name, count in Counter(ids).items() if count > 1]:
        raise InputError(f"the label {listed(repeated)} is repeated; give each node its own")
    if not spare or not table.header:
        return ids, list(range(spare, table.width))
    top = {name: column for column, name in enumerate(table.header) if column}
    if len({name.casefold() for name in ids}) == size:
        folded = {name.casefold(): column for name, column in top.items()}
        top = {name: folded[name.casefold()] for name in ids if name.casefold() in folded}
    if unmatched := [name for name in ids if name not in top]:
        raise InputError(f"no column is labelled {listed(unmatched)}; label rows and columns alike")
    return ids, [top[name] for name in ids]


def _are_labels(cells: list[str]) -> bool:
    return _counts_up(cells) or all(number(cell) is None and not is_gap(cell) for cell in cells)


def _counts_up(cells: list[str]) -> bool:
    return cells in ([str(i + first) for i in range(len(cells))] for first in (0, 1))
