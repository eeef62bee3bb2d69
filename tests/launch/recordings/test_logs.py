import gzip

import numpy as np
import pytest

import consensim
from tests.support.commands import saved
from tests.support.scenarios import (
    FAULTY,
    assert_a_batch_is_its_runs,
    assert_same,
    field,
    inline,
    measured,
    refusal,
    rows,
)

RANGES = field(sensor={"model": "range", "R": 4})
LONG = "time,node,range\n0,1,50.5\n0,2,80\n0.1,2,81.5\n0.3,1,52\n0.3,4,90"
TRACK = "time,x,y\n0,30,40\n0.5,31,40.5\n2,33,41\n3,34,42"


@pytest.fixture
def replaying(tmp_path):
    def scenario(measurements=None, truth=None, base=RANGES):
        files = {}
        for key, text in {"measurements": measurements, "truth": truth}.items():
            if text:
                files[key] = tmp_path / f"recorded-{key}.csv"
                files[key].write_bytes(text if isinstance(text, bytes) else text.encode())
        return base | {"steps": None, "replay": files}

    return scenario


def content(scenario):
    recording = consensim.load(scenario).recording
    readings = {
        (step, id): [reading.values.round(12).tolist() for reading in found]
        for step, of_step in recording.readings.items()
        for id, found in of_step.items()
    }
    return [tick.dt for tick in recording.ticks], readings, recording.rows, recording.unused


@pytest.mark.parametrize(
    "text",
    [
        "time,1,2,4\n0,50.5,80,\n0.1,,81.5,\n0.3,52,,90",
        "Trial 3\n\nTime (ms);4;2;1\n0;;80;50,5\n100;;81,5;\n300;90;;52",
        "range_1,Range_2 (cm),4.range,t_ms\n50.5,8000,,0\n,8150,,100\n52,,90,300",
        ",time,node,range\n0,0,1,50.5\n1,0,2,80\n2,0.1,2,81.5\n3,0.3,1,52\n4,0.3,4,90",
        "datetime,1,2,4\n2024-03-14 23:59:59.9,50.5,80,\n2024-03-15 00:00:00,,81.5,\n"
        "2024-03-15 00:00:00.2,52,,90",
        LONG.replace("node", "station"),
        LONG.replace("\n", "\r\n").replace(",", "\t").encode("utf-16"),
        gzip.compress(f"传感器日志\n{LONG}".encode("gbk"), mtime=0),
    ],
)
def test_the_layout_of_a_log_changes_nothing(replaying, text):
    (lengths, *rest), expected = content(replaying(text)), content(replaying(LONG))
    assert lengths == pytest.approx(expected[0], abs=1e-15)
    assert rest == list(expected[1:])


def test_a_wide_log_may_have_a_column_per_node_and_component(replaying):
    long = f"time,node,range,bearing\n0,1,50,{np.pi / 4}\n0,2,80,{np.pi / 2}"
    wide = "time,1_range,1_bearing (deg),bearing_2_deg,range 2\n0,50,45,90,80"
    assert content(replaying(wide, base=field())) == content(replaying(long, base=field()))


def test_bearings_that_seem_to_be_degrees_get_a_note(replaying):
    scenario = consensim.load(replaying("time,node,range,bearing\n0,1,50,45", base=field()))
    assert "(deg)" in scenario.notes[-1]


def test_a_column_of_no_node_is_noted_and_counted(replaying):
    scenario = consensim.load(replaying("time,1,22\n0,50,80\n1,51,81"))
    assert 'did you mean "2"?' in scenario.notes[-1]
    assert sum(scenario.recording.unused.values()) == 2


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (["time,1,2\n0,50,80"], 'give it the columns "1_range", "1_bearing"'),
        (["time,1_range,range_1\n0,50,80"], "both stand for node"),
        (["time,p,q,r\n0,50,80,1"], "none of its 1 row can be used"),
        ([None, "time,x\n0,1\n1,2"], 'has no y, on which the sensor of node "1" depends'),
        ([None, "time,lat,lon\n0,1,2"], "latitude and longitude"),
        (["0,1,50,1", "time,x,y\n2024-03-14,1,2"], "one clock"),
        ([], "replay names no file"),
    ],
)
def test_a_log_that_cannot_be_used_is_refused_with_the_cause(replaying, files, message):
    assert message in refusal(replaying(*files, base=field()))


