"""The errors for bad input and for a failed run, and the notice for what may mislead."""

import re
from collections.abc import Iterable
from difflib import get_close_matches
from traceback import format_exception
from typing import Any, NamedTuple

USER_PREFIX = "consensim_user_"
"""Begins the names of the packages that hold a user's code. Messages leave it out."""


class InputError(ValueError):
    """Bad input. The message says where, what, and how to mend it; one line per problem."""


class RunError(RuntimeError):
    """The run could not go on. The message says which node failed, when, and why."""

    def __init__(self, message: str = "", traceback: str = "") -> None:
        super().__init__(message)
        self._traceback = traceback
        if traceback:  # It is from another process, so Python has no cause to show.
            self.add_note(traceback.rstrip())

    @property
    def traceback(self) -> str:
        """That of the exception behind it, in whichever process; empty if there was none."""
        if self._traceback or not self.__cause__ or isinstance(self.__cause__, MemoryError):
            return self._traceback
        return re.sub(rf"{USER_PREFIX}\w+\.", "", "".join(format_exception(self.__cause__)))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.traceback)


class Notice(NamedTuple):
    """How an experiment differs from what was written, or why a figure is not to be trusted."""

    code: str
    """A stable name for its kind, such as `unused-key`. docs/reference/warnings.md lists them."""
    text: str
    """The cause, and the mend."""

    def about(self, subject: str) -> "Notice":
        """With a subject before its text, such as the label of a study's case."""
        return Notice(self.code, f"{subject}: {self.text}") if subject else self


def suggest(word: str, choices: Iterable[str]) -> str:
    """The mend for an unknown name: the nearest choice, or else the choices.

    >>> suggest("metroplis", ["flood", "metropolis"])
    'did you mean "metropolis"?'
    >>> suggest("gossip", ["flood", "metropolis"])
    'choose from flood, metropolis'
    """
    names = list(choices)
    by_lower_case = {name.lower(): name for name in names}
    if near := get_close_matches(word.lower(), by_lower_case, n=1):
        return f'did you mean "{by_lower_case[near[0]]}"?'
    return f"choose from {', '.join(names[:20])}{', …' if len(names) > 20 else ''}"
