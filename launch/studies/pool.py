"""Running a study's batches on this machine's cores."""

import os
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, wait
from contextlib import contextmanager
from functools import partial

import loky
from threadpoolctl import threadpool_limits

from consensim.common.errors import RunError
from launch.engines.processes.server_process import ONE_THREAD
from launch.scenario.scenario import Scenario
from launch.scoring.sums import Sums
from launch.signals import uninterrupted
from launch.studies.batches import Job, run_batch
from network.random_streams import Batch
from network.user_code.plugins import refuse_breakpoints

Progress = Callable[[Job, int], None]
"""Is called with a job and the step that it has reached."""

Finished = Generator[tuple[Job, Sums], None, None]

_CELL = 8  # bytes for each job in the board: a file in which the workers post their steps


def locally(
    scenarios: Sequence[Scenario], jobs: Sequence[Job], progress: Progress, workers: int
) -> Finished:
    """Yield each job's sums as it finishes."""
    workers = min(workers, len(jobs))
    if workers > 1:
        yield from _on_workers(scenarios, jobs, progress, workers)
        return
    with threadpool_limits(1):
        for job in jobs:
            yield job, run_batch(scenarios[job.case], job.batch, partial(progress, job))


def _on_workers(
    scenarios: Sequence[Scenario], jobs: Sequence[Job], progress: Progress, workers: int
) -> Finished:
    with _children_block_ctrl_c():  # This starts loky's resource tracker.
        pool = loky.ProcessPoolExecutor(
            workers, initializer=_become_worker, initargs=(os.getpid(),), env=ONE_THREAD
        )
    busy = True
    with tempfile.NamedTemporaryFile(prefix="consensim-") as board:
        try:
            with uninterrupted(), _children_block_ctrl_c():
                pending = {
                    pool.submit(_work, scenarios[job.case], job.batch, board.name, index): index
                    for index, job in enumerate(jobs)
                }
            while pending:
                done, _ = wait(list(pending)[: 4 * workers], 0.1, FIRST_COMPLETED)
                for index in list(pending.values())[: 2 * workers]:
                    cell = os.pread(board.fileno(), _CELL, index * _CELL)
                    progress(jobs[index], int.from_bytes(cell))
                for future in done:
                    yield jobs[pending.pop(future)], future.result()
            busy = False
        except loky.BrokenProcessPool as error:
            why = "a worker process died, perhaps for lack of memory; try fewer --workers"
            raise RunError(why) from error
        finally:
            with uninterrupted():
                pool.shutdown(kill_workers=busy)


@contextmanager
def _children_block_ctrl_c() -> Iterator[None]:
    """Children inherit the mask. Ctrl-C then reaches the launcher alone, which ends them."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGHUP})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _become_worker(launcher: int) -> None:
    def end_with_launcher() -> None:
        while os.getppid() == launcher:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.stdout = sys.stderr  # What a user's model prints must not end up in --json.
    refuse_breakpoints("a worker process", "debug with --workers 1, or with run --engine inline")
    threading.Thread(target=end_with_launcher, daemon=True).start()


def _work(scenario: Scenario, batch: Batch, board: str, index: int) -> Sums:
    cells = os.open(board, os.O_WRONLY)

    def post(step: int) -> None:
        os.pwrite(cells, step.to_bytes(_CELL), index * _CELL)

    try:
        return run_batch(scenario, batch, post)
    finally:
        os.close(cells)
