"""What this process is busy with. Work that may be long says so here, and prints nothing.

The command reads the stages from another thread, so work needs no callback and no clock.
"""

import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TypeVar

T = TypeVar("T")


@dataclass(eq=False)
class Stage:
    """`reached` counts from 1 towards `total`. Either is 0 where it is not known.

    >>> str(Stage("reading")), str(Stage("round", 12, 20)), str(Stage("round", 25, 20))
    ('reading', 'round 12 of 20', 'round 25')
    """

    label: str
    reached: int = 0
    total: int = 0
    began: float = field(default_factory=time.monotonic)

    def __str__(self) -> str:
        if not self.reached:
            return self.label
        of = f" of {self.total:,}" if self.reached <= self.total else ""
        return f"{self.label} {self.reached:,}{of}"


_open: list[Stage] = []


def current() -> list[Stage]:
    """The stages under way, the outermost first."""
    return _open.copy()


@contextmanager
def stage(label: str, reached: int = 0, total: int = 0) -> Iterator[Stage]:
    _open.append(opened := Stage(label, reached, total))
    try:
        yield opened
    finally:
        _open.remove(opened)


@contextmanager
def counting(label: str, items: Collection[T]) -> Iterator[Iterator[T]]:
    """A stage that advances as the items are taken."""

    def taken() -> Iterator[T]:
        for item in items:
            opened.reached += 1
            yield item

    with stage(label, total=len(items)) as opened:
        yield taken()
