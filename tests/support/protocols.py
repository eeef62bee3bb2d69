"""Running a protocol alone, on given values, through the real link layer."""

from dataclasses import dataclass, replace

import networkx as nx
import numpy as np

import consensim
from launch.engines.inline.engine import Inline
from launch.world.world import World
from network.random_streams import Batch


@dataclass
class _Averaging:
    setup: consensim.Setup

    def step(self, tick, readings):
        found = yield from self.setup.protocol.average(readings[0].values[0])
        return consensim.Estimate(self.setup.prior, {"mean": found.mean, "total": found.total})


def averaged(graph, consensus, *, runs=4, steps=1, links=None):
    """The values `(nodes, 2, runs)` of the last step, the nodes' means, and each step's reports."""
    scenario = consensim.load(graph, {"consensus": consensus, "links.peer": links or {}})
    plans = {id: replace(plan, program=_Averaging) for id, plan in scenario.plans.items()}
    batch, random, reports = Batch(1, 0, runs), np.random.default_rng(1), []
    engine = Inline(plans, batch, World(scenario, batch).prior)
    for step in range(1, steps + 1):
        values = random.normal(size=(len(plans), 2, runs))
        readings = {
            id: (consensim.Reading(step, value[None]),)
            for id, value in zip(plans, values, strict=True)
        }
        reports.append(engine.step(consensim.Tick(step, step, 1), readings))
    means = np.array([report.estimate.details["mean"] for report in reports[-1].values()])
    return values, means, reports


def worst_error(graph, consensus, **options):
    values, means, _ = averaged(graph, consensus, **options)
    return np.abs(means - values.mean(axis=0)).max()


GRID = nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 3))
UNBALANCED = nx.DiGraph([(1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (6, 1), (1, 3), (1, 4), (5, 2)])
