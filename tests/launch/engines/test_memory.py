"""What links hold, how batches are cut by it, and what happens when memory is short."""

import resource
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

import consensim
from launch.engines import memory
from launch.scenario.cost.memory import footprint
from launch.studies.batches import affordable_workers, batches, run_batch
from network import laws
from network.counts import COUNTED
from network.link import Inlet, Outlet
from network.messages import Packet
from network.random_streams import Batch
from network.spec import LinkSpec
from tests.support.commands import cli, saved, started, summary
from tests.support.scenarios import walk
from topologies import bundled

SPREAD = laws.Law((laws.independent([0.1] * 10),))
LOSS = laws.Law((laws.bernoulli(0.2),))


def played(spec, runs, *, dropping, steps=12, changes=None):
    """A peer link's counts and deliveries after each step of four rounds, and its outlet."""
    outlet, inlet = Outlet(spec, Batch(1, 0, runs), ("peer",)), Inlet(expire=True)
    history = []
    for step in range(1, steps + 1):
        outlet.change((changes or {}).get(step, {}))
        for round in range(1, 5):
            sent = (Packet("a", step, round, np.zeros((50, runs))),)
            history += [
                packet.round for packet in inlet.accept(step, outlet.tick(step, round, sent))
            ]
        if dropping:
            outlet.end_step()
        counts = outlet.counts + inlet.counts
        history.append({k: np.broadcast_to(getattr(counts, k), runs).tolist() for k in COUNTED})
    return history, outlet


@pytest.mark.parametrize("runs", [1, 6])
@pytest.mark.parametrize(
    "spec",
    [
        LinkSpec(delay=SPREAD, loss=LOSS),
        LinkSpec(delay=SPREAD, reorder=0.3, duplicate=0.3, corrupt=0.3),
        LinkSpec(delay=SPREAD, fifo=True),
        LinkSpec(bandwidth=150, loss=LOSS),
    ],
)
def test_dropping_what_cannot_arrive_in_time_changes_no_count_and_no_delivery(spec, runs):
    changes = {4: {"delay": None, "loss": None}, 5: {"delay": None}, 9: {"down": True}}
    kept, dropped = (played(spec, runs, dropping=d, changes=changes)[0] for d in (False, True))
    assert dropped == kept
    assert min(dropped[-1]["expired"]) > 0


def held_bytes(outlet):
    """The size of the arrays that it keeps for packets on their way."""
    packets = [packet for due in outlet._held.values() for packet in due]
    kept = [*outlet._expiring.values(), *(a for p in packets for a in (p.payload, p.where))]
    return sum({id(a): a.nbytes for a in kept if isinstance(a, np.ndarray)}.values())


def test_a_slow_link_keeps_a_byte_a_run_for_each_packet_of_an_earlier_step():
    spec = LinkSpec(delay=laws.Law((laws.constant(10_000),)), loss=LOSS)
    kept, dropped = (held_bytes(played(spec, 100, dropping=d)[1]) for d in (False, True))
    assert kept >= 48 * 100 * 400
    assert dropped == 48 * 100


def test_hundreds_of_packets_that_fall_due_together_are_all_counted():
    slow = {1: {"delay": {"chains": [[[[1.0]], [400]]], "starts": []}}}
    spec = LinkSpec(loss=LOSS, fifo=True)
    kept, dropped = (played(spec, 3, dropping=d, steps=110, changes=slow)[0] for d in (0, 1))
    assert dropped == kept
    assert min(dropped[-1]["expired"]) > 255


@pytest.mark.parametrize("name", sorted(bundled.examples().keys() - {"sparse100"}))
def test_the_small_examples_are_cut_by_their_number_of_runs_alone(name):
    scenario = consensim.load(name)
    assert [len(batches(scenario, runs)) for runs in (10, 2000, 100_000)] == [1, 3, 49]


def test_the_large_example_is_cut_by_its_memory():
    scenario = consensim.load("sparse100")
    assert [len(batches(scenario, runs)) for runs in (10, 2000, 100_000)] == [1, 4, 169]


@pytest.mark.parametrize(
    "changes",
    [
        {"links": {}},
        {"topology": {"generator": "complete", "n": 8}},
        {"links": {}, "filter.algorithm": "likelihood", "filter.points": 64},
        {"links": {}, "metrics.limit": "particles", "metrics.particles": 500},
    ],
)
def test_the_estimate_for_each_run_is_near_what_it_adds_to_a_batch(changes, monkeypatch):
    monkeypatch.setattr("launch.studies.batches.keep_freed_memory", lambda: None)
    small = {"steps": 2, "warmup": 0, "consensus.rounds": 3, "topology.rows": 3, "topology.cols": 3}
    scenario = consensim.load("field25", small | changes)

    def peak(runs):
        tracemalloc.start()
        try:
            run_batch(scenario, Batch(1, 0, runs), lambda step: None)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(2)  # Whatever is made only once.
    assert 0.7 < footprint(scenario).per_run / ((peak(60) - peak(20)) / 40) < 3


