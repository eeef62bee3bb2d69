import csv
import shutil
from pathlib import Path

import numpy as np
import pytest

import consensim
from launch.recordings.links.traces import read_trace
from tests.support.scenarios import assert_same, field, inline, refusal, rows, walk

RELEASED = Path(__file__).parents[2] / "release"
ALONE = {"replay.measurements": None}
LOG = "time,node,x,y\n0,1,0,0\n1,1,0,0"
LOCATING = field(sensor={"model": "position", "R": 1})
BIASED = {"faults": [{"kind": "sensor-bias", "node": 1, "bias": [5], "at": 1}]}


@pytest.fixture
def replaying(tmp_path):
    def scenario(log, truth=None, base=None, **keys):
        files = {}
        for key, text in {"measurements": log, "truth": truth}.items():
            if text:
                (path := tmp_path / f"my-{key}.csv").write_text(text)
                files[key] = {"file": str(path)}
        files["truth" if truth else "measurements"] |= keys
        return (base or walk(2)) | {"steps": None, "replay": files}

    return scenario


def log_at(titles, cells):
    return f"{titles},node,z\n" + "".join(f"{cell},1,3\n" for cell in cells.split())


@pytest.mark.parametrize(
    ("titles", "cells"),
    [
        ("millis", "500 1000 2000"),
        ("sec,nanosec", "1700000000,500000000 1700000001,0 1700000002,0"),
        ("stamp.nsecs,stamp.secs", "500000000,7 0,8 0,9"),
        ("time_ns", "1734501485317590607 1734501485817590607 1734501486817590607"),
        ("date,time", "2024-03-01,23:59:59.5 2024-03-02,00:00:00 2024-03-02,00:00:01"),
        ("time", "23:59:59.5 00:00:00 00:00:01"),
        ("time,ms", "9:00:00,500 9:00:01,0 9:00:02,0"),
        ("hour,minute,second", "9,59,59.5 10,0,0 10,0,1"),
        ("Date", " ".join(str(45000 + s / 86400) for s in (0.5, 1, 2))),
        ("step,time", "1,0.5 2,1 4,2"),
    ],
)
def test_any_clock_gives_the_same_steps(replaying, titles, cells):
    ticks = consensim.load(replaying(log_at(titles, cells))).recording.ticks
    assert [tick.dt for tick in ticks] == [0, 0.5, 1]


@pytest.mark.parametrize(
    ("titles", "cells", "message"),
    [
        ("date", "20240301 20240302", "titled as a date"),
        ("time (ticks)", "1 2", '"ticks" is not known'),
        ("time", "1734501485317 1734501485318", 'units = { time = "ms" }'),
        ("seq", "1 2", 'columns = { time = "seq" }'),
        ("time", "12:30 12:31", "not a time of day"),
    ],
)
def test_a_doubtful_clock_is_refused(replaying, titles, cells, message):
    assert message in refusal(replaying(log_at(titles, cells)))


def test_faults_act_on_a_users_log_that_has_a_step_column(replaying):
    result = inline(replaying("step,time,node,z\n1,1.0,1,3.0\n"), BIASED)
    assert result.means[0, 0].item() == pytest.approx((3 + 5) / 2)


@pytest.mark.parametrize("log", [None, "time,node,z\n1,1,3\n2,2,4\n3,1,5"])
def test_a_runs_own_readings_give_its_estimates_wherever_they_are(replaying, tmp_path, log):
    scenario = (replaying(log) if log else walk(2, steps=3)) | BIASED
    first = inline(scenario, out=tmp_path / "first")
    copy = shutil.copy(tmp_path / "first" / "measurements.csv", tmp_path / "copy.csv")
    assert list(rows(copy)[0])[:4] == ["step", "time", "node", "z"]
    for name, readings in {"file": str(copy), "columns": first.measurements}.items():
        again = inline(scenario, {"replay.measurements": readings}, out=tmp_path / name)
        assert_same(again, first, rtol=1e-12)
        assert_same(inline(tmp_path / name), first, rtol=1e-12)


@pytest.mark.parametrize("log", [None, "time,node,z\n1,1,3\n2,2,4\n3,1,5"])
def test_a_runs_own_files_are_known_by_a_column_whatever_their_quotes(replaying, tmp_path, log):
    scenario = replaying(log, "time,x\n1,2\n3,6") if log else walk(2, steps=3)
    scenario = scenario | {"target": scenario["target"] | {"Q": 1 if log else 0}}
    first = inline(scenario | BIASED, out=tmp_path / "first")
    for key, column in {"measurements": "taken_step", "truth": "prior_time"}.items():
        assert '"' not in (tmp_path / "first" / f"{key}.csv").read_text()
        table = rows(tmp_path / "first" / f"{key}.csv")
        assert list(table[0])[-1] == column
        with (copy := tmp_path / "copy.csv").open("w", newline="") as file:
            cells = [list(table[0]), *(row.values() for row in table)]
            csv.writer(file, quoting=csv.QUOTE_ALL).writerows(cells)
        changes = {f"replay.{key}": str(copy)} | ({} if key != "truth" else ALONE)
        ticks = consensim.load(scenario, changes).recording.ticks
        assert [tick.dt for tick in ticks] == [0 if log else 1, 1, 1]
        assert_same(inline(scenario | BIASED, {f"replay.{key}": str(copy)}), first, rtol=1e-12)


