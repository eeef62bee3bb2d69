"""However a run ends, its processes end, it says why, and its steps stay readable."""

import os
import signal

import numpy as np
import psutil
import pytest

import consensim
from tests.support.commands import (
    assert_all_end,
    cli,
    descendants,
    running,
    saved,
    started,
    steps_done,
    summary,
    until,
)
from tests.support.scenarios import field, rows

ENDLESS = field(steps=1_000_000)


def assert_readable(folder, steps):
    result = consensim.read_result(folder)
    assert len(result.times) >= steps
    assert np.isfinite(result.means).all()
    assert len(rows(folder / "estimates.csv")) >= 4 * len(result.times)


@pytest.mark.long
@pytest.mark.parametrize(
    ("number", "code", "status", "said"),
    [
        (signal.SIGINT, 130, "interrupted", "Interrupted"),
        (signal.SIGTERM, 130, "interrupted", "Interrupted"),
        (signal.SIGHUP, 130, "interrupted", "Interrupted"),
        (signal.SIGKILL, -signal.SIGKILL, "failed", "the launcher was killed"),
    ],
)
def test_a_signal_to_the_launcher_ends_every_process(number, code, status, said, tmp_path):
    def heed_hangups():  # Under nohup, the launcher would inherit that SIGHUP is ignored.
        signal.signal(signal.SIGHUP, signal.SIG_DFL)

    with running(ENDLESS, tmp_path, preexec_fn=heed_hangups) as (process, out):
        pids, done = descendants(process), steps_done(out)
        assert set(summary(out)["processes"].values()) < set(pids)
        process.send_signal(number)
        errors = process.communicate(timeout=15)[1]
    assert_all_end(pids)
    assert (process.returncode, summary(out)["status"]) == (code, status)
    assert said in errors
    assert "Traceback" not in errors
    assert_readable(out, done - 1)


def test_nodes_end_when_their_supervisor_is_killed(tmp_path):
    with running(ENDLESS, tmp_path) as (process, out):
        pids = descendants(process)
        (warden,) = set(pids) - set(summary(out)["processes"].values())
        os.kill(warden, signal.SIGKILL)
        errors = process.communicate(timeout=15)[1]
    assert_all_end(pids)
    assert process.returncode == 1
    assert "supervises the nodes" in errors


@pytest.mark.parametrize("engine", ["processes", "inline"])
def test_an_exception_in_a_users_model_is_named_with_its_line(engine, tmp_path):
    (tmp_path / "own.py").write_text(
        "def move(x, step):\n"
        "    if step == 6 and x.shape[1] > 1:\n"
        "        raise ValueError('out of fuel')\n"
        "    return x\n"
    )
    target = {"model": "own.py:move", "Q": 1, "x0": [30, 40], "P0": 1}
    file, out = saved(field(target=target), tmp_path), tmp_path / "out"
    with started("run", file, "--out", out, "--engine", engine) as process:
        errors = process.communicate(timeout=60)[1]
    assert process.returncode == 1
    assert "failed at step 6: ValueError: out of fuel (own.py, line 3)" in errors
    assert "Traceback" not in errors
    assert (summary(out)["status"], summary(out)["steps_done"]) == ("failed", 5)
    assert_readable(out, 5)
    if engine == "processes":
        assert_all_end(summary(out)["processes"].values())


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_a_study_takes_its_workers_with_it(number, tmp_path):
    arguments = "study", "field25", "--runs", 20_000, "--workers", 2, "--out", tmp_path
    with started(*arguments) as process:
        until(lambda: len(descendants(process)) >= 3)
        pids = descendants(process)
        process.send_signal(number)
        errors = process.communicate(timeout=30)[1]
    assert_all_end(pids)
    if number == signal.SIGINT:
        assert (process.returncode, summary(tmp_path)["status"]) == (130, "interrupted")
        assert "Traceback" not in errors


def test_a_refused_scenario_leaves_no_fork_server():
    before = set(descendants(psutil.Process()))
    assert cli("run", "field25", "--set", "steps=-1").exit_code == 2
    assert set(descendants(psutil.Process())) <= before
