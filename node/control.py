"""The messages between the launcher and a node process: msgpack lists of [kind, ...].

launcher → node   peers (addresses, None for the dead; the live sources), dead (node),
                  situation (…), step (tick, readings, seconds allowed or None)
node → launcher   hello (address, pid), ready, report (step, …), waiting (step, round), failed (why)
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from network.counts import Counts
from network.frames import pack_array, unpack_array
from network.sensing import Reading
from node.filters.base import Estimate
from node.gaussian.belief import Gaussian
from node.plan import Edge, Report


def pack_readings(readings: Sequence[Reading]) -> list[Any]:
    return [[step, pack_array(values)] for step, values in readings]


def unpack_readings(packed: list[Any]) -> tuple[Reading, ...]:
    return tuple([Reading(step, unpack_array(values)) for step, values in packed])


def pack_report(report: Report, **more_counts: int) -> list[Any]:
    belief, details, counts = report.estimate
    return [
        [pack_array(belief.mean), pack_array(belief.cov)],
        {name: float(np.asarray(value).item()) for name, value in details.items()},
        {name: np.asarray(value).item() for name, value in counts.items()}
        | {name: count for name, count in more_counts.items() if count},
        report.rounds,
        report.trace,
        report.arrivals,
    ]


def unpack_report(packed: list[Any]) -> Report:
    (mean, cov), details, counts, *rest = packed
    belief = Gaussian(unpack_array(mean), unpack_array(cov))
    counts = {k: v if isinstance(v, int) else np.array([v]) for k, v in counts.items()}
    return Report(Estimate(belief, {k: np.array([v]) for k, v in details.items()}, counts), *rest)


def pack_ends(ends: Sequence[tuple[Edge, Counts]]) -> list[Any]:
    return [(edge, counts.as_tuple()) for edge, counts in ends]


def unpack_ends(packed: list[Any]) -> list[tuple[Edge, Counts]]:
    return [((a, b), Counts(*counts)) for (a, b), counts in packed]
