"""What can happen to a running network from outside."""

import json
import os
import resource
import signal
import stat
import time

import numpy as np
import psutil
import pytest
import zmq

import consensim
from launch.engines.control_channel import ask
from network.frames import MAX_FRAME, Codec
from network.sockets import Port, Secrets
from tests.support.commands import alive, cli, running, saved, started, steps_done, summary, until
from tests.support.scenarios import assert_accounted, assert_same, field, inline, rows

PACED = "--speed", 10


def advance(out, steps):
    """Let a run do just so many more steps."""
    target = ask(out, {"pace": {"steps": steps}})["step"] + steps - 1
    until(lambda: steps_done(out) >= target)


def finish(process, out):
    ask(out, {"pace": {"paused": False, "speed": None}})
    errors = process.communicate(timeout=60)[1]
    assert process.returncode == 0, errors
    return summary(out)


def test_injected_faults_are_real_and_can_be_run_again(tmp_path):
    with running(field(steps=100, consensus={"protocol": "tree"}), tmp_path, *PACED) as (
        process,
        out,
    ):
        advance(out, 1)
        first = summary(out)["processes"]["2"]
        done = cli(
            "inject", out, "crash", 2, "links.peer.loss=0.3", "sensor-bias", 1, "bias=1", "for=4"
        )
        assert "crash 2: from step" in done.stdout
        advance(out, 3)
        assert not alive(first)
        assert "no such fault" in cli("inject", out, "heal", "restart", 3).stderr
        consensim.inject(out, {"kind": "restart", "node": 2})
        advance(out, 2)
        assert alive(until(lambda: {summary(out)["processes"]["2"]} - {first}).pop())
        assert json.loads(cli("inject", out, "heal", "--json").stdout)["faults"]
        assert stat.S_IMODE((out / ".control").stat().st_mode) == 0o700
        assert "used flood instead" in " ".join(finish(process, out)["warnings"])
    assert_same(inline(out), consensim.read_result(out))
    assert_accounted(out)
    assert "not the folder of a running network" in cli("inject", out, "crash", 1).stderr


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can leave a request as another user")
def test_a_request_of_another_user_is_refused(tmp_path):
    with running(field(steps=60), tmp_path, *PACED) as (process, out):
        draft = out / ".control" / "foreign"
        draft.write_text(json.dumps({"faults": [{"kind": "crash", "node": 1}]}))
        os.chown(draft, 65534, 65534)
        draft.rename(draft.with_suffix(".request"))
        assert "only the user" in until(draft.with_suffix(".request.answer").read_text)
        assert "faults" not in finish(process, out)["metrics"]


@pytest.mark.long
@pytest.mark.parametrize(
    ("number", "changes", "victim", "said"),
    [
        (signal.SIGKILL, {}, "2", "signal 9"),
        (signal.SIGSTOP, {"consensus": {"protocol": "spectral"}}, "2", "froze"),
        (signal.SIGKILL, {"filter": {"algorithm": "ci"}}, "2", "signal 9"),
        (signal.SIGKILL, {"filter": {"algorithm": "cgif"}}, "fusion_center", "signal 9"),
    ],
)
def test_a_node_killed_or_frozen_from_outside_is_worked_around(
    number, changes, victim, said, tmp_path
):
    with running(field(steps=60) | changes, tmp_path, *PACED) as (process, out):
        os.kill(pid := summary(out)["processes"][victim], number)
        until(lambda: "crash" in (out / "scenario.toml").read_text())
        assert not alive(pid)
        found = finish(process, out)
    assert any(said in text for text in found["warnings"])
    assert found["metrics"]["rmse"] < 4
    result = consensim.read_result(out)
    assert np.isnan(result.means[-1, :, 0]).tolist() == [id == victim for id in result.nodes]
    assert_accounted(out)


