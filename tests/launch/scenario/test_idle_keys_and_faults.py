"""Notices about what had no effect, what came too late, and what the figures leave out."""

import pickle
import warnings

import numpy as np
import pytest

import consensim
from fusion_center.registry import FUSIONS
from launch.scoring.sums import METRICS
from node.programs.registry import ALGORITHMS
from tests.support.scenarios import field, inline, linear, walk

CENTER = {"filter.algorithm": "centralized", "consensus": None}


def known(scenario, set=None):
    return dict(consensim.load(scenario, set).notices)


def told(result):
    return {notice["code"]: notice["text"] for notice in result.summary["notices"]}


def study(scenario, set=None, **options):
    return consensim.study(scenario, set, runs=3, workers=1, **options)


def test_one_notice_names_every_unused_key():
    keys = {"consensus.epsilon": 0.01, "filter.points": 64, "links.uplink.loss": 0.5}
    (notice,) = consensim.load("field25", keys).notices
    assert notice.code == "unused-key"
    assert all(key in notice.text for key in keys)
    assert "links.peer" not in notice.text


@pytest.mark.parametrize("key", [{"filter.gate": 0.4}, {"filter.window": 0}])
def test_a_key_that_only_the_particle_filter_reads_is_not_called_unused(key):
    class Still:
        def __init__(self, setup):
            self.prior = setup.prior

        def step(self, tick, readings):
            return self.prior

    scenario = field(filter={"algorithm": Still}, links={"sensing": {"delay": 1}})
    particles = {"metrics.limit": "particles", "metrics.particles": 64}
    assert next(iter(key)) in known(scenario, key)["unused-key"]
    assert next(iter(key)) not in known(scenario, key | particles).get("unused-key", "")
    plain, changed = (inline(scenario, particles | k).metrics["limit_rmse"] for k in ({}, key))
    assert plain != pytest.approx(changed)


def test_python_warns_at_the_callers_line_and_the_summary_lists_the_same():
    for verb in (inline, study):
        with pytest.warns(consensim.ResultWarning, match="filter.points") as caught:
            summary = verb(field(), {"filter.points": 64, "consensus.rounds": 20}).summary
        assert [{"code": w.message.code, "text": str(w.message)} for w in caught] == summary[
            "notices"
        ]
        assert summary["warnings"] == [str(w.message) for w in caught]
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        inline(linear())


def test_in_a_study_a_key_or_fault_is_used_if_any_case_uses_it():
    keys = {"links.uplink.loss": 0.2, "faults": [{"kind": "link-down", "between": [1, 2]}]}
    both = study(field(), keys, sweep={"filter.algorithm": ["dgif", "centralized"]})
    assert not {"unused-key", "idle-fault"} & told(both).keys()
    neither = told(study(field(), keys, sweep={"filter.algorithm": ["ukf", "gamdf"]}))
    assert "links.uplink.loss" in neither["unused-key"]
    assert "faults.0 (link-down 1, 2)" in neither["idle-fault"]


@pytest.mark.parametrize(
    "keys",
    [{"consensus": {"protocol": "tree"}}, {"filter.algorithm": "kcf", "consensus": None}, CENTER],
)
def test_a_stored_scenario_spells_out_its_defaults_without_a_notice(keys, tmp_path):
    inline(field(), keys, out=tmp_path / "run")
    assert "unused-key" not in known(tmp_path / "run")


@pytest.mark.parametrize(
    ("fault", "keys", "why"),
    [
        ({"kind": "crash", "node": 1, "at": 16}, {}, "the last step is 15"),
        ({"kind": "link-change", "loss": 0.5}, CENTER, "sends nothing between nodes"),
        ({"kind": "partition", "nodes": [1, 2, 3, 4]}, {}, "cuts no link"),
        ({"kind": "link-change", "loss": 0.2}, {"links.peer.loss": 0.2}, "like that already"),
    ],
)
def test_check_names_a_fault_that_cannot_act(fault, keys, why):
    assert why in known(field(faults=[fault]), keys)["idle-fault"]
    np.testing.assert_allclose(
        inline(field(faults=[fault]), keys).means, inline(field(), keys).means
    )


@pytest.mark.parametrize("engine", ["inline", "processes"])
def test_a_run_names_the_faults_that_met_nothing(engine):
    faults = [
        {"kind": "crash", "node": 1, "at": 3, "until": 9},
        {"kind": "link-change", "from": 1, "to": 2, "loss": 0.5, "at": 4, "until": 8},
        {"kind": "sensor-bias", "node": 1, "bias": 5, "at": 4, "until": 8},
        {"kind": "link-change", "from": 1, "to": 3, "loss": 0.5, "at": 4, "until": 11},
        {"kind": "sensor-bias", "node": 2, "bias": 1, "at": 15},
        {"kind": "link-down", "between": [3, 4], "at": 15},
    ]
    assert "idle-fault" not in known(field(faults=faults))
    result = consensim.run(field(faults=faults), engine=engine)
    assert result.metrics["health"]["idle_faults"] == [1, 2]
    idle = [n["text"] for n in result.summary["notices"] if n["code"] == "idle-fault"]
    assert "met no packet" in idle[0]
    assert "met no reading" in idle[1]


