"""Limits on a scenario, well above real use. Past one comes a refusal, not exhausted memory."""

from launch.recordings import limits as recorded

MAX_STEPS = recorded.MAX_STEPS
MAX_RUNS = 10_000_000
MAX_CASES = 10_000
MAX_WORKERS = 1_024
MAX_ROUNDS = 100_000
MAX_STATE = 200  # components of the state
MAX_MATRIX = 1_000  # rows or columns of a model's matrix
MAX_DEPTH = 50  # steps by which an unstamped reading can be stale
MAX_WINDOW = 1_000  # steps by which a stamped reading can be late, and still be used
MAX_DELAY = recorded.MAX_DELAY
MAX_CHAIN = 1_000  # states of a link model
MAX_POINTS = 100_000  # of a quadrature rule
MAX_ROBUST_STATE = 40  # components; the design solves for their n² second moments
