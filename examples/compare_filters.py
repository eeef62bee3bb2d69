"""A new filter against three baselines at three loss rates, as a figure and a LaTeX table.

ICF weighs a node's readings by the node count N, and is overconfident after few rounds. Consensus
on posteriors weighs them by 1, and is too cautious. The filter here weighs them by the root of N.
"""

from pathlib import Path

import consensim
from consensim import information


class Tempered:
    def __init__(self, setup):
        self.setup, self.belief = setup, setup.prior

    def step(self, tick, readings):
        setup = self.setup
        prior = consensim.predict(self.belief, setup.motion, setup.rule, tick)
        news = information.of_readings(prior, setup.sensor, setup.rule, readings)
        mine = information.of_belief(prior) + setup.place.nodes**0.5 * news
        agreed = yield from setup.protocol.average(mine)
        self.belief = information.to_belief(agreed.mean)
        return self.belief


found = consensim.study(
    "field25",
    {"steps": 30, "consensus.rounds": 1},
    runs=50,
    cases={
        "Tempered (ours)": {"filter.algorithm": Tempered},
        "ICF": {"filter.algorithm": "icf"},
        "KCF": {"filter.algorithm": "kcf"},
        "Consensus on posteriors": {"filter.algorithm": "peer-ci"},
    },
    sweep={"links.peer.loss": [0, 0.3, 0.6]},
)
found.plot(width=3.5).savefig("comparison.pdf")
Path("comparison.tex").write_text(found.to_latex(), encoding="utf-8")

print(f"{'filter':24} loss   RMSE  ANEES")
for case in found.cases:
    loss, rmse, anees = case.set["links.peer.loss"], case.metrics["rmse"], case.metrics["anees"]
    print(f"{case.label:24} {loss:4} {rmse:6.2f} {anees:6.2f}")
