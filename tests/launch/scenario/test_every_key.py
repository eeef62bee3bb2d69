"""Every key that is set changes the result, gives a notice, or is refused.

The keys come from the schema, their values from their types, and the algorithms and protocols from
the registries, so a new one of any of these joins by itself.
"""

import itertools
import typing
from functools import cache

import numpy as np
import pydantic
import pytest

import consensim
from fusion_center.registry import FUSIONS
from launch.scenario.schema import Settings
from launch.scenario.validation import TomlTable
from launch.scoring.metrics import metrics
from launch.studies.batches import run_batch
from network.random_streams import Batch
from node.consensus.registry import PROTOCOLS
from node.exchange import CENTER
from node.gaussian.rules import RULES
from node.programs.registry import ALGORITHMS

pytestmark = pytest.mark.long

EVERY = ALGORITHMS | FUSIONS
VALUES = [True, False, 0.4, 1, 0, 2, 16, 40.0, 900.0, [0.5], *RULES, "ukf", "ratio", "tree"]
COIN = {"model": "iid", "pmf": [0.5, 0.3, 0.2]}

LINEAR = {
    "steps": 6,
    "topology": {"edges": [[1, 2], [2, 3], [3, 4], [4, 1], [1, 3]]},
    "nodes": {str(i): {"position": [9.0 * i, 5.0 * i * i]} for i in range(1, 5)},
    "target": {"model": "linear", "F": [[0.8, 0.2], [0, 0.7]], "Q": 4, "x0": [3, 4], "P0": 9},
    "sensor": {"model": "linear", "H": [[1, 0.5]], "R": 1},
}
NONLINEAR = LINEAR | {
    "target": {"model": "constant-velocity", "q": 3, "x0": [20, 30, 1, 1], "P0": [900, 900, 4, 4]},
    "sensor": {"model": "bearing", "R": 0.01},
}
LOSSY = {"loss": 0.3, "delay": COIN}
SCENARIOS = [
    (NONLINEAR, {"links.sensing.stale": COIN, "filter.learn_delay": True}),
    (NONLINEAR, {"links.sensing.stale": COIN, "sensor.multiplicative.variance": 0.01}),
    (NONLINEAR, {f"links.{kind}": LOSSY for kind in ("sensing", "peer", "uplink")}),
    (LINEAR, {"links.uplink": LOSSY, "links.peer": LOSSY}),
    (LINEAR, {"links.sensing.stale": COIN, "sensor.multiplicative.variance": 0.01}),
    (LINEAR, {"links.sensing": LOSSY}),
    (LINEAR, {"links.sensing.bandwidth": 3.0, "links.uplink.bandwidth": 1.0}),
    (LINEAR, {"links.peer.bandwidth": 30.0}),
    (NONLINEAR, {"filter.rule": "gauss-hermite"}),
    (NONLINEAR, {"metrics.limit": "particles", "metrics.particles": 64}),
    (LINEAR, {"nodes": None, "topology.edges": [[1, 2], [2, 3], [4, 5]]}),
    (LINEAR, {"nodes": None, "topology.edges": []}),
]
"""Between them they have whatever a key can act on."""


def keys_of(table, prefix=""):
    """Each key that holds a plain value, with the values to try that its type allows."""
    for name, field in table.model_fields.items():
        kinds = typing.get_args(field.annotation) or [field.annotation]
        inner = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, TomlTable)]
        if inner and typing.get_origin(field.annotation) not in (list, dict):
            yield from keys_of(inner[0], f"{prefix}{name}.")
        elif values := [v for v in (*VALUES, *choices(field.annotation)) if allows(field, v)]:
            # On a link, zero and false only say that it lacks a fault.
            yield prefix + name, [v for v in values if v or not prefix.startswith("links.")]


def choices(annotation):
    if typing.get_origin(annotation) is typing.Literal:
        return [choice for choice in typing.get_args(annotation) if choice != "none"]
    return [choice for kind in typing.get_args(annotation) for choice in choices(kind)]


