"""Node processes on the workers of a Dask cluster. Dask starts them; they talk over ZeroMQ."""

import ipaddress
import math
import secrets
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from multiprocessing import Pipe
from queue import SimpleQueue
from typing import Any
from urllib.parse import urlsplit

import zmq

from consensim.common.errors import RunError
from launch.engines import cluster
from launch.engines.cluster import WorkerLostError
from launch.engines.processes import worker_nodes
from launch.engines.processes.supervisor import Death
from network.sockets import any_port
from network.user_code.plugins import describe
from node.process import NodeProcess

_LEASE = 0.7
"""A share of `cluster.PATIENCE`, so that a frozen worker's nodes end before they count as lost."""


def _host(address: str) -> str:
    """The IP address in a worker's address. Of those of a name, Dask too prefers IPv4."""
    found = socket.getaddrinfo(urlsplit(address).hostname, None, type=socket.SOCK_STREAM)
    return str(min(found, key=lambda entry: entry[0] != socket.AF_INET)[4][0])


def _our_address_towards(host: str) -> str:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    with socket.socket(family, socket.SOCK_DGRAM) as probe:
        probe.connect((host, 9))  # Sends nothing; it only chooses the route.
        return str(probe.getsockname()[0])


class ClusterHosts:
    """Nodes that follow each other in the graph's order share a worker.

    Each worker has a thread here, so that waiting for a lost one keeps no other waiting.
    """

    cores = math.inf  # Not known, so no node is made to wait for its turn.

    def __init__(self, scheduler: str) -> None:
        self._cluster, self._run = cluster.connect(scheduler), secrets.token_hex(8)
        try:
            hosts = {worker: _host(worker) for worker in sorted(self._cluster.workers())}
            self._choose_network(list(hosts.values()))
        except BaseException:
            self._cluster.close()
            raise
        self.events, self._wake_up = Pipe(duplex=False)
        self._news: SimpleQueue[Death | RunError] = SimpleQueue()
        self._placed: dict[str, set[bytes]] = {worker: set() for worker in hosts}
        self._opened = {worker: threading.Event() for worker in hosts}
        self._lock, self._closing = threading.Lock(), threading.Event()
        self._threads = [
            threading.Thread(target=self._watch_worker, args=place, daemon=True)
            for place in hosts.items()
        ]
        for thread in self._threads:
            thread.start()

    def _choose_network(self, hosts: list[str]) -> None:
        if not hosts:
            raise _no_worker()
        if len({ipaddress.ip_address(host).version for host in hosts}) > 1:
            raise RunError(
                "some workers listen on IPv4 and some on IPv6; "
                "give dask worker a --host of the same kind on every machine"
            )
        outside = [host for host in hosts if not ipaddress.ip_address(host).is_loopback]
        self.launcher = any_port(_our_address_towards((outside or hosts)[0]))
        self.keys = zmq.curve_keypair() if outside else None

    def start(self, process: NodeProcess) -> None:
        place = process.plan.setup.place
        with self._lock:
            if not (workers := list(self._placed)):
                raise _no_worker() if self._news.empty() else self._first_error()
            worker = workers[min(place.index, place.nodes - 1) * len(workers) // place.nodes]
            self._placed[worker].add(process.identity)
        self._opened[worker].wait()
        self._order(worker, worker_nodes.start, process)

    def kill(self, identity: bytes) -> None:
        with self._lock:
            workers = [worker for worker, hosted in self._placed.items() if identity in hosted]
        for worker in workers:
            self._order(worker, worker_nodes.kill, identity)

    def death(self) -> Death:
        self.events.recv_bytes()
        if isinstance(news := self._news.get(), RunError):
            raise news
        return news

    def close(self) -> None:
        self._closing.set()
        self.events.close()
        try:
            for thread in self._threads:
                thread.join()
        finally:
            self._cluster.close()
            self._wake_up.close()

    def _first_error(self) -> RunError:
        while not self._news.empty():
            if isinstance(news := self._news.get(), RunError):
                return news
        return _no_worker()

    def _ask(self, worker: str, function: Callable[..., Any], *arguments: Any) -> Any:
        return self._cluster.ask(worker, function, f"{self._run} {worker}", *arguments)

    def _order(self, worker: str, function: Callable[..., None], argument: Any) -> None:
        try:
            if worker in self._placed:
                self._ask(worker, function, argument)
        except WorkerLostError:
            self._lose(worker)

    def _watch_worker(self, worker: str, host: str) -> None:
        """Pass on a worker's deaths. Asking for them also tells it that the launcher lives."""
        try:
            self._ask(worker, worker_nodes.open_run, host, _LEASE * cluster.PATIENCE)
            self._opened[worker].set()
            while worker in self._placed and not self._closing.is_set():
                if isinstance(deaths := self._ask(worker, worker_nodes.deaths), str):
                    self._lose(worker, f", {deaths}")
                    break
                with self._lock:
                    for death in deaths:
                        if death.identity in self._placed.get(worker, ()):
                            self._placed[worker].remove(death.identity)
                            self._post(death)
        except WorkerLostError:
            self._lose(worker)
        except Exception as error:
            with self._lock:
                why = f"the cluster failed with {describe(error)}"
                self._post(error if isinstance(error, RunError) else RunError(why))
                self._placed.pop(worker, None)
        finally:
            self._opened[worker].set()
            with suppress(WorkerLostError, RunError):
                self._ask(worker, worker_nodes.close_run)

    def _lose(self, worker: str, why: str = "") -> None:
        with self._lock:
            for identity in self._placed.pop(worker, ()):
                how = f"was lost with the worker at {worker}{why and why + ','}"
                self._post(Death(identity, how, host_lost=True))

    def _post(self, news: Death | RunError) -> None:
        """Queue the news, and wake the launcher by an empty message, which cannot fill the pipe."""
        self._news.put(news)
        with suppress(OSError):
            self._wake_up.send_bytes(b"")


def _no_worker() -> RunError:
    return RunError("the cluster has no worker left")
