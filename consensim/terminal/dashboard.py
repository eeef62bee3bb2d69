"""The live terminal view of a run, drawn from the records of its journal."""

from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from rich.console import Console, ConsoleOptions, RenderResult
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from consensim.common.wording import counted, listed, printable
from consensim.terminal.text import number
from consensim.viewing.series import plottable, strided
from consensim.viewing.theory import convergence, nees_band
from consensim.viewing.traffic import link_traffic, sensing_traffic
from launch.results.journal import Record
from network.frames import unpack_array

_WIDTH = 50
_MARGIN = 48  # columns for the names and the figures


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


def news(record: Record) -> str | None:
    """A line for a record that tells of a fault."""
    if record["kind"] == "fault":
        what = record["label"] + ("" if record["begins"] else " is over")
    elif record["kind"] == "death":
        what = f"the process of node {record['node']} {record['how']}"
    else:
        return None
    return printable(f"step {record['step']}: {what}")


class Dashboard:
    """`add` only keeps the record: it is called between the steps of the run."""

    def __init__(self, unit: str = "", *, disagreement: bool = True) -> None:
        self._scores = {"error": "cyan"} | ({"disagreement": "magenta"} if disagreement else {})
        self._header: Record = {}
        self._recent: deque[Record] = deque(maxlen=_WIDTH)
        self._news: deque[str] = deque(maxlen=3)
        self._unit, self._paused = printable(unit), False

    def add(self, record: Record) -> None:
        if record["kind"] == "header":
            self._header = record
        elif record["kind"] == "step":
            self._recent.append(record)
        elif record["kind"] == "pace":
            self._paused = record["paused"]
        elif line := news(record):
            self._news.append(line)

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        width = max(10, min(_WIDTH, options.max_width - _MARGIN))
        if not (recent := list(self._recent)[-width:]):
            yield Text("  starting the nodes", "dim")
            return
        grid, step, steps = Table.grid(padding=(0, 2)), recent[-1]["step"], self._header["steps"]
        count = f"{step}/{steps}{'  paused' if self._paused else ''}"
        grid.add_row(Text("  step", "dim"), ProgressBar(steps, step, width), count)
        for name, colour, values, figure in self._series(recent, width):
            line = Text(sparkline(values, ascii=options.ascii_only), colour)
            grid.add_row(Text(f"  {name}", "dim"), line, Text(figure))
        yield grid
        for name, text in self._facts(recent):
            yield Text.assemble((f"  {name:<14}", "dim"), text, overflow="ellipsis", no_wrap=True)
        for text in list(self._news):
            yield Text(f"  {text}", "yellow", overflow="ellipsis", no_wrap=True)

    def _series(self, recent: list[Record], width: int) -> Iterator[tuple[str, str, Any, str]]:
        last = recent[-1]
        for name, colour in self._scores.items():
            yield name, colour, [r[name] for r in recent], f"{number(last[name], 3)} {self._unit}"
        for name in ("reference", "limit"):
            if name in last["others"]:
                values = [record["others"].get(name, np.nan) for record in recent]
                yield name, "blue", values, f"{number(values[-1], 3)} {self._unit}"
        low, high = nees_band(len(self._header["known"]))
        honest = f"{number(last['nees'], 3)} (expected: {low:.2g} to {high:.2g})"
        yield "nees", "red" if last["nees"] > high else "green", [r["nees"] for r in recent], honest
        if (rounds := plottable(unpack_array(last["rounds"]))).size:
            spread = convergence(rounds, None)[0]
            if len(known := spread[np.isfinite(spread)]):
                shrunk = f"spread x {known[-1] / known[0]:.2g} in {counted(len(spread), 'round')}"
                yield "this step", "magenta", spread[strided(len(spread), width)], shrunk

    def _facts(self, recent: list[Record]) -> Iterator[tuple[str, str]]:
        last, nodes = recent[-1], len(self._header["nodes"])
        dead = f"; dead: {listed(last['dead'])}" if last["dead"] else ""
        yield "nodes", f"{nodes - len(last['dead'])} of {nodes} alive{dead}"
        since = recent[0] if len(recent) > 1 else None
        for name, traffic, cut in (
            ("links", link_traffic(last, since), len(last["down"])),
            ("sensing", sensing_traffic(list(last.get("sensing", ())), last, since), 0),
        ):
            total = traffic.pooled(np.zeros(len(traffic.lost), int), 1)
            parts = total.described()
            if severed := int(total.severed[0]):
                parts.append(f"{counted(severed, 'packet')} severed")
            if total.carried[0] or severed:
                yield name, ", ".join(parts) + (f", {cut} cut" if cut else "")
        if ages := [r["step"] - stamp for r in recent for _, stamp in r["arrivals"]]:
            yield "center", f"packets arrive {np.mean(ages):.1f} steps old, at most {max(ages)}"
        estimated, true = (
            [p for record in recent for p in record["details"].get(name, {}).values()]
            for name in ("delay_probability", "true_delay_probability")
        )
        if estimated and true:
            yield "stale", f"estimated {np.mean(estimated):.0%}, true {np.mean(true):.0%}"