def allows(field, value):
    annotation = typing.Annotated[(field.annotation, None, *field.metadata)]
    try:
        pydantic.TypeAdapter(annotation).validate_python(value, strict=True)
    except pydantic.ValidationError:
        return False
    return value != field.default


KEYS = dict(keys_of(Settings))
OF_ALGORITHMS = [
    key
    for key in KEYS
    if key.startswith(("filter.", "consensus.", "links.sensing", "links.peer", "links.uplink"))
    if key.count(".") < 3 - key.startswith("filter") and key != "filter.algorithm"
]


def loaded(index, changes):
    scenario, own = SCENARIOS[index]
    if "points" in EVERY[changes.get("filter.algorithm", "dgif")].keys:
        own = own | {"filter.points": 64}  # for speed
    if changes.get("filter.algorithm") in FUSIONS:  # A local filter's keys act on its estimates.
        own = own | {"metrics.nodes": ["1", "2", "3", "4", CENTER]}
    try:
        return consensim.load(scenario, own | changes)
    except consensim.InputError:
        return None


def outcome(scenario):
    sums = run_batch(scenario, Batch(scenario.settings.seed, scenario.settings.run, 3), int)
    found = metrics(sums, scenario, scenario.faults)
    return {name: value for name, value in found.items() if isinstance(value, int | float)}


def alike(first, second):
    return first.keys() == second.keys() and np.allclose(
        [*first.values()], [*second.values()], rtol=1e-9, atol=1e-12, equal_nan=True
    )


def verdicts(keys, fixed):
    """For each key: "used" if it changes some scenario, else "noticed", "refused" or "silent"."""
    usable = [index for index in range(len(SCENARIOS)) if loaded(index, fixed)]
    before = cache(lambda index: outcome(loaded(index, fixed)))
    found, noticed = {}, {index: {} for index in usable}

    def verdict(key):
        seen = {"refused"}
        for value, index in itertools.product(KEYS[key], usable):
            if key in noticed[index] or not (scenario := loaded(index, fixed | {key: value})):
                continue
            if any(key in n.text for n in scenario.notices if n.code == "unused-key"):
                noticed[index][key] = value
                seen.add("noticed")
            elif alike(outcome(scenario), before(index)):
                seen.add("silent")
            else:
                return "used"
        unusable = set(range(len(SCENARIOS))) - {*usable} if "silent" in seen else ()
        if any(loaded(index, fixed | {key: value}) for index in unusable for value in KEYS[key]):
            return "used"  # It makes a scenario run that is refused without it.
        return next(name for name in ("silent", "noticed", "refused") if name in seen)

    for key in keys:
        found[key] = verdict(key)
    for index, unused in noticed.items():
        for group in [unused] if loaded(index, fixed | unused) else map(dict, zip(unused.items())):
            after = outcome(loaded(index, fixed | group))
            assert alike(after, before(index)), f"one of {group} is used in scenario {index}"
    return found


def silent(found):
    return [key for key, verdict in found.items() if verdict == "silent"]


@pytest.mark.parametrize("name", EVERY)
def test_under_each_algorithm_a_key_changes_the_result_or_is_named(name):
    found = verdicts(OF_ALGORITHMS, {"filter.algorithm": name})
    assert not silent(found)
    assert {found[f"filter.{key}"] for key in EVERY[name].keys} == {"used"}
    for kind in ("sensing", "peer", "uplink"):
        assert (found[f"links.{kind}.loss"] == "noticed") == (kind not in EVERY[name].links)


@pytest.mark.parametrize("name", PROTOCOLS)
def test_under_each_protocol_a_key_changes_the_result_or_is_named(name):
    keys = [key for key in OF_ALGORITHMS if key.startswith(("consensus.", "links.peer"))]
    keys = [*keys, "filter.node_count", "filter.share_prior"]
    keys.remove("consensus.protocol")
    assert not silent(verdicts(keys, {"consensus.protocol": name}))


def test_each_key_that_no_algorithm_reads_changes_the_result_or_is_named():
    keys = [key for key in KEYS if key not in (*OF_ALGORITHMS, "description", "filter.algorithm")]
    assert not silent(verdicts(keys, {}))
