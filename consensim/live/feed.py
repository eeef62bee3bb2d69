"""Following a journal, a bounded amount at a time. All open pages share one feed."""

import time
from bisect import bisect_right
from contextlib import ExitStack, suppress
from pathlib import Path

from consensim.common.errors import InputError
from consensim.viewing.history import History, summary_of, undamaged
from launch.results.journal import JournalReader, Record, Span
from launch.results.lock import is_running
from launch.results.summary import as_recorded

_BUDGET = 0.03  # seconds of reading, after which the pages get their turn


class Feed:
    """A journal as far as it has been read.

    Attributes:
        behind: Whether there is more to read.
        status: The run's status, as in its summary.
        why: Why it failed, if it did.
        notices: The texts of its notices.
        outlooks: The journal's `outlook` records. An old journal has none.
    """

    def __init__(self, folder: Path) -> None:
        self.folder, self.behind, self.status = folder, True, "running"
        self._spans: list[Span] = []
        self.outlooks: list[Record] = []
        summary, self._tail = summary_of(folder), JournalReader(folder)
        self.why, self.notices = "", summary.get("warnings", [])
        self._final = None if summary["status"] == "running" else summary
        with ExitStack() as failure, undamaged(folder):
            failure.callback(self._tail.close)
            if not (first := next(self._tail.fresh(), None)):
                raise InputError(f"the journal in {folder} is empty or damaged")
            self.history = History(first[1], summary["scenario"])
            failure.pop_all()

    @property
    def running(self) -> bool:
        return self.status == "running"

    @property
    def pending(self) -> list[Record]:
        """The beginnings and ends of faults that were ordered and are still to come."""
        ordered = self.outlooks[-1]["pending"] if self.outlooks and self.running else []
        return [order for order in ordered if order["step"] > len(self.history)]

    def outlook(self, step: int) -> Record | None:
        """The one that holds for a step."""
        count = bisect_right(self.outlooks, step, key=lambda record: record["step"])
        return self.outlooks[count - 1] if count else None

    def poll(self) -> None:
        # Asked before reading, so that a run never counts as over with its last steps unread.
        alive = self.running and not self._tail.removed and is_running(self.folder)
        deadline, self.behind = time.monotonic() + _BUDGET, False
        with undamaged(self.folder):
            for span, record in self._tail.fresh():
                self.history.add(record)
                if record["kind"] == "step":
                    self._spans.append(span)
                elif record["kind"] == "outlook":
                    self.outlooks.append(record)
                if time.monotonic() > deadline:
                    self.behind = True
                    break
            if not alive:
                self._conclude()

    def _conclude(self) -> None:
        if not self._final and not self._tail.removed:
            with suppress(InputError):  # The summary is written a moment after the run ends.
                if (summary := summary_of(self.folder))["status"] != "running":
                    self._final = summary
        if not (final := self._final):
            self.status = "ended"
            self.why = "its result was removed or replaced" if self._tail.removed else ""
            return
        final = final if self.behind else as_recorded(final, len(self.history))
        self.status, self.why = final["status"], final.get("error", "")
        self.notices = final.get("warnings", [])

    def step(self, number: int) -> Record:
        """The record of a step, counting from 1."""
        return self._tail.at(self._spans[number - 1])

    def close(self) -> None:
        self._tail.close()
