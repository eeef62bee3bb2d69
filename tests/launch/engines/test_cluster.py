"""Many machines: a real scheduler and workers, on loopback and across network namespaces."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import psutil
import pytest
import zmq

import consensim
from launch.engines.cluster import connect
from network.frames import Codec
from network.sockets import Port, Secrets, open_socket
from tests.support.cluster import cluster
from tests.support.commands import assert_all_end, cli, running, saved, started, summary, until
from tests.support.scenarios import FAULTY, assert_same, field, inline

pytestmark = pytest.mark.long

CRASH = [{"kind": "crash", "node": 3, "at": 4, "until": 7}]
NOISY = field(links={"peer": FAULTY}, faults=CRASH)


def batches_done(folder):
    return len(list(folder.glob(".batches-*/*")))


def test_a_cluster_gives_the_local_numbers_also_when_a_worker_is_killed(tmp_path):
    (home := tmp_path / "home").mkdir()
    (home / "own.py").write_text("def see(x): return x[:2] ** 3 / 1000")
    file = saved(NOISY | {"sensor": {"model": "own.py:see", "R": 1}}, home)
    local = consensim.study(file, runs=8000, workers=1).metrics
    with cluster(tmp_path) as (address, workers):
        assert_same(consensim.run(file, scheduler=address), consensim.run(file), rtol=0)
        arguments = "study", file, "--runs", 8000, "--scheduler", address, "--json"
        with started(*arguments, "--out", tmp_path / "out") as process:
            until(lambda: batches_done(tmp_path / "out") or process.poll() is not None)
            workers[0].kill()
            printed, errors = process.communicate(timeout=120)
        assert process.returncode == 0, errors
        assert json.loads(printed)["cases"][0]["metrics"] == local

        with running(field(steps=10**6), tmp_path / "home", "--scheduler", address) as (run, out):
            pids = summary(out)["processes"].values()
            assert set(pids) < {p.pid for p in psutil.Process(workers[1].pid).children(True)}
            run.send_signal(signal.SIGINT)
            assert run.wait(30) == 130
        assert_all_end(pids)


def test_another_minor_version_of_python_is_refused_before_any_code_is_sent(monkeypatch):
    from distributed import Client, LocalCluster

    other = f"3.{sys.version_info.minor + 1}"
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "n_workers": 2}
    with LocalCluster(dashboard_address="127.0.0.1:0", **options) as local:
        monkeypatch.setattr(Client, "run", lambda *_, **__: pytest.fail("sent to a worker"))
        worker = [*local.scheduler.workers.values()][1]
        worker.versions["host"]["python"] = f"{other}.0.final.0"
        with pytest.raises(consensim.InputError, match=f"{worker.address} runs Python {other},"):
            connect(local.scheduler_address)
        sent = []
        monkeypatch.setattr(Client, "run_on_scheduler", lambda *call: sent.append(call))
        monkeypatch.setitem(local.scheduler.handlers, "versions", lambda: worker.versions)
        with pytest.raises(consensim.InputError, match=f"scheduler at .* runs Python {other},"):
            connect(local.scheduler_address)
        assert not sent


def test_an_interrupted_study_resumes_from_its_finished_batches(tmp_path):
    file, out = saved(NOISY, tmp_path), tmp_path / "out"
    arguments = "study", file, "--runs", 8000, "--workers", 1, "--out", out, "--json"
    with started(*arguments):
        until(lambda: batches_done(out) >= 2)
    assert "already holds a result" in cli(*arguments, "--seed", 2).stderr
    resumed = json.loads(cli(*arguments).stdout)
    assert 0 < resumed["resumed_runs"] < 8000
    assert resumed["cases"][0]["metrics"] == consensim.study(file, runs=8000, workers=1).metrics
    assert not batches_done(out)


def test_a_malformed_scheduler_address_is_bad_input(tmp_path):
    done = cli("run", "field25", "--scheduler", "nonsense://", "--out", tmp_path / "out")
    assert (done.exit_code, "no Dask scheduler answers" in done.stderr) == (2, True)
    assert not (tmp_path / "out").exists()


SIXTEEN_CORES = """
import os, sys, dask.system
dask.system.CPU_COUNT = 16
from distributed.cli import dask_worker
class Counted(dask_worker.Nanny):
    def __init__(self, *_, nthreads, **options):
        print(nthreads, flush=True)
    def __await__(self):
        os._exit(0)
