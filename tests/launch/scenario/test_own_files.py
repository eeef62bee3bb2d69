"""A user's files: edits to them count at once, and a result keeps copies of all that it read."""

import os
import pickle
import shutil
import subprocess
import sys

import numpy as np
import pytest

import consensim
from launch.results.inputs import sources, stored_files
from launch.scoring.sums import Sums
from launch.studies.batches import Job
from launch.studies.checkpoints import Checkpoints
from network.random_streams import Batch
from tests.support.commands import saved, started, steps_done, until
from tests.support.scenarios import assert_same, inline, refusal

SENSE = "\ndef sense(x):\n    return gain() * x\n"
GAIN = "def gain():\n    return {}\n"
LAYOUTS = {
    "beside": {"model.py": "from helper import gain" + SENSE, "helper.py": GAIN},
    "in a function": {
        "model.py": "def gain():\n    import helper\n    return helper.gain()" + SENSE,
        "helper.py": GAIN,
    },
    "through a package": {
        "model.py": "import lib.outer\ngain = lib.outer.gain" + SENSE,
        "lib/__init__.py": "",
        "lib/outer.py": "from .deep.inner import gain",
        "lib/deep/inner.py": "from helper import *",
        "helper.py": GAIN,
    },
    "by a computed name": {
        "model.py": "from importlib import import_module\n"
        "gain = import_module('hel' + 'per').gain" + SENSE,
        "helper.py": GAIN,
    },
    "by way of sys.path": {
        "model.py": "import sys, pathlib\n"
        "sys.path.insert(0, str(pathlib.Path(__file__).parent / 'far'))\n"
        "from distant import gain" + SENSE,
        "far/distant.py": GAIN,
    },
    "in a data file": {
        "model.py": "import pathlib\n"
        "gain = (pathlib.Path(__file__).parent / 'gain.txt').read_text\n"
        "gain = lambda read=float(gain()): read" + SENSE,
        "gain.txt": "{}",
    },
}
layouts = pytest.mark.parametrize("layout", LAYOUTS)


