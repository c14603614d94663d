"""Auditing many services on all cores. Workers are forked, so that they share the one reading of the cluster."""

import gc
import multiprocessing
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_EACH_AT_LEAST = 4
_MOST_WORKERS = 16
_job: list[Callable[[Any], Any]] = []


def mapped(job: Callable[[_Item], _Result], items: Sequence[_Item]) -> Iterator[_Result]:
    """In order. Forking is safe only on Linux, so elsewhere there is one process."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else 1
    if (workers := min(cores, _MOST_WORKERS, len(items) // _EACH_AT_LEAST)) <= 1:
        yield from map(job, items)
        return
    _job[:] = [job]
    gc.freeze()  # Or each worker's collector would touch, and so copy, every page.
    try:
        with ProcessPoolExecutor(workers, multiprocessing.get_context("fork")) as pool:
            yield from pool.map(_run, items)
    finally:
        gc.unfreeze()
        _job.clear()


def _run(item: object) -> Any:
    return _job[0](item)
