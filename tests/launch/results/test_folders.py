"""consensim replaces only what it wrote, never its own input, and only once it has started."""

import os
import random
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import scipy

import consensim
from consensim.common.errors import RunError
from consensim.figures.sheet import Sheet
from consensim.papers.base import Experiment, Paper, PaperFigure
from consensim.papers.reproduction import PAPERS
from launch.engines.processes.engine import Processes
from launch.results.folder import ResultFolder
from launch.results.manifest import MANIFEST
from launch.studies import study as studies
from tests.support.commands import cli, saved, summary
from tests.support.scenarios import field, walk

RELEASED = Path(__file__).parents[2] / "release" / "results"
SMALL = field(steps=2)


def run(out, scenario=SMALL, changes=None, *, overwrite=True):
    return consensim.run(scenario, changes, engine="inline", out=out, overwrite=overwrite)


def study(out, scenario=SMALL, *, overwrite=True):
    return consensim.study(scenario, runs=2, workers=1, out=out, overwrite=overwrite)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_refused(folder, words, action):
    before = contents(folder)
    with pytest.raises(consensim.InputError, match=words):
        action()
    assert contents(folder) == before


@pytest.fixture
def quick_figures(monkeypatch):
    """Rendering takes seconds, and what a figure shows plays no part here."""
    monkeypatch.setattr(Sheet, "rendered", lambda *_: os.urandom(8))


@pytest.mark.usefixtures("quick_figures")
@pytest.mark.parametrize("seed", range(4))
def test_no_sequence_of_commands_changes_a_byte_of_a_users_file(seed, tmp_path):
    chance, out, mine, done = random.Random(seed), tmp_path / "out", {}, 0
    run(tmp_path / "log", walk(steps=2))
    log = {"replay.measurements": str(tmp_path / "log" / "measurements.csv")}
    names = [
        *("summary.json", "scenario.toml", "measurements.csv", "truth.csv", "links.csv"),
        *("runs.csv", "report.html", "figures/track.png", "figures/rmse.pdf", "figures/own.pdf"),
        *("inputs/measurements.csv", "inputs/notes.txt", ".control/notes", ".batches-own/notes"),
    ]
    commands = [
        lambda overwrite: run(out, walk(steps=2), overwrite=overwrite),
        lambda overwrite: run(out, walk(steps=2), log, overwrite=overwrite),
        lambda overwrite: run(out, out, {"seed": chance.choice([1, 2])}, overwrite=overwrite),
        lambda overwrite: study(out, walk(steps=2), overwrite=overwrite),
        lambda overwrite: consensim.report(out),
    ]
    for turn in range(45):
        if chance.random() < 0.3:
            path = out / chance.choice(names)
            path.parent.mkdir(parents=True, exist_ok=True)
            mine[path] = (path.read_bytes() if path.exists() else b"") + b"\n"
            if chance.random() < 0.3:
                path.unlink(missing_ok=True)
                path.symlink_to(tmp_path / f"linked-{turn}")
            path.write_bytes(mine[path])
        refusal = ""
        try:
            chance.choice(commands)(chance.random() < 0.8)
            done += 1
        except consensim.InputError as error:
            refusal = str(error)
        assert {path: path.read_bytes() for path in mine} == mine
        for path in list(mine):  # The user does as told.
            if str(path.parent if ".batches" in str(path) else path) in refusal:
                path.unlink()
                del mine[path]
                with suppress(OSError):
                    path.parent.rmdir()
    assert done >= 8


@pytest.mark.parametrize("command", [run, study])
@pytest.mark.parametrize("text", ["{}", "[1]", "notes", '{"format": 1, "status": "finished"}'])
def test_a_summary_of_the_users_own_makes_no_result(command, text, tmp_path):
    (tmp_path / "summary.json").write_text(text)
    assert_refused(tmp_path, "summary.json was not written by", lambda: command(tmp_path))


@pytest.mark.parametrize("name", ["estimates.csv", "scenario.toml", "links.csv"])
def test_an_edit_that_keeps_size_and_time_is_noticed(name, tmp_path):
    run(tmp_path)
    file, stat = tmp_path / name, (tmp_path / name).stat()
    file.write_bytes(file.read_bytes()[:-1] + b" ")
    os.utime(file, ns=(stat.st_atime_ns, stat.st_mtime_ns))
    assert_refused(tmp_path, f"{name} has been changed", lambda: run(tmp_path))


@pytest.mark.usefixtures("quick_figures")
def test_overwriting_takes_the_old_report_and_leaves_the_users_figures(tmp_path):
    run(tmp_path)
    consensim.report(tmp_path)
    (tmp_path / "figures" / "own.pdf").write_text("mine")
    study(tmp_path)
    left = {path.name for path in contents(tmp_path)} - {MANIFEST, "summary.json", "scenario.toml"}
    assert left == {"own.pdf", "study.csv", "steps.csv", "runs.csv"}
    (tmp_path / "figures" / "rmse.png").write_text("mine")
    assert_refused(tmp_path, "rmse.png was not written", lambda: consensim.report(tmp_path))


@pytest.mark.usefixtures("quick_figures")
def test_nothing_is_written_through_a_link(tmp_path):
    run(out := tmp_path / "out")
    (tmp_path / "paper").mkdir()
    (out / "figures").symlink_to(tmp_path / "paper")
    assert_refused(tmp_path, "figures is a link", lambda: consensim.report(out))
    (out / "runs.csv").symlink_to(tmp_path / "nowhere")
    assert_refused(tmp_path, "runs.csv was not written", lambda: study(out))


