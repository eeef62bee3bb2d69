"""Regular and random graphs, with ids "1" to "N" and a position for every node."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from topologies import limits
from topologies.errors import InputError, suggest
from topologies.graph import Topology, with_direction
from topologies.proximity import check_length, close_pairs, connecting_radius
from topologies.wording import quoted

DEFAULT_SPACING = 100.0
_RADIUS_MARGIN = 1.1

Points = list[tuple[float, float]]
Shape = tuple[Points, list[tuple[int, int]]]


@dataclass(frozen=True)
class _Request:
    n: int
    cols: int
    spacing: float
    radius: float | None
    directed: bool
    seed: int


class _Generator(NamedTuple):
    build: Callable[[_Request], Shape]
    needs: tuple[str, ...] = ("n",)
    takes: tuple[str, ...] = ("spacing",)
    one_way: bool = False  # if directed, its pairs are arcs; the others link both ways


def _grid(ask: _Request) -> Shape:
    points = [(i % ask.cols * ask.spacing, i // ask.cols * ask.spacing) for i in range(ask.n)]
    along = [(i, i + 1) for i in range(ask.n) if (i + 1) % ask.cols]
    across = [(i, i + ask.cols) for i in range(ask.n - ask.cols)]
    return points, sorted(along + across)


def _path(ask: _Request) -> Shape:
    return [(i * ask.spacing, 0.0) for i in range(ask.n)], [(i, i + 1) for i in range(ask.n - 1)]


def _ring(ask: _Request) -> Shape:
    closes = ask.n > (1 if ask.directed else 2)
    return _polygon(ask), _path(ask)[1] + ([(ask.n - 1, 0)] if closes else [])


def _star(ask: _Request) -> Shape:
    return [(0.0, 0.0), *_circle(ask.n - 1, ask.spacing)], [(0, i) for i in range(1, ask.n)]


def _complete(ask: _Request) -> Shape:
    limits.check_size(edges=ask.n * (ask.n - 1) // 2, mend="lower topology.n")
    return _polygon(ask), list(combinations(range(ask.n), 2))


def _geometric(ask: _Request) -> Shape:
    # NumPy keeps a bit generator's raw stream fixed across versions, but not its distributions.
    bits = np.random.PCG64(ask.seed).random_raw(2 * ask.n).reshape(-1, 2)
    points = (bits >> np.uint64(11)) * 2.0**-53 * (ask.spacing * math.sqrt(ask.n))
    radius = ask.radius
    if radius is None:
        radius = _RADIUS_MARGIN * connecting_radius(points) or ask.spacing
    return [(x, y) for x, y in points.tolist()], close_pairs(points, radius)


def _polygon(ask: _Request) -> Points:
    """The corners of a regular polygon whose side is the spacing."""
    return _circle(ask.n, ask.spacing / (2 * math.sin(math.pi / ask.n)) if ask.n > 1 else 0.0)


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
    if seed < 0:
        raise InputError(f"seed is {seed}; give a whole number from 0 up")
    count = n or (rows or 1) * (cols or 1)
    limits.check_size(nodes=count, mend=f"lower topology.{GENERATORS[name].needs[0]}")
    ask = _Request(count, cols or 1, float(spacing or DEFAULT_SPACING), radius, directed, seed)
    points, pairs = GENERATORS[name].build(ask)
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
        if not isinstance(value, int | np.integer) or value < 1:
            raise InputError(f"topology.{key} is {value}; give a whole number from 1 up")
    for key in takes:
        if (length := given[key]) is not None:
            check_length(length, key)