dask_worker.Nanny = Counted
dask_worker.main(sys.argv[1:])
"""


def test_the_manuals_command_gives_each_core_a_worker_with_one_thread(pytestconfig):
    manual = (pytestconfig.rootpath / "docs/how-to/cluster.md").read_text(encoding="utf-8")
    flags = re.search(r"\$ dask worker \S+ (.*)", manual)[1].split()
    command = [sys.executable, "-c", SIXTEEN_CORES, "tcp://127.0.0.1:0", *flags]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.stdout.split() == ["1"] * 16, done.stderr


def test_a_socket_with_keys_hears_only_those_who_have_them():
    context, secrets = zmq.Context(), Secrets(b"12345678", zmq.curve_keypair())
    port = Port(context, "a", ["b"], "tcp://127.0.0.1:*", secrets)
    senders = []
    for round, keys in enumerate([None, zmq.curve_keypair(), secrets.keys]):
        senders.append(open_socket(context, zmq.PUSH, secrets._replace(keys=keys)))
        senders[-1].connect(port.address)
        senders[-1].send(Codec(secrets.token).encode("b", 1, round, ()))
    assert port.receive(1, 2, lambda *when: None) == {"b": ()}
    assert port.receive_by(1, 1, time.monotonic() + 0.3) == {}
    context.destroy(linger=0)


@contextmanager
def namespaces():
    """Three hosts on a bridge of their own, with no way out: the launcher's and two workers'."""
    names = [f"consensim-{os.getpid()}-{index}" for index in range(3)]

    def ip(command):
        subprocess.run(["ip", *command.split()], check=True, capture_output=True)

    made = []
    try:
        try:
            for name in names:
                ip(f"netns add {name}")
                made.append(name)
                ip(f"-n {name} link set lo up")
            ip(f"-n {names[0]} link add hub up type bridge")
            ip(f"-n {names[0]} addr add 10.77.0.1/24 dev hub")
            for index, name in enumerate(names[1:], 2):
                ip(f"-n {names[0]} link add to{index} type veth peer name wire netns {name}")
                ip(f"-n {names[0]} link set to{index} master hub up")
                ip(f"-n {name} addr add 10.77.0.{index}/24 dev wire")
                ip(f"-n {name} link set wire up")
        except subprocess.CalledProcessError as error:
            pytest.skip(f"network namespaces cannot be made here: {error.stderr.decode()}")
        yield [("ip", "netns", "exec", name) for name in names]
    finally:
        for name in made:
            ip(f"netns delete {name}")


ACROSS = """
import sys
from pathlib import Path
import consensim
from launch.engines.processes.cluster_hosts import ClusterHosts
from tests.support.cluster import cluster
folder, prefixes = Path(sys.argv[1]), [text.split() for text in sys.argv[2:]]
with cluster(folder, "10.77.0.1", prefixes, ["10.77.0.2", "10.77.0.3"]) as (address, _):
    consensim.run(folder / "site.toml", scheduler=address, out=folder / "out")
    hosts = ClusterHosts(address)
    print(hosts.launcher, bool(hosts.keys))
    hosts.close()
"""


@pytest.mark.skipif(not shutil.which("ip"), reason="network namespaces need iproute2")
def test_nodes_on_two_hosts_give_the_result_of_one_machine(tmp_path, pytestconfig):
    saved(NOISY, tmp_path)
    with namespaces() as (launcher, *workers):
        command = [*launcher, sys.executable, "-c", ACROSS, tmp_path, *map(" ".join, workers)]
        done = subprocess.run(
            command, cwd=pytestconfig.rootpath, capture_output=True, text=True, timeout=180
        )
    assert done.stdout == "tcp://10.77.0.1:* True\n", done.stderr
    assert_same(consensim.read_result(tmp_path / "out"), inline(NOISY))
