"""Split a network for 15 steps, and compare two consensus protocols on the same noise.

An ANEES of 1 means that the nodes' covariances match their errors. Above 1 they are overconfident.
"""

from pathlib import Path

import consensim

partition = {"kind": "partition", "nodes": ["pier", "buoy"], "at": 15, "until": 30}
study = consensim.study(
    Path(__file__).with_name("harbour.toml"),
    {"steps": 50, "faults": [partition]},
    runs=100,
    sweep={"consensus.protocol": ["metropolis", "flood"]},
    workers=1,
)

print(f"{'protocol':12}{'RMSE before':>14}{'RMSE during':>14}{'ANEES during':>14}")
for case in study.cases:
    (effect,), step = case.metrics["faults"], case.by_step["step"]
    anees = case.by_step["anees"][(partition["at"] <= step) & (step < partition["until"])].mean()
    figures = f"{effect['rmse_before']:14.2f}{effect['rmse_during']:14.2f}{anees:14.2f}"
    print(f"{case.set['consensus.protocol']:12}{figures}")
