"""A real Dask scheduler and workers, as processes that end with the block."""

import json
import subprocess
import sys
from contextlib import contextmanager

from tests.support.commands import until

DASK = [sys.executable, "-m", "dask"]


@contextmanager
def cluster(folder, host="127.0.0.1", prefixes=((), ()), hosts=None):
    """Its address and its workers' processes. A prefix starts a worker in a network namespace."""
    file, processes = folder / "scheduler.json", []

    def start(*command):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        processes.append(
            subprocess.Popen([*map(str, command), "--no-dashboard"], cwd=folder, **quiet)
        )

    try:
        place = "--host", host, "--port", 0, "--dashboard-address", f"{host}:0"
        start(*DASK, "scheduler", *place, "--scheduler-file", file)
        address = json.loads(until(lambda: (text := file.read_text()).endswith("}") and text))[
            "address"
        ]
        for prefix, own in zip(prefixes, hosts or [host] * len(prefixes), strict=True):
            place = "--host", own, "--dashboard-address", f"{own}:0"
            start(*prefix, *DASK, "worker", address, *place, "--nthreads", 1, "--no-nanny")
        from distributed import Client

        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(len(prefixes), timeout=90)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()
