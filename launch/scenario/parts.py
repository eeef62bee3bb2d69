"""Building a whole from parts, so that one part's mistake does not hide another's.

A part is a method marked with `@part`, and is read like an attribute. It is built once. It is
skipped if it reads a part that failed or was skipped, or if a key that it lists was rejected.
So the user hears of every independent mistake, and of none that only follows from another.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any, TypeVar

from launch.scenario.validation import Problems

T = TypeVar("T")


class _UnavailableError(Exception):
    """A part failed or was skipped. The reason is among the problems."""


class Parts:
    """The base of a class whose methods are parts."""

    def __init__(self) -> None:
        self.problems = Problems()
        self._tried: set[str] = set()

    def has(self, name: str) -> bool:
        """Whether a part can be built. A part asks this about one that it can do without."""
        with suppress(_UnavailableError):
            getattr(self, name)
            return True
        return False

    def build_all(self) -> None:
        """Try every part in the order of their definitions, then raise all problems together."""
        for name, member in vars(type(self)).items():
            if isinstance(member, cached_property):
                self.has(name)
        self.problems.refuse()


def part(
    *keys: str, needs: str | None = None
) -> Callable[[Callable[[Any], T]], cached_property[T]]:
    """Mark a method as a part that is skipped if any of `keys`, or a key inside, was rejected.

    `needs` names a part that must have been built although this one does not read it.
    """

    def decorate(build: Callable[[Any], T]) -> cached_property[T]:
        def attempt(self: Parts) -> T:
            # Success is cached, so a part that was tried before has failed.
            if build.__name__ not in self._tried and not self.problems.rejected(*keys):
                self._tried.add(build.__name__)
                with self.problems.under():
                    if needs is None or self.has(needs):
                        return build(self)
            raise _UnavailableError(build.__name__)

        return cached_property(attempt)

    return decorate