@pytest.fixture(autouse=True)
def _own_path(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def site(folder, gain, layout="beside", **tables):
    """A walk with P0 = Q = 1, on two nodes that each read `gain` times the state with R = 1."""
    write(folder, {name: text.format(gain) for name, text in LAYOUTS[layout].items()})
    scenario = {
        "steps": 3,
        "topology": {"edges": [[1, 2]]},
        "target": {"model": "linear", "F": 1, "Q": 1, "x0": 0, "P0": 1},
        "sensor": {"model": "model.py:sense", "R": 1},
        "filter": {"algorithm": "ukf"},
    }
    return saved(scenario | tables, folder)


def gains(result):
    """Each node's gain, from the Kalman filter's first variance, 1 / (1/2 + gain²)."""
    return pytest.approx(list(np.sqrt(1 / np.ravel(result.covariances[0]) - 0.5)))


@layouts
def test_an_edit_counts_at_the_next_load_and_leaves_a_loaded_scenario_alone(layout, tmp_path):
    before = consensim.load(site(tmp_path, 2, layout))
    assert gains(inline(site(tmp_path, 3, layout))) == [3, 3]
    assert gains(inline(before)) == [2, 2]


@layouts
def test_like_named_modules_of_two_folders_stay_apart(layout, tmp_path):
    site(tmp_path / "a", 2, layout), site(tmp_path / "b", 3, layout)
    nodes = {"1": {"sensor": {"model": "a/model.py:sense", "R": 1}}}
    file = site(tmp_path, 9, sensor={"model": "b/model.py:sense", "R": 1}, nodes=nodes)
    for _ in range(2):
        assert gains(inline(file, out=tmp_path / "out", overwrite=True)) == [2, 3]
    assert gains(inline(tmp_path / "out")) == [2, 3]


def test_a_module_of_another_folder_does_not_stand_in_for_a_missing_one(tmp_path):
    inline(site(tmp_path / "a", 2))
    file = site(tmp_path / "b", 3)
    (tmp_path / "b/helper.py").unlink()
    assert "No module named 'helper' (model.py, line 1)" in refusal(file)


def test_node_processes_and_workers_run_the_loaded_code_though_its_files_are_gone(tmp_path):
    inline(site(tmp_path / "site", 2, "through a package"))
    scenario = consensim.load(site(tmp_path / "site", 3, "through a package"))
    shutil.rmtree(tmp_path / "site")
    assert gains(consensim.run(scenario)) == [3, 3]
    code = "import sys, pickle, consensim as c; s = pickle.load(sys.stdin.buffer)"
    code += "; print(c.run(s, engine='inline').covariances.flat[0])"
    variance = subprocess.check_output([sys.executable, "-c", code], input=pickle.dumps(scenario))
    assert float(variance) == pytest.approx(1 / 9.5)


@layouts
def test_a_study_finds_its_batches_only_while_the_imported_code_is_the_same(layout, tmp_path):
    def kept(gain):
        return Checkpoints(tmp_path, [consensim.load(site(tmp_path, gain, layout))], 10)

    job = Job(0, Batch(seed=1, runs=10))
    kept(2).open()
    kept(2).save(job, Sums({}, {}, {}, 1.5))
    assert kept(3).load(job) is None
    assert kept(2).load(job).seconds == 1.5


def test_a_study_cut_short_resumes_only_with_the_module_that_it_began_with(tmp_path, monkeypatch):
    move = "import os\ndef move(x, step, dt):\n assert dt * step < 6 or not os.getenv('CUT')\n"
    write(tmp_path, {"move.py": move + " return x"})
    target = {"model": "move.py:move", "Q": 1, "x0": 0, "P0": 1}

    def study(gain, **options):
        file = site(tmp_path, gain, target=target)
        return consensim.study(file, runs=5, sweep={"dt": [1, 2]}, workers=1, **options)

    monkeypatch.setenv("CUT", "yes")
    with pytest.raises(consensim.RunError):
        study(2, out=tmp_path / "out")
    monkeypatch.delenv("CUT")
    with pytest.raises(consensim.InputError, match="overwrite"):
        study(3, out=tmp_path / "out")
    resumed = study(2, out=tmp_path / "out")
    assert resumed.summary["resumed_runs"] == 5
    assert resumed.cases[0].metrics["rmse"] == study(2).cases[0].metrics["rmse"]


@layouts
def test_a_moved_result_runs_again_without_the_originals(layout, tmp_path):
    write(tmp_path / "site", {"a/t.csv": "delay\n0\n1\n0\n", "b/t.csv": "delay\n1\n0\n0\n"})
    nodes = {
        id: {"sensing": {"delay": {"model": "trace", "file": f"{folder}/t.csv", "start": 0}}}
        for id, folder in (("1", "a"), ("2", "b"))
    }
    first = inline(site(tmp_path / "site", 2, layout, nodes=nodes), out=tmp_path / "out")
    shutil.rmtree(tmp_path / "site")
    moved = (tmp_path / "out").rename(tmp_path / "moved")
    assert str(tmp_path) not in (moved / "scenario.toml").read_text()
    assert_same(inline(moved), first, rtol=0)


def test_a_result_keeps_the_trace_of_an_injected_fault(tmp_path):
    file, out = site(tmp_path / "site", 2, steps=40), tmp_path / "out"
    write(tmp_path / "site", {"late.csv": "delay\n1\n2\n"})
    change = {"kind": "link-change", "links": "sensing"}
    change["delay"] = {"model": "trace", "file": "late.csv"}
    with started("run", file, "--out", out, "--engine", "inline", "--speed", 15) as run:
        until(lambda: steps_done(out) > 0)
        consensim.inject(out, change)
        shutil.rmtree(tmp_path / "site")
        consensim.inject(out, {"kind": "sensor-outage", "node": "1"})
        assert run.wait(60) == 0
    assert (out / "inputs/traces/late.csv").read_text() == "delay\n1\n2\n"
    assert_same(inline(out), consensim.read_result(out))


def test_the_files_of_every_case_of_a_study_are_stored(tmp_path):
    file = site(tmp_path, 2)
    site(tmp_path / "other", 3)
    write(tmp_path, {"line.csv": "from,to\n1,2\n2,3\n"})
    changes = {"sensor.model": "other/model.py:sense", "topology.file": "line.csv"}
    other = consensim.load(file, changes)
    files = stored_files(consensim.load(file), others=[other])
    assert files["inputs/code/model/helper.py"].decode() == GAIN.format(2)
    assert files["inputs/2/code/model/helper.py"].decode() == GAIN.format(3)
    assert files["inputs/graphs/line.csv"] == b"from,to\n1,2\n2,3\n"


def test_the_sources_are_what_is_read_and_nothing_else(tmp_path):
    file = site(tmp_path, 2, "through a package", topology={"file": "graph.csv"})
    script = "import numpy\nif __name__ == '__main__':\n    import unused\n"
    write(tmp_path, {"graph.csv": "from,to\n1,2\n", "unused.py": "", "lib/__init__.py": script})
    found = {str(path.relative_to(tmp_path)) for path in sources(consensim.load(file))}
    assert found == {"site.toml", "graph.csv", *LAYOUTS["through a package"]}


def test_a_model_can_unpickle_an_object_of_a_module_beside_it(tmp_path):
    file = site(tmp_path, 2)
    loads = "import pickle\ngain = pickle.loads(b'cpickled_gain\\ngain\\n.')"
    write(tmp_path, {"model.py": loads + SENSE, "pickled_gain.py": GAIN.format(4)})
    assert gains(inline(file)) == [4, 4]


@pytest.mark.long
@pytest.mark.parametrize(
    "command", [["run"], ["study", "--runs=2", "--workers=2", "--sweep=dt=1,2"]]
)
def test_a_breakpoint_without_a_terminal_points_to_the_inline_engine(command, tmp_path):
    file = site(tmp_path, 2, filter={"algorithm": "stop.py:Stop"})
    program = "class Stop:\n    def __init__(self, setup): pass\n"
    write(tmp_path, {"stop.py": program + "    def step(self, *_): breakpoint()\n"})
    env = os.environ | {"PYTHONBREAKPOINT": ""}
    with started(*command, file, "--out", tmp_path / "out", env=env) as process:
        said = " ".join(process.communicate(timeout=60)[1].split())
    assert process.returncode == 1
    assert "--engine inline (stop.py, line 3)" in said
    assert "Traceback" not in said
