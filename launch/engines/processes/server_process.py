"""Starting and ending the fork server's process.

This imports nothing heavy, so that the server and the launcher can load their modules together.
"""

import os
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection

from launch.signals import uninterrupted

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_BOOT = (
    "import gc, sys; gc.disable(); sys.path[:] = sys.argv[3:]; "
    "from launch.engines.processes.fork_server import main; main(*sys.argv[1:3])"
)


class ServerProcess:
    """A fork server, with the pipes that carry its `orders` and its `events`."""

    def __init__(self) -> None:
        orders, self.orders = _pipe(keep_writer=True)
        events, self.events = _pipe(keep_writer=False)
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-u", "-c", _BOOT, str(orders), str(events), *sys.path],
                stdin=subprocess.DEVNULL,
                stdout=2,  # What a user's model prints must not end up in --json.
                pass_fds=(orders, events),
                env=os.environ | ONE_THREAD,
                start_new_session=True,  # Ctrl-C goes to the launcher alone, which ends the rest.
            )
        finally:
            os.close(orders)
            os.close(events)

    def close(self, patience: float) -> None:
        """Wait so many seconds for it to end, and then kill it with its nodes."""
        self.orders.close()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(patience)
        if self._process.returncode != 0:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()
        self.events.close()


_SPARE: list[ServerProcess] = []


@contextmanager
def head_start() -> Iterator[None]:
    """Start the server that the next run will use. It is ended if no run has taken it."""
    try:
        if hasattr(os, "fork"):
            with suppress(OSError), uninterrupted():  # The run tries again, and says what failed.
                _SPARE.append(ServerProcess())
        yield
    finally:
        with uninterrupted():
            while _SPARE:
                _SPARE.pop().close(patience=0)


def allow_open_files(wanted: int) -> None:
    """Raise this process's limit to so many, or as near as the hard limit allows."""
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
    if soft != resource.RLIM_INFINITY and soft < wanted:
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def take_server() -> ServerProcess:
    return _SPARE.pop() if _SPARE else ServerProcess()


def _pipe(*, keep_writer: bool) -> tuple[int, Connection]:
    """The fork server's end of a new pipe, and ours."""
    reader, writer = os.pipe()
    if keep_writer:
        return reader, Connection(writer, readable=False)
    return writer, Connection(reader, writable=False)
