"""Keeping Python's garbage collector from slowing large networks down."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_SELDOM = 200_000  # new objects between collections


@contextmanager
def collecting_seldom() -> Iterator[None]:
    """A full collection walks every node's objects, which makes large networks worse than linear.

    Only the outermost use changes the threshold, so uses may overlap, also in threads.
    """
    before = gc.get_threshold()
    if not 0 < before[0] < _SELDOM:
        yield
        return
    gc.set_threshold(_SELDOM)
    try:
        yield
    finally:
        gc.set_threshold(*before)


@contextmanager
def lasting() -> Iterator[None]:
    """Around a command's imports. Their objects never die, so later collections skip them."""
    with collecting_seldom():
        yield
        gc.freeze()