@pytest.mark.parametrize(
    "changes",
    [
        {"links.peer.delay": 10_000, "steps": 1000},
        {"links.peer.delay": 500, "consensus.rounds": 100, "filter.iterations": 5},
        {"links.peer": {"bandwidth": 1, "queue": 1e6}, "steps": 1000},
        {"faults": [{"kind": "link-change", "at": 5, "delay": 10_000}], "steps": 1000},
        {"faults": [{"kind": "link-change", "links": "sensing", "at": 5, "delay": 10}]},
        {"filter.algorithm": "ci", "links": {"uplink": {"delay": 5000}}, "steps": 5000},
    ],
)
def test_batches_shrink_with_what_the_links_and_windows_hold(changes):
    cut = batches(consensim.load("field25", changes), 2000)
    assert sum(batch.runs for batch in cut) == 2000
    assert max(batch.runs for batch in cut) < 400


def test_workers_give_way_to_memory_unless_they_were_asked_for(monkeypatch):
    monkeypatch.setattr(memory, "shared_room", lambda: memory.Room(8e8, "the machine"))
    monkeypatch.setattr("loky.cpu_count", lambda: 8)
    study = [consensim.load("field25")], 2000
    assert affordable_workers(*study, None) == 2
    with pytest.raises(consensim.InputError, match=r"leaves 800 MB.*use --workers 2"):
        affordable_workers(*study, 3)


@pytest.mark.parametrize(
    ("member", "file"),
    [("0::/a/b", "a/memory.max"), ("3:cpu:/a\n4:memory:/a/b", "memory/a/memory.limit_in_bytes")],
)
def test_the_limit_of_a_control_group_above_counts(tmp_path, member, file):
    (tmp_path / "member").write_text(member)
    (own := (tmp_path / file).parent / "b").mkdir(parents=True)
    (own / "memory.max").write_text("max\n")
    (tmp_path / file).write_text("1000\n")
    assert list(memory._cgroup_limits(tmp_path / "member", tmp_path)) == [1000]


def test_memory_that_runs_out_in_a_step_is_a_failure_with_a_remedy(tmp_path):
    (tmp_path / "greedy.py").write_text(
        "def loss(u, round):\n    return len(bytes(2**60 * (round == 3)))"
    )
    site = saved(walk(2, links={"peer": {"loss": {"model": "greedy.py:loss"}}}), tmp_path)
    done = cli("study", site, "--runs", 1, "--out", tmp_path / "out")
    assert done.exit_code == 1
    assert "error: memory ran out at step 1, in node 1; use a smaller graph" in done.stderr
    assert summary(tmp_path / "out")["status"] == "failed"


def test_memory_that_runs_out_anywhere_else_leaves_no_traceback():
    code = (
        "from topologies import bundled; bundled.examples = lambda: bytes(2**60)\n"
        "from consensim.cli import main; main()"
    )
    done = subprocess.run([sys.executable, "-c", code, "examples"], capture_output=True, text=True)
    assert done.returncode == 1
    assert done.stderr.startswith("error: memory ran out; use")


GREEDY = {
    "topology": {"generator": "grid", "rows": 80, "cols": 80},
    "consensus": {"protocol": "flood"},
}


@pytest.mark.parametrize("verb", [("run", "--engine", "inline"), ("study", "--runs", 2)])
def test_what_cannot_fit_is_refused_with_an_estimate_before_anything_is_written(tmp_path, verb):
    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))

    site = saved(walk(**GREEDY), tmp_path)
    with started(*verb, site, "--out", tmp_path / "out", preexec_fn=limit) as process:
        errors = process.communicate()[1]
    assert process.returncode == 2
    assert "GB of memory, and the limit of ulimit -v leaves" in errors
    assert "choose another consensus.protocol" in errors
    assert not (tmp_path / "out").exists()


def test_numba_counts_towards_the_memory_of_only_those_jobs_that_load_it(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "own_room", lambda: memory.Room(1e8, "the machine"))
    with pytest.raises(consensim.InputError, match="Most of it is for Numba"):
        consensim.study("field25", runs=100, workers=1)
    for changes in ({"steps": 1}, {"links": {}}, {"filter.algorithm": "ukf"}):
        assert affordable_workers([consensim.load("field25", changes)], 100, 1) == 1


def test_numba_that_cannot_be_loaded_is_named_as_the_cause(monkeypatch):
    monkeypatch.setitem(sys.modules, "launch.engines.inline.tuned.compiled.networks", None)
    with pytest.raises(consensim.RunError, match="Numba, which a job of this size needs"):
        consensim.study("field25", runs=100, workers=1)


def test_the_api_refuses_node_processes_that_cannot_fit(monkeypatch):
    monkeypatch.setattr(memory, "shared_room", lambda: memory.Room(2e7, "the machine"))
    with pytest.raises(consensim.InputError, match=r"about 50 MB.*use --engine inline"):
        consensim.run(walk(10))


def test_memory_that_runs_out_while_summing_up_is_recorded_as_a_failure(tmp_path, monkeypatch):
    monkeypatch.setattr("launch.simulation.Simulation.finish", lambda self: bytes(2**60))
    with pytest.raises(consensim.RunError, match="memory ran out; use"):
        consensim.run(walk(2), engine="inline", out=tmp_path / "out")
    assert summary(tmp_path / "out")["status"] == "failed"
