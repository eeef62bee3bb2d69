"""Moving sensors: the tracks, and that every filter reads from the pose of the reading's step."""

import numpy as np
import pytest

import consensim
from consensim.common.errors import InputError
from launch.scenario.loading import load
from tests.support.scenarios import DATA, needs_data

STEPS = 8
PLACES = {"a": [0.0, 0.0], "b": [40.0, 0.0], "c": [20.0, 30.0]}


def site(**keys):
    return {
        "steps": STEPS,
        "topology": {"edges": [["a", "b"], ["b", "c"]]},
        "nodes": {id: {"position": place} for id, place in PLACES.items()},
        "target": {"model": "constant-velocity", "q": 0.01, "x0": [20, 10, 1, 0], "P0": 1},
        "sensor": {"model": "range", "R": 0.01},
        "consensus": {"protocol": "flood"},
    } | keys


def table(path, header, rows):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n")
    return str(path)


def means(scenario, node="a", engine="inline", out=None):
    result = consensim.run(scenario, engine=engine, out=out)
    found = result.means[:, result.nodes.index(node)]
    assert np.isfinite(found).all()
    return found


def circling(time, node):
    x, y = PLACES[node]
    return x + 5 * np.cos(time + x), y + 5 * np.sin(time + x), 0.0, 0.7 * time


def offset(x, position):
    return x[0] - position[0], x[1] - position[1]


def absolute(x):
    return x[0], x[1]


@pytest.mark.parametrize(
    ("filter", "sensing"),
    [
        ({"algorithm": "dgif", "gate": 2.0, "iterations": 2}, {"delay": 2}),
        ({"algorithm": "ukf", "gate": 2.0, "iterations": 2}, {"delay": 1}),
        ({"algorithm": "centralized"}, {"delay": 1}),
        ({"algorithm": "cgif"}, {"delay": 1}),
        ({"algorithm": "peer-ci"}, {"delay": 1}),
        ({"algorithm": "likelihood", "points": 64}, {"delay": 1}),
        ({"algorithm": "dgif", "gate": 4.0, "iterations": 2}, {"stale": 2}),
        ({"algorithm": "gamdf", "gate": 4.0}, {"stale": 1}),
        ({"algorithm": "multistep", "gate": 4.0, "iterations": 2}, {"stale": 2}),
    ],
)
def test_an_offset_from_a_moving_node_tells_as_much_as_the_position(filter, sensing):
    keys = {"filter": filter, "links": {"sensing": sensing}}
    if filter["algorithm"] not in ("dgif", "likelihood"):
        keys["consensus"] = {}
    node = "fusion_center" if filter["algorithm"] in ("centralized", "cgif") else "a"
    moving = site(sensor={"model": offset, "R": 0.5}, mobility={"model": circling}, **keys)
    fixed = site(sensor={"model": absolute, "R": 0.5}, **keys)
    np.testing.assert_allclose(means(moving, node), means(fixed, node), atol=1e-6)


@pytest.mark.parametrize("algorithm", ["hypotheses", "likelihood"])
def test_a_stale_reading_is_judged_from_the_pose_at_each_lag(algorithm):
    """The node leaps so far that each reading shows its age, so a wrong pose would lose it."""

    def leaping(time, node):
        return 100 * time, 0

    scenario = site(
        sensor={"model": offset, "R": 0.01},
        mobility={"model": leaping},
        filter={"algorithm": algorithm, "gate": 5.0},
        links={"sensing": {"stale": {"model": "iid", "pmf": [0.5, 0.5]}}},
        consensus={"protocol": "flood"} if algorithm == "likelihood" else {},
    )
    result = consensim.run(scenario, engine="inline")
    assert np.abs(result.means[:, 0] - result.truth)[:, :2].max() < 3


@pytest.mark.parametrize(
    "sensor",
    [
        {"model": "range-bearing", "R": [0.01, 1e-4], "bearing_from": "heading", "bias": [1, 0]},
        {"model": "tdoa", "R": 0.01, "reference": "c"},
        {"model": "rssi", "R": 0.1},
    ],
)
def test_a_track_that_stands_still_gives_the_result_of_a_fixed_node(sensor, tmp_path):
    rows = [(time, id, *place, 0.5) for id, place in PLACES.items() for time in (0, 99)]
    file = table(tmp_path / "tracks.csv", "time,node,x,y,heading", rows)
    elsewhere = {id: {"position": [i, -7]} for i, id in enumerate(PLACES)}
    turned = {id: {"position": place, "heading": 0.5} for id, place in PLACES.items()}
    tracked = means(site(sensor=sensor, nodes=elsewhere, mobility={"file": file}))
    np.testing.assert_array_equal(tracked, means(site(sensor=sensor, nodes=turned)))


