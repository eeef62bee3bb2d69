"""What a result warns of, with and without a truth, and what it keeps quiet about."""

import numpy as np
import pytest

import consensim
from tests.support.scenarios import (
    DATA,
    assert_engines_agree,
    field,
    inline,
    measured,
    needs_data,
    studied,
    walk,
)

MISFIT = "the readings do not fit the model"
FLOOD = {"protocol": "flood"}
PROGRAM = """
import numpy as np
from consensim import Gaussian

class Program:
    def __init__(self, setup):
        self.mean, self.cov = setup.prior

    def step(self, tick, readings):
        yield from ()
        mean, cov = self.mean.copy(), self.cov.copy()
        {change}
        return Gaussian(mean, cov)
"""


def said(result):
    """What the result adds to the warnings of `check`."""
    before = result.summary["scenario"]["warnings"]
    return "\n".join(text for text in result.summary["warnings"] if text not in before)


def study(scenario, set=None, runs=10):
    return consensim.study(scenario, set, runs=runs, workers=1)


def tracking(nodes=3, **tables):
    ring = {"generator": "ring", "n": nodes}
    return field(steps=30, topology=ring, sensor={"model": "position", "R": 4}) | tables


def own_program(folder, change):
    (folder / "own.py").write_text(PROGRAM.format(change=change))
    return {"filter.algorithm": f"{folder / 'own.py'}:Program"}


def replay_of(scenario, folder):
    """The scenario on its own readings, without a truth or its faults."""
    inline(scenario, out=folder)
    return scenario | {"faults": [], "replay": {"measurements": str(folder / "measurements.csv")}}


def test_anis_is_that_of_a_textbook_filter_in_the_scored_steps(tmp_path):
    scenario = walk(steps=20, warmup=6)
    metrics = inline(scenario, out=tmp_path).metrics
    mean, variance, squares = 0.0, 1.0, []
    for *_, (z,) in measured(tmp_path):
        variance += 1
        squares.append((z - mean) ** 2 / (variance + 1))
        mean, variance = mean + variance / (variance + 1) * (z - mean), variance / (variance + 1)
    assert metrics["anis"] == pytest.approx(np.mean(squares[5:]))
    assert not [name for name in metrics if ":" in name]


def test_anis_is_alike_on_both_engines_and_in_a_batch():
    scenario = tracking(steps=8, filter={"algorithm": "oosm"}, links={"uplink": {"delay": 1}})
    alone = [inline(scenario, run=k).metrics["anis"] for k in range(3)]
    assert assert_engines_agree(scenario).metrics["anis"] == pytest.approx(alone[0])
    assert studied(scenario, runs=3)["anis"] == pytest.approx(np.mean(alone))


@pytest.mark.parametrize("algorithm", ["dgif", "centralized"])
def test_one_biased_sensor_among_forty_is_named(algorithm):
    bias = {"kind": "sensor-bias", "node": 17, "bias": [8, 0], "at": 1}
    scenario = tracking(40, faults=[bias], filter={"algorithm": algorithm})
    scenario["topology"] = {"generator": "star", "n": 40}
    scenario["consensus"] = {"protocol": "tree"}
    for result in (inline(scenario), study(scenario, runs=4)):
        assert result.metrics["anis"] < 1.5
        assert 'at the worst node, "17"' in said(result)


def test_a_replay_in_the_wrong_unit_is_warned_of_without_a_truth(tmp_path):
    scenario = replay_of(field(sensor={"model": "range", "R": 0.1}, consensus=FLOOD), tmp_path)
    assert not said(inline(scenario))
    assert MISFIT in said(inline(scenario, {"sensor.scale": 0.3048}))


def test_held_values_are_named_as_a_cause_of_the_misfit():
    changes = {"target.x0": [0, 0, 10, 5], "links.sensing": {"loss": 0.3, "hold": True}}
    assert "Check links.sensing.hold" in said(study(tracking(consensus=FLOOD), changes))


def test_an_outage_with_one_linearisation_names_the_key(tmp_path):
    outage = {"kind": "sensor-outage", "nodes": [1, 2, 3, 4], "at": 4, "until": 60}
    scenario = field(steps=70, sensor={"model": "range", "R": 0.01}, consensus=FLOOD)
    scenario["target"] = scenario["target"] | {"q": 0.5}
    assert "filter.iterations" not in said(inline(scenario))
    scenario["faults"] = [outage]
    for result in (inline(scenario), study(scenario), inline(replay_of(scenario, tmp_path))):
        assert "filter.iterations" in said(result)


def test_readings_that_are_too_late_are_warned_of_for_all_nodes_or_for_one():
    scenario = tracking(5, filter={"algorithm": "oosm", "window": 1})
    assert "most readings were too late" in said(inline(scenario, {"links.uplink.delay": 3}))
    assert 'most readings of node "4"' in said(study(scenario, {"nodes.4.uplink.delay": 3}))
    seldom = {"model": "iid", "pmf": [0.5, 0.4, 0.1]}
    result = study(scenario, {"links.uplink.delay": seldom})
    assert result.metrics["too_late"] > 5
    assert not said(result)


