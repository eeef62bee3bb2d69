"""Progress: a live view in a terminal, and a line per tenth of the work anywhere else."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from rich.live import Live
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn

from consensim.common.stages import stage
from consensim.common.wording import counted
from consensim.terminal.dashboard import Dashboard, news
from consensim.terminal.heartbeat import note_sign_of_life
from consensim.terminal.summaries import has_disagreement, introduce
from consensim.terminal.text import console, number, say
from consensim.viewing.history import undamaged
from launch.results.journal import JournalReader, Record
from launch.results.lock import is_running

_NAP = 0.1  # seconds


class _Lines:
    def __init__(self) -> None:
        self._tenths, self._steps = 0, 1

    def due(self, share: float) -> bool:
        before, self._tenths = self._tenths, int(10 * share + 1e-9)
        if self._tenths > before:
            note_sign_of_life()
        return self._tenths > before

    def __call__(self, record: Record) -> None:
        if record["kind"] == "header":
            self._steps = record["steps"]
        elif record["kind"] == "step" and self.due(record["step"] / self._steps):
            figures = (f"{name} {number(record[name], 3)}" for name in ("error", "disagreement"))
            say(f"step {record['step']}/{self._steps}  {'  '.join(figures)}", stderr=True)
        elif line := news(record):
            say(line, stderr=True)


@contextmanager
def run_view(scenario: dict[str, Any]) -> Iterator[Callable[[Record], None]]:
    """Something to tell each record of a journal to."""
    screen = console(stderr=True)
    if not screen.is_interactive:
        yield _Lines()
        return
    dashboard = Dashboard(scenario["unit"], disagreement=has_disagreement(scenario))
    with Live(dashboard, console=screen, refresh_per_second=8, redirect_stdout=False):

        def draw(record: Record) -> None:
            note_sign_of_life()
            dashboard.add(record)

        yield draw


@contextmanager
def own_run_view(scenario: dict[str, Any]) -> Iterator[Callable[[Record], None]]:
    """`run_view`, and stages for the time before the first step and after the last."""
    with run_view(scenario) as view, ExitStack() as between:

        def show(record: Record) -> None:
            if record["kind"] != "header":
                between.close()
            view(record)
            if record["kind"] == "step" and record["step"] == scenario["steps"]:
                between.enter_context(stage("writing the result"))

        between.enter_context(stage(f"starting {counted(scenario['nodes'], 'node')}"))
        yield show


def follow(folder: Path, scenario: dict[str, Any]) -> int:
    """Show another process's run until it ends, and count its steps."""
    steps = 0
    with undamaged(folder), closing(JournalReader(folder)) as tail:
        introduce(scenario)
        with run_view(scenario) as view:
            while True:
                running = is_running(folder)
                for _, record in tail.fresh():
                    view(record)
                    steps += record["kind"] == "step"
                if not running:
                    return steps
                time.sleep(_NAP)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Something to tell the share of the work that is done."""
    with _bar(label) as show, stage(f"working on {label}") as work:

        def tell(share: float) -> None:
            work.label = f"working on {label} ({share:.0%} done)"
            show(share)

        yield tell


@contextmanager
def _bar(label: str) -> Iterator[Callable[[float], None]]:
    screen, lines = console(stderr=True), _Lines()
    if not screen.is_interactive:
        yield lambda share: say(f"{label}: {share:.0%}", stderr=True) if lines.due(share) else None
        return
    columns = label, BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    with Progress(*columns, console=screen, transient=True, redirect_stdout=False) as progress:
        task = progress.add_task(label, total=1.0)

        def draw(share: float) -> None:
            note_sign_of_life()
            progress.update(task, completed=share)

        yield draw
