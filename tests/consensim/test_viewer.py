"""The viewer's process and what it reads, without a browser."""

import io
import json
import os
import pty
import re
import signal
import socket
import subprocess
from contextlib import closing

import msgpack
import numpy as np
import psutil
import pytest
from bokeh.document import Document
from bokeh.models import ColumnDataSource
from rich.console import Console

import consensim
from consensim.live.feed import Feed
from consensim.live.page import Page
from consensim.terminal.dashboard import Dashboard
from consensim.viewing.history import History
from consensim.viewing.moment import Moment
from consensim.viewing.series import thinned
from consensim.viewing.theory import convergence
from consensim.viewing.traffic import journeys
from launch.results.journal import JOURNAL, JournalReader, records
from tests.support.commands import (
    alive,
    assert_all_end,
    cli,
    descendants,
    saved,
    started,
    steps_done,
    summary,
    until,
)
from tests.support.scenarios import DIGRAPH, RING, assert_same, field, inline, linear

WATCHED = {"env": os.environ | {"BROWSER": "true"}, "stdin": subprocess.DEVNULL}


def viewer_of(process):
    next(line for line in process.stderr if "Live page" in line)
    children = psutil.Process(process.pid).children()
    return next(child for child in children if "consensim.live.server" in child.cmdline())


@pytest.mark.long
@pytest.mark.parametrize("mishap", [signal.SIGSTOP, signal.SIGKILL])
def test_a_stalled_or_dead_viewer_neither_holds_up_nor_changes_a_run(mishap, tmp_path):
    file, out = saved(field(), tmp_path), tmp_path / "out"
    with started("run", file, "--out", out, "--watch", "--speed", 50, "--json", **WATCHED) as run:
        (viewer := viewer_of(run)).send_signal(mishap)
        assert json.loads(run.communicate(timeout=60)[0])["status"] == "finished"
        assert run.returncode == 0
    assert_all_end([viewer.pid])
    assert_same(consensim.read_result(out), inline(field()))


def test_watch_paces_the_run_and_a_killed_launcher_leaves_no_viewer(tmp_path):
    file, out = saved(field(steps=200), tmp_path), tmp_path / "out"
    with started("run", file, "--out", out, "--watch", "--engine", "inline", **WATCHED) as run:
        viewer = viewer_of(run)
        until(lambda: steps_done(out) > 0)
        family = descendants(run)
    assert viewer.pid in family
    assert_all_end(family)
    assert next(r["speed"] for r in records(out) if r["kind"] == "pace") == 5


def test_in_a_terminal_the_page_outlasts_the_run_until_ctrl_c(tmp_path):
    ours, theirs = pty.openpty()
    arguments = "run", saved(field(steps=1), tmp_path), "--out", tmp_path / "out", "--watch"
    with started(*arguments, **WATCHED | {"stdin": theirs, "stdout": theirs}) as run:
        viewer = viewer_of(run)
        next(line for line in run.stderr if "stays open" in line)
        assert alive(viewer.pid)
        run.send_signal(signal.SIGINT)
        assert run.wait(timeout=60) == 0
    os.close(ours)
    os.close(theirs)
    assert_all_end([viewer.pid])


def test_what_cannot_be_watched_is_refused(tmp_path):
    consensim.study(field(), runs=2, workers=1, out=tmp_path / "study")
    inline(field(), out=tmp_path / "cut")
    (tmp_path / "cut" / JOURNAL).write_bytes(msgpack.packb({"kind": "header"}))
    with socket.create_server(("127.0.0.1", 0)) as taken:
        busy = "--watch", "--port", taken.getsockname()[1], "--out", tmp_path / "new"
        for arguments, expected in (
            (["watch", tmp_path / "absent"], "has no summary.json"),
            (["watch", tmp_path / "study"], "use consensim report"),
            (["watch", tmp_path / "cut"], "is damaged"),
            (["run", "field25", "--port", 5006], "add --watch"),
            (["run", "field25", *busy], "another --port"),
        ):
            done = cli(*arguments)
            assert done.exit_code == 2
            assert expected in done.stderr
    assert not (tmp_path / "new").exists()


def test_a_journal_that_was_cut_short_is_not_reported_as_finished(tmp_path):
    inline(field(steps=3), out=tmp_path)
    journal = tmp_path / JOURNAL
    journal.write_bytes(b"".join(map(msgpack.packb, list(records(tmp_path))[:3])))
    assert consensim.read_result(tmp_path).summary["status"] == "cut short"
    assert "Cut short after 0 of 3 steps" in cli("watch", tmp_path, "--terminal").stderr
    assert cli("report", tmp_path).exit_code == 0
    report = (tmp_path / "report.html").read_text()
    assert "only 0 of the 3 steps" in report
    assert "finished" not in report


def test_the_journal_gives_the_loss_of_each_step(tmp_path):
    links = {"peer": {"loss": {"model": "gilbert-elliott", "rate": 0.1, "burst": 3}}}
    faults = [
        {"kind": "link-change", "loss": 0.4, "at": 3, "until": 5},
        {"kind": "link-change", "node": "1", "loss": 0.7, "at": 4},
    ]
    inline(field(steps=5, links=links, faults=faults), out=tmp_path)
    with closing(Feed(tmp_path)) as feed:
        while feed.behind:
            feed.poll()
    losses = [feed.outlook(step)["loss"]["peer"] for step in range(1, 6)]
    assert losses == [[0.1, 0.1], [0.1, 0.1], [0.4, 0.4], [0.4, 0.7], [0.1, 0.7]]


