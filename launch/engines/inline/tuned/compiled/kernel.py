"""How a loop is compiled."""

import inspect
from collections.abc import Callable
from hashlib import blake2b
from typing import Any, TypeVar, cast

import numba

from consensim.common.stages import stage
from launch.signals import uninterrupted

F = TypeVar("F", bound=Callable[..., Any])

# Without `nogil`, progress would stand still. Division gives inf and NaN, as NumPy's does.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}


def kernel(*arguments: str) -> Callable[[F], F]:
    """Compile now, for arguments of these Numba types, or load what an earlier job compiled."""
    signature = f"void({', '.join(arguments)})"

    def compiled(function: F) -> F:
        # An exception that is raised inside the compiler's callbacks is lost.
        with stage("compiling the links' loops"), uninterrupted():
            try:
                # Numba renews a cached loop only when its own file changes, but files it by name.
                digest = blake2b(f"{_OPTIONS}{_definition(function)}".encode(), digest_size=8)
                function.__qualname__ += f"_{digest.hexdigest()}"
                return cast(F, numba.njit(signature, cache=True, **_OPTIONS)(function))
            except Exception:  # The cache cannot be read or written. Any other error comes again.
                return cast(F, numba.njit(signature, **_OPTIONS)(function))

    return compiled


def inlined(function: F) -> F:
    """A part of a kernel."""
    return cast(F, numba.njit(forceinline=True, **_OPTIONS)(function))


def _definition(value: Any) -> str:
    """A constant's value, or a function's source with the definitions of the globals it names."""
    if not inspect.isfunction(function := inspect.unwrap(value)):
        return repr(value)
    named = sorted(inspect.getclosurevars(function).globals.items())
    return inspect.getsource(function) + "".join(_definition(item) for _, item in named)
