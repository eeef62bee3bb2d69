"""target.angles: a heading that keeps turning through ±π."""

import numpy as np
import pytest

from tests.support.scenarios import assert_engines_agree, inline, refusal, studied

MODELS = """
import numpy as np

def turning(x):
    return [x[0] + np.cos(x[1]), x[1] + 0.04]

def wrapping(x):
    return [x[0] + np.cos(x[1]), (x[1] + 0.04 + np.pi) % (2 * np.pi) - np.pi]
"""


def compass(folder, model, **tables):
    (folder / "models.py").write_text(MODELS)
    target = {"model": f"{folder}/models.py:{model}", "names": ["x", "heading"]}
    return {
        "steps": 20,
        "topology": {"generator": "path", "n": 3},
        "target": target | {"Q": [0.01, 0.002], "x0": [0, 3.0], "P0": [1, 0.02], "start": [0, 3.0]},
        "sensor": {"model": "linear", "H": np.eye(2), "R": [1, 0.05]},
        "consensus": {"protocol": "metropolis", "rounds": 1},
    } | tables


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"filter.share_prior": False},
        {"filter.algorithm": "ukf"},
        {"filter.algorithm": "wacukf"},
        {"filter.algorithm": "gcf"},
        {"filter.algorithm": "ci"},
        {"filter.algorithm": "cgif", "links.uplink.delay": 1},
        {"filter.algorithm": "hypotheses", "links.sensing.stale": 1},
        {"filter.algorithm": "likelihood", "filter.points": 64},
        {"links.sensing.delay": 2, "faults": [{"kind": "crash", "node": 2, "at": 5, "until": 14}]},
        {"filter.algorithm": "gcf", "faults": [{"kind": "crash", "node": 2, "at": 5, "until": 14}]},
    ],
    ids=str,
)
def test_a_wrapped_heading_gives_the_estimates_of_one_that_runs_on(changes, tmp_path):
    plain = inline(compass(tmp_path, "turning"), changes)
    wrapped = inline(compass(tmp_path, "wrapping"), changes | {"target.angles": ["heading"]})
    assert plain.truth[0, 1] < np.pi < plain.truth[-1, 1]
    assert np.nanmax(np.abs(wrapped.means[..., 1])) <= np.pi
    np.testing.assert_allclose(
        np.exp(1j * wrapped.means[..., 1]), np.exp(1j * plain.means[..., 1]), atol=1e-8
    )
    np.testing.assert_allclose(wrapped.means[..., 0], plain.means[..., 0], atol=1e-8)
    np.testing.assert_allclose(wrapped.covariances, plain.covariances, atol=1e-9)
    for name in ("rmse", "anees", "disagreement"):
        assert wrapped.metrics[name] == pytest.approx(plain.metrics[name])


def test_headings_are_fused_honestly_and_alike_on_both_engines(tmp_path):
    scenario = compass(tmp_path, "wrapping", consensus={"protocol": "flood"})
    changes = {"target.angles": "heading", "links.peer.loss": 0.2}
    assert_engines_agree(scenario, changes)
    assert studied(scenario, changes, runs=200)["anees"] == pytest.approx(1, abs=0.15)


def test_a_sensor_that_tells_whole_turns_apart_is_refused(tmp_path):
    changes = {"target.angles": "heading", "sensor.H": [[1, 0], [0, 0.5]]}
    assert "a full turn of it changes z2" in refusal(compass(tmp_path, "turning"), changes)