@pytest.mark.parametrize("name", ["replay", "study"])
def test_a_result_with_no_manifest_is_overwritten_but_for_the_users_files(name, tmp_path):
    out = shutil.copytree(RELEASED / name, tmp_path / name)
    (out / "inputs").mkdir(exist_ok=True)
    (out / "inputs" / "own.csv").write_text("mine")
    (out / "truth.csv").write_text("t,x,y\n")
    assert_refused(out, "truth.csv was not written", lambda: run(out))
    (out / "truth.csv").unlink()
    assert_refused(out, "already holds a result", lambda: run(out, overwrite=False))
    run(out)
    run(fresh := tmp_path / "fresh")
    assert {p.name for p in contents(out)} == {"own.csv", *(p.name for p in contents(fresh))}


def test_a_report_without_a_manifest_is_known_by_the_figures_that_it_embeds(tmp_path):
    out = shutil.copytree(RELEASED / "replay", tmp_path / "out")
    consensim.report(out)
    (out / MANIFEST).unlink()
    (out / "figures" / "track.png").write_text("mine")
    run(out)
    assert {path.name for path in contents(out / "figures")} == {"track.png", "track.pdf"}
    assert not (out / "report.html").exists()


def test_a_command_never_replaces_its_own_input(tmp_path):
    first = run(tmp_path)
    log = {"replay.measurements": str(tmp_path / "measurements.csv")}
    assert_refused(tmp_path, "measurements.csv is an input", lambda: run(tmp_path, SMALL, log))
    assert_refused(tmp_path, "toml is an input", lambda: run(tmp_path, tmp_path, {"seed": 9}))
    text = (tmp_path / "scenario.toml").read_bytes()
    np.testing.assert_array_equal(run(tmp_path, tmp_path).means, first.means)
    assert (tmp_path / "scenario.toml").read_bytes() == text


def test_a_failed_start_keeps_the_old_result_and_names_its_engine(tmp_path, monkeypatch):
    def fail(*_):
        raise RunError("no process could be started")

    run(out := tmp_path / "out")
    before, file = contents(out), saved(SMALL, tmp_path)
    monkeypatch.setattr(Processes, "start", fail)
    monkeypatch.setattr(studies, "locally", fail)
    done = cli("run", file, "--out", out, "--overwrite")
    assert (done.exit_code, "has been kept" in done.stderr) == (1, True)
    assert "Failed after 0 of 2 steps on processes" in done.stdout
    assert cli("study", file, "--runs", 2, "--out", out, "--overwrite").exit_code == 1
    assert contents(out) == before
    cli("run", file, "--out", tmp_path / "new")
    assert summary(tmp_path / "new")["status"] == "failed"


def test_of_many_who_start_at_once_one_gets_the_folder(tmp_path):
    def claim(_):
        with suppress(consensim.InputError):
            return ResultFolder(tmp_path / "out", overwrite=True)

    with ThreadPoolExecutor(8) as pool:
        (winner,) = filter(None, pool.map(claim, range(8)))
    with winner:
        done = cli("reproduce", "ge2010", "--out", winner.path, "--overwrite")
    assert (done.exit_code, "still going" in done.stderr) == (2, True)


def test_reproduce_refuses_before_it_replaces_anything(tmp_path, quick_figures, monkeypatch):
    rows = [PaperFigure("short", {"steps": 2})]
    parts = [Experiment(name, name, "radar-ring6", 2, rows) for name in ("first", "second")]
    monkeypatch.setitem(PAPERS, "ge2010", Paper("A short paper", parts))
    arguments = "reproduce", "ge2010", "--runs", 2, "--workers", 1, "--out", tmp_path, "--overwrite"
    assert cli(*arguments).exit_code == cli(*arguments).exit_code == 0
    max(tmp_path.glob("*/runs.csv")).write_text("mine")
    before, done = contents(tmp_path), cli(*arguments)
    assert (done.exit_code, "runs.csv has been changed" in done.stderr) == (2, True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("command", [run, study])
def test_the_summary_names_the_versions(command, tmp_path):
    command(tmp_path)
    versions = summary(tmp_path)["versions"]
    assert (versions["numpy"], versions["scipy"]) == (np.__version__, scipy.__version__)
    assert all(versions[name] for name in ("consensim", "python", "platform", "processor"))


@pytest.mark.parametrize("first", [run, study])
@pytest.mark.parametrize("finishes", [True, False])
def test_a_report_is_refused_if_its_result_is_replaced_meanwhile(
    first, finishes, tmp_path, monkeypatch
):
    first(tmp_path)
    started = []

    def rendered(*_):
        if not started:
            started.append(run(tmp_path) if finishes else ResultFolder(tmp_path, overwrite=True))
        return b"a figure"

    monkeypatch.setattr(Sheet, "rendered", rendered)
    with pytest.raises(consensim.InputError, match="new work is starting"):
        consensim.report(tmp_path)
    assert not {"report.html", "figures"} & {path.name for path in tmp_path.iterdir()}
    if not finishes:
        started[0].end(summary(tmp_path))
    assert consensim.report(tmp_path).exists()


def test_a_report_is_refused_between_the_old_result_and_the_new_journal(tmp_path):
    run(tmp_path)
    new = summary(tmp_path) | {"status": "running"}
    with ResultFolder(tmp_path, overwrite=True) as folder:
        folder.begin(new, monitor=False)
        assert_refused(tmp_path, "new work is starting", lambda: consensim.report(tmp_path))
