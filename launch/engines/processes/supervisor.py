"""The launcher's handle on the fork server, and checks that the machine can hold the network."""

import itertools
import os
import shutil
import sys
import tempfile
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple, Protocol

import zmq

from consensim.common.errors import InputError, RunError
from launch.engines.processes.server_process import allow_open_files, take_server
from network.sockets import any_port
from network.user_code.pickled import dumps
from node.process import NodeProcess

MAX_PROCESSES = 2000
_LONGEST_FOLDER = 85  # Leaves room for a socket's name within the 103 to 107 bytes of an ipc path.


def check_capacity(processes: int, degree: int) -> None:
    """Raise the limit on open files as far as needed, or refuse before anything has started."""
    instead = "or use --engine inline"
    if not hasattr(os, "fork"):
        raise InputError("node processes need Linux or macOS; use --engine inline")
    if processes > MAX_PROCESSES:
        raise InputError(
            f"{processes} node processes are more than the limit of {MAX_PROCESSES}; "
            f"use a smaller graph, {instead}"
        )
    import resource

    needed = 64 + max(processes, 3 * degree)
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if hard != resource.RLIM_INFINITY and hard < needed:
        raise InputError(
            f"this network needs {needed} open files, and the hard limit is {hard}; "
            f"raise it (ulimit -Hn), {instead}"
        )
    allow_open_files(needed + 256)


class Death(NamedTuple):
    """How a process ended."""

    identity: bytes
    how: str
    host_lost: bool = False
    """Whether the cause lay with its machine or worker."""


class Hosts(Protocol):
    """Where node processes live."""

    launcher: str
    """The address at which the launcher is to bind its socket."""
    cores: float
    """How many nodes can work at the same time."""
    keys: tuple[bytes, bytes] | None
    """CURVE keys, if the nodes talk across machines."""
    events: Connection

    def start(self, process: NodeProcess) -> None: ...

    def kill(self, identity: bytes) -> None: ...

    def death(self) -> Death:
        """The next death, once `events` is readable."""

    def close(self) -> None: ...


class Supervisor:
    """Hosts nodes on this machine. `result` is the folder to mark if the launcher is killed.

    Nodes listen on `host` if one is given; else in a private folder or, failing that, on loopback.
    """

    keys: tuple[bytes, bytes] | None = None

    def __init__(self, result: Path | None, host: str | None = None) -> None:
        self._folder, self._host = tempfile.mkdtemp(prefix="consensim-"), host
        self.cores: float = _cores()
        self._numbers = itertools.count()
        self.launcher = self._address("launcher")
        self._server = take_server()
        self.events = self._server.events
        with suppress(RunError):  # `death` tells of a lost fork server.
            self._order(sys.path, self._folder, str(result or ""))

    def _address(self, name: str) -> str:
        if not self._host and zmq.has("ipc") and len(os.fsencode(self._folder)) <= _LONGEST_FOLDER:
            return f"ipc://{self._folder}/{name}"
        return any_port(self._host or "127.0.0.1")

    def start(self, process: NodeProcess) -> None:
        address = self._address(str(next(self._numbers)))
        self._order("start", process.identity, dumps(process), address)

    def kill(self, identity: bytes) -> None:
        self._order("kill", identity)

    def renew(self, lease: float) -> None:
        """Have every node ended unless this is called again within `lease` seconds."""
        self._order("renew", lease)

    def death(self) -> Death:
        try:
            return Death(*self.events.recv())
        except EOFError:
            raise _server_lost() from None

    def _order(self, *order: object) -> None:
        try:
            self._server.orders.send(order)
        except OSError:
            raise _server_lost() from None

    def close(self) -> None:
        with suppress(RunError):
            self._order("stop")
        self._server.close(patience=10)
        shutil.rmtree(self._folder, ignore_errors=True)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _server_lost() -> RunError:
    return RunError("the process that supervises the nodes ended unexpectedly")
