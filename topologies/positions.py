"""Positions for the nodes that have none. Latitude and longitude are in `geography`."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import orthogonal_procrustes
from scipy.sparse import csgraph, eye_array
from scipy.sparse.linalg import cg

from consensim.common.wording import counted, listed
from topologies.graph import Topology
from topologies.hops import Sparse, hops_from

Points = NDArray[np.float64]  # (nodes, 2 or 3)

SPACING = 100.0
_PIVOTS = 40
_MOST_REFINED = 300  # refining costs the square of the node count
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def placed(topology: Topology) -> Topology:
    """Give every node a position. Known ones stay, and the same graph is always laid out alike."""
    known = np.array([node in topology.positions for node in topology.nodes])
    if known.all():
        return topology
    adjacency = topology.adjacency.maximum(topology.adjacency.T).tocsr()
    points = _layout(adjacency)
    lacking = [node for node in topology.nodes if node not in topology.positions]
    if known.any():
        points = _fitted(points, adjacency, known, _known_points(topology))
        note = f"laid out {counted(len(lacking), 'node')} with no position: {listed(lacking)}"
    else:
        note = f"no node has a position; laid them out with about {SPACING:g} m between neighbours"
    # Rounding hides the last digits, which depend on the linear-algebra library.
    rows = zip(topology.nodes, (points.round(6 if known.any() else 2) + 0.0).tolist(), strict=True)
    positions = {node: topology.positions.get(node, tuple(point)) for node, point in rows}
    return replace(topology, positions=positions, notes=(*topology.notes, note))


def _known_points(topology: Topology) -> Points:
    given = [topology.positions[node] for node in topology.nodes if node in topology.positions]
    size = max(map(len, given))
    return np.array([(*point, 0.0)[:size] for point in given], dtype=float)


def _layout(adjacency: Sparse) -> Points:
    """Points whose distances follow the hop counts, centred, with a median edge of SPACING."""
    count = adjacency.shape[0]
    points = _scaled(_by_pivots(adjacency), adjacency)
    points = _spread(points)
    if 1 < count <= _MOST_REFINED:
        points = _refined(points, _finite(csgraph.shortest_path(adjacency, unweighted=True)))
    return SPACING * _scaled(points - points.mean(axis=0), adjacency)


def _finite(hops: Points) -> Points:
    """Put what cannot be reached just beyond the farthest that can."""
    reached = np.isfinite(hops)
    return np.where(reached, hops, hops[reached].max() + 1)


def _by_pivots(adjacency: Sparse) -> Points:
    """Classical scaling of the hop counts to a few nodes that are far from each other."""
    columns = [_finite(hops_from(adjacency, 0))]
    nearest = columns[0]
    while len(columns) < _PIVOTS and nearest.any():
        columns.append(_finite(hops_from(adjacency, int(nearest.argmax()))))
        nearest = np.minimum(nearest, columns[-1])
    squares = np.column_stack(columns) ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    # Symmetric graphs have equal singular values, between which libraries choose differently.
    # Iterating from a fixed start makes that choice here.
    axes = np.cos(np.outer(np.arange(1, len(columns) + 1), [1.0, _GOLDEN_ANGLE]))
    gram = centred.T @ centred
    ridge = 1e-6 * np.trace(gram) + 1e-12  # keeps a second axis for a graph that is a line
    for _ in range(50):
        axes = np.linalg.qr(gram @ axes + ridge * axes).Q
    points = centred @ axes
    return np.pad(points, ((0, 0), (0, 2 - points.shape[1])))


def _scaled(points: Points, adjacency: Sparse) -> Points:
    """Scale to a median edge of 1."""
    i, j = adjacency.nonzero()
    lengths = np.linalg.norm(points[i] - points[j], axis=1)
    lengths = lengths[lengths > 1e-9 * np.abs(points).max()]
    return points / float(np.median(lengths) if lengths.size else np.abs(points).max() or 1.0)


def _spread(points: Points) -> Points:
    """Move nodes that share a spot, as the leaves of a hub do, onto a spiral round it."""
    seen: dict[tuple[float, ...], int] = {}
    turns = np.zeros(len(points))
    for index, spot in enumerate(map(tuple, points.round(2).tolist())):
        turns[index] = seen[spot] = seen.get(spot, -1) + 1
    angles = turns * _GOLDEN_ANGLE
    offsets = np.sqrt(turns)[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    return np.asarray(points + 0.3 * offsets)


def _refined(points: Points, hops: Points) -> Points:
    """Stress majorization: move each node to where the others would have it, near ones first."""
    from scipy.spatial.distance import cdist  # Slow to import, and most graphs have positions.

    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, rcond=1e-12, hermitian=True)
    for _ in range(60):
        pull = weights * hops / np.maximum(cdist(points, points), 1e-6)
        points = inverse @ (pull.sum(axis=1)[:, None] * points - pull @ points)
    return points


def _fitted(layout: Points, adjacency: Sparse, known: NDArray[np.bool_], given: Points) -> Points:
    """Turn and scale a layout onto the known positions, then bend it to meet them exactly."""
    centre = given.mean(axis=0)
    source, target = layout - layout[known].mean(axis=0), (given - centre)[:, :2]
    if np.ptp(target, axis=0).any() and source[known].any():
        rotation, _ = orthogonal_procrustes(source[known], target)
        source = source @ rotation * (np.linalg.norm(target) / np.linalg.norm(source[known]))
    points = np.pad(source, ((0, 0), (0, given.shape[1] - 2))) + centre
    # Each free node shifts by the mean shift of its neighbours. The small extra term keeps a
    # part with no known node where it is.
    free = np.flatnonzero(~known)
    laplacian = csgraph.laplacian(adjacency).tocsr()[free][:, free] + 1e-9 * eye_array(free.size)
    pull = adjacency[free][:, np.flatnonzero(known)] @ (given - points[known])
    points[free] += np.column_stack([cg(laplacian, b, maxiter=2000)[0] for b in pull.T])
    return np.asarray(points)
