"""Which jobs on `inline` are large enough to pay for loading Numba, and not too large for it."""

from launch.scenario.scenario import Scenario

MOST_FATES = 2**27
"""Packets of one step of a batch that the compiled loops take on, at two bytes each."""

_LARGE = 200_000
"""Messages of a lone run that take a few times as long as loading the compiled loops."""


def worth_compiling(scenario: Scenario, runs: int) -> bool:
    """The answer ignores whether Numba is loaded already, so that a job repeats bit for bit."""
    messages = scenario.steps * scenario.consensus.settings.rounds * scenario.links.arcs
    # In a batch, a packet is handled once for each of its fates, and each run adds to that.
    return messages * (1 if runs == 1 else 5 + runs / 40) >= _LARGE