def test_a_table_is_interpolated_in_its_units_and_turns_the_short_way(tmp_path):
    rows = [(4000, "a", 10, 0, -170), (2000, "a", 0, 0, 170)]
    file = table(tmp_path / "t.csv", "ms,who,east,north,yaw", rows)
    columns = {"time": "ms", "node": "who", "x": "east", "y": "north", "heading": "yaw"}
    keys = {"file": file, "columns": columns, "units": {"time": "ms", "heading": "deg"}}
    poses = load(site(mobility=keys)).poses
    np.testing.assert_allclose(poses.at(3), [[5, 0, 0, np.pi], [40, 0, 0, 0], [20, 30, 0, 0]])
    assert (poses.at(1)[0, 0], poses.at(8)[0, 0]) == (0, 10)


def test_random_waypoints_keep_their_speed_and_area_whoever_else_moves():
    keys = {"model": "random-waypoint", "speed": 2, "area": [[0, 40], [0, 30]]}
    track = load(site(steps=300, mobility=keys)).poses.of("b")
    lengths = np.hypot(*np.diff(track[:, :2], axis=0).T)
    assert lengths.max() == pytest.approx(2) == np.median(lengths)
    assert ((track[:, :2] >= 0) & (track[:, :2] <= [40, 30])).all()
    alone = load(site(steps=300, mobility=keys | {"nodes": ["b"]})).poses
    np.testing.assert_array_equal(alone.of("b"), track)


def test_a_users_sensor_is_told_the_pose_and_the_time():
    class Built:
        def __init__(self, position):
            self.east = position[0]

        def __call__(self, x, heading, step, time):
            return [self.east + 0 * x[0], heading, step, time]

    keys = {"dt": 0.5, "sensor": {"model": Built, "R": 1}}
    for mobility, pose in ({"mobility": {"model": circling}}, circling(1.5, "a")), ({}, [0] * 4):
        sensor = load(site(**keys, **mobility)).sensors["a"].at(3)
        assert sensor.h.function(np.zeros((4, 1)))[:, 0].tolist() == [pose[0], pose[3], 3, 1.5]


def test_a_users_program_needs_no_change_and_both_engines_agree(tmp_path):
    (tmp_path / "own.py").write_text(
        "from consensim.toolkit import predict, update\n"
        "class Own:\n"
        "    def __init__(self, setup):\n"
        "        self.setup, self.sensor, self.belief = setup, setup.sensor, setup.prior\n"
        "    def step(self, tick, readings):\n"
        "        s = self.setup\n"
        "        belief = predict(self.belief, s.motion, s.rule, tick)\n"
        "        self.belief = update(belief, self.sensor, s.rule, readings[0].values[0])\n"
        "        return self.belief\n"
    )
    scenario = site(mobility={"model": "random-waypoint", "speed": 5}, consensus={})
    own = scenario | {"filter": {"algorithm": f"{tmp_path}/own.py:Own"}}
    expected = means(scenario | {"filter": {"algorithm": "ukf"}})
    np.testing.assert_allclose(means(own, engine="processes"), expected, atol=1e-9)


def test_a_result_keeps_its_tracks(tmp_path):
    for id in "ab":
        table(tmp_path / f"{id}.csv", "time,node,x,y", [(0, id, 0, ord(id)), (9, id, 30, 5)])
    first = means(site(mobility={"file": f"{tmp_path}/?.csv"}), out=tmp_path / "out")
    for path in tmp_path.glob("?.csv"):
        path.unlink()
    np.testing.assert_array_equal(means(tmp_path / "out"), first)


