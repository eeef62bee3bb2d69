"""Objects and tables from memory, where a topology file names a file."""

import subprocess
import sys
import threading
from dataclasses import dataclass
from functools import partial

import networkx as nx
import numpy as np
import pytest

import consensim
from launch.studies.checkpoints import Checkpoints
from tests.support.scenarios import assert_same, inline, refusal, walk


@dataclass(frozen=True)
class Gain:
    value: float


class Scaled:
    R = 1.0

    def __init__(self, gain):
        self.gain = gain

    def __call__(self, x):
        return self.gain * x


class Alone:
    def __init__(self, setup):
        self.setup, self.belief = setup, setup.prior

    def step(self, tick, readings):
        setup = self.setup
        self.belief = consensim.predict(self.belief, setup.motion, setup.rule, tick)
        self.belief = consensim.update(self.belief, setup.sensor, setup.rule, readings[0].values[0])
        return self.belief


def times(gain):
    return lambda x: gain * x


def weighted(x, weights, gain, nothing):
    assert nothing is None
    return (weights * gain.value).sum() * x


def sensing(sensor):
    return walk(2, steps=4, sensor=sensor)


@pytest.mark.parametrize(
    "sensor",
    [
        {"model": times(2), "R": 1},
        {"model": Scaled(2)},
        {"model": Scaled, "params": {"gain": 2}},
        {"model": partial(Scaled, gain=2)},
        {"model": partial(lambda x, position: position * x, position=2), "R": 1},
        {
            "model": weighted,
            "R": 1,
            "params": {"weights": np.array([1.0, 3.0]), "gain": Gain(0.5), "nothing": None},
        },
    ],
)
def test_every_kind_of_callable_equals_the_built_in_model(sensor):
    assert_same(inline(sensing(sensor)), inline(sensing({"model": "linear", "H": 2, "R": 1})))


def test_each_link_gets_its_own_copy_of_a_closure():
    calls = []

    def every_other(u):
        calls.append(1)
        return len(calls) % 2

    base = walk(2, steps=4, consensus={"protocol": "metropolis", "rounds": 2})
    metrics = inline(base, {"links.peer.loss": every_other}).metrics
    same = inline(base, {"links.peer.loss": lambda u, round: round % 2})
    assert (metrics["dropped"], metrics["rmse"]) == (8, same.metrics["rmse"])


def test_a_class_sees_a_variable_that_changed_since_the_last_run():
    names = {"__name__": "__main__", "gain": 1}
    exec("class S:\n R = 1\n def __call__(self, x): return gain * x", names)
    for names["gain"] in (1, 3):
        built_in = {"model": "linear", "H": names["gain"], "R": 1}
        assert_same(inline(sensing({"model": names["S"]})), inline(sensing(built_in)))


@pytest.mark.long
def test_a_script_and_its_module_reach_node_processes_and_workers(tmp_path):
    (tmp_path / "helper.py").write_text("class Gain:\n    value = 2\n")
    (tmp_path / "main.py").write_text(f"""
import functools, os, consensim, helper
os.remove(helper.__file__)
one = functools.cache(lambda: 1)
def sensor(x, gain):
    return x * gain.value * one() if isinstance(gain, helper.Gain) else 0 * x
base = {sensing({"R": 1})}
base["sensor"] |= dict(model=sensor, params=dict(gain=helper.Gain()))
print(consensim.run(base).metrics["rmse"])
print(consensim.study(base, runs=1, workers=2, sweep=dict(run=[0, 1])).cases[0].metrics["rmse"])
""")
    done = subprocess.run([sys.executable, tmp_path / "main.py"], capture_output=True, text=True)
    expected = inline(sensing({"model": "linear", "H": 2, "R": 1})).metrics["rmse"]
    assert [*map(float, done.stdout.split())] == pytest.approx([expected] * 2), done.stderr


def test_a_result_with_an_object_opens_but_refuses_to_run_again(tmp_path):
    inline(walk(steps=3), {"filter.algorithm": Alone}, out=tmp_path)
    result = consensim.read_result(tmp_path)
    assert_same(result, inline(walk(steps=3), {"filter.algorithm": "ukf"}))
    assert result.summary["scenario"]["algorithm"] == "Alone"
    assert result.summary["scenario"]["from_memory"] == ["Alone"]
    assert not (tmp_path / "inputs").exists()
    assert "Alone was an object in a Python session" in refusal(tmp_path)
    assert_same(result, inline(tmp_path, {"filter.algorithm": Alone}))


def test_an_array_in_params_is_stored_and_comes_back_as_an_array(tmp_path):
    (tmp_path / "my.py").write_text("def h(x, w):\n    return (2 * w)[-1] * x\n")
    sensor = {"model": f"{tmp_path}/my.py:h", "R": 1, "params": {"w": np.arange(2.0)}}
    inline(sensing(sensor), out=tmp_path / "out")
    assert_same(inline(tmp_path / "out"), inline(sensing({"model": "linear", "H": 2, "R": 1})))


