import networkx as nx
import pytest

import consensim
from tests.support.scenarios import assert_same, field, inline, refusal
from topologies import bundled

BURSTS = {"model": "gilbert-elliott", "rate": 30, "burst": 2}
LEAKY = {"model": "markov", "transition": [[0.5, 0.4], [0.5, 0.5]]}


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"links.peer.loss": BURSTS}, "links.peer.loss.rate is 30; a probability is between 0"),
        ({"links.peer.delay": LEAKY}, "links.peer.delay.transition.0 sums to 0.9"),
        ({"links.peer.delay": 0.5}, "links.peer.delay is 0.5"),
        ({"links.sensing": {"stale": 1, "delay": 1}}, "both stale and delay"),
        ({"links.edge": [{"between": [1, 4], "loss": 1}]}, "the graph does not have"),
        ({"sensor.R": [[1, 0.5], [0, 1]]}, "sensor.R is not symmetric"),
        ({"sensor.R": [[1, 2], [2, 1]]}, "sensor.R is not positive semi-definite"),
        ({"sensor.R": [0, 1]}, "dgif needs its inverse"),
        ({"target.P0": [1, 2]}, "target.P0 is 2 by 2 but must be 4 by 4"),
        ({"target.x0": [1, 2, 3], "target.P0": 1}, "target.x0 has 3 components"),
        ({"filter.algoritm": "ukf"}, 'did you mean "algorithm"?'),
        ({"consensus.protocol": "metroplis"}, 'did you mean "metropolis"?'),
        ({"nodes.9.position": [0, 0]}, "nodes.9 is not in the graph"),
        ({"steps": 0}, "steps is 0"),
        ({"topology.edges": [[1, 2], [3, 4]]}, "largest_component"),
        ({"topology": {"edges": [[1, 2]], "directed": True}}, "strongly connected"),
    ],
)
def test_a_refusal_names_the_file_the_key_and_the_mend(changes, expected):
    message = refusal(field(), changes)
    assert message.startswith("scenario.toml: ")
    assert expected in message


@pytest.mark.parametrize("name", bundled.examples())
def test_every_bundled_example_beats_prediction_alone(name):
    result = inline(name, {"steps": 40, "warmup": 0})
    assert result.metrics["rmse"] < result.summary["rmse_prediction_only"]


@pytest.mark.parametrize(
    "graph", [nx.petersen_graph(), nx.cycle_graph(4, nx.DiGraph), nx.path_graph(1)]
)
def test_a_bare_graph_gets_a_target_that_it_can_track(graph):
    result = inline(graph, {"steps": 30})
    assert result.metrics["rmse"] < result.summary["rmse_prediction_only"] / 2


def test_integers_are_as_good_as_floats():
    whole, floats = ({"target.x0": [t(30), t(40), t(1), t(0)]} for t in (int, float))
    assert_same(inline(field(), whole), inline(field(), floats), rtol=0)


def test_a_result_is_never_overwritten_unasked(tmp_path):
    inline(field(), out=tmp_path)
    with pytest.raises(consensim.InputError, match="already holds a result"):
        inline(field(), out=tmp_path)
    assert len(inline(field(steps=2), out=tmp_path, overwrite=True).times) == 2
