"""Logs whose clock jumps, overlaps or counts in another unit. Each must read as the clean one."""

import gzip
from datetime import datetime, timedelta

import numpy as np
import pytest

import consensim
from launch.scenario import source
from tests.support.scenarios import DATA, assert_same, inline, needs_data, refusal
from topologies import limits

NODES = {"a": 0j, "b": 20 + 0j, "c": 20j}
SITE = {
    "topology": {"edges": [["a", "b"], ["b", "c"]]},
    "nodes": {id: {"position": [at.real, at.imag]} for id, at in NODES.items()},
    "target": {"model": "constant-velocity", "q": 0.01, "x0": [4, 6, 1, 0.5], "P0": 1},
    "sensor": {"model": "range", "R": 0.01},
    "consensus": {"protocol": "flood"},
}
TIMES = np.arange(40) / 2
CLOCKS = {
    "reboot": lambda t: t if t < 12 else t - 11,
    "two reboots": lambda t: t % 7,
    "reboot after a long time": lambda t: 5000 + t if t < 12 else t - 11,
    "end of a GPS week": lambda t: (604_788 + t) % 604_800,
    "end of summer time": lambda t: datetime(2024, 10, 27, 2) + timedelta(seconds=(t - 12) % 3600),
    "clock set": lambda t: t if t < 12 else t + 1.7e9,
    "clock lost": lambda t: t + 1.7e9 if t < 12 else t,
}


def place(t):
    return complex(4 + t, 6 + t / 2)


def wide(clock=float, times=TIMES, title="time"):
    ranges = ((t, (str(abs(place(t) - at)) for at in NODES.values())) for t in times)
    return [f"{title},a,b,c", *(f"{clock(t)},{','.join(row)}" for t, row in ranges)]


def long(pairs, clock=float):
    rows = (f"{clock(t)},{id},{abs(place(t) - NODES[id])}" for t, id in pairs)
    return ["time,node,range", *rows]


LAYOUTS = {
    "wide": wide,
    "long": lambda clock: long([(t, id) for t in TIMES for id in NODES], clock),
    "by node": lambda clock: long([(t, id) for id in NODES for t in TIMES], clock),
    "in turn": lambda clock: long(zip(TIMES, "abc" * 20, strict=False), clock),
}


@pytest.fixture
def site(tmp_path):
    def scenario(*files, key="measurements", **keys):
        paths = [tmp_path / f"{key}-{k}.csv" for k in range(len(files))]
        for path, lines in zip(paths, files, strict=True):
            path.write_text("\n".join(lines), "utf-8")
        return SITE | {"replay": {key: {"file": list(map(str, paths)), **keys}}}

    return scenario


def codes(scenario, changes=None):
    return [notice.code for notice in consensim.load(scenario, changes).notices]


def read(scenario):
    """The steps' lengths, and each node's steps and values; there must be no notice."""
    loaded = consensim.load(scenario)
    assert not loaded.notices
    nodes = loaded.recording.readings.nodes.items()
    rows = {id: (own.steps.tolist(), own.values.tolist()) for id, own in nodes}
    return loaded.recording.ticks.lengths.round(6).tolist(), rows


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
@pytest.mark.parametrize("clock", CLOCKS.values(), ids=CLOCKS)
def test_a_jump_gets_a_notice_and_unwrap_gives_the_clean_log(site, layout, clock):
    assert codes(site(layout(clock))) == ["clock-jump"]
    assert codes(site(layout(clock), unwrap=False)) == []
    assert read(site(layout(clock), unwrap=True)) == read(site(layout(float)))


def test_the_notice_names_the_line_its_file_and_the_mend(site):
    lines = wide(CLOCKS["reboot"])
    (text,) = consensim.load(site(lines)).warnings
    assert "back by 10.5 s at line 26" in text
    assert "unwrap = true" in text
    parts = lines[:25], [lines[0], *lines[25:]]
    assert "line 2 of measurements-1.csv" in consensim.load(site(*parts)).warnings[0]
    assert read(site(*parts, unwrap=True)) == read(site(wide()))


@pytest.mark.parametrize("seed", range(4))
def test_a_reboot_is_seen_while_the_target_rests(site, seed):
    noisy = zip(TIMES, np.random.default_rng(seed).normal(5, 0.1, 40), strict=True)
    assert codes(site(["time,a", *(f"{t % 12},{r}" for t, r in noisy)])) == ["clock-jump"]


def test_one_node_can_reboot_alone(site):
    rows = [(t, id) for t in TIMES for id in NODES]
    lines = [long([row], CLOCKS["reboot"] if row[1] == "b" else float)[1] for row in rows]
    assert read(site(["time,node,range", *lines], unwrap=True)) == read(site(long(rows)))


def test_a_node_that_is_seldom_heard_follows_the_others_over_a_jump(site):
    rows = [(t, id) for t in TIMES for id in "cab" if id != "c" or t in (0.5, 12, 19)]
    assert read(site(long(rows, CLOCKS["reboot"]), unwrap=True)) == read(site(long(rows)))


