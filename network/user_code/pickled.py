"""A user's objects from memory, pickled so that the launcher's children and cluster can use them.

These bytes never cross a node's socket, and are never stored.
"""

import io
import marshal
import pickle
import sys
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from hashlib import blake2b
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from consensim.common.errors import USER_PREFIX
from network.user_code.imports import is_installed

_COPY = "consensim:"
_CACHED = type(lru_cache(print))
_SKELETONS = ("_make_skeleton_class", "_make_skeleton_enum")
_registry = threading.Lock()  # cloudpickle's list of modules that go by value is global


@dataclass(frozen=True, repr=False)
class Pickled:
    """An object as it was when it was given."""

    data: bytes
    digest: str
    """Changes with its code and its data."""

    @staticmethod
    def take(item: Any) -> "Pickled":
        data = dumps(item)
        _Elsewhere(io.BytesIO(data)).load()
        return Pickled(data, blake2b(dumps(item, tracked=False), digest_size=8).hexdigest())

    def copy(self) -> Any:
        """A new one each time, so that nodes share no state, in one process as in many."""
        return pickle.loads(self.data)


def dumps(item: Any, *, tracked: bool = True) -> bytes:
    """A pickle that includes the code of the user's own modules, which a cluster cannot import.

    With `tracked`, all pickles of a class load as one class, but the bytes differ between programs.
    """
    pickler = _Pickler(file := io.BytesIO(), tracked)
    with _registry:
        try:
            pickler.dump(item)
        finally:
            for module in pickler.registered:
                cloudpickle.unregister_pickle_by_value(module)
    return file.getvalue()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO, tracked: bool) -> None:
        super().__init__(file)
        self.registered: list[ModuleType] = []
        self._tracked, self._seen = tracked, set(cloudpickle.list_registry_pickle_by_value())

    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, ModuleType):
            self._by_value_if_own(item.__name__)
        elif isinstance(item, type | FunctionType):
            self._by_value_if_own(item.__module__)
        elif isinstance(item, CodeType) and self._tracked:  # This keeps its file for tracebacks.
            return marshal.loads, (marshal.dumps(item),)
        elif type(item) is _CACHED and _own_module(item.__module__):
            return _cached, (item.__wrapped__, item.cache_parameters())
        reduced = super().reducer_override(item)
        if reduced is NotImplemented or reduced[0].__name__ not in _SKELETONS:
            return reduced
        # Under its own id a class would load as the original, whose methods would then be
        # replaced by copies that no longer see the user's variables change.
        make, (*definition, id, extra), *rest = reduced
        id = _COPY + id.removeprefix(_COPY) if self._tracked else None
        return make, (*definition, id, extra), *rest

    def _by_value_if_own(self, name: str) -> None:
        if name not in self._seen:
            self._seen.add(name)
            if module := _own_module(name):
                cloudpickle.register_pickle_by_value(module)
                self.registered.append(module)


class _Elsewhere(pickle.Unpickler):
    """Loads as another process would, which does not have the user's script."""

    def find_class(self, module: str, name: str) -> Any:
        if module == "__main__":
            raise pickle.UnpicklingError(f"{name} pickles only as a name in this script")
        return super().find_class(module, name)


def _own_module(name: str) -> ModuleType | None:
    module = sys.modules.get(name)
    if name == "__main__":
        return module
    file = getattr(module, "__file__", None) or ""
    own = file.endswith(".py") and not name.startswith(USER_PREFIX) and not is_installed(name, file)
    return module if own else None


def _cached(function: Callable[..., Any], settings: dict[str, Any]) -> Any:
    return lru_cache(**settings)(function)