def test_a_gate_that_stops_most_readings_is_warned_of():
    assert "widen filter.gate" in said(inline(tracking(consensus=FLOOD), {"filter.gate": 0.2}))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"sensor.outliers": {"rate": 0.7, "scale": 100}}, "sensor.outliers makes up to 70%"),
        ({"filter.sensor.R": 1e-3}, "R or q is too small"),
    ],
)
def test_a_gate_that_passes_good_readings_is_not_to_be_widened(changes, cause):
    text = said(inline(tracking(consensus=FLOOD), {"filter.gate": 3} | changes))
    assert cause in text[text.index("most readings") :]
    assert "widen" not in text


def test_outliers_in_a_log_are_named_when_the_gate_stops_most_readings(tmp_path):
    values = np.random.default_rng(1).normal(size=60) * np.tile([1, 500, 500], 20)
    lines = [f"{time},1,{value}" for time, value in enumerate(values, 1)]
    (tmp_path / "log.csv").write_text("\n".join(["time,node,z", *lines]))
    scenario = walk(steps=60, replay={"measurements": str(tmp_path / "log.csv")})
    text = said(inline(scenario, {"filter.gate": 3}))
    assert "these are outliers" in text
    assert "widen" not in text


def test_the_step_at_which_float64_loses_the_noise_is_named(tmp_path):
    growing = {"steps": 80, "target.F": 2, "target.x0": 100}
    # The first power of 2 that takes 100 beyond 10¹⁵ times the noise is the 44th.
    for result in (inline(walk(), growing), study(walk(), growing), consensim.run(walk(), growing)):
        assert "at step 44 the true state outgrows float64" in said(result)
    before = study(walk(), growing | {"steps": 43, "warmup": 35}, runs=500)
    assert not said(before)
    assert before.metrics["rmse"] ** 2 == pytest.approx((1 + 5**0.5) / 4, rel=0.06)
    assert before.metrics["anees"] == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize(
    ("changes", "lost"),
    [
        ({"target.x0": 1e17}, True),
        ({"target.x0": 1e17, "target.Q": 0}, True),
        ({"target.x0": 1e17, "sensor.H": 1e-12}, True),
        ({"target.x0": 1e17, "target.Q": 1e10, "sensor.R": 1e10}, False),
        ({"target.x0": 6e6, "target.Q": 1e-30}, False),
    ],
)
def test_either_noise_can_be_lost_unless_it_is_negligible(changes, lost):
    assert ("at step 1 the true state outgrows" in said(inline(walk(steps=5), changes))) == lost


def test_a_replay_whose_rows_are_mostly_of_unknown_nodes_is_warned_of(tmp_path):
    lines = [f"{time},{node},0.5" for time in range(1, 9) for node in "1ab"]
    (tmp_path / "log.csv").write_text("\n".join(["time,node,z", *lines]))
    scenario = walk(steps=8, replay={"measurements": str(tmp_path / "log.csv")})
    assert "most of the replay's 24 rows are unused" in said(inline(scenario))


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        ("mean[0, -1] = np.nan", "diverged in 1 of 10 runs"),
        ("mean[0, -1] = 1e23", "blew up in 1 of 10 runs"),
        ("cov[3, 3, -1] = -1e-3", "not positive semi-definite in 1 of 10 runs"),
        ("cov[0, 1, -1] = cov[1, 0, -1] = 26", "not positive semi-definite in 1 of 10 runs"),
        ("cov[0, 0, -1] = 0; cov[0, 1, -1] = cov[1, 0, -1] = 1", "not positive semi-definite"),
    ],
)
def test_a_breakdown_in_one_run_is_warned_of_with_or_without_a_truth(change, warning, tmp_path):
    changes = own_program(tmp_path, change)
    for scenario in (field(), replay_of(field(), tmp_path / "run")):
        assert warning in said(study(scenario, changes))


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_no_warning_depends_on_the_units(unit, tmp_path):
    scaled = {"steps": 5, "target.P0": unit**2, "target.Q": unit**2, "sensor.R": unit**2}
    assert not said(study(walk(), scaled))
    exact = study(walk(), scaled | {"sensor.R": 0, "filter.algorithm": "ukf"})
    assert not said(exact)
    assert "blew up" in said(study(walk(), scaled | own_program(tmp_path, f"mean += {1e6 * unit}")))
    certain = study(walk(), scaled | own_program(tmp_path, "cov *= 0"))
    assert certain.metrics["anees"] > 1e9
    assert "semi-definite" not in said(certain)


def test_a_singular_prior_is_honest_in_the_directions_that_it_has():
    changes = {"target.q": 0, "target.P0": np.outer([3, 1, 0.7, 0.1], [3, 1, 0.7, 0.1])}
    result = study(tracking(filter={"algorithm": "centralized"}), changes, runs=300)
    assert result.metrics["anees"] == pytest.approx(1 / 4, rel=0.25)
    assert not said(result)


@pytest.mark.parametrize(
    "name", ["cv-oose4", "field25", "growth-grid9", "radar-directed6", "turn-delay3"]
)
def test_a_bundled_example_is_healthy_in_every_run(name):
    metrics = studied(name, {"steps": 8 if name == "field25" else 25}, runs=12)
    assert metrics["diverged_runs"] == 0
    assert not any(metrics["health"].values())


@needs_data
@pytest.mark.parametrize("name", ["uwb", "plaza1"])
def test_a_healthy_recording_fits_its_model(name):
    warnings = study(
        DATA / name / "scenario.toml", {"steps": 1800 if name == "plaza1" else 400}, runs=1
    ).summary["warnings"]
    assert not [text for text in warnings if "overconfident" not in text]
