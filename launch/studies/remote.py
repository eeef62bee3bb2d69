"""Running a study's batches on a Dask cluster.

The launcher chooses each batch's worker. Dask would go on giving batches to a stopped worker for
minutes, and would give up on a batch that met four workers of a machine that was going down.
"""

import pickle
import time
from asyncio import CancelledError
from collections import Counter, deque
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import astuple, dataclass
from typing import Any

from threadpoolctl import threadpool_limits

from consensim.common.errors import RunError
from launch.engines.cluster import Cluster
from launch.scenario.scenario import Scenario
from launch.scoring.sums import Sums
from launch.studies.allocator import pin_malloc_thresholds
from launch.studies.batches import Job, run_batch
from launch.studies.pool import Finished
from network.random_streams import Batch
from network.user_code.pickled import dumps
from network.user_code.plugins import describe

_DESERTED = 60.0  # seconds that a study waits for a worker to come back
_AT_ONCE = 3.0  # seconds within which lost workers count as one loss
_LOSSES = 4  # workers lost with one batch, while no batch finished, before the study fails


@dataclass
class _Attempt:
    """A batch on a worker. If the worker is lost, another gets the batch, and the first wins."""

    job: Job
    worker: str
    task: Any
    """Dask's future. Dask forgets a task once nothing refers to it."""
    sums: Future[Sums]
    replaced: bool = False
    """Whether the batch was queued again for another worker."""


class _Dispatcher:
    def __init__(self, scenarios: Sequence[Scenario], jobs: Sequence[Job], cluster: Cluster):
        self.unfinished, self._queue, self._cluster = set(jobs), deque(jobs), cluster
        self._pickled = [dumps(scenario) for scenario in scenarios]
        self._sent: dict[tuple[str, int], Any] = {}
        self._attempts: list[_Attempt] = []
        self._losses: dict[Job, list[float]] = {}

    def hand_out(self, workers: Mapping[str, int]) -> None:
        """Give each worker a batch for each thread, and a spare one until the queue runs short."""
        load = Counter(attempt.worker for attempt in self._attempts)
        for reserve in (0, 1):
            for worker, threads in workers.items():
                while load[worker] < threads + reserve and len(self._queue) > reserve * len(load):
                    if (job := self._queue.popleft()) in self.unfinished:
                        self._submit(job, worker)
                        load[worker] += 1

    def take_back(self, workers: Mapping[str, int]) -> None:
        for attempt in self._attempts:
            if attempt.worker not in workers and not attempt.replaced:
                attempt.replaced = True
                self._queue.appendleft(attempt.job)
                self._count_loss(attempt.job)

    def collect(self) -> Iterator[tuple[Job, Sums]]:
        for attempt in [attempt for attempt in self._attempts if attempt.sums.done()]:
            if attempt.job in self.unfinished:
                self._withdraw(attempt.job, keep=attempt)
                self.unfinished.remove(attempt.job)
                self._losses.clear()
                yield attempt.job, attempt.sums.result()

    def _withdraw(self, job: Job, keep: _Attempt) -> None:
        """Cancel the other attempts at a job, and forget all of them."""
        for attempt in self._attempts:
            if attempt.job == job and attempt is not keep:
                attempt.sums.cancel()
        self._attempts = [attempt for attempt in self._attempts if attempt.job != job]

    def _submit(self, job: Job, worker: str) -> None:
        submit, there = self._cluster.client.submit, {"workers": [worker], "pure": False}
        if (place := (worker, job.case)) not in self._sent:
            self._sent[place] = submit(bytes, self._pickled[job.case], **there)
        task = submit(_work, self._sent[place], *astuple(job.batch), **there)
        self._attempts.append(
            _Attempt(job, worker, task, self._cluster.in_background(lambda: task))
        )

    def _count_loss(self, job: Job) -> None:
        times, now = self._losses.setdefault(job, []), time.monotonic()
        if not times or now > times[-1] + _AT_ONCE:
            times.append(now)
        if len(times) >= _LOSSES:
            raise RunError(
                f"{_LOSSES} workers in turn were lost with the same batch, perhaps for lack of "
                "memory; see their logs, and try fewer workers on each machine"
            )


def remotely(scenarios: Sequence[Scenario], jobs: Sequence[Job], cluster: Cluster) -> Finished:
    """Yield each job's sums as it finishes. A scenario carries its user's Python files."""
    dispatcher, staffed = _Dispatcher(scenarios, jobs, cluster), time.monotonic()
    try:
        while dispatcher.unfinished:
            if workers := {worker: n for worker, n in cluster.workers().items() if n}:
                staffed = time.monotonic()
            elif time.monotonic() > staffed + _DESERTED:
                raise RunError(f"the cluster has had no worker for {_DESERTED:g} s")
            dispatcher.take_back(workers)
            dispatcher.hand_out(workers)
            time.sleep(0.02)
            yield from dispatcher.collect()
    except RunError:
        raise
    except (Exception, CancelledError) as error:
        raise RunError(f"the cluster failed with {describe(error)}") from error


def _work(scenario: bytes, *batch: int) -> Sums:
    threadpool_limits(1)  # Never undone, since the worker's other threads run batches too.
    pin_malloc_thresholds()
    return run_batch(pickle.loads(scenario), Batch(*batch), lambda step: None)
