"""The arguments that a user's code asks for: what each gets, and which get nothing."""

import inspect
from collections.abc import Callable, Collection, Iterator
from typing import Any

from consensim.common.errors import InputError, Notice

_EXPECTED = ("step", "time", "dt", "round", "position", "t", "tick", "node")
"""Names of what the simulation knows. Any other argument with a default is just a setting."""
_STEP_OR_TIME = ("k", "n", "i", "t", "tick", "index", "now")
"""Names that suggest a step's number or its time, more than its length."""


def never_passed(
    name: str, code: Callable[..., Any], offered: Collection[str], params: Collection[str]
) -> Iterator[Notice]:
    """A notice for each argument, such as `dt`, that the code seems to expect but never gets."""
    is_class = inspect.isclass(code)
    try:
        arguments = list(inspect.signature(code).parameters.values())[0 if is_class else 1 :]
    except ValueError:  # Compiled code may not tell.
        return
    for argument in arguments:
        if argument.name in _EXPECTED and argument.name not in (*offered, *params):
            gets = f"only {', '.join(offered)} and its params" if offered else "only its params"
            yield Notice(
                "argument-never-passed",
                f"{f'the constructor of {name}' if is_class else name} is never passed "
                f"{argument.name}, which therefore keeps its default; it gets {gets}. Remove "
                "the argument, or set it in params",
            )


def arguments_of(
    name: str,
    method: Callable[..., Any],
    offered: Collection[str],
    notices: list[Notice],
    *,
    first: str | None = None,
) -> dict[str | int, str]:
    """What each argument of a method gets, by its name, or by 0 for the first.

    The first gets `first` if its name is not one of those `offered`.
    """
    try:
        arguments = list(inspect.signature(method).parameters.values())
    except ValueError:  # Compiled code may not tell.
        return {0: first} if first else {}
    gets: dict[str | int, str] = {}
    for index, argument in enumerate(arguments):
        leads = index == 0 and argument.kind < argument.KEYWORD_ONLY
        starred = argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD)
        if argument.name in offered:
            gets[0 if leads else argument.name] = argument.name
        elif leads and first:
            gets[0] = first
            if argument.name in _STEP_OR_TIME:
                text = (
                    f"{name}({argument.name}) is passed {first}, not the step's number or its "
                    f"time; name the argument after what you mean: {', '.join(offered)}"
                )
                notices.append(Notice("ambiguous-argument", text))
        elif argument.default is argument.empty and not starred:
            raise InputError(
                f"{name} asks for {argument.name}, which it is never passed; it may ask for "
                f"{', '.join(offered)}"
            )
        elif argument.name in _EXPECTED:
            text = (
                f"{name} is never passed {argument.name}, which therefore keeps its default; it "
                f"may ask for {', '.join(offered)}"
            )
            notices.append(Notice("argument-never-passed", text))
    return gets