def test_a_journal_that_grows_by_fragments_gives_each_record_once(tmp_path):
    inline(field(), out=tmp_path)
    whole, data, found = list(records(tmp_path)), (tmp_path / JOURNAL).read_bytes(), []
    with (
        (tmp_path / JOURNAL).open("wb", buffering=0) as file,
        closing(JournalReader(tmp_path)) as tail,
    ):
        for start in range(0, len(data), 97):
            file.write(data[start : start + 97])
            found += tail.fresh()
        assert [record for _, record in found] == whole
        assert [tail.at(span) for span, _ in found] == whole


def test_a_frame_stays_small_after_10_000_steps(tmp_path):
    inline(field(steps=1), out=tmp_path)
    header, *_, step = records(tmp_path)
    steps = [step | {"step": k, "time": k, "error": 1 + 99 * (k == 7777)} for k in range(1, 10_001)]
    journal = [header | {"steps": 10_000}, *steps]
    (tmp_path / JOURNAL).write_bytes(b"".join(map(msgpack.packb, journal)))
    with closing(Feed(tmp_path)) as feed:
        while feed.behind:
            feed.poll()
        feed.status = "running"  # A page then opens at the newest step.
        Page(document := Document(), feed, None)
    sources = {source.name: source.data for source in document.select({"type": ColumnDataSource})}
    assert max(len(column) for data in sources.values() for column in data.values()) <= 800
    assert max(sources["error.lines"]["error"]) == 100
    assert max(sources["error.lines"]["error_time"]) > 9_900


@pytest.mark.parametrize("length", [499, 501, 1237])
def test_thinning_keeps_the_order_and_both_extremes(length):
    values = np.random.default_rng(1).normal(size=length)
    values[100:140] = np.nan
    times, kept = thinned(np.arange(length), values, 500)
    assert len(kept) <= 500
    assert (np.diff(times) >= 0).all()
    np.testing.assert_array_equal(kept, values[times])
    assert (np.nanmin(kept), np.nanmax(kept)) == (np.nanmin(values), np.nanmax(values))


def history_of(scenario, folder, changes=None):
    inline(scenario, changes, out=folder)
    header, *rest = records(folder)
    return History(header, summary(folder)["scenario"], rest)


@pytest.mark.parametrize(
    ("topology", "protocol", "rounds"),
    [(RING, "metropolis", 25), (RING, "laplacian", 25), (DIGRAPH, "ratio", 60)],
)
def test_disagreement_shrinks_at_the_rate_of_the_spectrum(topology, protocol, rounds, tmp_path):
    consensus = {"protocol": protocol, "rounds": rounds, "threshold": 0}
    history = history_of(linear(topology, steps=1, consensus=consensus), tmp_path)
    spread, _ = convergence(Moment(history.site, history.recent[-1]).rounds, None)
    jacobian = np.polyfit(np.arange(8, rounds + 1), np.log(spread[8:]), 1)[0]
    assert np.exp(jacobian) == pytest.approx(history.rate, rel=0.02)


def test_an_ellipse_is_the_95_percent_contour_of_its_covariance(tmp_path):
    history = history_of("turn-delay3", tmp_path, {"steps": 5})
    (length,), (width,), (angle,) = Moment(history.site, history.recent[-1]).ellipses()
    P = consensim.read_result(tmp_path).covariances[-1, 0][np.ix_([0, 2], [0, 2])]
    for size, turn in ((length, angle), (width, angle + np.pi / 2)):
        tip = size / 2 * np.array([np.cos(turn), np.sin(turn)])
        assert tip @ np.linalg.solve(P, tip) == pytest.approx(-2 * np.log(0.05))


def test_a_fixed_uplink_delay_is_the_age_at_the_center(tmp_path):
    history = history_of("cv-oose4", tmp_path, {"steps": 20, "links.uplink.delay": 3})
    assert set(history["mean_age"][3:]) == set(history["oldest_age"][3:]) == {3}
    assert {(j.arrived - j.sent, j.fate) for j in journeys(history.recent)} == {(3, "late")}


def test_the_terminal_shows_faults_and_takes_names_for_text(tmp_path):
    names = ["<script>", "$x^$", "[red]a"]
    topology = {"edges": [[name, "hub"] for name in names]}
    faults = [{"kind": "crash", "nodes": names, "at": 5}]
    inline(field(topology=topology, faults=faults, metrics={"reference": True}), out=tmp_path)
    dashboard, screen = Dashboard("m"), io.StringIO()
    for record in records(tmp_path):
        dashboard.add(record)
    Console(file=screen, width=100).print(dashboard)
    line = "step 5: crash <script>, $x^$, [red]a"
    assert line in screen.getvalue()
    assert re.search("reference .* m", screen.getvalue())
    assert '1 of 4 alive; dead: "<script>"' in screen.getvalue()
    assert line in cli("watch", tmp_path, "--terminal").stderr
