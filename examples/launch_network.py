"""Launch a network from a topology file, with one process for each node."""

from pathlib import Path

import numpy as np

import consensim

result = consensim.run(Path(__file__).with_name("harbour.toml"))

print(f"{'node':8}{'process':>8}{'x':>8}{'y':>8}")
for node, (x, y) in zip(result.nodes, result.means[-1, :, :2], strict=True):
    print(f"{node:8}{result.summary['processes'][node]:8}{x:8.1f}{y:8.1f}")
print("The boat is at", np.round(result.truth[-1, :2], 1))
print(f"RMSE: {result.metrics['rmse']:.2f} m")
print(f"RMSE of prediction alone: {result.summary['rmse_prediction_only']:.2f} m")
