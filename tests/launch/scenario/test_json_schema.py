import json
import tomllib
from pathlib import Path

import jsonschema
import pytest

import consensim
from consensim.cli.inspecting import schema
from launch.scenario import keys
from launch.scenario.describe import resolved
from launch.scenario.json_schema import json_schema
from tests.support.scenarios import FAULTY, field
from topologies import bundled

PUBLISHED = Path(__file__).resolve().parents[3] / "docs" / "topology.schema.json"


@pytest.fixture(scope="module")
def validator():
    checker = jsonschema.Draft202012Validator
    checker.check_schema(found := json_schema())
    return checker(found)


def test_the_published_schema_is_what_the_command_prints(capsys):
    schema()
    is_current = json.loads(capsys.readouterr().out) == json.loads(PUBLISHED.read_text("utf-8"))
    assert is_current, "run: make docs"


def test_every_key_is_described():
    root = json_schema()
    tables = root["$defs"] | {"": root}
    entries = [(n, k, e) for n, table in tables.items() for k, e in table["properties"].items()]
    assert [(name, key) for name, key, entry in entries if "description" not in entry] == []


@pytest.mark.parametrize("name", bundled.examples())
def test_the_bundled_examples_are_valid(validator, name):
    validator.validate(tomllib.loads(bundled.examples()[name].read_text("utf-8")))


def test_a_resolved_scenario_and_own_models_are_valid(validator):
    scenario = consensim.load(field(links={"peer": FAULTY}))
    validator.validate(tomllib.loads(resolved(scenario, (), {})))
    validator.validate(field(sensor={"model": "mine.py:Sonar", "params": {"depth": 3}}))


@pytest.mark.parametrize(
    "changes",
    [
        {"stpes": 3},
        {"filter.algorithm": "dgiff"},
        {"target.q_turn": 1},
        {"target.q": "small"},
        {"nodes.1.sensor.pwer": 1},
        {"links.peer.loss": 30},
        {"links.peer.loss": {"model": "gilbert-elliott", "rate": 30, "burst": 2}},
        {"links.peer.delay": {"model": "iid", "rate": 0.1}},
        {"links.sensing.stale": {"model": "trace", "file": "a.csv"}},
    ],
)
def test_the_schema_finds_mistakes_inside_models_too(validator, changes):
    assert not validator.is_valid(keys.changed(field(), changes))
