"""On a Dask worker: the node processes of each run. The launcher calls these functions."""

import threading
import time
from contextlib import suppress

from consensim.common.errors import RunError
from launch.engines.processes.supervisor import Death, Supervisor, check_capacity
from node.process import NodeProcess

_LAUNCHER_TIMEOUT = 15.0  # seconds without a call, after which a worker ends its nodes
_POLL = 0.5  # seconds


class _Nodes:
    """Dask calls from several threads. One lock guards each of the fork server's two pipes."""

    def __init__(self, host: str, lease: float) -> None:
        self.supervisor, self.heard = Supervisor(None, host), time.monotonic()
        self.ordering, self.listening = threading.Lock(), threading.Lock()
        self.lease = lease


_RUNS: dict[str, _Nodes] = {}


def open_run(run: str, host: str, lease: float) -> None:
    """The nodes end by themselves if this worker is frozen for `lease` seconds."""
    _RUNS[run] = _Nodes(host, lease)
    threading.Thread(target=_renew_lease, args=[run, _RUNS[run]], daemon=True).start()


def start(run: str, process: NodeProcess) -> None:
    nodes, plan = _RUNS.get(run), process.plan
    if nodes:
        check_capacity(1, max(len(plan.links), len(plan.setup.place.sources)))
        with nodes.ordering, suppress(RunError):  # `deaths` tells of a lost fork server.
            nodes.supervisor.start(process)


def kill(run: str, identity: bytes) -> None:
    if nodes := _RUNS.get(run):
        with nodes.ordering, suppress(RunError):
            nodes.supervisor.kill(identity)


def deaths(run: str) -> list[Death] | str:
    """The deaths since the last call, or why all nodes are gone. Waits a moment for the first."""
    if not (nodes := _RUNS.get(run)):
        return f"which had not heard from the launcher for {_LAUNCHER_TIMEOUT:g} s"
    nodes.heard, found = time.monotonic(), list[Death]()
    try:
        with nodes.listening:
            while nodes.supervisor.events.poll(0 if found else _POLL):
                found.append(nodes.supervisor.death())
    except (RunError, OSError):
        return found or "whose fork server ended"
    return found


def close_run(run: str) -> None:
    if nodes := _RUNS.pop(run, None):
        with nodes.ordering, nodes.listening:
            nodes.supervisor.close()


def _renew_lease(run: str, nodes: _Nodes) -> None:
    while run in _RUNS and time.monotonic() < nodes.heard + _LAUNCHER_TIMEOUT:
        with nodes.ordering, suppress(RunError):
            nodes.supervisor.renew(nodes.lease)
        time.sleep(_POLL / 2)
    close_run(run)
