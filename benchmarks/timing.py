"""Timing, with a busy machine's noise kept out as far as it can be."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

T = TypeVar("T")
Rows = Iterator[tuple[str, ...]]
"""A table: its header, then its rows."""


def best(work: Callable[[], T], repeats: int = 5) -> tuple[float, T]:
    """The seconds of the quickest of several calls, and the result."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - began)
    return min(times), result


@contextmanager
def one_core() -> Iterator[None]:
    """Threads that start inside stay on that core too. Where that cannot be set, it is not."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)