def test_a_run_fails_when_its_last_node_dies(tmp_path):
    (tmp_path / "own.py").write_text("import os\ndef Quit(setup): os._exit(3)")
    with pytest.raises(consensim.RunError, match="exited with status 3, and no node is left"):
        consensim.run(field(filter={"algorithm": f"{tmp_path}/own.py:Quit"}))


def test_foreign_bytes_at_a_nodes_socket_are_counted_and_change_nothing(tmp_path):
    with running(field(steps=60), tmp_path, *PACED) as (process, out), zmq.Context() as context:
        node = psutil.Process(summary(out)["processes"]["1"])
        (path,) = {c.laddr for c in node.net_connections("unix") if c.laddr}
        with context.socket(zmq.PUSH) as stranger:
            stranger.connect(f"ipc://{path}")
            for junk in (b"", b"\xc1" * 99, Codec(b"12345678").encode("2", 9, 1, ())):
                stranger.send(junk)
        context.term()
        advance(out, 2)
        assert finish(process, out)["metrics"]["rejected"] == 3
    assert_same(consensim.read_result(out), inline(field(steps=60)))


def test_truncated_and_oversized_frames_with_the_right_token_are_rejected():
    context, token = zmq.Context(), b"12345678"
    port = Port(context, "a", ["b"], "tcp://127.0.0.1:*", Secrets(token))
    sender, good = context.socket(zmq.PUSH), Codec(token).encode("b", 1, 1, ())
    sender.connect(port.address)
    for frame in (good[:-2], good + bytes(MAX_FRAME), Codec(token).encode("c", 1, 1, ()), good):
        sender.send(frame)
    assert (port.receive(1, 1, lambda *when: None), port.rejected) == ({"b": ()}, 3)
    context.destroy(linger=0)


def test_speed_holds_a_run_back():
    began = time.monotonic()
    inline(field(steps=6), speed=10)
    assert time.monotonic() - began >= 0.5


@pytest.mark.long
def test_in_real_time_nobody_waits_for_a_slow_node(tmp_path):
    (tmp_path / "own.py").write_text(
        "import os, time\nimport consensim\n"
        "class Held:\n"
        "    def __init__(self, setup): self.setup = setup\n"
        "    def step(self, tick, readings):\n"
        "        held = self.setup.place.id == '2' and tick.step >= 3\n"
        "        while held and not os.path.exists(self.setup.params['until']): time.sleep(0.01)\n"
        "        yield consensim.Broadcast(self.setup.prior.mean)\n"
        "        return self.setup.prior\n"
    )
    release = tmp_path / "release"
    filter = {"algorithm": f"{tmp_path}/own.py:Held", "params": {"until": str(release)}}
    scenario = field(steps=400, dt=60, filter=filter, consensus={"rounds": 1})
    with running(scenario, tmp_path, "--realtime", "--speed", 300) as (process, out):
        until(lambda: any(int(row["step"]) > 6 for row in rows(out / "estimates.csv")[:-1]))
        # With no speed, a step's deadline is its 60 s, so from here on every report is in time.
        held_until = ask(out, {"pace": {"paused": True, "speed": None}})["step"] - 1
        release.touch()
        metrics = finish(process, out)["metrics"]
    means = consensim.read_result(out).means[:, :, 0]
    assert np.isnan(means[2:held_until, 1]).all()
    assert np.isfinite(means[6:held_until]).any()
    assert np.isfinite(means[-1]).all()
    assert min(metrics["late"], metrics["late_reports"]) >= held_until - 2 >= 5
    assert_accounted(out)


def test_a_full_disk_gives_a_clear_error_and_whole_files(tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))

    file, out = saved(field(steps=1000), tmp_path), tmp_path / "out"
    with started("run", file, "--out", out, preexec_fn=limit) as process:
        errors = process.communicate(timeout=60)[1]
    assert (process.returncode, summary(out)["status"]) == (1, "failed")
    assert f"error: cannot write the result in {out}" in errors
    assert len(consensim.read_result(out).times) == summary(out)["steps_done"] > 10
    assert (out / "estimates.csv").read_text().endswith("\n")