@pytest.mark.parametrize(
    "order",
    [
        np.random.default_rng(1).permutation(40),
        np.arange(40)[::-1],
        np.r_[:10, 11:30, 10, 30:40],
        np.r_[:10, 20:30, 10:20, 30:40],
        np.r_[20:40, :20],
        np.r_[:40:2, 1:40:2],
    ],
    ids=["shuffled", "reversed", "late row", "late batch", "halves swapped", "two receivers"],
)
def test_rows_out_of_order_are_no_jump(site, order):
    assert read(site(wide(times=TIMES[order]))) == read(site(wide()))


def test_unwrap_leaves_a_late_row_and_refuses_a_shuffled_log(site):
    late = wide(times=TIMES[np.r_[:10, 11:30, 10, 30:40]])
    assert "never jumps" in consensim.load(site(late, unwrap=True)).notes[0]
    assert read(site(late, unwrap=True)) == read(site(wide()))
    assert "unwrap = false" in refusal(site(wide(times=TIMES[::-1]), unwrap=True))


def test_one_target_after_another_is_not_blamed_on_the_clock(site):
    lines = ["time,a,b,c,tag"]
    lines += [f"{row},T1" for row in wide()[1:]]
    lines += [f"{row},T2" for row in wide(lambda t: t - 30, TIMES + 30)[1:]]
    assert codes(site(lines)) == ["several-targets"]


@pytest.mark.parametrize("engine", ["inline", "processes"])
def test_an_unwrapped_log_and_truth_score_as_the_clean_ones_and_run_again(site, engine, tmp_path):
    def both(clock, **keys):
        rows = [f"{clock(t)},{place(t).real},{place(t).imag}" for t in TIMES]
        truth = site(["time,x,y", *rows], key="truth", **keys)["replay"]
        return SITE | {"replay": site(wide(clock), **keys)["replay"] | truth}

    clean = inline(both(float))
    assert codes(both(CLOCKS["reboot"])) == ["clock-jump"] * 2
    found = consensim.run(both(CLOCKS["reboot"], unwrap=True), engine=engine, out=tmp_path / "out")
    assert_same(found, clean)
    assert found.metrics["rmse"] == pytest.approx(clean.metrics["rmse"])
    assert_same(inline(tmp_path / "out"), clean)


def test_the_nodes_tracks_are_unwrapped_too(tmp_path):
    rows = [f"{CLOCKS['reboot'](t)},{id},{2 * t},0" for id in "ab" for t in TIMES]
    (file := tmp_path / "tracks.csv").write_text("\n".join(["time,node,x,y", *rows]))
    moving = SITE | {"steps": 19, "mobility": {"file": str(file)}}
    assert codes(moving) == ["clock-jump"]
    tracks = consensim.load(moving, {"mobility.unwrap": True}).poses.tracks
    assert tracks["a"][:, 0].tolist() == tracks["b"][:, 0].tolist() == list(range(2, 40, 2))


def at(start, t):
    return datetime.fromisoformat(f"2024-03-01 {start}") + timedelta(seconds=t)


def hhmmss(start):
    return lambda t: f"{at(start, t):%H%M%S.%f}"


def datenum(t):
    return f"{739_312.5 + t / 86_400:.10f}"


@pytest.mark.parametrize(
    ("unit", "clock"),
    [("hhmmss", hhmmss("09:59:50")), ("hhmmss", hhmmss("23:59:50")), ("datenum", datenum)],
)
def test_a_time_in_another_form_gets_a_notice_until_its_unit_is_given(site, unit, clock):
    (notice,) = consensim.load(site(wide(clock))).notices
    assert notice.code == "time-unit"
    assert f'units = {{ time = "{unit}" }}' in notice.text
    clean = read(site(wide()))
    assert read(site(wide(clock), units={"time": unit})) == clean
    for title in unit, f"time ({unit})", f"time_{unit}":
        assert read(site(wide(clock, title=title))) == clean


def test_a_datenum_is_the_date_that_matlab_means(site):
    ticks = consensim.load(site(wide(datenum, title="datenum"))).recording.ticks
    assert ticks[0].time == 1_709_294_400  # noon on 1 March 2024


@pytest.mark.parametrize(
    "times",
    [np.arange(20) * 50, np.arange(20) * 100, np.r_[:10, 100:110], 739_312 + TIMES / 50],
    ids=["every 50 s", "every 100 s", "bursts", "100 Hz after 8 days"],
)
def test_seconds_are_not_taken_for_another_form(site, times):
    assert codes(site(["time,a", *(f"{t},5" for t in times)])) == []


@pytest.mark.parametrize(("unit", "problem"), [("hhmmss", "line 3"), ("datenum", "no dates")])
def test_numbers_that_do_not_fit_their_form_are_refused(site, unit, problem):
    assert problem in refusal(site(["time,a", "59,5", "75,5"], units={"time": unit}))


