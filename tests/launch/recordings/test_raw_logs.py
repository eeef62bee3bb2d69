"""Logs as devices write them. Each holds the exact ranges to one known track."""

import json
import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

import consensim
from tests.support.commands import cli, saved
from tests.support.scenarios import DATA, assert_same, inline, needs_data, refusal

NODES = {"a": (0, 0), "b": (20, 0), "c": (20, 20), "d": (0, 20)}
SITE = {
    "topology": {"edges": [["a", "b"], ["b", "c"], ["c", "d"]]},
    "nodes": {id: {"position": list(at)} for id, at in NODES.items()},
    "target": {"model": "constant-velocity", "q": 0.01, "x0": [4, 6, 1, 0.5], "P0": [1, 1, 1, 1]},
    "sensor": {"model": "range", "R": 0.01},
    "filter": {"algorithm": "centralized"},
}
POLAR = {"sensor": {"model": "range-bearing", "R": [0.01, 1e-4]}}
TIMES = np.arange(12) / 2
PAGE = Path(__file__).resolve().parents[3] / "docs/start/2-a-real-log.md"


def seen(t, id):
    offset = complex(4 + t, 6 + t / 2) - complex(*NODES[id])
    return abs(offset), float(np.angle(offset))


def long(header, row):
    return "\n".join([header, *(row(t, id, *seen(t, id)) for t in TIMES for id in NODES)])


def wide(header, size=1, extra=""):
    rows = (f"{t}," + ",".join(str(seen(t, id)[0] / size) for id in NODES) + extra for t in TIMES)
    return "\n".join([header, *rows])


def plain(header, size=1):
    return long(header, lambda t, id, r, _: f"{t},{id},{r / size}")


@pytest.fixture
def site(tmp_path):
    def scenario(text, **keys):
        (path := tmp_path / "log.csv").write_text(text, "utf-8")
        return SITE | {"replay": {"measurements": {"file": str(path), **keys}}}

    return scenario


def assert_exact(scenario, changes=None):
    loaded = consensim.load(scenario, set=changes)
    assert [tick.time for tick in loaded.recording.ticks] == pytest.approx(TIMES)
    for step, t in enumerate(TIMES, 1):
        for id in NODES:
            (reading,) = loaded.recording.readings[step][id]
            assert reading.values.ravel() == pytest.approx(seen(t, id)[: reading.values.size])
    assert not loaded.warnings


def pasted(message):
    return {"replay": tomllib.loads(message.partition("under [replay], ")[2])}


@pytest.mark.parametrize(
    "text",
    [
        plain("time,node,Dist [yd]", 0.9144),
        plain("time,node,rangeCm", 0.01),
        plain("time,node,value"),
        long("time,id,rssi,anchor,distance", lambda t, id, r, _: f"{t},7,-70,{id},{r}"),
        long("time,range,station", lambda t, id, r, _: f"{t},{r},{id}"),
        long("time,node,range_sd,distanceFromTag", lambda t, id, r, _: f"{t},{id},0.1,{r}"),
        long("%time,field.id,field.range", lambda t, id, r, _: f"{t},{id},{r}"),
        wide("time,dist_a,DIST_B,distC,d.range"),
        wide("time,dist_a_mm,dist_mm_b,c (mm),anchor_d [mm]", 0.001),
        wide("time,a,b,c,d,rssi_a,tag", extra=",-70,T1"),
    ],
    ids=lambda text: text.partition("\n")[0],
)
def test_columns_are_found_by_their_titles(site, text):
    assert_exact(site(text))


def test_titles_outrank_the_order_of_the_components(site):
    text = long("time,node,azimuth (mrad),distance", lambda t, id, r, b: f"{t},{id},{b * 1e3},{r}")
    assert_exact(site(text) | POLAR)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (plain("time,node,rssi"), "names another quantity"),
        (plain("time,node,range_sd"), "names another quantity"),
        (plain("time,node,range (cubits)"), "is not known"),
        (plain("time,node,range (ns)"), "measures time"),
        (long("time,node,p,q", lambda t, id, r, _: f"{t},{id},{r},1"), "2 columns of values"),
        (long("t,node,dist,distance", lambda t, id, r, _: f"{t},{id},{r},1"), "could be the range"),
        (wide(""), "one for each node"),
    ],
    ids=range(7),
)
def test_a_refusal_prints_a_table_that_mends_it(site, text, cause):
    message = refusal(site(text))
    assert cause in message
    assert_exact(SITE | pasted(message))


@pytest.mark.parametrize("title", ["tag", "unit_no"])
def test_two_targets_get_a_warning_whose_table_picks_one(site, title):
    text = long(f"time,{title},node,range", lambda t, id, r, _: f"{t},1,{id},{r}\n{t},2,{id},40")
    (warning,) = consensim.load(site(text)).warnings
    assert_exact(SITE | pasted(warning))
    bare = SITE | {"replay": {"measurements": site(text)["replay"]["measurements"]["file"]}}
    assert_exact(bare, {f"replay.measurements.where.{title}": 1})


