"""Spreading runs over cores or a Dask cluster."""

import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from itertools import islice
from multiprocessing import get_context, parent_process

from reliplace.api.errors import InputError
from reliplace.simulation.engine import Experiment, Outcome, simulate_run

Run = dict[str, Outcome]
Task = tuple[Experiment, int]

_IN_FLIGHT = 2000


@contextmanager
def executor(jobs: int, dask_address: str | None = None) -> Iterator[Executor | None]:
    """None means this process. `jobs` of 0 or less means every core."""
    if dask_address:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("--dask needs the dask extra: pip install '.[dask]'") from None
        try:
            client = Client(dask_address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"--dask: cannot reach a scheduler at {dask_address}: {error}") from None
        with client:
            yield client.get_executor()
        return
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if (jobs := jobs if jobs > 0 else cores) == 1:
        yield None
        return
    pool = ProcessPoolExecutor(jobs, get_context("spawn"), _start_worker)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker() -> None:
    """Ctrl-C is the parent's to handle, and a worker must not outlive a parent that was killed."""

    def follow_parent() -> None:
        if parent := parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow_parent, daemon=True).start()


def perform(tasks: Iterable[Task], pool: Executor | None, done: Callable[[Task, Run], None]) -> None:
    """Calls `done` in this process as each run finishes, in no particular order."""
    remaining = iter(tasks)
    if pool is None:
        for task in remaining:
            done(task, simulate_run(*task))
        return
    while futures := {pool.submit(simulate_run, *task): task for task in islice(remaining, _IN_FLIGHT)}:
        for future in as_completed(futures):
            done(futures[future], future.result())
