"""The messages between the launcher and a node process: msgpack lists of [kind, ...].

launcher → node   peers (addresses), step (tick, readings)
node → launcher   hello (address, pid), ready, report, waiting (step, round), failed (why)
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from network.frames import pack_array, unpack_array
from network.link import Counts
from network.sensing import Reading
from node.filters.base import Estimate
from node.gaussian.belief import Gaussian
from node.models.base import Tick
from node.runner import Edge, Report


def pack_step(tick: Tick, readings: Sequence[Reading]) -> list[Any]:
    return [tick, [[step, pack_array(values)] for step, values in readings]]


def unpack_step(tick: list[Any], readings: list[Any]) -> tuple[Tick, tuple[Reading, ...]]:
    return Tick(*tick), tuple(Reading(step, unpack_array(values)) for step, values in readings)


def pack_report(report: Report, links: Sequence[tuple[Edge, Counts]]) -> list[Any]:
    belief, details, counts = report.estimate
    return [
        [pack_array(belief.mean), pack_array(belief.cov)],
        {name: float(np.asarray(value).item()) for name, value in details.items()},
        {name: int(np.asarray(value).item()) for name, value in counts.items()},
        report.rounds,
        report.trace,
        [[edge, end.as_list()] for edge, end in links],
    ]


def unpack_report(packed: list[Any]) -> tuple[Report, list[tuple[Edge, Counts]]]:
    (mean, cov), details, counts, rounds, trace, links = packed
    belief = Gaussian(unpack_array(mean), unpack_array(cov))
    estimate = Estimate(belief, {k: np.array([v]) for k, v in details.items()}, counts)
    return Report(estimate, rounds, trace), [((a, b), Counts(*end)) for (a, b), end in links]