@pytest.mark.parametrize("mark", [-1, 0, 65535])
def test_a_placeholder_gets_a_warning_whose_table_drops_it(site, mark):
    text = plain("time,node,range (mm)", 0.001) + f"\n2,a,{mark}"
    (warning,) = consensim.load(site(text)).warnings
    assert_exact(SITE | pasted(warning))


def test_a_bearing_that_passes_through_zero_is_no_placeholder(site):
    text = "time,node,bearing (deg)\n" + "\n".join(f"{k},a,{(k - 5) % 360}" for k in range(12))
    assert not consensim.load(site(text) | {"sensor": {"model": "bearing", "R": 1}}).warnings


def test_rows_of_several_kinds_and_words_for_no_reading_are_sorted_out(site):
    text = long("", lambda t, id, r, _: f"odom {t} 1 2 3 4\nuwb {t} {r} {id}\nuwb {t} ERR {id}")
    columns = {"time": 2, "range": 3, "node": 4}
    assert_exact(site(text, columns=columns, where={1: "uwb"}, missing="ERR"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"columns": {"rnage": "range"}}, 'did you mean "range"'),
        ({"columns": {"range": "rnage"}}, 'did you mean "range"'),
        ({"columns": {"range": 9}}, "count from 1 to 3"),
        ({"columns": {"node": 2, "a": 3}}, "give either node and"),
        ({"units": {"bearing": "deg"}}, 'units has no role "bearing"'),
        ({"where": {"node": "e"}}, 'choose among "a", "b"'),
        ({"colums": {}}, 'did you mean "columns"'),
        ({"file": "none-*.csv"}, "no file matches"),
    ],
)
def test_a_mistaken_key_is_refused_with_the_choices(site, keys, message):
    assert message in refusal(site(plain("time,node,range"), **keys))


def test_several_files_are_one_log_and_travel_with_the_result(tmp_path):
    (folder := tmp_path / "logs").mkdir()
    for id in NODES:
        rows = [("time", "node", "mm"), *((t, id, seen(t, id)[0] * 1e3) for t in TIMES)]
        order = -1 if id == "c" else 1
        (folder / f"{id}.csv").write_text("\n".join(",".join(map(str, r[::order])) for r in rows))
    keys = {"file": "logs/*.csv", "columns": {"range": "mm"}, "units": {"range": "mm"}}
    scenario = saved(SITE | {"replay": {"measurements": keys}}, tmp_path)
    first = inline(scenario, out=tmp_path / "out")
    assert first.means[-1, -1] == pytest.approx([9.5, 8.75, 1, 0.5], abs=1e-3)  # the center
    (folder / "d.csv").write_text("time,node,mm\n0,d,oops")
    assert "d.csv: line 2" in refusal(scenario)
    shutil.rmtree(folder)
    assert_same(inline(tmp_path / "out"), first, rtol=0)


def test_a_table_from_memory_takes_the_keys_too():
    table = {"t": TIMES * 1e3} | {id: [seen(t, id)[0] for t in TIMES] for id in NODES}
    assert_exact(SITE | {"replay": {"measurements": {"file": table, "units": {"time": "ms"}}}})


def test_the_manuals_example_goes_from_a_raw_log_to_a_track(tmp_path, monkeypatch):
    def block(language):
        return re.search(rf"^```{language}\n(.*?)^```", PAGE.read_text("utf-8"), re.M | re.S)[1]

    monkeypatch.chdir(tmp_path)
    Path("hall.csv").write_text(block("csv"))
    Path("hall.toml").write_text(block("toml"))
    assert " ".join(block("text").split()) in " ".join(cli("check", "hall.toml").stdout.split())
    facts = json.loads(cli("check", "hall.toml", "--json").stdout)["recorded"]["measurements"]
    assert [column["first"] for column in facts["columns"]] == [81, "A", 5.012]
    assert (facts["span"], facts["ignored"]) == ([81, 84], ["rssi"])
    assert facts["readings"] == {"A": 4, "B": 3, "C": 4}
    exec(block("python"), names := {})
    np.testing.assert_allclose(names["result"].means[-1, :, :2], [[6, 5.5]] * 3, atol=0.1)
    assert not names["result"].summary["warnings"]
    assert Path("track.png").read_bytes().startswith(b"\x89PNG")


@needs_data
def test_a_ros_export_with_a_file_for_each_anchor_loads_whole():
    recording = consensim.load(DATA / "uwb-ros" / "scenario.toml").recording
    files = (DATA / "uwb-ros").glob("A*.csv")
    counts = {path.stem[1:]: len(path.read_text().splitlines()) - 1 for path in files}
    assert recording.tables["measurements"]["readings"] == counts
    assert recording.ticks[-1].time - recording.ticks[0].time == pytest.approx(232.9, abs=0.1)
