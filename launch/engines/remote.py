"""Node processes on the workers of a Dask cluster. Dask starts them; they talk over ZeroMQ."""

import ipaddress
import secrets
import socket
import threading
import time
from contextlib import suppress
from multiprocessing import Pipe
from typing import Any
from urllib.parse import urlsplit

import zmq

from launch.cluster import connect
from launch.engines.supervisor import Supervisor, check_capacity
from network.plugins import describe
from node.plan import RunError
from node.process import NodeProcess

_POLL = 0.1  # seconds
_FORSAKEN = 15.0  # seconds without word from the launcher, after which a worker ends its nodes


class _Lodge:
    """On a worker: the nodes of one run."""

    def __init__(self, run: str, host: str) -> None:
        self._run, self._supervisor, self._heard = run, Supervisor(None, host), time.monotonic()
        self._lock, self._nodes = threading.Lock(), 0
        threading.Thread(target=self._end_with_launcher, daemon=True).start()

    def start(self, process: NodeProcess) -> None:
        self._nodes += 1
        check_capacity(self._nodes, len(process.plan.links) + len(process.plan.setup.place.sources))
        self._supervisor.start(process)

    def kill(self, identity: bytes) -> None:
        self._supervisor.kill(identity)

    def deaths(self) -> list[tuple[bytes, str]]:
        self._heard, found = time.monotonic(), []
        while self._supervisor.events.poll():
            found.append(self._supervisor.death())
        return found

    def close(self) -> None:
        with self._lock:
            if _LODGES.pop(self._run, None):
                self._supervisor.close()

    def _end_with_launcher(self) -> None:
        while self._run in _LODGES or time.monotonic() < self._heard + 1:
            time.sleep(0.5)
            if time.monotonic() > self._heard + _FORSAKEN:
                self.close()


_LODGES: dict[str, _Lodge] = {}


def _open(run: str, dask_worker: Any) -> None:
    key = f"{run} {dask_worker.address}"
    _LODGES[key] = _Lodge(key, _host(dask_worker.address))


def _call(run: str, method: str, *arguments: Any, dask_worker: Any) -> Any:
    return getattr(_LODGES[f"{run} {dask_worker.address}"], method)(*arguments)


def _host(address: str) -> str:
    return socket.gethostbyname(urlsplit(address).hostname or "")


def _our_address_towards(host: str) -> str:
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.connect((host, 9))  # Sends nothing; it only chooses the route.
        return str(probe.getsockname()[0])


class ClusterHosts:
    """Nodes that follow each other in the graph's order share a worker."""

    def __init__(self, scheduler: str) -> None:
        self._client, self._run = connect(scheduler), secrets.token_hex(8)
        self._workers = sorted(self._client.nthreads())
        hosts = sorted(map(_host, self._workers), key=lambda h: ipaddress.ip_address(h).is_loopback)
        self.launcher = f"tcp://{_our_address_towards(hosts[0])}:*"
        self.keys = None if ipaddress.ip_address(hosts[0]).is_loopback else zmq.curve_keypair()
        self.events, self._post = Pipe(duplex=False)
        self._placed: dict[bytes, str] = {}
        self._closing = threading.Event()
        try:
            self._client.run(_open, self._run, workers=self._workers)
        except Exception as error:
            self._client.close()
            raise RunError(f"the workers cannot host nodes: {describe(error)}") from error
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def start(self, process: NodeProcess) -> None:
        place, workers = process.plan.setup.place, self._workers
        if not workers:
            raise RunError("the cluster has no worker left")
        worker = workers[min(place.index, place.nodes - 1) * len(workers) // place.nodes]
        self._placed[process.identity] = worker
        if isinstance(error := self._ask([worker], "start", process)[worker], BaseException):
            raise RunError(f"the worker at {worker} cannot start a node: {describe(error)}")

    def kill(self, identity: bytes) -> None:
        if worker := self._placed.get(identity):
            self._ask([worker], "kill", identity)

    def death(self) -> tuple[bytes, str]:
        identity, how = self.events.recv()
        return identity, how

    def close(self) -> None:
        self._closing.set()
        self.events.close()
        self._listener.join(5)
        if self._workers:
            self._ask(self._workers, "close")
        with suppress(Exception):
            self._client.close(timeout=5)
        self._post.close()

    def _ask(self, workers: list[str], *call: Any) -> dict[str, Any]:
        """Each worker's answer, or the exception that came instead."""
        try:
            answers = self._client.run(
                _call, self._run, *call, workers=workers, on_error="return", callback_timeout=10
            )
        except Exception as error:
            return dict.fromkeys(workers, error)
        return {worker: answers.get(worker, LookupError("it has left")) for worker in workers}

    def _listen(self) -> None:
        """Pass on deaths. Asking for them also tells the workers that the launcher lives."""
        with suppress(OSError):
            while not self._closing.wait(_POLL):
                for worker in self._workers:  # One by one, so that a lost one spoils no answer.
                    deaths = self._ask([worker], "deaths")[worker]
                    if isinstance(deaths, BaseException):
                        self._workers = [other for other in self._workers if other != worker]
                        hosted = [i for i, at in list(self._placed.items()) if at == worker]
                        deaths = [(i, f"was lost with the worker at {worker}") for i in hosted]
                    for identity, how in deaths:
                        del self._placed[identity]
                        self._post.send((identity, how))
