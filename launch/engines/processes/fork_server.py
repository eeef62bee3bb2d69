"""The fork server. It starts node processes, reports their deaths, and outlives none of them.

It loads the numeric modules once, so that nodes start in milliseconds and share that memory.
It talks to the launcher over two private pipes. However the launcher ends, they close, and the
server ends every node; if the fork server itself is killed, the nodes see their lifeline close.
"""

import gc
import importlib
import math
import mmap
import os
import pickle
import select
import shutil
import signal
import sys
import threading
import time
import traceback
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NoReturn

from launch.engines.processes.server_process import allow_open_files
from launch.results.summary import mark_abandoned

_PRELOAD = (
    "node.process",
    "node.programs.registry",
    "node.programs.uplinking",
    "node.consensus.registry",
    "node.models.registry",
    "node.models.custom",
    "node.gaussian.rules",
    "network.custom",
    "fusion_center.registry",
)
_OPEN_FILES = 8192  # Three for each neighbour of a hub in the largest network, and some to spare.
_TICK = 0.05  # seconds
_BEAT, _CHECK = 5.0, 0.25  # seconds between a node's heartbeats, and between looks at them
_STOPPED, _SILENT = 2.0, 30.0
"""Seconds after which a node is taken for frozen: one stopped by a signal, and any other."""


@dataclass
class _Child:
    identity: bytes
    pulse: mmap.mmap
    """A shared byte, which the node sets and the fork server clears."""
    silence: float = 0.0
    """Seconds since the byte was last found set."""
    stopped: bool = False
    """Whether a signal has stopped it."""
    frozen: bool = False
    """Whether it was killed for its silence."""


class ForkServer:
    """Takes ("start", identity, pickled process, address), ("kill", identity) and ("stop",).

    After ("renew", seconds) it stops unless the next such order comes in time. It reports
    (identity, how it ended).
    """

    def __init__(self, orders: Connection, events: Connection) -> None:
        self._orders, self._events = orders, events
        self._lifeline, self._held_open = os.pipe()
        self._children: dict[int, _Child] = {}
        self._checked, self._lease = time.monotonic(), math.inf

    def serve(self) -> bool:
        """Work until told to stop, and say whether that happened or the launcher vanished."""
        try:
            while self._lease > 0:
                while self._orders.poll(_TICK):
                    match self._orders.recv():
                        case ("start", identity, pickled, address):
                            self._start(identity, pickled, address)
                        case ("kill", identity):
                            self._kill(identity)
                        case ("renew", seconds):
                            self._lease = seconds
                        case _:
                            return True
                self._reap()
                self._take_pulses()
            return False
        except (EOFError, BrokenPipeError):
            return False
        finally:
            for pid in self._children:
                os.kill(pid, signal.SIGKILL)
            for pid in self._children:
                os.waitpid(pid, 0)

    def _start(self, identity: bytes, pickled: bytes, address: str) -> None:
        try:
            pulse = mmap.mmap(-1, 1)
            pid = os.fork()
        except OSError as error:
            self._events.send((identity, f"could not be started: {error.strerror}"))
            return
        if not pid:
            self._run_node(pickled, address, pulse)
        self._children[pid] = _Child(identity, pulse)

    def _kill(self, identity: bytes) -> None:
        for pid, child in self._children.items():
            if child.identity == identity:
                os.kill(pid, signal.SIGKILL)

    def _run_node(self, pickled: bytes, address: str, pulse: mmap.mmap) -> NoReturn:
        try:
            self._orders.close()
            self._events.close()
            os.close(self._held_open)
            threading.Thread(target=self._beat, args=[pulse], daemon=True).start()
            pickle.loads(pickled).serve(address)
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(1)

    def _beat(self, pulse: mmap.mmap) -> None:
        """In a node: show life for as long as the fork server lives, and then end."""
        while not select.select([self._lifeline], [], [], _BEAT)[0]:
            pulse[0] = 1
        os._exit(1)

    def _take_pulses(self) -> None:
        if (passed := time.monotonic() - self._checked) < _CHECK:
            return
        self._lease -= min(passed, 2 * _CHECK)
        self._checked = time.monotonic()
        for pid, child in self._children.items():
            # Counted in the fork server's own checks, so that a laptop's sleep freezes nobody.
            child.silence = 0.0 if child.pulse[0] else child.silence + _CHECK
            child.pulse[0] = 0
            if child.silence > (_STOPPED if child.stopped else _SILENT):
                child.frozen = True
                os.kill(pid, signal.SIGKILL)

    def _reap(self) -> None:
        while self._children:
            pid, status = os.waitpid(-1, os.WNOHANG | os.WUNTRACED | os.WCONTINUED)
            if not pid:
                return
            if os.WIFSTOPPED(status) or os.WIFCONTINUED(status):
                child = self._children[pid]
                child.stopped, child.silence = os.WIFSTOPPED(status), 0.0
                continue
            child, code = self._children.pop(pid), os.waitstatus_to_exitcode(status)
            how = f"exited with status {code}"
            if code < 0:
                how = f"was ended by signal {-code} ({signal.strsignal(-code)})"
            self._events.send((child.identity, "froze, and was ended" if child.frozen else how))


def main(orders: str, events: str) -> None:
    """The first order holds the launcher's `sys.path`, the sockets' folder and the result's."""
    # Nodes inherit the limit, and on a worker nobody knows yet which nodes will come.
    allow_open_files(_OPEN_FILES)
    for module in _PRELOAD:
        importlib.import_module(module)
    with suppress(AttributeError, OSError):
        # Nodes then finish a round's work, rather than yield to each neighbour that they wake.
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    gc.freeze()  # Or each child's first collection would copy every shared page.
    gc.enable()
    pipe = Connection(int(orders), writable=False)
    try:
        sys.path[:], sockets, result = pipe.recv()
    except EOFError:  # The launcher ended before it had a run.
        return
    stopped = ForkServer(pipe, Connection(int(events), readable=False)).serve()
    shutil.rmtree(sockets, ignore_errors=True)
    if not stopped:
        with suppress(OSError):
            why = "the launcher was killed" if result else "this worker ended or froze"
            if result and mark_abandoned(Path(result), why):
                why += f"; the steps done so far are in {result}"
            print(f"consensim: every node was stopped because {why}", file=sys.stderr)
