"""The fusion center's row of Table 1 in Tao, Li and Liu (2023): the signal's error variance.

The lag is -1 for the predictor, 0 for the filter, and positive for a smoother.
For the whole table beside the paper's: consensim reproduce tao2023
"""

import consensim

study = consensim.study("ma-robust3", runs=100, sweep={"filter.lag": [-1, 0, 1, 2]}, workers=1)

kinds = ("guaranteed", "actual", "measured")
print("lag", *(f"{kind:>11}" for kind in kinds))
for case in study.cases:
    variances = (case.metrics[f"variance_{kind}"] for kind in kinds)
    print(f"{case.set['filter.lag']:3}", *(f"{variance:11.4f}" for variance in variances))
