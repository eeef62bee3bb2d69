"""A process that marks a result as failed if the launcher is killed."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# A shell waits, because it costs next to nothing. Python starts only if the pipe closes.
_WAIT = 'read line; exec "$@"'
_MARK = (
    "import sys; sys.path[:] = sys.argv[2:]; from pathlib import Path; "
    "from launch.results.summary import mark_abandoned; "
    "mark_abandoned(Path(sys.argv[1]), 'the launcher was killed')"
)


@contextmanager
def monitored(folder: Path) -> Iterator[None]:
    """Keep the monitor during the block. Without one, `read_summary` sees the lock is free."""
    mark = [sys.executable, "-P", "-c", _MARK, str(folder.absolute()), *sys.path]
    monitor = None
    with suppress(OSError):
        monitor = subprocess.Popen(
            ["/bin/sh", "-c", _WAIT, "sh", *mark],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
    try:
        yield
    finally:
        if monitor:
            with monitor:
                monitor.kill()
