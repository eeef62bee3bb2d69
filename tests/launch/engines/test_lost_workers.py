"""Workers that go, and workers as people start them: under a nanny, on IPv6, with few files."""

import errno
import os
import platform
import re
import resource
import signal
import socket
from contextlib import suppress

import psutil
import pytest
from distributed import Client

import consensim
import launch.engines.cluster
from consensim.common.errors import RunError
from launch.engines.processes import cluster_hosts as remote
from launch.engines.processes.cluster_hosts import ClusterHosts
from launch.studies import remote as remote_study
from launch.studies.checkpoints import Checkpoints
from tests.support.cluster import cluster
from tests.support.commands import assert_all_end, summary, until
from tests.support.scenarios import assert_same, field, inline

pytestmark = pytest.mark.long

FEW_FILES = "sh", "-c", 'ulimit -Sn 256 && exec "$@"', "sh"
RING = field(
    steps=8,
    topology={"edges": [[i, (i + 1) % 6] for i in range(6)]},
    faults=[{"kind": "crash", "node": 0, "at": 3, "until": 5}],
)


def loopback():
    with suppress(OSError), socket.create_server(("::1", 0), family=socket.AF_INET6):
        return "::1"
    return "127.0.0.1"


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    """Three workers, which their nannies start again after each test that kills them."""
    folder = tmp_path_factory.mktemp("cluster")
    with (
        cluster(folder, loopback(), [FEW_FILES] * 3, nanny=True) as (address, _),
        Client(address, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def workers(client, monkeypatch):
    """Each worker's process by its address, in the order in which they get nodes."""
    monkeypatch.setattr(launch.engines.cluster, "PATIENCE", 3.0)
    client.wait_for_workers(3, timeout=60)
    found = {address: psutil.Process(pid) for address, pid in sorted(client.run(os.getpid).items())}
    yield found
    for process in found.values():
        with suppress(psutil.NoSuchProcess):
            process.resume()


def before(monkeypatch, owner, method, action, call=1):
    """Do something just before that call of a method."""
    original, calls = getattr(owner, method), []

    def preceded(*arguments):
        calls.append(arguments)
        if len(calls) == call:
            action()
        return original(*arguments)

    monkeypatch.setattr(owner, method, preceded)


def test_a_hub_on_a_worker_gets_the_files_that_it_needs(client, workers, monkeypatch):
    monkeypatch.setattr(launch.engines.cluster, "PATIENCE", 10.0)
    star = field(steps=2, topology={"edges": [[0, leaf] for leaf in range(1, 100)]})
    assert_same(consensim.run(star, scheduler=client.scheduler.address), inline(star))


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the setting is glibc's")
def test_a_worker_under_a_nanny_keeps_the_memory_of_temporary_arrays(client, workers):
    def page_faults():
        import numpy as np

        before = resource.getrusage(resource.RUSAGE_THREAD).ru_minflt
        for _ in range(100):
            [np.ones(2**16) for _ in range(8)]  # 1,024 pages
        return resource.getrusage(resource.RUSAGE_THREAD).ru_minflt - before

    assert all(client.run(os.getenv, "MALLOC_TRIM_THRESHOLD_").values())
    consensim.study(field(steps=2), runs=3000, scheduler=client.scheduler.address)
    for worker in workers:
        assert client.submit(page_faults, workers=[worker], pure=False).result() < 5 * 1024


def test_a_study_goes_on_without_stopped_workers(client, workers, monkeypatch, tmp_path):
    stopped = list(workers.values())[:2]
    before(monkeypatch, Checkpoints, "save", lambda: [worker.suspend() for worker in stopped])
    address, scenario = client.scheduler.address, field(steps=3)
    found = consensim.study(scenario, runs=16000, scheduler=address, out=tmp_path / "out")
    assert {worker.status() for worker in stopped} == {psutil.STATUS_STOPPED}
    assert found.metrics == consensim.study(scenario, runs=16000, workers=1).metrics


@pytest.mark.parametrize(
    ("method", "call", "signals", "lost"),
    [
        ("kill", 1, (signal.SIGSTOP, signal.SIGSTOP), "123"),
        ("close", 1, (signal.SIGSTOP, signal.SIGSTOP), ""),
        ("start", 7, (signal.SIGKILL, signal.SIGTERM), "123"),
        ("start", 4, (signal.SIGSTOP, signal.SIGKILL), ""),
    ],
    ids=["at a crash", "at the end", "at a restart", "at the start"],
)
def test_a_run_outlives_two_workers_that_go_at_once(
    method, call, signals, lost, client, workers, monkeypatch, tmp_path
):
    *leaving, _ = workers
    processes = []

    def leave():
        processes.extend(p.pid for w in workers.values() for p in w.children(recursive=True))
        for address, number in zip(leaving, signals, strict=True):
            workers[address].send_signal(number)

    before(monkeypatch, ClusterHosts, method, leave, call)
    result = consensim.run(RING, scheduler=client.scheduler.address, out=tmp_path / "out")
    told = summary(tmp_path / "out")
    assert (told["status"], told["steps_done"]) == ("finished", 8)
    blamed = dict(re.findall(r"node (\d) was lost with the worker at (\S+)", str(told["warnings"])))
    assert blamed == {node: leaving[int(node) // 2] for node in lost}
    if not lost:
        assert_same(result, inline(RING))
    assert_all_end([*processes, *told["processes"].values()])
    for address, number in zip(leaving, signals, strict=True):
        if number != signal.SIGSTOP:
            until(lambda address=address: address not in client.nthreads())


def test_a_socket_error_is_not_blamed_on_the_result_folder(client, workers, monkeypatch, tmp_path):
    def unreachable(host):
        raise OSError(errno.ENETUNREACH, os.strerror(errno.ENETUNREACH))

    monkeypatch.setattr(remote, "_our_address_towards", unreachable)
    with pytest.raises(RunError, match="reach the node processes: Network is unreachable"):
        consensim.run(RING, scheduler=client.scheduler.address, out=tmp_path / "out")


def test_a_batch_that_kills_each_worker_ends_the_study(client, workers, monkeypatch, tmp_path):
    (tmp_path / "fatal.py").write_text(
        "import os\ndef see(x):\n"
        f"    if os.getpid() != {os.getpid()}: os._exit(1)\n    return x[:2]\n"
    )
    monkeypatch.setattr(remote_study, "_AT_ONCE", 0.0)
    monkeypatch.setattr(remote_study, "_LOSSES", 2)
    scenario = field(steps=2, sensor={"model": f"{tmp_path}/fatal.py:see", "R": 1})
    with pytest.raises(RunError, match="2 workers in turn were lost with the same batch"):
        consensim.study(scenario, runs=2, scheduler=client.scheduler.address)
