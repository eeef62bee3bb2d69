"""A line on standard error whenever long work has been silent, saying how far it has come."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from consensim.common import stages
from consensim.common.wording import printable

_PATIENCE = 3.0  # seconds of silent work before a line
_LONGEST = 10  # times that, between the lines of work that goes on and on
_last_sign = 0.0


def note_sign_of_life() -> None:
    """Other progress has just been shown, so no line is needed for a while."""
    global _last_sign
    _last_sign = time.monotonic()


@contextmanager
def heartbeat(patience: float = _PATIENCE) -> Iterator[None]:
    over = threading.Event()

    def beat() -> None:
        while not over.wait(patience / 12):
            if not (under_way := stages.current()):
                continue
            now = time.monotonic()
            lasted = now - under_way[0].began
            pause = min(max(patience, lasted / 4), _LONGEST * patience)
            if lasted >= patience / 2 and now - _last_sign >= pause:
                note_sign_of_life()
                line = printable(", ".join(map(str, under_way)))
                sys.stderr.write(f"{line} ... {lasted:.0f} s\n")

    def beat_while_possible() -> None:
        # A closed pipe or a full memory is for the work itself to report.
        with suppress(OSError, ValueError, MemoryError):
            beat()

    note_sign_of_life()
    thread = threading.Thread(target=beat_while_possible, name="heartbeat", daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join(1)
