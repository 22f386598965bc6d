"""Serial kernels on a thread pool.

Numba's `prange` stalls when another process takes a core, and changes torch's thread count.
"""

import contextlib
import functools
import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from itertools import pairwise

from qubo_rl.system import cgroups

Task = Callable[[int, int], None]
# Waking a thread costs about as much as a kernel's pass over this many elements.
_WORTH_A_THREAD = 400_000


def available_cores() -> int:
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, math.ceil(min(visible or 1, _quota())))


@functools.cache
def _quota() -> float:
    """The cores' worth of time that a container allows. More threads would only be throttled."""
    quota = math.inf
    for folder in cgroups.folders("cpu"):
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with contextlib.suppress(OSError, ValueError):  # no limit is "max", or -1
                time, period = map(
                    int, " ".join((folder / each).read_text() for each in files).split()
                )
                quota = min(quota, time / period) if time > 0 else quota
    return quota


@functools.cache
def _pool(_process: int) -> ThreadPoolExecutor:
    """One pool a process, as threads do not survive a fork. It starts them as needed."""
    return ThreadPoolExecutor(1024, thread_name_prefix="qubo-rl")


def share(task: Task, count: int, threads: int, elements: int, filler: Task | None = None) -> int:
    """Run task(start, stop) over range(count). `elements` is the whole job's rough size.

    A thread that is done repeats the short `filler` until all are, as cores differ in speed.
    Returns how many items the filler had in all.
    """
    threads = max(1, min(threads, count, elements // _WORTH_A_THREAD))
    if threads == 1:
        task(0, count)
        return 0
    own, *others = pairwise(count * part // threads for part in range(threads + 1))
    done: list[int] = []

    def work(start: int, stop: int) -> int:
        try:
            task(start, stop)
        finally:
            done.append(start)
        filled = 0
        while filler is not None and len(done) < threads:
            filler(start, stop)
            filled += stop - start
        return filled

    futures = [_pool(os.getpid()).submit(work, *span) for span in others]
    try:
        filled = work(*own)
    finally:
        wait(futures)
    return filled + sum(future.result() for future in futures)
