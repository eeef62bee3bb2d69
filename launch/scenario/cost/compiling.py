"""Which jobs on `inline` are large enough to pay for loading Numba, and not too large for it."""

from collections.abc import Iterable

from launch.scenario.build.overlap import turning_steps
from launch.scenario.cost.traffic import Traffic
from launch.scenario.scenario import Scenario

MOST_FATES = 2**27
"""Packets of one step of a batch that the compiled loops take on, at two bytes each."""

_LARGE = 20_000
"""Messages of a lone run that take as long as loading the compiled loops from Numba's cache."""

_SETTING_UP = 4
"""Rounds of messages that take as long as setting the loops up anew when the faults change."""


def worth_compiling(scenario: Scenario, runs: int) -> bool:
    """Whether a batch of so many runs takes the compiled loops.

    They round differently, so the answer ignores whether they are cached or loaded already.
    """
    return scenario.in_large_study or is_large([(scenario, [runs])])


def is_large(cases: Iterable[tuple[Scenario, Iterable[int]]]) -> bool:
    """Whether these cases together, each with the runs of its batches, pay for the loading."""
    work = 0.0
    for scenario, batches in cases:
        exchanges = scenario.steps * len(Traffic(scenario).exchanges(1))
        rounds = exchanges * scenario.consensus.settings.rounds
        rounds -= _SETTING_UP * sum(
            step <= scenario.steps for step in turning_steps(scenario.faults)
        )
        messages = max(0, rounds) * scenario.links.arcs
        # In a batch, a packet is handled once for each of its fates, and each run adds to that.
        work += messages * sum(1 if runs == 1 else 4 + runs / 40 for runs in batches)
    return work >= _LARGE
