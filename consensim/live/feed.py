"""Following a journal, a bounded amount at a time. All open pages share one feed."""

import time
from contextlib import ExitStack, suppress
from pathlib import Path

from consensim.common.errors import InputError
from consensim.viewing.history import History, summary_of, undamaged
from launch.results.journal import JournalReader, Record, Span
from launch.results.lock import is_running

_BUDGET = 0.03  # seconds of reading, after which the pages get their turn


class Feed:
    """A journal as far as it has been read.

    Attributes:
        behind: Whether there is more to read.
        status: The run's status, as in its summary.
    """

    def __init__(self, folder: Path) -> None:
        self.folder, self.behind, self.status = folder, True, "running"
        self._spans: list[Span] = []
        summary, self._tail = summary_of(folder), JournalReader(folder)
        with ExitStack() as failure, undamaged(folder):
            failure.callback(self._tail.close)
            if not (first := next(self._tail.fresh(), None)):
                raise InputError(f"the journal in {folder} is empty or damaged")
            self.history = History(first[1], summary["scenario"])
            failure.pop_all()

    @property
    def running(self) -> bool:
        return self.status == "running"

    def poll(self) -> None:
        # Asked before reading, so that a run never counts as over with its last steps unread.
        alive = self.running and not self._tail.removed and is_running(self.folder)
        deadline, self.behind = time.monotonic() + _BUDGET, False
        with undamaged(self.folder):
            for span, record in self._tail.fresh():
                self.history.add(record)
                if record["kind"] == "step":
                    self._spans.append(span)
                if time.monotonic() > deadline:
                    self.behind = True
                    break
        if not alive and self.status in ("running", "ended"):
            self.status = "ended"
            with suppress(InputError):  # The summary is written a moment after the run ends.
                self.status = summary_of(self.folder)["status"].replace("running", "ended")

    def step(self, number: int) -> Record:
        """The record of a step, counting from 1."""
        return self._tail.at(self._spans[number - 1])

    def close(self) -> None:
        self._tail.close()
