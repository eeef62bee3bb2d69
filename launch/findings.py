"""What a result should warn its reader of."""

import math
from collections.abc import Iterator
from typing import Any

from launch.scenario.scenario import Scenario
from topologies.wording import counted

_MEMORY = 10  # steps over which a filter's errors are taken to be correlated


def findings(metrics: dict[str, Any], scenario: Scenario, runs: int) -> Iterator[str]:
    freedom = max(1, runs * len(scenario.scoring.known) * scenario.steps / _MEMORY)
    if metrics["anees"] > 1.1 + 2 * math.sqrt(2 / freedom):
        yield (
            f"the estimates are overconfident: ANEES is {metrics['anees']:.3g}, so the squared "
            "errors are that many times what the covariances claim"
        )
    if metrics.get("inexact"):
        yield (
            "a node's covariance was not the one that oose had worked out, as after a missed "
            "reading or a restart, so from then on the center used ci"
        )
    if rejected := metrics.get("rejected"):
        yield f"nodes rejected {counted(rejected, 'frame')} that did not belong to this run"
    if missed := metrics.get("late_reports"):
        yield (
            f"nodes missed the end of a step {counted(missed, 'time')}, and those estimates are "
            "left out; a lower speed gives them more time"
        )