def test_mistakes_in_both_files_come_at_once(replaying):
    first, second = refusal(replaying("0,1,5\n1,1,oops", "0,1,2\n1,oops,3")).splitlines()
    assert ("replay.measurements" in first, "replay.truth" in second) == (True, True)


def test_date_times_give_the_result_of_seconds(replaying):
    def dated(text):
        return text.replace("\n", "\n2024-03-14T12:00:0")

    plain = inline(replaying(LONG, TRACK), {"warmup": 0.1})
    result = inline(replaying(dated(LONG), dated(TRACK)), {"warmup": 0.1})
    assert_same(result, plain, rtol=1e-13)
    assert result.metrics["rmse"] == pytest.approx(plain.metrics["rmse"], rel=1e-13)
    assert result.times[0] == 1710417600


def test_a_runs_own_truth_alone_gives_that_run(tmp_path):
    faults = [{"kind": "sensor-bias", "node": 2, "bias": [5, 0], "at": 3}]
    first = inline(field(links={"sensing": FAULTY}, faults=faults), out=tmp_path)
    assert_same(inline(tmp_path / "scenario.toml", {"replay.truth": "truth.csv"}), first, rtol=0)


def test_sensors_are_simulated_at_the_times_of_a_track(replaying, tmp_path):
    exact = field(sensor={"model": "position", "R": 1e-12})
    inline(replaying(None, TRACK, exact), {"dt": 1}, out=tmp_path / "out")
    seen = [value for _, _, node, value in measured(tmp_path / "out") if node == "1"]
    expected = [[30, 40], [31 + 2 / 3, 40 + 2 / 3], [33, 41], [34, 42]]
    np.testing.assert_allclose(seen, expected, atol=1e-4)


def test_each_run_along_a_track_has_its_own_noise(replaying):
    scenario = replaying(None, TRACK) | {"links": {"sensing": FAULTY}}
    assert_a_batch_is_its_runs(scenario)
    assert len({inline(scenario, run=k).metrics["rmse"] for k in range(2)}) == 2


def test_rows_that_only_keep_a_steps_time_are_not_unused(replaying, tmp_path):
    outage = {"faults": [{"kind": "sensor-outage", "nodes": [1, 2, 3, 4], "at": 2, "until": 3}]}
    first = inline(replaying(None, TRACK) | outage, out=tmp_path / "out")
    assert any(not row["range"] for row in rows(tmp_path / "out" / "measurements.csv"))
    again = inline(tmp_path / "out", {"replay.measurements": "measurements.csv"})
    assert again.summary["scenario"]["replay"] == {"rows": 12, "unused": 0, "why": {}}
    assert_same(again, first, rtol=0)


def test_odd_ids_survive_the_files_of_a_run_a_rerun_and_a_replay(tmp_path):
    ids = ["007", "7", "=1+1", "<script>", "a.b", " c d ", "../e/f", "#1", "NA", "time", "file"]
    ids += ["params", 'q"r,s;', "'t", "北京", "two\nlines"]
    graph = {"edges": [[ids[0], id] for id in ids[1:]]}
    scenario = saved({"steps": 2, "topology": graph, "consensus": {"rounds": 1}}, tmp_path)
    first = inline(scenario, out=tmp_path / "out")
    assert list(first.nodes) == ids
    for name in ("estimates.csv", "measurements.csv", "links.csv"):
        cells = [cell for row in rows(tmp_path / "out" / name) for cell in row.values()]
        assert "'=1+1" in cells
        assert not any(cell.startswith("=") for cell in cells)
    for changes in ({}, {"replay.measurements": "measurements.csv"}):
        again = inline(tmp_path / "out", changes)
        assert list(again.nodes) == ids
        assert_same(again, first, rtol=0)