@pytest.mark.parametrize(
    ("name", "alone"),
    [
        ("results/faults", True),
        ("results/center", True),
        ("results/replay", False),
        *(
            (f"bd964f3/results/{name}", alone)
            for name in ("moving", "raw", "baseline")
            for alone in (True, False)
        ),
    ],
)
def test_a_stored_results_readings_count_as_received(name, alone, tmp_path):
    file = RELEASED / name / "measurements.csv"
    file = shutil.copy(file, tmp_path / "copy.csv") if alone else file
    again = inline(RELEASED / name, {"replay.measurements": str(file)}, out=tmp_path / "again")
    assert_same(again, consensim.read_result(RELEASED / name))
    assert consensim.load(tmp_path / "again").recording.as_received
    assert_same(inline(tmp_path / "again"), again, rtol=0)


@pytest.mark.parametrize(
    ("truth", "keys"),
    [
        ("time,northing,easting\n0,2,1\n1,4,3", {}),
        ("t_ms,pos_y (cm),pos_x,height\n0,200,1,9\n1000,400,3,9", {}),
        ("0,1,2,9\n1,3,4,9", {}),
        (
            "a,2,1,0\nb,7,7,0\na,4,3,1",
            {"columns": {"time": 4, "x": 3, "y": 2}, "where": {"1": "a"}},
        ),
        ("time,x,y\n0,10,2\n0.5,-1,-1\n1,30,4", {"units": {"x": "dm"}, "missing": [-1]}),
    ],
)
def test_any_form_of_a_track_gives_the_same_truth(replaying, truth, keys):
    recording = consensim.load(replaying(LOG, truth, LOCATING, **keys)).recording
    assert recording.truth.tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("truth", "message"),
    [
        ("time,speed,heading\n0,1,2", "cannot tell which columns"),
        ("time,x (cubits),y\n0,1,2", "is not known"),
        ("time,pos_x,east,y\n0,1,1,2", "each stand for x"),
        ("time,gps_lat,gps_lon\n0,50,8", "topology.origin"),
    ],
)
def test_a_doubtful_track_is_refused(replaying, truth, message):
    assert message in refusal(replaying(LOG, truth, LOCATING))


def test_degrees_are_projected_about_the_nodes_centre_and_run_again(replaying, tmp_path):
    (tmp_path / "nodes.csv").write_text("id,lat,lon\n1,60,7.999\n2,60,8.001")
    base = LOCATING | {"topology": {"file": str(tmp_path / "nodes.csv"), "radius": 200}}
    scenario = replaying(
        "time,node,Latitude,Longitude\n0,1,60.001,8\n1,2,60,8.001",
        "time,lon (deg),lat (deg)\n0,8,60.001\n1,8.001,60",
        base,
    )
    first = inline(scenario, {"sensor.R": 1e-8}, out=tmp_path / "out")
    expected = np.array([[0, 111.412], [55.800, 0]])  # a thousandth of a degree on WGS84, at 60°
    assert first.truth[:, :2] == pytest.approx(expected, abs=0.01)
    assert first.means[:, 0, :2] == pytest.approx(expected, abs=0.01)
    assert inline(tmp_path / "out").metrics["rmse"] == first.metrics["rmse"]


def test_a_simulated_truth_has_only_the_state_and_its_copy_still_replays(tmp_path):
    first = inline(walk(2, steps=3), out=tmp_path / "first")
    copy = shutil.copy(tmp_path / "first" / "truth.csv", tmp_path / "copy.csv")
    np.testing.assert_array_equal(np.loadtxt(copy, delimiter=",", skiprows=1)[:, 2:], first.truth)
    assert_same(inline(walk(2, steps=3), {"replay.truth": str(copy)}), first, rtol=1e-12)


def test_ping_output_that_was_pasted_into_a_workbook_is_a_trace(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for seq, time in ((1, 10.5), (2, 12.0), (4, 11.0)):
        book.active.append([f"64 bytes from 10.0.0.1: icmp_seq={seq} ttl=64 time={time} ms"])
    book.save(tmp_path / "ping.xlsx")
    np.testing.assert_array_equal(read_trace(tmp_path / "ping.xlsx").delays, [10.5, 12, np.nan, 11])
