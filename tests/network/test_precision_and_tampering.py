"""`bits` on links, and the `tamper` fault."""

import numpy as np
import pytest

import consensim
from network.precision import rounded
from tests.support.commands import running
from tests.support.scenarios import (
    assert_a_batch_is_its_runs,
    assert_engines_agree,
    assert_same,
    field,
    inline,
    linear,
    measured,
    refusal,
    walk,
)
from tests.support.textbook import assert_kalman

LISTENER = """
import numpy as np
from consensim import Broadcast, Gaussian

class Listener:
    def __init__(self, setup):
        self.prior = setup.prior

    def step(self, tick, readings):
        inbox = yield Broadcast(np.full_like(self.prior.mean, tick.step + 0.1))
        return Gaussian(0 * self.prior.mean + inbox.total(), self.prior.cov)

def forged(payload, step, to):
    return payload + 100 * step * (to == "2")

def cut(payload):
    return payload[:0]
"""


def listening(folder, **tables):
    """Two nodes send each other the step plus 0.1, and report what they hear."""
    (folder / "own.py").write_text(LISTENER)
    return walk(2, steps=6, filter={"algorithm": f"{folder}/own.py:Listener"}) | tables


def test_32_bits_are_single_precision_and_16_its_upper_half():
    draw = np.random.default_rng(0)
    x = np.append(draw.normal(size=5000) * 10.0 ** draw.uniform(-50, 45, 5000), [0, np.nan, np.inf])
    with np.errstate(over="ignore"):
        single = x.astype(np.float32)
    np.testing.assert_array_equal(rounded(x, 32), single)
    words = single.view(np.uint32)
    half = ((words + 0x7FFF + (words >> 16 & 1)) & 0xFFFF0000).view(np.float32)
    np.testing.assert_array_equal(rounded(single.astype(float), 16), half)


def test_a_neighbour_hears_the_rounded_number_and_bytes_count_the_bits(tmp_path):
    result = inline(listening(tmp_path, links={"peer": {"bits": 12}}))
    assert result.means[:, 0, 0].tolist() == [1.125, 2, 3, 4, 5, 6]
    assert result.metrics["bytes"] == 2 * result.metrics["messages"] == 24


def test_fewer_bits_fit_through_a_narrow_link(tmp_path):
    scenario = listening(tmp_path, links={"peer": {"bandwidth": 4}})
    assert inline(scenario).metrics["delayed"] > 0
    assert inline(scenario, {"links.peer.bits": 32}).metrics["delayed"] == 0


def test_the_filter_of_rounded_readings_is_the_kalman_filter_of_those(tmp_path):
    result = inline(linear(links={"sensing": {"bits": 13}}), out=tmp_path)
    assert all((np.frexp(y)[0] * 32 % 1 == 0).all() for *_, y in measured(tmp_path))
    assert_kalman(result, measured(tmp_path), "5")


@pytest.mark.parametrize("protocol", ["metropolis", "tree", "flood"])
def test_single_precision_halves_the_bytes_and_hardly_changes_the_estimate(protocol):
    scenario = field(steps=4, consensus={"protocol": protocol})
    full, half = inline(scenario), inline(scenario, {"links.peer.bits": 32})
    assert 0 < np.abs(full.means - half.means).max() < 1e-3
    assert half.metrics["bytes"] / full.metrics["bytes"] == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize(
    ("keys", "heard"),
    [
        ({"bias": 2}, [5.1, 6.1, 7.1]),
        ({"scale": -1, "bias": 1}, [-2.1, -3.1, -4.1]),
        ({"replay": 2}, [1.1, 2.1, 3.1]),
        ({"replay": 2, "unplanned": True}, [3.1, 3.1, 3.1]),
        ({"model": "forged"}, [303.1, 404.1, 505.1]),
    ],
    ids=str,
)
def test_a_neighbour_hears_the_falsified_number_while_the_fault_lasts(keys, heard, tmp_path):
    keys = keys | {"model": f"{tmp_path}/own.py:forged"} if "model" in keys else keys
    fault = {"kind": "tamper", "node": 1, "at": 3, "until": 6} | keys
    means = inline(listening(tmp_path, faults=[fault])).means[:, :, 0]
    assert means[:, 1] == pytest.approx([1.1, 2.1, *heard, 6.1])
    assert means[:, 0] == pytest.approx(np.arange(1, 7) + 0.1)


def test_to_a_center_a_node_that_adds_a_bias_is_a_biased_sensor():
    tampered, biased = (
        inline(
            linear(
                filter={"algorithm": "oosm"},
                faults=[{"kind": kind, "node": 3, "bias": [1, -2], "at": 4}],
            )
        )
        for kind in ("tamper", "sensor-bias")
    )
    np.testing.assert_allclose(tampered.means[:, -1], biased.means[:, -1], atol=1e-12)


def test_flooded_copies_that_differ_by_their_path_give_one_result(tmp_path):
    (tmp_path / "own.py").write_text(LISTENER.replace("100 *", "0.01 *"))
    faults = [
        {"kind": "tamper", "node": 1, "replay": 1, "model": f"{tmp_path}/own.py:forged", "at": 2},
        {"kind": "link-change", "between": [3, 4], "bits": 16, "at": 3},
    ]
    scenario = linear(steps=5, links={"peer": {"loss": 0.4, "bits": 24}}, faults=faults)
    assert_engines_agree(scenario)
    assert_a_batch_is_its_runs(scenario)


def test_an_injected_tamper_reaches_the_tuned_path_and_is_played_again(tmp_path):
    scenario = linear(steps=30, consensus={"protocol": "metropolis"})
    with running(scenario, tmp_path, "--speed", 20, "--engine", "inline") as (process, out):
        with pytest.raises(consensim.InputError, match="cannot be injected"):
            consensim.inject(out, {"kind": "tamper", "node": 1, "model": "own.py:forged"})
        at = consensim.inject(out, {"kind": "tamper", "node": 1, "replay": 2, "bias": [3, 3]})
        assert process.wait(60) == 0
    result, clean = consensim.read_result(out), inline(scenario)
    moved = np.abs(result.means - clean.means).max(axis=(1, 2)) > 1e-6
    assert moved.tolist() == [step >= at for step in range(1, 31)]
    assert_same(inline(out), result)


def test_what_cannot_work_is_refused(tmp_path):
    assert "10 to 32, or 64" in refusal(linear(), {"links.peer.bits": 8})
    assert "all 64 bits" in refusal(
        linear(), {"links.peer.bits": 32, "consensus.protocol": "hankel"}
    )
    tamper = {"kind": "tamper", "node": 1}
    assert "changes nothing" in refusal(linear(faults=[tamper]))
    assert "sends nothing" in refusal(
        linear(faults=[tamper | {"bias": 1}]), {"filter.algorithm": "ukf"}
    )
    with pytest.raises(consensim.RunError, match="must return that of its argument"):
        inline(listening(tmp_path, faults=[tamper | {"model": f"{tmp_path}/own.py:cut"}]))
