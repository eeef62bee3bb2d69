"""Consoles, numbers and tables."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from consensim.common.wording import printable


def console(*, stderr: bool = False) -> Console:
    """One that takes no text for markup, and folds no line that goes to a file."""
    made = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not made.is_terminal:
        made.width = 240
    return made


def say(text: str, style: str = "", *, stderr: bool = False) -> None:
    console(stderr=stderr).print(Text(printable(text), style), soft_wrap=True)


def number(value: Any, digits: int = 4) -> str:
    """A figure to read, not to compute with.

    >>> number(1234567), number(0.154371), number(15640.2), number(float("nan"))
    ('1,234,567', '0.1544', '15,640', '-')
    """
    if value is None or math.isnan(value):
        return "-"
    if isinstance(value, int) or 10 ** (digits - 1) <= abs(value) < 1e9:
        return f"{value:,.0f}"
    return f"{value:#.{digits}g}" if value else "0"


def plus_minus(interval: Sequence[float]) -> str:
    """What follows a figure: half the width of its interval, if that is known.

    >>> plus_minus([1.0, 2.0]), plus_minus([])
    (' ± 0.50', '')
    """
    half = number((interval[1] - interval[0]) / 2, 2) if interval else "-"
    return "" if half == "-" else f" ± {half}"


def beside_best(best: int, differences: Sequence[Sequence[float]]) -> list[str]:
    """Each case's difference from the best, with its interval.

    >>> beside_best(1, [(0.087, 0.055, 0.119), (0, 0, 0)])
    ['+0.0870 ± 0.032', 'best']
    >>> beside_best(0, [(0, 0, 0), (0.1, 0.02, 0.4)])
    ['best', '+0.100 (0.020 to 0.40)']
    """
    cells = []
    for value, low, high in differences:
        ends = f" ({number(low, 2)} to {number(high, 2)})"
        interval = ends if misleads(value, low, high) else plus_minus([low, high])
        cells.append("+" * (value > 0) + number(value, 3) + interval)
    cells[best] = "best"
    return cells


def misleads(value: float, low: float, high: float) -> bool:
    """Whether a lopsided interval, if given by ±, would be wrong about holding 0."""
    return (low <= 0 <= high) != (abs(value) <= (high - low) / 2)


def table(header: Sequence[str], rows: Iterable[Sequence[str]], *, labels: int = 1) -> Table:
    """The first `labels` columns are text, and the others figures."""
    made = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for index, name in enumerate(header):
        made.add_column(
            printable(name), justify="left" if index < labels else "right", overflow="fold"
        )
    for row in rows:
        made.add_row(*map(printable, row))
    return made


def facts(rows: Iterable[tuple[str, str]]) -> Table:
    made = Table.grid(padding=(0, 2))
    made.add_column(style="dim", no_wrap=True)
    made.add_column(overflow="fold")
    for name, value in rows:
        made.add_row(f"  {printable(name)}", printable(value))
    return made


def show(renderable: Table) -> None:
    """Print without the spaces that pad a table's last column."""
    out = console()
    with out.capture() as captured:
        out.print(renderable)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))
