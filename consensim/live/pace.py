"""Speeds at which a run can be watched, as multiples of simulated time."""

_SECONDS = 40  # that a run should take
_SLOWEST, _FASTEST = 2.5, 20.0  # steps a second


def watchable(steps: int, dt: float) -> float:
    """Slow enough to follow, yet not tedious.

    >>> watchable(100, 1.0), watchable(2700, 0.05)
    (2.5, 1.0)
    """
    return _rounded(dt * min(_FASTEST, max(_SLOWEST, steps / _SECONDS)))


def choices(steps: int, dt: float) -> list[float]:
    return [_rounded(factor * watchable(steps, dt)) for factor in (0.1, 0.2, 0.4, 1, 2, 4, 10)]


def _rounded(speed: float) -> float:
    return float(f"{speed:.2g}")