def test_checkpoints_belong_to_the_contents_of_an_object(tmp_path):
    def place(gain):
        loaded = consensim.load(sensing({"model": Scaled(gain)}))
        return Checkpoints(tmp_path, [loaded], 1)._path

    assert place(2) == place(2) != place(3)


def test_an_object_that_cannot_be_pickled_is_refused_by_key():
    message = refusal(walk(), {"sensor.model": times(threading.Lock())})
    assert "sensor.model is lambda, which cannot be copied" in message


def test_an_error_in_an_object_names_its_line():
    message = refusal(sensing({"model": lambda x: 1 / 0, "R": 1}))
    assert "(test_from_memory.py, line" in message


def test_tables_from_memory_equal_their_files_and_run_again(tmp_path):
    pandas = pytest.importorskip("pandas")
    files = {
        "topology.file": "source,target\n1,2\n2,3\n",
        "replay.measurements": "time,node,z\n1,1,0.1\n2,3,\n3,2,-1.234\n",
        "replay.truth": "0,0\n3,1.5\n",
        "links.peer.loss.file": "seq,delay\n0,1\n1,\n2,1\n",
    }
    for key, text in files.items():
        (tmp_path / f"{key}.csv").write_text(text)
    log = pandas.DataFrame({"time": [1, 2, 3], "node": [1, 3, 2], "z": [0.1, None, -1.234]})
    tables = [
        {"source": [1, 2], "target": np.array([2, 3])},
        log.set_index("time"),
        np.array([[0, 0], [3, 1.5]]),
        {"seq": range(3), "delay": [1, None, 1]},
    ]
    base = walk(steps=3, links={"peer": {"loss": {"model": "trace"}}})
    expected = inline(base, {key: str(tmp_path / f"{key}.csv") for key in files})
    result = inline(base, dict(zip(files, tables, strict=True)), out=tmp_path / "out")
    for found in (result, inline(tmp_path / "out")):
        assert_same(found, expected)
        assert found.metrics["rmse"] == expected.metrics["rmse"]
    assert len([*(tmp_path / "out/inputs").rglob("*.csv")]) == 4


def test_columns_of_unequal_length_are_refused():
    message = refusal(walk(), {"replay.truth": {"time": [1, 2], "x": [1]}})
    assert "replay.truth has columns of 1 and 2 rows" in message


def test_swept_objects_are_shown_by_name(tmp_path):
    sweep = {"sensor.model": [Scaled(2), Scaled(3)]}
    found = consensim.study(sensing({}), runs=2, workers=1, sweep=sweep, out=tmp_path)
    assert [case.set["sensor.model"] for case in found.cases] == ["Scaled", "Scaled #2"]
    assert found.cases[0].metrics["rmse"] != found.cases[1].metrics["rmse"]


def test_the_measurements_of_a_result_replay_to_its_estimates():
    first = inline(sensing({"model": "linear", "H": 1, "R": 1}), {"links.sensing.loss": 0.3})
    again = inline(walk(2, steps=4, seed=9), {"replay.measurements": first.measurements})
    assert_same(again, first)


class Halves:
    def __init__(self, place, settings):
        self.rounds = settings.rounds

    def average(self, value):
        for _ in range(self.rounds):
            inbox = yield consensim.Broadcast(value)
            value = (value + inbox.total()) / (1 + inbox.count())
        return value


@pytest.mark.parametrize(
    ("engine", "filter"),
    [("processes", {"node_count": "effective", "iterations": 2}), ("inline", {"algorithm": "icf"})],
)
def test_an_own_protocol_equals_metropolis_on_two_nodes_under_faults(engine, filter):
    faults = [{"kind": "crash", "node": 1, "at": 3, "until": 4}]
    base = walk(2, steps=6, filter=filter, faults=faults, links={"peer": {"loss": 0.3}})
    base["consensus"] = {"protocol": "metropolis", "rounds": 1}
    assert_same(consensim.run(base, {"consensus.protocol": Halves}, engine=engine), inline(base))


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph])
def test_a_networkx_graph_as_the_file_is_that_graph(kind, tmp_path):
    graph = kind(nx.grid_2d_graph(3, 3))
    nx.set_node_attributes(graph, {node: 40 * np.array(node) for node in graph}, "pos")
    nx.set_edge_attributes(graph, np.float32(0.25), "lost")
    changes = {"steps": 3, "links.attributes.loss": "lost"}
    expected = inline(graph, changes)
    assert len(expected.nodes) == 9
    ring = {"topology": {"generator": "ring", "n": 4}}
    result = inline(ring, changes | {"topology.file": graph}, out=tmp_path)
    for found in (result, inline(tmp_path), inline({"topology": {"file": graph}}, changes)):
        assert_same(found, expected)
    assert "is a networkx graph, not a table" in refusal(ring, {"replay.measurements": graph})
