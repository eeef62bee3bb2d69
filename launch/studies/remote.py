"""Running a study's batches on a Dask cluster, which does a lost worker's batches again."""

import pickle
import time
from asyncio import CancelledError
from collections.abc import Sequence
from dataclasses import astuple
from typing import Any

from threadpoolctl import threadpool_limits

from launch.scenario.scenario import Scenario
from launch.studies.batches import Job, run_batch
from launch.studies.pool import Finished
from launch.tally import Sums
from network.chance import Batch
from network.plugins import describe
from node.plan import RunError

_DESERTED = 60.0  # seconds that a study waits for a worker to come back


def remotely(scenarios: Sequence[Scenario], jobs: Sequence[Job], client: Any) -> Finished:
    """Yield each job's sums as it finishes. A scenario carries its user's Python files."""
    cases = [client.submit(bytes, pickle.dumps(scenario), pure=False) for scenario in scenarios]
    pending = {
        job: client.submit(_work, cases[job.case], *astuple(job.batch), pure=False, priority=-order)
        for order, job in enumerate(jobs)
    }
    checked = staffed = time.monotonic()
    try:
        while pending:
            time.sleep(0.05)
            for job in [job for job, future in pending.items() if future.done()]:
                yield job, pending.pop(job).result()
            if (now := time.monotonic()) > checked + 2:
                checked, staffed = now, now if client.nthreads() else staffed
            if now > staffed + _DESERTED:
                raise RunError(f"the cluster has had no worker for {_DESERTED:g} s")
    except RunError:
        raise
    except (Exception, CancelledError) as error:
        raise RunError(f"the cluster failed with {describe(error)}") from error


def _work(scenario: bytes, *batch: int) -> Sums:
    threadpool_limits(1)  # For good: the worker's other threads are at the same work.
    return run_batch(pickle.loads(scenario), Batch(*batch), lambda step: None)
