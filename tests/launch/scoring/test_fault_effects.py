"""The error before a fault, the time to recover, the bound under faults, and errors in angles."""

import numpy as np
import pytest

import consensim
from tests.support.scenarios import field, inline, refusal, studied, walk

BIAS = {"kind": "sensor-bias", "node": 1, "bias": [90, 40], "at": 40, "until": 55}
OVERSHOOT = field(
    steps=100,
    target={"model": "constant-velocity", "q": 0.02, "x0": [0, 0, 3, 1], "P0": [50, 50, 1, 1]},
    sensor={"model": "position", "R": 30},
    filter={"algorithm": "centralized"},
    faults=[BIAS],
)


def case(scenario, set=None, runs=100):
    return consensim.study(scenario, set, runs=runs, workers=1).cases[0]


def test_recovery_is_counted_from_when_the_error_stays_down():
    found = case(OVERSHOOT)
    (fault,), errors = found.metrics["faults"], found.by_step["rmse"][54:]
    high = np.flatnonzero(errors > 1.25 * fault["rmse_before"])
    assert len(high) <= high[-1]  # It dips on the way.
    assert fault["steps_to_recover"] == high[-1] + 1


@pytest.mark.long
def test_noise_long_after_a_fault_does_not_delay_one_runs_recovery():
    typical = case(OVERSHOOT).metrics["faults"][0]["steps_to_recover"]
    faults = [inline(OVERSHOOT, {"steps": 200}, run=k).metrics["faults"][0] for k in range(7)]
    steps = [fault["steps_to_recover"] for fault in faults]
    assert np.median(steps) == pytest.approx(typical, abs=5)
    assert max(steps) < 3 * typical


def test_a_later_fault_does_not_delay_the_recovery_from_an_earlier_one():
    alone = case(OVERSHOOT).metrics["faults"][0]
    assert (
        case(OVERSHOOT, {"faults": [BIAS, BIAS | {"at": 85, "until": 90}]}).metrics["faults"][0]
        == alone
    )


def test_the_error_before_a_fault_is_that_of_scored_steps():
    found = case(OVERSHOOT, {"warmup": 30, "faults": [BIAS, BIAS | {"at": 5, "until": 6}]})
    late, early = found.metrics["faults"]
    assert late["rmse_before"] == pytest.approx(np.sqrt((found.by_step["rmse"][29:39] ** 2).mean()))
    assert np.isnan(early["rmse_before"])
    assert early["steps_to_recover"] is None


@pytest.mark.parametrize(
    "changes",
    [
        {"target.start": 0},
        {"target.start": 0.5, "filter.draw_x0": True},
        {"filter.draw_x0": True},
        {"links.sensing": {"loss": 0.5, "stale": {"model": "iid", "pmf": [0.5, 0.5]}}},
        {"links.sensing": {"loss": 0.5, "hold": True}},
    ],
    ids=str,
)
def test_the_error_is_not_below_the_bound(changes):
    scenario = walk(steps=6, metrics={"limit": True})
    metrics = studied(scenario, {"target.Q": 0.01, "sensor.R": 9} | changes, runs=2000)
    assert 0 < metrics["limit_rmse"] < 1.03 * metrics["rmse"]


def test_the_bound_credits_readings_that_a_fault_delays():
    scenario = walk(steps=12, metrics={"limit": True})
    late = {"kind": "link-change", "links": "sensing", "delay": 2, "at": 4, "until": 7}
    on_time = case(scenario, runs=3).by_step["limit"]
    for runs in (1, 3):
        assert case(scenario, {"faults": [late]}, runs).by_step["limit"] == pytest.approx(on_time)


def test_errors_and_distances_in_an_angle_go_the_short_way_round(tmp_path):
    scenario = walk(3, steps=60, metrics={"reference": True}, filter={"algorithm": "ukf"})
    changes = {"target.x0": 3.1, "target.P0": 0.01, "target.Q": 0.01, "sensor.R": 0.01}
    (tmp_path / "turned.py").write_text(
        "import numpy as np\n"
        "from consensim import Gaussian\n"
        "class Turned:\n"
        "    def __init__(self, setup):\n"
        "        self.prior, self.turns = setup.prior, int(setup.place.id)\n"
        "    def step(self, tick, readings):\n"
        "        yield from ()\n"
        "        return Gaussian(self.prior.mean + 2 * np.pi * self.turns, self.prior.cov)\n"
    )
    changes |= {"filter.algorithm": f"{tmp_path / 'turned.py'}:Turned", "target.angles": 0}
    result = inline(scenario, changes | {"target.Q": 1e-4})
    errors = np.angle(np.exp(1j * (result.truth[:, 0] - 3.1)))
    assert result.metrics["rmse"] == pytest.approx(np.sqrt((errors**2).mean()))
    assert result.metrics["anees"] == pytest.approx((errors**2).mean() / 0.01)
    assert result.metrics["disagreement"] < 1e-9
    assert result.metrics["reference_distance"] < np.pi
    assert "no angle" in refusal(scenario, changes | {"metrics.limit": "bound"})
