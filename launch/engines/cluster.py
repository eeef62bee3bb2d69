"""Reaching a Dask cluster. Whoever can reach its scheduler can run code on it: keep it private."""

import asyncio
import logging
import pickle
import sys
import threading
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import Future, wait
from contextlib import ExitStack, suppress
from functools import partial
from importlib import import_module
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from consensim.common.errors import InputError, RunError
from network.user_code.plugins import describe

PATIENCE = 10.0  # seconds without a heartbeat, after which a worker counts as lost
_TIMEOUT = 10  # seconds to connect, and to wait for a first worker
_SCHEDULER_PATIENCE = 30.0  # seconds
_TICK = 0.2  # seconds
_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"


class WorkerLostError(Exception):
    """The worker left, or fell silent, before it answered."""


class Cluster:
    """A Dask client that follows the workers' heartbeats, so that no call waits for a lost one.

    Dask itself waits 30 s for a worker that was killed, and minutes for one that was stopped.
    """

    def __init__(self, client: Any, address: str) -> None:
        self.client, self._address = client, address
        self._silence: dict[str, float] = {}
        self._threads: dict[str, int] = {}
        self.pythons: dict[str, str] = {}  # by worker; one that differs from ours gets no work
        self._failed, self._closing = False, threading.Event()
        self._heard = threading.Event()
        threading.Thread(target=self._follow_heartbeats, daemon=True).start()
        self._heard.wait()

    def workers(self) -> dict[str, int]:
        """The workers that show life, and how many tasks each takes at once: none if paused."""
        if self._failed:
            raise RunError(f"the Dask scheduler at {self._address} no longer answers")
        return self._threads

    def in_background(self, work: Callable[[], Awaitable[Any]]) -> Future[Any]:
        """Dask's calls return awaitables when they are made on the client's event loop."""

        async def awaited() -> Any:
            return await work()

        return asyncio.run_coroutine_threadsafe(awaited(), self.client.loop.asyncio_loop)

    def ask(self, worker: str, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call a function on a worker, and wait for as long as that worker shows life."""

        # Local, so that it travels whole to a worker that lacks consensim. It works and imports
        # in a thread, since the worker's event loop has to send the heartbeats.
        async def call(pickled: bytes) -> tuple[Any, Exception | None]:
            try:
                return await asyncio.to_thread(lambda: pickle.loads(pickled)()), None
            except Exception as error:
                return None, error

        pickled = import_module("cloudpickle").dumps(partial(function, *arguments))
        asked = self.in_background(lambda: self.client.run(call, pickled, workers=[worker]))
        try:
            while not wait([asked], _TICK).done:
                if worker not in self.workers() or self._closing.is_set():
                    raise WorkerLostError
        finally:
            asked.cancel()
        if asked.cancelled() or asked.exception():
            self._heard.clear()  # The scheduler may be the one that has gone.
            while not self._heard.wait(_TICK) and not self._closing.is_set():
                self.workers()
            self.workers()
            raise WorkerLostError
        answer, error = asked.result()[worker]
        if error:
            raise RunError(f"on the worker at {worker}: {_explained(error)}")
        return answer

    def close(self) -> None:
        self._closing.set()
        with suppress(Exception):
            self.client.close(timeout=5)

    def _follow_heartbeats(self) -> None:
        def heartbeats(dask_scheduler: Any) -> dict[str, tuple[float, int, Any]]:
            now = time.time()
            return {
                address: (now - w.last_seen, w.nthreads * (w.status.name == "running"), w.versions)
                for address, w in dask_scheduler.workers.items()
            }

        with suppress(Exception):
            while not self._closing.is_set():
                asked = self.in_background(lambda: self.client.run_on_scheduler(heartbeats))
                # Time is counted in our own checks, so that no pause of the launcher or of the
                # scheduler is held against a worker.
                any(wait([asked], _TICK).done for _ in range(int(_SCHEDULER_PATIENCE / _TICK)))
                found = asked.result(timeout=0)
                self._silence = {
                    worker: min(age, self._silence.get(worker, age) + 2 * _TICK)
                    for worker, (age, _, _) in found.items()
                }
                self.pythons = {w: _python(found[w][2]) for w in found if found[w][2]}
                usable = [w for w in found if self.pythons.get(w) == _PYTHON]
                self._threads = {w: found[w][1] for w in usable if self._silence[w] < PATIENCE}
                self._heard.set()
                time.sleep(_TICK)
        self._failed = True
        self._heard.set()


def _explained(error: Exception) -> str:
    return str(error) if isinstance(error, InputError | RunError) else describe(error)


def _python(versions: dict[str, Any]) -> str:
    """The minor version of Python in what Dask reports of a process."""
    return ".".join(versions["host"]["python"].split(".")[:2])


def _check_python(who: str, theirs: str) -> None:
    """Functions travel as bytecode, which crashes any other minor version."""
    if theirs != _PYTHON:
        raise InputError(
            f"{who} runs Python {theirs}, and this is Python {_PYTHON}; "
            "use one minor version here, on the scheduler and on every worker"
        )


def connect(address: str) -> Cluster:
    """A cluster that has this minor version of Python, and this consensim on every worker."""
    try:
        distributed = import_module("distributed")
    except ImportError:
        raise InputError(
            'a scheduler needs Dask; in consensim\'s folder, run pip install ".[cluster]"'
        ) from None
    for name in ("distributed", "distributed.client"):  # Dask gives each a level of its own.
        logging.getLogger(name).setLevel(logging.CRITICAL)  # We say what went wrong.
    try:
        client = distributed.Client(address, timeout=_TIMEOUT, set_as_default=False)
        versions = client.sync(client.scheduler.versions, callback_timeout=_TIMEOUT)
    except (OSError, ValueError, RuntimeError):
        raise InputError(
            f"no Dask scheduler answers at {address}; give the address that dask scheduler "
            "prints, such as tcp://10.0.0.1:8786"
        ) from None
    with ExitStack() as failure:
        failure.callback(client.close, timeout=5)
        _check_python(f"the Dask scheduler at {address}", _python(versions))
        failure.pop_all()
        failure.callback((cluster := Cluster(client, address)).close)
        _check_workers(cluster, address)
        failure.pop_all()
    return cluster


def _check_workers(cluster: Cluster, address: str) -> None:
    def installed() -> str:  # Local, so that it travels whole to a worker that lacks consensim.
        try:
            return version("consensim")
        except PackageNotFoundError:
            return "none"

    deadline, ours = time.monotonic() + _TIMEOUT, installed()
    while not cluster.workers() and set(cluster.pythons.values()) <= {_PYTHON}:
        if time.monotonic() > deadline:
            raise InputError(f"{address} has no workers; start one with dask worker {address}")
        time.sleep(_TICK)
    for worker, python in cluster.pythons.items():
        _check_python(f"the worker at {worker}", python)
    for worker in cluster.workers():
        with suppress(WorkerLostError):
            if (theirs := cluster.ask(worker, installed)) != ours:
                raise InputError(f"the worker at {worker} has consensim {theirs}; install {ours}")
