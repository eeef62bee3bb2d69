import pytest

import consensim
from tests.support.scenarios import refusal


@pytest.fixture
def survey(tmp_path):
    (tmp_path / "g.csv").write_text("src,dst,pdr,lag\na,b,0.9,\na,b,0.5,1.5\nb,a,0.1,2.5\n")
    return {"topology": {"file": str(tmp_path / "g.csv")}}


@pytest.mark.parametrize(
    ("directed", "expected"), [(True, [(0.3, 1), (0.9, 2)]), (False, [(0.5, 2)])]
)
def test_the_rows_of_a_link_are_averaged(survey, directed, expected):
    attributes = {"delivery": "pdr", "delay": "lag"}
    loaded = consensim.load(survey, {"topology.directed": directed, "links.attributes": attributes})
    assert [(edge.loss, edge.delay) for edge in loaded.links.from_attributes] == expected
    assert any("their mean sets loss" in note for note in loaded.notes)


def test_a_delivery_ratio_is_not_taken_for_a_loss(survey):
    assert "write delivery" in refusal(survey, {"links.attributes.loss": "pdr"})
    assert "keep one" in refusal(survey, {"links.attributes": {"loss": "lag", "delivery": "pdr"}})
