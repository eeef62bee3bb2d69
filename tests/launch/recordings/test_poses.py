"""Poses from files: courses, ns-2 movements, and numbers that are no place."""

import numpy as np
import pytest

import consensim
from tests.support.scenarios import assert_engines_agree, assert_same, field, inline, refusal

MOVES = """# two nodes
$node_(0) set X_ 10.0
$node_(0) set Y_ 20.0
$node_(0) set Z_ 3
$god_ set-dist 0 2 1
$ns_ at 1.0 "$node_(0) setdest 16.0 28.0 2.5"
$ns_ at 6.0 "$node_(2) setdest 0 0 0"
$ns_ at 2.0 "$node_(2) setdest 0 200 10"
$ns_ at 4.0 "$node_(2) setdest 100 120 5"
$ns_ at 4.5 "$god_ set-dist 0 2 2"
$ns_ at 7.0 "$node_(0) set X_ 50"
"""


@pytest.fixture
def moving(tmp_path):
    def scenario(text, **keys):
        (file := tmp_path / "tracks.txt").write_text(text)
        return field(steps=8, mobility={"file": str(file), **keys})

    return scenario


def directions(headings):
    return np.exp(1j * np.asarray(headings))


@pytest.mark.parametrize(
    ("title", "keys", "values"),
    [
        ("course (deg)", {}, (0, 90, 225)),
        ("COG", {}, (0, 90, 225)),
        ("course_over_ground_rad", {}, np.radians([0, 90, 225])),
        ("Course", {"units": {"heading": "gon"}}, (0, 100, 250)),
        ("gps_course", {"columns": {"x": "x", "y": "y", "heading": "gps_course"}}, (0, 90, 225)),
        ("heading (deg)", {}, (90, 0, 225)),
        ("cog,yaw (deg)", {}, ("7,90", "7,0", "7,225")),
    ],
)
def test_a_course_is_clockwise_from_north_and_a_heading_is_not(moving, title, keys, values):
    rows = "".join(f"\n{k},1,0,0,{value}" for k, value in enumerate(values, 1))
    track = consensim.load(moving(f"time,node,x,y,{title}{rows}", **keys)).poses.tracks["1"]
    assert directions(track[:3, 3]) == pytest.approx([1j, 1, (-1 - 1j) / np.sqrt(2)])


def test_a_course_may_be_the_heading_of_each_reading(tmp_path):
    (log := tmp_path / "log.csv").write_text("time,node,range,bearing,course\n0,1,5,0,180")
    keys = {"file": str(log), "columns": {"sensor_heading": "course"}}
    rows = consensim.load(field(replay={"measurements": keys})).recording.readings.nodes["1"]
    assert directions(rows.extras[0, 3]) == pytest.approx(-1j)


def test_ns2_movements_are_followed_and_count_the_nodes_from_0(moving):
    loaded = consensim.load(moving(MOVES))
    assert 'its nodes "0", "2" are "1", "3"' in loaded.notes[0]
    first, third = loaded.poses.tracks["1"], loaded.poses.tracks["3"]
    assert first[:, 0] == pytest.approx([10, 11.5, 13, 14.5, 16, 16, 50, 50])
    assert first[:, 1:3] == pytest.approx(np.c_[[20, 22, 24, 26, 28, 28, 28, 28], [3] * 8])
    assert third[:, 0] == pytest.approx([0, 0, 0, 0, 5, 10, 10, 10])
    assert third[:, 1] == pytest.approx([100, 100, 110, 120, 120, 120, 120, 120])


def test_ns2_numbers_are_ids_if_the_graph_has_them(moving):
    tracks = consensim.load(moving('$ns_ at 0 "$node_(1) setdest 800 0 1"')).poses.tracks
    assert {id: track[:, 0].tolist() for id, track in tracks.items()} == {"1": [*range(1, 9)]}


def test_ns2_movements_run_on_both_engines_and_again_from_the_result(moving, tmp_path):
    first = assert_engines_agree(moving(MOVES))
    inline(moving(MOVES), out=tmp_path / "out")
    assert_same(inline(tmp_path / "out"), first)


@pytest.mark.parametrize(
    ("line", "keys", "problem"),
    [
        ('$ns_ at 1 "$node_(0) setdest 5 5"', {}, "line 12"),
        ("$node_(0) set X_ $left", {}, "is no ns-2 movement"),
        ("$node_(0) set X_ 1e200", {}, "limit of 1e+15"),
        ('$ns_ at 1 "$node_(0) setdest 5 5 -1"', {}, "negative"),
        ("$node_(4) set X_ 1", {}, "the graph has 4 nodes; give it 5"),
        ("", {"units": {"x": "ft"}}, "remove mobility.units"),
    ],
)
def test_what_is_no_ns2_movement_is_refused(moving, line, keys, problem):
    assert problem in refusal(moving(MOVES + line, **keys))


def test_ns2_movements_must_be_on_the_clock_of_a_replay(moving, tmp_path):
    (log := tmp_path / "log.csv").write_text("time,node,range,bearing\n900,1,5,0\n901,1,5,0")
    assert "one clock" in refusal(moving(MOVES), {"replay.measurements": str(log)})


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"speed": 1, "area": [1e200, 1e200]}, "mobility.area reaches 1e+200"),
        ({"speed": 1, "area": [[-1e308, 1e308], [0, 1]]}, "mobility.area reaches 1e+308"),
        ({"speed": [1, 1e200]}, "mobility.speed is 1e+200"),
        ({"speed": 1, "radius": 1e200}, "mobility.radius is 1e+200"),
        ({"model": lambda time, node: (1e200, 0)}, "below 1e+15"),
        ({"model": lambda time, node: (0, 0, 0, 1e200)}, "below 1e+15"),
        ({"model": lambda time, node: (10**400, 0)}, "below 1e+15"),
    ],
)
def test_absurd_magnitudes_are_refused(keys, problem):
    assert problem in refusal(field(mobility={"model": "random-waypoint"} | keys))


@pytest.mark.parametrize("row", ["1e200,0,0,0", "0,0,-1e200,0", "0,0,0,1e200"])
def test_an_absurd_pose_in_a_table_is_refused_with_its_line(moving, row):
    assert "line 3: a pose" in refusal(moving(f"time,node,x,y,z,heading\n0,1,0,0,0,0\n9,1,{row}"))
