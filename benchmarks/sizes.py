"""The time to read each file and to find a first answer, and the peak memory, on Linux.

.venv/bin/python -m benchmarks.sizes FILE... [--seconds S]
"""

import argparse
import math
import re
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import psutil

import qubo_rl


def _peak() -> int:
    """Of this process. `getrusage` would count that of its parent too."""
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def measure(path: Path, seconds: float) -> str:
    """In a process of its own. The memory includes that of any exact solver's."""
    read, own, began = qubo_rl.read, psutil.Process(), time.perf_counter()
    problem = read(path)
    loaded, peaks, first = time.perf_counter(), [_peak()], [math.inf]

    def watch(seen: qubo_rl.Progress) -> None:
        peaks.append(sum(each.memory_info().rss for each in (own, *own.children())))
        if seen.feasible:
            first.append(time.perf_counter() - loaded)

    qubo_rl.solve(problem, time_limit=seconds, threads=1, seed=0, callback=watch)
    times = loaded - began, min(first), time.perf_counter() - loaded
    return " | ".join([*(f"{each:.1f}" for each in times), f"{max(*peaks, _peak()) / 2**30:.2f}"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", type=Path, nargs="+")
    parser.add_argument("--seconds", type=float, default=10.0)
    args = parser.parse_args()
    print("| | read, s | first answer, s | whole call, s | GB |")
    for path in args.files:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            print(
                f"| {path.name} | {pool.submit(measure, path, args.seconds).result()} |", flush=True
            )


if __name__ == "__main__":
    main()
