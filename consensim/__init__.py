"""A multi-process sensor-network simulator for distributed estimation under link faults.

The names in `__all__` are the public API. They load on first use, so `consensim --help` is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from consensim.shadowing import refuse_shadowed_packages

refuse_shadowed_packages()

if TYPE_CHECKING:
    from consensim.public import *  # noqa: F403
    from consensim.toolkit import *  # noqa: F403


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("consensim")
    if name == "__all__":
        return import_module("consensim.public").__all__
    for home in () if name.startswith("_") else ("consensim.toolkit", "consensim.public"):
        if name in (module := import_module(home)).__all__:
            return getattr(module, name)
    raise AttributeError(f"module 'consensim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__getattr__("__all__"))
