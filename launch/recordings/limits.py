"""Limits on recorded data. The first two hold for simulated runs and links too."""

MAX_STEPS = 10_000_000
MAX_DELAY = 10_000  # ticks
MAX_TRACE = 2_000_000  # packets
