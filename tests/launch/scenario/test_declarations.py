import re
import runpy
from pathlib import Path

import pytest

import consensim
from launch.scenario import schema
from launch.scenario.declarations import builder_meanings, table_meanings
from launch.scenario.json_schema import json_schema
from launch.scenario.validation import TomlTable

DOCS = Path(__file__).resolve().parents[3] / "docs"
PAGE = (DOCS / "reference/topology-file.md").read_text("utf-8")


class Radio(TomlTable):
    power: float = 1.0
    """The power
    in watts.
    """


class Relay(Radio):
    hops: int = 2
    """How far it relays."""


def sonar(site, *, depth: float, gain: float = 1.0):
    """A sonar.

    Keys:
        depth: How deep it hangs,
            in metres.
        gain: Its gain: a factor.
    """


def test_a_table_has_the_meanings_below_its_own_and_its_inherited_fields():
    assert table_meanings(Relay) == {"power": "The power in watts.", "hops": "How far it relays."}


def test_a_builder_has_the_meanings_that_its_docstring_lists():
    expected = {"depth": "How deep it hangs, in metres.", "gain": "Its gain: a factor."}
    assert builder_meanings(sonar) == expected


def test_the_manuals_tables_are_current():
    is_current = runpy.run_path(str(DOCS / "generate.py"))["with_tables"](PAGE) == PAGE
    assert is_current, "run: make docs"


def test_every_key_of_the_schema_is_in_the_manual():
    root = json_schema()
    keys = {key for table in (root, *root["$defs"].values()) for key in table["properties"]}
    assert [key for key in keys if not re.search(rf"`\[*{key}[`\].]", PAGE)] == []


@pytest.mark.parametrize(
    ("table", "key", "value"),
    [
        (schema.Settings, "steps", lambda s: s.steps),
        (schema.Settings, "dt", lambda s: next(s.ticks()).dt),
        (schema.TopologyTable, "spacing", lambda s: s.topology.positions["2"][0]),
        (schema.ConsensusTable, "rounds", lambda s: s.consensus.settings.rounds),
    ],
)
def test_a_default_that_a_docstring_states_is_the_one_used(table, key, value):
    stated = re.search(r"Default: (\d+)", table_meanings(table)[key])[1]
    assert value(consensim.load({"topology": {"generator": "path", "n": 3}})) == int(stated)
