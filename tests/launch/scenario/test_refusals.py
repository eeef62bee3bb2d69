import gzip

import pytest

import consensim
from launch.run import Run
from tests.support.commands import cli
from tests.support.scenarios import field, refusal, walk
from topologies import limits

SITE = 'steps = 3\n[topology]\nedges = [["{}", "b"]]\n'


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "site.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
        return tmp_path / "site.toml"

    return save


def keys_in(message):
    assert all(line.startswith("scenario.toml: ") and "; " in line for line in message.split("\n"))
    return sorted(line.split()[1] for line in message.splitlines())


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Zürich", e) for e in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")]
    + [("北京", "gbk"), ("Москва", "cp1251"), ("東京", "cp932")],
)
def test_a_topology_file_loads_in_any_encoding(saved, name, encoding):
    for end, pack in (("\r\n", bytes), ("\r", gzip.compress)):
        text = SITE.format(name).replace("\n", end)
        assert consensim.load(saved(pack(text.encode(encoding)))).topology.nodes == (name, "b")


@pytest.mark.parametrize(
    ("line", "mend"),
    [
        ("dt = 0,5", "decimal point"),
        ("description = “a”", "straight quotes"),
        ("description = site", 'put text in "quotes"'),
        ("a = True", "lower case"),
        ('a = "C:\\data"', "Windows path"),
        ("dt: 1", "key = value"),
        ("dt = " + "9" * 5000, "not valid TOML"),
    ],
    ids=lambda text: text[:20],
)
def test_a_slip_in_toml_gets_its_mend(saved, line, mend):
    assert mend in refusal(saved(f"{line}\n{SITE}"))


def test_mistakes_of_every_kind_come_at_once():
    changes = {
        "warmpu": 1,
        "nodes.9.position": [0, 0],
        "target.q": -1,
        "sensor.exponent": 2,
        "filter.algorithm": "dgiff",
        "filter.rule": "cubatur",
        "consensus.protocol": "flod",
        "links.peer.reorder": 2,
        "links.peer.loss": 30,
        "faults": [{"kind": "crsh"}, {"kind": "crash", "node": 8}],
        "metrics.nodes": [7],
    }
    expected = {*changes, "nodes.9", "faults.0.kind", "faults.1"} - {"faults", "nodes.9.position"}
    assert keys_in(refusal(field(), changes)) == sorted(expected)


def test_a_broken_graph_hides_no_mistake_in_the_models():
    changes = {"topology.rows": "two", "sensor.R": [1, 2, 3], "links.sensing.delay": 0.5}
    assert keys_in(refusal(field(), changes)) == sorted(changes)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("target.x0", "origin"),
        ("target.model", "constant-velocty"),
        ("sensor.model", "rnage"),
        ("sensor.R", "big"),
        ("sensor", 3),
        ("topology.generator", 5),
        ("filter.algorithm", 5),
        ("steps", -1),
    ],
)
def test_one_mistake_is_one_line(key, value):
    scenario = field(faults=[{"kind": "sensor-outage", "node": 1}], warmup=3)
    assert keys_in(refusal(scenario, {key: value})) == [key]


@pytest.mark.parametrize(
    ("changes", "meant"),
    [
        ({"target.modle": "linear", "target.model": None}, "model"),
        ({"target.strat": [0, 0, 0, 0]}, "start"),
        ({"sensor.multiplicatve": {}}, "multiplicative"),
        ({"sensor.multiplicative.varience": 1}, "variance"),
        ({"nodes.1.sensor": {"model": "rssi", "R": 1, "powr": 1}}, "power"),
        ({"nodes.1.sensor": "nome"}, "none"),
        ({"nodes.1.sensing.hodl": True}, "hold"),
        ({"filter.fusion": "bach"}, "batch"),
        ({"links.peer.loss": {"modle": "iid", "rate": 0.1}}, "model"),
        ({"links.peer.loss": {"model": "gilbert-eliot"}}, "gilbert-elliott"),
        ({"links.peer.loss": {"model": "iid", "rate": 0.1, "shedule": []}}, "schedule"),
        ({"links.peer.delay": {"model": "iid", "pfm": [1]}}, "pmf"),
        ({"links.peer.delay": {"model": "trase"}}, "trace"),
        ({"links.peer.delay": {"model": "trace", "file": "a", "tik": 1}}, "tick"),
        ({"links.edge": [{"form": 1, "to": 2}]}, "from"),
        ({"metrics.components": "vxx"}, "vx"),
        ({"topology.generator": "gird"}, "grid"),
    ],
)
def test_an_unknown_key_or_name_gets_a_suggestion(changes, meant):
    assert f'did you mean "{meant}"?' in refusal(field(), changes)


@pytest.mark.parametrize(
    "text",
    [
        "a = " + "[" * 200 + "]" * 200,
        "a = " + "{b = " * 5000 + "1" + "}" * 5000,
        "a" + ".a" * 200_000 + " = 1",
    ],
    ids=["lists", "tables", "dotted keys"],
)
def test_deeply_nested_toml_is_refused(saved, text):
    assert "site.toml: is nested deeper than the limit of 100" in refusal(saved(text))


def test_a_topology_file_has_the_size_limit(saved, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 20)
    assert "more than the limit" in refusal(saved(SITE))


def wide_walk(n):
    return {"target.x0": [0] * n, "target.model": "linear", "target.F": [[1] * n] * n}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"topology.n": 10**9}, "limit of 100,000 nodes"),
        ({"topology": {"generator": "complete", "n": 50_000}}, "limit of 2,000,000 edges"),
        ({"target.x0": [0] * 201}, "at most 200 items"),
        ({"target.P0": [1] * 100_000}, "limit of 1,000 rows"),
        ({"sensor.H": [[1]] * 100_000}, "limit of 1,000 rows"),
        ({"links.sensing.stale": 51}, "limit of 50"),
        ({"links.peer.delay": 10**9}, "up to 10,000"),
        ({"filter.depth": 10**6}, "less than or equal to 50"),
        ({"steps": 10**12}, "less than or equal to 10000000"),
        (
            wide_walk(40) | {"sensor.H": [1] * 40, "links.sensing.stale": 50},
            "limit of 500 in all",
        ),
        (
            wide_walk(40) | {"sensor.H": [1] * 40, "filter.rule": "gauss-hermite"},
            "limit of 100,000 points",
        ),
    ],
)
def test_a_scenario_past_a_limit_is_refused(changes, message):
    assert message in refusal(walk(), changes)


def test_too_many_processes_are_refused_before_any_starts(monkeypatch):
    monkeypatch.setattr("launch.engines.processes.supervisor.MAX_PROCESSES", 3)
    with pytest.raises(consensim.InputError, match=r"limit of 3.*--engine inline"):
        Run(consensim.load(field()), "processes")


def test_the_limit_of_accuracy_is_checked_on_loading_and_named_in_the_summary(saved, tmp_path):
    changes = {"metrics.limit": True, "filter.algorithm": "ukf", "sensor.R": 0}
    assert refusal(walk(), changes).startswith("scenario.toml: metrics.limit")
    options = "--engine", "inline", "--set", "metrics.limit=true", "--out", tmp_path / "out"
    assert "Cramer-Rao" in cli("run", saved(SITE), *options).stdout
