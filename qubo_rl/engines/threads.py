"""Serial kernels on a thread pool.

Numba's `prange` stalls when another process takes a core, and changes torch's thread count.
"""

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from itertools import pairwise

# Waking a thread costs about as much as a kernel's pass over this many elements.
_WORTH_A_THREAD = 400_000


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@functools.cache
def _pool(_process: int) -> ThreadPoolExecutor:
    """One pool a process, as threads do not survive a fork. It starts them as needed."""
    return ThreadPoolExecutor(1024, thread_name_prefix="qubo-rl")


def share(task: Callable[[int, int], None], count: int, threads: int, elements: int) -> None:
    """Run task(start, stop) over range(count). `elements` is the whole job's rough size."""
    threads = max(1, min(threads, count, elements // _WORTH_A_THREAD))
    own, *others = pairwise(count * part // threads for part in range(threads + 1))
    futures = [_pool(os.getpid()).submit(task, *span) for span in others]
    try:
        task(*own)
    finally:
        wait(futures)
    for future in futures:
        future.result()
