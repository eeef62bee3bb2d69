"""Regular and random graphs, with ids "1" to "N" and a position for every node."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from consensim.common.errors import InputError, suggest
from consensim.common.wording import quoted
from topologies import limits
from topologies.graph import Topology, with_direction
from topologies.proximity import check_length, close_pairs, connecting_radius

DEFAULT_SPACING = 100.0
_RADIUS_MARGIN = 1.1

Points = list[tuple[float, float]]
Drawing = tuple[Points, list[tuple[int, int]]]
"""The nodes' positions, and the edges as pairs of indices."""


@dataclass(frozen=True)
class _Dimensions:
    n: int
    cols: int
    spacing: float
    radius: float | None
    directed: bool
    seed: int


class _Generator(NamedTuple):
    build: Callable[[_Dimensions], Drawing]
    needs: tuple[str, ...] = ("n",)
    """The keys of `[topology]` that must be given."""
    takes: tuple[str, ...] = ("spacing",)
    """The keys that may be given too."""
    one_way: bool = False
    """Whether `directed` makes each pair one arc, and not two."""


def _grid(size: _Dimensions) -> Drawing:
    """A rectangular grid, numbered row by row."""
    points = [(i % size.cols * size.spacing, i // size.cols * size.spacing) for i in range(size.n)]
    along = [(i, i + 1) for i in range(size.n) if (i + 1) % size.cols]
    across = [(i, i + size.cols) for i in range(size.n - size.cols)]
    return points, sorted(along + across)


def _path(size: _Dimensions) -> Drawing:
    """Nodes on a line, each linked to the next."""
    return [(i * size.spacing, 0.0) for i in range(size.n)], [(i, i + 1) for i in range(size.n - 1)]


def _ring(size: _Dimensions) -> Drawing:
    """Nodes on a circle, each linked to the next. If directed, messages go one way round."""
    closes = size.n > (1 if size.directed else 2)
    return _polygon(size), _path(size)[1] + ([(size.n - 1, 0)] if closes else [])


def _star(size: _Dimensions) -> Drawing:
    """Node 1 in the middle, linked to each of the others."""
    return [(0.0, 0.0), *_circle(size.n - 1, size.spacing)], [(0, i) for i in range(1, size.n)]


def _complete(size: _Dimensions) -> Drawing:
    """Every node linked to every other."""
    limits.check_size(edges=size.n * (size.n - 1) // 2, mend="lower topology.n")
    return _polygon(size), list(combinations(range(size.n), 2))


def _geometric(size: _Dimensions) -> Drawing:
    """Random points in a square, linked within `radius`. By default that is 1.1 times the least
    radius that connects them.
    """
    # NumPy keeps a bit generator's raw stream fixed across versions, but not its distributions.
    bits = np.random.PCG64(size.seed).random_raw(2 * size.n).reshape(-1, 2)
    points = (bits >> np.uint64(11)) * 2.0**-53 * (size.spacing * math.sqrt(size.n))
    radius = size.radius
    if radius is None:
        radius = _RADIUS_MARGIN * connecting_radius(points) or size.spacing
    return [(x, y) for x, y in points.tolist()], close_pairs(points, radius)


def _polygon(size: _Dimensions) -> Points:
    """The corners of a regular polygon whose side is the spacing."""
    return _circle(size.n, size.spacing / (2 * math.sin(math.pi / size.n)) if size.n > 1 else 0.0)


def _circle(count: int, radius: float) -> Points:
    def rounded(fraction: float) -> float:
        # The last bit of a sine differs between platforms; adding zero turns -0.0 into 0.0.
        return radius * round(fraction, 12) + 0.0

    radius = float(f"{radius:.12g}")
    angles = (2 * math.pi * i / count for i in range(count))
    return [(rounded(math.cos(angle)), rounded(math.sin(angle))) for angle in angles]


GENERATORS = {
    "grid": _Generator(_grid, needs=("rows", "cols")),
    "ring": _Generator(_ring, one_way=True),
    "path": _Generator(_path),
    "star": _Generator(_star),
    "complete": _Generator(_complete),
    "geometric": _Generator(_geometric, takes=("spacing", "radius")),
}


def generate(
    name: str,
    *,
    n: int | None = None,
    rows: int | None = None,
    cols: int | None = None,
    spacing: float | None = None,
    radius: float | None = None,
    directed: bool = False,
    seed: int = 0,
) -> Topology:
    """Build the named graph.

    >>> generate("grid", rows=2, cols=3).positions["6"]
    (200.0, 100.0)
    """
    if name not in GENERATORS:
        raise InputError(f"topology.generator is {quoted(name)}; {suggest(name, GENERATORS)}")
    _check_keys(name, {"n": n, "rows": rows, "cols": cols, "spacing": spacing, "radius": radius})
    count = n or (rows or 1) * (cols or 1)
    limits.check_size(nodes=count, mend=f"lower topology.{GENERATORS[name].needs[0]}")
    size = _Dimensions(count, cols or 1, float(spacing or DEFAULT_SPACING), radius, directed, seed)
    points, pairs = GENERATORS[name].build(size)
    ids = tuple(str(i + 1) for i in range(count))
    edges = tuple((ids[i], ids[j]) for i, j in pairs)
    one_way = directed and GENERATORS[name].one_way
    topology = Topology(ids, edges, one_way, dict(zip(ids, points, strict=True)))
    return with_direction(topology, directed)


def _check_keys(name: str, given: dict[str, float | None]) -> None:
    needs, takes = GENERATORS[name].needs, GENERATORS[name].takes
    keys = ", ".join(f"topology.{key}" for key in needs + takes)
    for key, value in given.items():
        if value is not None and key not in needs + takes:
            raise InputError(f"topology.{key} does not apply to a {name} graph, which takes {keys}")
    for key in needs:
        value = given[key]
        if value is None:
            raise InputError(f"topology.{key} is missing; a {name} graph needs it, as in {key} = 5")
        if value < 1:
            raise InputError(f"topology.{key} is {value}; give a whole number from 1 up")
    for key in takes:
        if (length := given[key]) is not None:
            check_length(length, key)
