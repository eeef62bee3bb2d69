"""What ten times the runs, steps or edges costs in time and in memory."""

from functools import partial
from typing import Any

from benchmarks import releases
from benchmarks.timing import Rows


def _grid(rows: int, cols: int) -> dict[str, Any]:
    return {"topology.rows": rows, "topology.cols": cols, "steps": 5}


def rows() -> Rows:
    yield "Ten times as many, `inline`", "Seconds", "Ratio", "Peak MB"
    grids = _grid(25, 40), _grid(100, 100)
    pairs: dict[str, list[tuple[str, dict[str, Any], int | None]]] = {
        "Runs of `radar-ring6`, to 40,000": [
            ("radar-ring6", {"steps": 20}, n) for n in (4000, 40_000)
        ],
        "Steps of `cv-oose4`, to 10,000": [("cv-oose4", {"steps": n}, 1) for n in (1000, 10_000)],
        "Nodes of a grid, to 10,000": [("field25", grid | {"links": {}}, 1) for grid in grids],
        "The same with `field25`'s links": [("field25", grid, None) for grid in grids],
    }
    for label, jobs in pairs.items():
        tries = [partial(releases.inline, *job) for job in jobs]
        (few, small, _), (many, large, _) = releases.in_turns(tries, 3)
        yield label, f"{few:.3g} → {many:.3g}", f"{many / few:.3g}", f"{small:.0f} → {large:.0f}"