def logged(tmp_path, **keys):
    """Two readings a step, each from its own place and with its own sd, in millimetres."""
    random = np.random.default_rng(1)
    places, sd = random.uniform(-30, 30, (12, 2)), random.uniform(0.1, 3, 12)
    z = [20, 10] - places + sd[:, None] * random.normal(size=(12, 2))
    rows = [(i // 2, "a", *1000 * z[i], *places[i], 1000 * sd[i]) for i in range(12)]
    file = table(tmp_path / "log.csv", "time,node,z1,z2,sensor_x,sensor_y,sd", rows)
    scenario = site(
        steps=6,
        target={"model": "linear", "F": np.eye(2).tolist(), "Q": 0, "x0": [0, 0], "P0": 1e4},
        sensor={"model": offset, "R": 1},
        replay={"measurements": {"file": file, "units": {"z1": "mm", "z2": "mm"}}},
    )
    return scenario | keys, (sd**-2 @ (z + places)) / (1e-4 + (sd**-2).sum())


@pytest.mark.parametrize("keys", [{}, {"filter": {"algorithm": "ukf"}, "consensus": {}}])
def test_a_logs_poses_and_sd_give_the_weighted_mean(keys, tmp_path):
    scenario, expected = logged(tmp_path, **keys)
    np.testing.assert_allclose(means(scenario)[-1], expected, atol=1e-7)


def test_a_runs_own_log_replays_the_poses_and_sd_of_late_readings(tmp_path):
    scenario, _ = logged(tmp_path, links={"sensing": {"delay": 1}})
    first = means(scenario, out=tmp_path / "out")
    again = scenario | {"replay": {"measurements": str(tmp_path / "out/measurements.csv")}}
    np.testing.assert_allclose(means(again), first, atol=1e-9)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"mobility": {"model": "random-waypoint"}}, "speed must be above 0"),
        ({"mobility": {"model": "random-waypont", "speed": 1}}, "random-waypoint"),
        ({"mobility": {"model": circling, "params": {"pace": 1}}}, "cannot be called with"),
        ({"mobility": {"file": "absent.csv"}}, "mobility.file cannot be used"),
        ({"mobility": {"speed": 1}}, "needs mobility.file or mobility.model"),
        ({"mobility": {"file": "t.csv", "speed": 1}}, "does not go with file"),
        ({"mobility": {"model": lambda time: (time, 0)}}, "a pose for each of its 3 nodes"),
        ({"mobility": {"model": lambda time: {"a": (np.nan, 0)}}}, "a pose is"),
        (
            {"mobility": {"model": circling}, "sensor": {"model": "range", "R": 1, "at": [0, 0]}},
            "sensor.at fixes",
        ),
    ],
)
def test_a_mistake_in_mobility_is_explained(keys, message):
    with pytest.raises(InputError, match=message):
        load(site(**keys))


@pytest.mark.parametrize(
    ("header", "cells", "keys", "message"),
    [
        ("sd", ["1", "0"], {}, "line 3: sd must be above 0"),
        ("sensor_x", ["1", "2"], {}, "go together"),
        ("sensor_x,sensor_y", ["1,1", ","], {}, "lacks sensor_x"),
        ("sd", ["1", "2"], {"links": {"sensing": {"hold": True}}}, "stale or hold"),
    ],
)
def test_a_pose_or_sd_that_cannot_be_used_is_refused(header, cells, keys, message, tmp_path):
    rows = [(time, "a", 20, cell) for time, cell in enumerate(cells)]
    file = table(tmp_path / "log.csv", f"time,node,range,{header}", rows)
    with pytest.raises(InputError, match=message):
        load(site(replay={"measurements": file}, **keys))


@needs_data
@pytest.mark.parametrize("beacon", range(4))
def test_a_robot_on_its_recorded_track_finds_a_beacon_of_plaza_1(beacon, tmp_path):
    anchors, ranges, track = (
        np.loadtxt(DATA / f"plaza1/{name}.csv", delimiter=",", skiprows=1)
        for name in ("anchors", "ranges", "truth")
    )
    id, *place = anchors[beacon].tolist()
    heard = [(time, "robot", z) for time, node, z in ranges if node == id]
    poses = [(time, "robot", x, y) for time, x, y in track]
    scenario = {
        "topology": {"nodes": ["robot"], "edges": []},
        "target": {"model": "linear", "F": np.eye(2), "Q": 0, "x0": np.add(place, 3), "P0": 9},
        "sensor": {"model": "range", "R": 0.3},
        "filter": {"algorithm": "ukf"},
        "mobility": {"file": table(tmp_path / "robot.csv", "time,node,x,y", poses)},
        "replay": {"measurements": table(tmp_path / "log.csv", "time,node,range", heard)},
    }
    assert np.hypot(*(means(scenario, "robot")[-1] - place)) < 0.1
