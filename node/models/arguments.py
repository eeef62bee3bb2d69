"""Arguments that a user's code expects to be given, and never is."""

import inspect
from collections.abc import Callable, Collection, Iterator
from typing import Any

from topologies.errors import Notice

_EXPECTED = ("step", "time", "dt", "round", "position", "t", "tick", "node")
"""Names of what the simulation knows. Any other argument with a default is just a setting."""


def never_passed(
    name: str, code: Callable[..., Any], offered: Collection[str], params: Collection[str]
) -> Iterator[Notice]:
    """A notice for each such argument of a class's constructor, or of a callable."""
    is_class = inspect.isclass(code)
    try:
        arguments = list(inspect.signature(code).parameters.values())[0 if is_class else 1 :]
    except ValueError:  # Compiled code may not tell.
        return
    for argument in arguments:
        if argument.name in _EXPECTED and argument.name not in (*offered, *params):
            gets = f"only {', '.join(offered)} and its params" if offered else "only its params"
            yield (
                Notice(
                    "argument-never-passed",
                    f"{f'the constructor of {name}' if is_class else name} is never passed "
                    f"{argument.name}, which therefore keeps its default; it gets {gets}. Remove "
                    "the argument, or set it in params",
                )
            )
