"""Progress: a live view in a terminal, and a line per tenth of the work anywhere else."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.live import Live
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn

from consensim.terminal.dashboard import Dashboard
from consensim.terminal.text import console, number, say
from launch.results.journal import Record


class _Lines:
    def __init__(self) -> None:
        self._tenths, self._steps = 0, 1

    def due(self, share: float) -> bool:
        before, self._tenths = self._tenths, int(10 * share + 1e-9)
        return self._tenths > before

    def __call__(self, record: Record) -> None:
        if record["kind"] == "header":
            self._steps = record["steps"]
        elif record["kind"] == "step" and self.due(record["step"] / self._steps):
            figures = (f"{name} {number(record[name], 3)}" for name in ("error", "disagreement"))
            say(f"step {record['step']}/{self._steps}  {'  '.join(figures)}", stderr=True)


@contextmanager
def run_view() -> Iterator[Callable[[Record], None]]:
    """Something to tell each record of a journal to."""
    screen = console(stderr=True)
    if not screen.is_interactive:
        yield _Lines()
        return
    dashboard = Dashboard()
    with Live(dashboard, console=screen, refresh_per_second=8, redirect_stdout=False):
        yield dashboard.add


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Something to tell the share of the work that is done."""
    screen, lines = console(stderr=True), _Lines()
    if not screen.is_interactive:
        yield lambda share: say(f"{label}: {share:.0%}", stderr=True) if lines.due(share) else None
        return
    columns = label, BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    with Progress(*columns, console=screen, transient=True, redirect_stdout=False) as progress:
        task = progress.add_task(label, total=1.0)
        yield lambda share: progress.update(task, completed=share)
