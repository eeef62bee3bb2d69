import networkx as nx
import pytest

import consensim
from tests.support.scenarios import assert_same, inline, refusal

EDGES = "source,target,Loss (%),latency_ms,kind\na,b,35,25,radio\nb,c,,9.9,fibre\nc,a,0,30,radio\n"
ATTRIBUTES = {
    "loss": {"name": "loss", "scale": 0.01},
    "delay": {"name": "latency_ms", "scale": 0.1},
}


@pytest.fixture
def site(tmp_path):
    (tmp_path / "g.csv").write_text(EDGES)
    links = {
        "peer": {"loss": 0.1},
        "attributes": ATTRIBUTES,
        "edge": [{"from": "a", "to": "c", "delay": 1}],
    }
    return {"steps": 4, "topology": {"file": tmp_path / "g.csv"}, "links": links}


def test_attributes_stand_between_the_shared_keys_and_those_of_one_link(site):
    by_hand = [
        {"between": ["a", "b"], "loss": 0.35, "delay": 2},
        {"from": "c", "to": "a", "loss": 0, "delay": 3},
        {"from": "a", "to": "c", "loss": 0, "delay": 1},
    ]
    typed = inline(site, {"links.attributes": None, "links.edge": by_hand})
    assert_same(inline(site), typed, rtol=0)
    assert '"loss" is missing on 1 edge' in consensim.load(site).notes[-1]


@pytest.mark.parametrize("directed", [False, True])
def test_the_resolved_file_reruns_without_the_graph_file(site, tmp_path, directed):
    first = inline(site, {"topology.directed": directed, "links.edge": []}, out=tmp_path / "out")
    (tmp_path / "g.csv").unlink()
    again = inline(tmp_path / "out")
    assert_same(again, first, rtol=0)
    assert again.metrics["delayed"] == first.metrics["delayed"] > 0


def test_a_networkx_graph_brings_its_attributes():
    graph = nx.Graph([(1, 2, {"capacity": 500})])
    scenario = consensim.load(graph, {"links.attributes.bandwidth": "capacity"})
    assert scenario.links.peer["2"]["1"].bandwidth == 500


@pytest.mark.parametrize(
    ("written", "message"),
    [
        ("los", 'did you mean "Loss"?'),
        ("loss", 'from "a" to "b", which makes 35; a probability is between 0 and 1 (scale = 0.01'),
        ("kind", "write a plain number"),
        ({"name": "loss", "scael": 1}, 'did you mean "scale"?'),
    ],
)
def test_an_attribute_that_cannot_be_used_is_refused(site, written, message):
    found = refusal(site, {"links.attributes.loss": written})
    assert found.startswith("scenario.toml: links.attributes.loss")
    assert message in found
