"""The live terminal view of a run, drawn from the records of its journal."""

from collections import deque
from collections.abc import Sequence

import numpy as np
from rich.console import Console, ConsoleOptions, RenderResult
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from consensim.terminal.text import number
from launch.results.journal import Record

_WIDTH = 50
_SERIES = {"error": "cyan", "disagreement": "magenta", "nees": "green"}


def sparkline(values: Sequence[float], *, ascii: bool = False) -> str:
    """On a logarithmic scale.

    >>> sparkline([1000, 100, float("nan"), 1])
    '█▆ ▁'
    """
    levels = "_.-=+*%#" if ascii else "▁▂▃▄▅▆▇█"
    logs = np.log(np.maximum(values, 1e-15))
    if not (known := np.isfinite(logs)).any():
        return ""
    low, span = logs[known].min(), np.ptp(logs[known]) or 1.0
    return "".join(levels[round(7 * (v - low) / span)] if np.isfinite(v) else " " for v in logs)


class Dashboard:
    def __init__(self) -> None:
        self._header: Record = {}
        self._recent: deque[Record] = deque(maxlen=_WIDTH)

    def add(self, record: Record) -> None:
        if record["kind"] == "header":
            self._header = record
        elif record["kind"] == "step":
            self._recent.append(record)

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        width = max(10, min(_WIDTH, options.max_width - 30))
        if not (recent := list(self._recent)[-width:]):
            yield Text("  starting the nodes", "dim")
            return
        grid, step, steps = Table.grid(padding=(0, 2)), recent[-1]["step"], self._header["steps"]
        grid.add_row(Text("  step", "dim"), ProgressBar(steps, step, width), f"{step}/{steps}")
        for name, colour in _SERIES.items():
            line = sparkline([record[name] for record in recent], ascii=options.ascii_only)
            grid.add_row(Text(f"  {name}", "dim"), Text(line, colour), number(recent[-1][name], 3))
        yield grid