@pytest.mark.parametrize("start", ["11:59:50", "12:59:50", "23:59:50"])
@pytest.mark.parametrize("form", ["%Y-%m-%d %I:%M:%S.%f %p", "%d.%m.%Y %I:%M:%S.%f%p"])
def test_dates_may_have_am_and_pm(site, start, form):
    found, iso = (
        consensim.load(site(wide(clock))).recording.ticks.times.tolist()
        for clock in (lambda t: at(start, t).strftime(form), lambda t: at(start, t))
    )
    assert found == iso


@pytest.mark.parametrize("layout", [LAYOUTS["wide"], LAYOUTS["long"]])
def test_rows_that_files_share_count_once(site, layout):
    header, *rows = layout(float)
    third, clean = len(rows) // 3, read(site([header, *rows]))
    first, second = [header, *rows[: 2 * third]], [header, *rows[third:]]
    for files in (first, second), (second, first), (first, second, first), (first + second,):
        assert read(site(*files)) == clean
    assert f"{third} rows from line 2 of" in consensim.load(site(first, second)).notes[0]


def test_files_may_overlap_where_the_clock_jumps(site):
    header, *rows = wide(CLOCKS["reboot"])
    files = [header, *rows[:30]], [header, *rows[20:]]
    assert read(site(*files, unwrap=True)) == read(site(wide()))


def test_readings_that_only_share_a_time_or_are_equal_by_chance_all_count(site):
    first, second = ["time,a", "1,5", "1,5", "2,6", "3,7"], ["time,a", "1,5", "2,6.1", "3,7.1"]
    assert len(consensim.load(site(first, second)).recording.readings.nodes["a"].steps) == 7


def test_one_late_row_that_equals_an_earlier_one_counts_but_not_at_the_start_of_a_file(site):
    header, *rows = wide()
    late = consensim.load(site([header, *rows[:9], rows[5], *rows[9:]]))
    assert len(late.recording.readings.nodes["a"].steps) == 41
    assert read(site([header, *rows[:9]], [header, *rows[8:]])) == read(site(wide()))


def test_a_log_in_several_files_may_have_a_step_column(site):
    parts = (["step,time,a", f"{k},{k}.5,5"] for k in (1, 2))
    assert len(consensim.load(site(*parts)).recording.ticks) == 2


def test_a_pattern_gives_its_files_in_the_order_of_their_numbers(site, tmp_path):
    site(*(wide(CLOCKS["reboot"], part) for part in np.array_split(TIMES, 12)))
    log = {"file": str(tmp_path / "measurements-*.csv"), "unwrap": True}
    assert read(SITE | {"replay": {"measurements": log}}) == read(site(wide()))


@pytest.mark.parametrize(
    ("module", "limit", "value", "problem"),
    [
        (limits, "MAX_FILE_BYTES", 6000, "as one log: holds more than the limit"),
        (limits, "MAX_ITEMS", 400, "as one log: holds more than the limit of 400 values"),
        (source, "_MAX_MATCHES", 3, "limit of 3 files"),
    ],
)
def test_a_pattern_has_limits_on_all_its_files(
    tmp_path, monkeypatch, module, limit, value, problem
):
    for k in range(4):
        text = "\n".join(wide(times=TIMES + 20 * k))
        (tmp_path / f"{k}.gz").write_bytes(gzip.compress(text.encode()))
    monkeypatch.setattr(module, limit, value)
    assert consensim.load(SITE, {"replay.measurements": str(tmp_path / "[01].gz")}).steps == 80
    assert problem in refusal(SITE, {"replay.measurements": str(tmp_path / "*.gz")})


def test_a_linear_target_is_told_of_uneven_steps(site):
    F = np.eye(4) + 0.5 * np.eye(4, k=2)
    target = {"model": "linear", "F": F, "Q": np.eye(4), "x0": [4, 6, 1, 0.5], "P0": 1}
    linear = {"target": target, "sensor": {"model": "linear", "H": [[1, 0, 0, 0]], "R": 1}}
    assert codes(site(wide(lambda t: t + 0.01 * np.sin(9 * t))) | linear) == []
    gap = site(wide(times=np.delete(TIMES, 7)))
    assert codes(gap | linear) == ["uneven-steps"]
    assert codes(gap) == codes(gap | linear, {"dt": 0.5}) == []
    assert codes(gap | linear, {"target.F": np.eye(4), "target.Q": np.zeros((4, 4))}) == []


@needs_data
@pytest.mark.parametrize("name", ["plaza1", "sport-hall", "uwb", "uwb-ros"])
def test_no_public_recording_gets_a_notice(name):
    """The time of plaza1 steps back twice, to readings that agree with the earlier ones."""
    assert codes(DATA / name / "scenario.toml") == []
