"""Reaching a Dask cluster. Whoever can reach its scheduler can run code on it: keep it private."""

import logging
from importlib import import_module
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from topologies.errors import InputError

_TIMEOUT = 10  # seconds


def connect(address: str) -> Any:
    """A client of a cluster whose workers all have this version of consensim."""
    try:
        distributed = import_module("distributed")
    except ImportError:
        raise InputError(
            'a scheduler needs Dask; in consensim\'s folder, run pip install ".[cluster]"'
        ) from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # We say what went wrong.
    try:
        client = distributed.Client(address, timeout=_TIMEOUT, set_as_default=False)
    except (OSError, ValueError, RuntimeError):
        raise InputError(
            f"no Dask scheduler answers at {address}; give the address that dask scheduler "
            "prints, such as tcp://10.0.0.1:8786"
        ) from None
    try:
        _check_workers(client, address)
    except BaseException:
        client.close()
        raise
    return client


def _check_workers(client: Any, address: str) -> None:
    def installed() -> str:  # Local, so that it travels whole to a worker that lacks consensim.
        try:
            return version("consensim")
        except PackageNotFoundError:
            return "none"

    try:
        client.wait_for_workers(1, timeout=_TIMEOUT)
    except TimeoutError:
        raise InputError(
            f"{address} has no workers; start one with dask worker {address}"
        ) from None
    for worker, theirs in client.run(installed).items():
        if theirs != installed():
            raise InputError(
                f"the worker at {worker} has consensim {theirs}; install {installed()}"
            )
