"""A real Dask scheduler and workers, as processes that end with the block."""

import json
import subprocess
import sys
from contextlib import contextmanager, suppress

import psutil

from tests.support.commands import until

DASK = [sys.executable, "-m", "dask"]


def listening(host):
    address = f"tcp://[{host}]:0" if ":" in host else f"tcp://{host}:0"
    return "--host", address, "--dashboard-address", "127.0.0.1:0"


@contextmanager
def cluster(folder, host="127.0.0.1", prefixes=((), ()), hosts=None, nanny=False):
    """Its address and its workers' processes. A prefix starts a worker in a network namespace."""
    file, processes = folder / "scheduler.json", []

    mode = "--nanny" if nanny else "--no-nanny"

    def start(*command):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        processes.append(
            subprocess.Popen([*map(str, command), "--no-dashboard"], cwd=folder, **quiet)
        )

    try:
        start(*DASK, "scheduler", *listening(host), "--scheduler-file", file)
        address = json.loads(until(lambda: (text := file.read_text()).endswith("}") and text))[
            "address"
        ]
        for prefix, own in zip(prefixes, hosts or [host] * len(prefixes), strict=True):
            start(*prefix, *DASK, "worker", address, *listening(own), "--nthreads", 1, mode)
        from distributed import Client

        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(len(prefixes), timeout=90)
        yield address, processes[1:]
    finally:
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                for child in psutil.Process(process.pid).children():  # A nanny's worker.
                    child.kill()
            process.kill()
            process.wait()
