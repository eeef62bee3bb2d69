"""The error for a user's mistake, and the notice for what runs but may mislead."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import NamedTuple


class InputError(ValueError):
    """Bad input. The message says where, what, and how to mend it; one line per problem."""


class Notice(NamedTuple):
    """How an experiment differs from what was written, or why a figure is not to be trusted."""

    code: str
    """A stable name for its kind, such as `unused-key`. docs/warnings.md lists them."""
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
