"""Running the command for real, and watching its processes."""

import json
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import tomli_w
from typer.testing import CliRunner

from consensim.cli import app
from launch.scenario.keys import plain

COMMAND = [sys.executable, "-m", "consensim"]


def cli(*arguments):
    """The command, in this process."""
    return CliRunner().invoke(app, [str(a) for a in arguments], catch_exceptions=False)


def saved(scenario, folder, name="site.toml"):
    path = Path(folder) / name
    path.write_text(tomli_w.dumps(plain(scenario)), encoding="utf-8")
    return path


def summary(folder):
    return json.loads((Path(folder) / "summary.json").read_text(encoding="utf-8"))


def until(condition, seconds=60):
    """The condition's first true value. Missing files count as not yet."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with suppress(FileNotFoundError):
            if value := condition():
                return value
        time.sleep(0.02)
    raise AssertionError(f"still false after {seconds} s")


def alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def steps_done(folder):
    return (Path(folder) / "truth.csv").read_text().count("\n") - 1


@contextmanager
def started(*arguments, **options):
    """The command as a process, which does not outlive the block."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*COMMAND, *map(str, arguments)], **pipes | options) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def running(scenario, folder, *arguments, **options):
    """A run that has done three steps: its process and its result folder."""
    out = Path(folder) / "out"
    with started("run", saved(scenario, folder), "--out", out, *arguments, **options) as process:
        until(lambda: process.poll() is not None or steps_done(out) >= 3)
        assert process.poll() is None, process.stderr.read()
        yield process, out


def descendants(process):
    return [child.pid for child in psutil.Process(process.pid).children(recursive=True)]


def assert_all_end(pids):
    assert pids
    until(lambda: not any(map(alive, pids)), seconds=15)
