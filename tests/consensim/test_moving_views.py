"""What the journal and the report hold of moving nodes and limited sight."""

import numpy as np
import pytest
from matplotlib.path import Path

from consensim.viewing.layout import NodePlaces
from consensim.viewing.routes import NodeTracks
from consensim.viewing.site import Scenery
from launch.results.journal import records
from network.frames import pack_array
from tests.support.scenarios import inline


def journal(name, changes, folder):
    inline(name, {"warmup": 0, **changes}, out=folder)
    header, *rest = records(folder)
    return Scenery(header), [record for record in rest if record["kind"] == "step"]


@pytest.mark.parametrize(
    ("name", "changes"), [("drones8", {}), ("cameras16", {"nodes.16.sensor.at": [220, 120]})]
)
def test_the_nodes_that_see_the_target_are_those_whose_footprint_holds_it(name, changes, tmp_path):
    site, steps = journal(name, {"steps": 12, "sensor.detection": 1, **changes}, tmp_path)
    assert any(step["seeing"] for step in steps)
    for step in steps:
        target, views = np.array(step["truth"])[site.axes], NodePlaces(site, step).footprints()
        covering = [site.nodes[i] for i, view in views.items() if Path(view).contains_point(target)]
        assert covering == step["seeing"]


def test_the_links_drawn_are_those_within_the_radius(tmp_path):
    site, steps = journal("drones8", {"steps": 30}, tmp_path)
    layouts = [NodePlaces(site, step) for step in steps]
    for layout in layouts:
        near = np.linalg.norm(layout.places[:, None] - layout.places, axis=2) <= 160
        assert (
            sorted(site.edges[layout.in_range].tolist()) == np.argwhere(np.triu(near, 1)).tolist()
        )
        reachable = np.linalg.matrix_power(near, site.peers)
        assert layout.groups() == len(np.unique(reachable, axis=0))
    assert max(layout.groups() for layout in layouts) > 1


def test_fixed_nodes_that_see_everything_add_nothing_to_the_journal(tmp_path):
    site, (step,) = journal("radar-ring6", {"steps": 1}, tmp_path)
    assert not (site.moving)
    assert not (site.limited_sight)
    assert not ({"poses", "seeing", "out_of_range"} & {*step})
    assert NodePlaces(site, step).in_range.all()


def test_a_long_route_is_thinned_evenly_and_never_runs_ahead():
    routes = NodeTracks()
    for step in range(1, 3001):
        routes.add({"step": step, "poses": pack_array(np.array([[step, 0.0, 0, 0]]))})
    assert routes.leading_to(2001, np.array([[2001, 0]]))[0, :, 0].tolist() == [*range(1, 2002, 4)]
    assert routes.leading_to(30, np.array([[30, 0]]), 10)[0, :, 0].tolist() == [21, 25, 29, 30]
