"""After a hangup, a kill or a full disk, what a reader is told is true."""

import fcntl
import os
import pty
import signal
import subprocess
import termios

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
from tests.support.scenarios import field

ENDLESS = field(steps=1_000_000)


def overwrite(out):
    return consensim.run(field(steps=1), engine="inline", out=out, overwrite=True)


def test_a_killed_inline_run_is_marked_as_failed_and_can_be_overwritten(tmp_path):
    with running(ENDLESS, tmp_path, "--engine", "inline") as (process, out):
        pids = descendants(process)
    assert_all_end(pids)
    stored = summary(out)
    assert stored["status"] == "failed"
    assert stored["steps_done"] == len(consensim.read_result(out).times) >= 2
    assert overwrite(out).summary["status"] == "finished"


def test_readers_know_when_nobody_was_left_to_mark_the_run(tmp_path):
    with running(ENDLESS, tmp_path, "--engine", "inline") as (process, out):
        assert consensim.read_result(out).summary["status"] == "running"
        for pid in descendants(process):
            os.kill(pid, signal.SIGKILL)
    result = consensim.read_result(out)
    assert (summary(out)["status"], result.summary["status"]) == ("running", "failed")
    assert result.summary["steps_done"] == len(result.times)
    assert f"Failed after {len(result.times):,} of" in cli("watch", out, "--terminal").stderr
    with (out / "truth.csv").open("a") as file:
        file.write("a note of the user's, which is longer than any row can be\n" * 9)
    with pytest.raises(consensim.InputError, match=r"truth\.csv has been changed"):
        overwrite(out)


def test_a_study_holds_its_folder_until_it_is_killed(tmp_path):
    arguments = "study", "field25", "--runs", 20_000, "--workers", 1, "--out", tmp_path
    with started(*arguments):
        until(lambda: summary(tmp_path))
        for more in ([], ["--overwrite"]):
            assert "still going" in cli(*arguments, *more).stderr
        with pytest.raises(consensim.InputError, match="not the folder of a running network"):
            consensim.inject(tmp_path, {"kind": "heal"})
        assert consensim.read_study(tmp_path).summary["status"] == "running"
    assert consensim.read_study(tmp_path).summary["status"] == "failed"
    until(lambda: summary(tmp_path)["status"] == "failed")
    with (tmp_path / "scenario.toml").open("a") as file:
        file.write("# mine\n")
    assert "scenario.toml has been changed" in cli(*arguments).stderr


@pytest.mark.parametrize("nohup", [False, True])
def test_a_closed_terminal_interrupts_a_run_unless_hangups_are_ignored(nohup, tmp_path):
    def attach():
        fcntl.ioctl(0, termios.TIOCSCTTY, 0)
        signal.signal(signal.SIGHUP, signal.SIG_IGN if nohup else signal.SIG_DFL)

    (window, terminal), out = pty.openpty(), tmp_path / "out"
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
    arguments = "run", saved(ENDLESS, tmp_path), "--out", out, "--engine", "inline"
    with started(*arguments, **streams, start_new_session=True, preexec_fn=attach) as process:
        os.close(terminal)
        until(lambda: os.read(window, 1 << 16) and steps_done(out) >= 3)
        os.close(window)
        if nohup:
            before = steps_done(out)
            until(lambda: steps_done(out) > before + 200, seconds=20)
            process.terminate()
        assert process.wait(timeout=15) == 130
    assert summary(out)["status"] == "interrupted"
    assert summary(out)["steps_done"] == len(consensim.read_result(out).times)


@pytest.fixture
def small_disk(tmp_path):
    (disk := tmp_path / "disk").mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=160k", "tmpfs", disk]
    if subprocess.run(mount, capture_output=True, check=False).returncode:
        pytest.skip("this user cannot mount a file system")
    yield disk
    subprocess.run(["umount", "-l", disk], check=True)


def test_a_full_disk_leaves_a_true_summary_of_a_run(small_disk):
    with pytest.raises(consensim.RunError, match="No space left"):
        consensim.run(ENDLESS, engine="inline", out=small_disk)
    stored = summary(small_disk)
    assert stored["status"] == "failed"
    assert stored["steps_done"] == len(consensim.read_result(small_disk).times) > 0
    assert overwrite(small_disk).summary["status"] == "finished"


def test_a_full_disk_leaves_a_true_summary_of_a_study(small_disk):
    with pytest.raises(consensim.RunError, match="No space left"):
        consensim.study(field(steps=2), runs=3000, workers=1, out=small_disk)
    assert summary(small_disk)["status"] == "failed"
    assert consensim.read_study(small_disk).cases == []
