"""The fork server. It starts node processes, reports their deaths, and outlives none of them.

It loads the numeric modules once, so that nodes start in milliseconds and share that memory.
It talks to the launcher over two private pipes. However the launcher ends, they close, and the
warden ends every node; if the warden itself is killed, the nodes see their lifeline close.
"""

import gc
import importlib
import os
import pickle
import shutil
import signal
import sys
import threading
import traceback
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NoReturn

from launch.results.summary import mark_abandoned

_PRELOAD = (
    "node.process",
    "node.programs.registry",
    "node.consensus.registry",
    "node.models.registry",
    "node.models.custom",
    "node.gaussian.rules",
)
_TICK = 0.05  # seconds


class Warden:
    """Orders are ("start", node, pickled process) and ("stop",); events, (node, how it ended)."""

    def __init__(self, orders: int, events: int) -> None:
        self._orders = Connection(orders, writable=False)
        self._events = Connection(events, readable=False)
        self._lifeline, self._held_open = os.pipe()
        self._children: dict[int, str] = {}

    def serve(self) -> bool:
        """Work until told to stop, and say whether that happened or the launcher vanished."""
        try:
            while True:
                while self._orders.poll(_TICK):
                    kind, *content = self._orders.recv()
                    if kind == "stop":
                        return True
                    self._start(*content)
                self._reap()
        except (EOFError, BrokenPipeError):
            return False
        finally:
            for pid in self._children:
                os.kill(pid, signal.SIGKILL)
            for pid in self._children:
                os.waitpid(pid, 0)

    def _start(self, node: str, pickled: bytes) -> None:
        try:
            pid = os.fork()
        except OSError as error:
            self._events.send((node, f"could not be started: {error.strerror}"))
            return
        if not pid:
            self._become(pickled)
        self._children[pid] = node

    def _become(self, pickled: bytes) -> NoReturn:
        try:
            self._orders.close()
            self._events.close()
            os.close(self._held_open)
            threading.Thread(target=self._end_with_warden, daemon=True).start()
            pickle.loads(pickled).serve()
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(1)

    def _end_with_warden(self) -> None:
        os.read(self._lifeline, 1)
        os._exit(1)

    def _reap(self) -> None:
        while self._children:
            pid, status = os.waitpid(-1, os.WNOHANG)
            if not pid:
                return
            code = os.waitstatus_to_exitcode(status)
            how = f"exited with status {code}"
            if code < 0:
                how = f"was ended by signal {-code} ({signal.strsignal(-code)})"
            self._events.send((self._children.pop(pid), how))


def main(orders: str, events: str, sockets: str, result: str) -> None:
    for module in _PRELOAD:
        importlib.import_module(module)
    gc.freeze()  # Or each child's first collection would copy every shared page.
    stopped = Warden(int(orders), int(events)).serve()
    shutil.rmtree(sockets, ignore_errors=True)
    if not stopped:
        with suppress(OSError):
            why = "the launcher was killed"
            if result and mark_abandoned(Path(result), why):
                why += f"; the steps done so far are in {result}"
            print(f"consensim: every node was stopped because {why}", file=sys.stderr)