@pytest.mark.parametrize("engine", ["inline", "processes"])
def test_availability_is_the_share_of_node_steps_with_an_estimate(engine):
    dead = {"faults": [{"kind": "crash", "node": "fusion_center", "at": 5}]}
    result = consensim.run(field(), CENTER | dead, engine=engine)
    assert result.metrics["availability"] == pytest.approx(4 / 15)
    assert '"fusion_center" gave no estimate in 11 scored' in told(result)["missing-estimates"]


def test_availability_counts_only_the_scored_nodes_and_steps():
    dead = field(faults=[{"kind": "crash", "node": 2, "at": 3, "until": 9}])
    assert study(dead, {"warmup": 6}).metrics["availability"] == pytest.approx(1 - 3 / 40)
    for keys in ({"warmup": 9}, {"metrics.nodes": [1, 3]}):
        found = study(dead, keys)
        assert found.metrics["availability"] == 1
        assert "missing-estimates" not in told(found)


@pytest.mark.parametrize("rounds", [1, 3])
def test_a_delay_of_all_the_rounds_is_total_loss_and_check_says_so(rounds):
    keys = {"filter.algorithm": "peer-ci", "consensus.rounds": rounds}
    late = inline(field(), keys | {"links.peer.delay": rounds})
    np.testing.assert_allclose(late.means, inline(field(), keys | {"links.peer.loss": 1}).means)
    text = known(field(), keys | {"links.peer.delay": rounds})["nothing-delivered"]
    assert f"consensus.rounds is {rounds}" in text
    assert [n["text"] for n in late.summary["notices"] if "deliver" in n["code"]] == [text]
    assert not known(field(), keys | {"links.peer.delay": rounds - 1})


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"links.peer.loss": 1}, "peer links delivered nothing: most packets were lost"),
        ({"links.sensing.corrupt": 1}, "sensing links delivered nothing: most packets were corr"),
        (
            CENTER | {"links.uplink.delay": 40},
            "uplink links delivered nothing: most packets were st",
        ),
    ],
)
def test_a_class_of_links_that_delivered_nothing_is_named_with_the_cause(keys, words):
    assert words in told(study(field(), keys))["nothing-delivered"]


def test_links_that_delivered_before_a_fault_are_not_said_to_deliver_nothing():
    fault = {"kind": "link-change", "links": "sensing", "loss": 1, "at": 5}
    assert "nothing-delivered" not in told(inline(field(faults=[fault])))


def test_estimates_older_than_max_age_leave_the_center_with_prediction_alone():
    keys = CENTER | {"filter.algorithm": "ci", "filter.max_age": 3, "links.uplink.delay": 4}
    result = inline(field(), keys)
    assert result.metrics["rmse"] == pytest.approx(result.summary["rmse_prediction_only"])
    assert "4 steps" in (text := known(field(), keys)["estimates-too-old"])
    assert "filter.max_age is 3" in text
    for mend in ({"filter.max_age": 4}, {"filter.lag": 1}):
        assert "estimates-too-old" not in known(field(), keys | mend)
        assert inline(field(), keys | mend).metrics["too_late"] == 0


class Counting:
    def __init__(self, setup):
        self.prior = setup.prior

    def step(self, tick, readings):
        return consensim.Estimate(self.prior, counts={"rmse": 1, "dropped": 2, "rejected": 3})


@pytest.mark.parametrize("engine", ["inline", "processes"])
def test_a_users_counts_replace_no_metric_and_raise_no_false_notice(engine):
    keys = {"filter.algorithm": Counting, "links.peer.loss": 0.5}
    result = consensim.run(walk(2, steps=5), keys, engine=engine)
    found, notices = result.metrics, told(result)
    assert found["rmse"] == pytest.approx(np.sqrt(np.mean(result.truth**2)))
    assert [found[name] for name in ("dropped", "own_rmse", "own_dropped", "rejected")] == [
        0,
        10,
        20,
        30,
    ]
    assert {"count-renamed", "idle-links"} <= notices.keys()
    assert "foreign-frames" not in notices


def test_every_metric_of_the_launcher_is_safe_from_a_users_counts():
    keys = {"metrics": {"reference": True, "limit": True}, "links.peer.duplicate": 0.3}
    found = inline(field(faults=[{"kind": "crash", "node": 1}]), keys).metrics
    assert found.keys() - METRICS == {"too_late"}


def test_a_node_with_no_link_keeps_its_value_under_metropolis():
    keys = {"consensus.protocol": "metropolis", "links.peer.loss": 0.1, "mobility.radius": 1}
    keys |= {"steps": 30, "filter.algorithm": "peer-ci"}
    alone = consensim.study("drones8", keys, runs=100, workers=1).metrics["rmse"]
    lost = keys | {"mobility.radius": 160, "links.peer.loss": 1}
    assert alone == pytest.approx(
        consensim.study("drones8", lost, runs=100, workers=1).metrics["rmse"]
    )


def test_the_cost_notice_suggests_no_tree_on_a_changing_graph():
    crowd = field(
        topology={"generator": "grid", "rows": 12, "cols": 12},
        consensus={"protocol": "metropolis", "rounds": 1000},
    )
    moving = {"mobility": {"model": "random-waypoint", "speed": 20, "radius": 400}}
    assert "tree" not in known(crowd, moving)["heavy-traffic"]
    assert "tree" in known(crowd, {"topology": {"generator": "complete", "n": 60}})["heavy-traffic"]


def test_every_algorithm_can_be_pickled_with_its_description():
    for algorithm in (ALGORITHMS | FUSIONS).values():
        assert pickle.loads(pickle.dumps(algorithm)).keys == algorithm.keys
