"""Time and memory on mixed models of growing size, from an MPS file to the first answer.

.venv/bin/python -m benchmarks.mixed [--entries N...] [--seconds S]
"""

import argparse
import re
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from scipy import sparse

import qubo_rl
from qubo_rl import Model


def facilities(sites: int, clients: int, seed: int = 0) -> Model:
    """Open sites of limited capacity, and split each client's demand among them."""
    rng = np.random.default_rng(seed)
    demand = rng.integers(5, 36, clients)
    apart = np.linalg.norm(rng.random((sites, 1, 2)) - rng.random((clients, 2)), axis=2)
    capacity = np.ceil(rng.uniform(2, 6, sites) * demand.sum() / sites)
    each = sparse.eye_array(sites)
    blocks: Any = [
        [None, sparse.kron(np.ones((1, sites)), sparse.eye_array(clients))],
        [-sparse.diags_array(capacity), sparse.kron(each, demand[None])],
        [-sparse.kron(each, np.ones((clients, 1))), sparse.eye_array(sites * clients)],
    ]
    counts = [clients, sites + sites * clients]
    return Model(
        np.append(np.rint(30 * capacity**0.5), np.round(10 * apart * demand, 2)),
        sparse.block_array(blocks),
        np.repeat([1, -np.inf], counts),
        np.repeat([1, 0], counts),
        kinds=np.repeat(["binary", "continuous"], [sites, sites * clients]),
    )


def lot_sizing(items: int, periods: int, seed: int = 0) -> Model:
    """Set-ups, amounts and stocks of items that share a machine."""
    rng, size = np.random.default_rng(seed), items * periods
    demand, each = rng.integers(0, 100, size), sparse.eye_array(size)
    carried = sparse.kron(sparse.eye_array(items), sparse.eye_array(periods, k=-1))
    shared = sparse.kron(np.ones((1, items)), sparse.eye_array(periods))
    blocks: Any = [
        [None, each, carried - each],
        [-400 * each, each, None],
        [10 * shared, shared, None],
    ]
    return Model(
        np.concatenate([rng.integers(200, 800, size), np.zeros(size), rng.integers(1, 5, size)]),
        sparse.block_array(blocks),
        np.append(demand, np.full(size + periods, -np.inf)),
        np.concatenate([demand, np.zeros(size), np.full(periods, 90 * items)]),
        upper=np.repeat([1, np.inf], [size, 2 * size]),
        kinds=np.repeat(["binary", "continuous"], [size, 2 * size]),
    )


def _peak() -> int:
    """Of this process. `getrusage` would count that of its parent too."""
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def measure(path: Path, seconds: float) -> str:
    """In a process of its own. The memory is the peak of its own and HiGHS's together."""
    qubo_rl.solve(facilities(2, 2), "repair", steps=1)
    began, first = time.perf_counter(), list[float]()
    own, model = psutil.Process(), qubo_rl.read(path)
    peaks = [_peak()]
    loaded = time.perf_counter()

    def watch(seen: qubo_rl.Progress) -> None:
        peaks.append(sum(each.memory_info().rss for each in (own, *own.children())))
        first.extend([time.perf_counter() - loaded] * seen.feasible)

    result = qubo_rl.solve(model, time_limit=seconds, threads=1, seed=0, callback=watch)
    times = loaded - began, min(first, default=np.inf), time.perf_counter() - loaded
    cells = [f"{each:.1f}" for each in times] + [f"{max(*peaks, _peak()) / 2**20:,.0f}"]
    return " | ".join(
        [*cells, f"{result.objective and round(result.objective)} by {result.solver}"]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--entries", type=int, nargs="+", default=[250_000, 500_000, 1_000_000])
    parser.add_argument("--seconds", type=float, default=10.0)
    args = parser.parse_args()
    print("| model | non-zeros | load, s | first answer, s | end, s | MB | objective |")
    with tempfile.TemporaryDirectory() as folder:
        for make, width, each in (facilities, 100, 4), (lot_sizing, 50, 7):
            for entries in args.entries:
                count = entries // (width * each) + 1
                model = make(width, count) if make is facilities else make(count, width)
                qubo_rl.write(model, path := Path(folder, "model.mps"))
                with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                    row = pool.submit(measure, path, args.seconds).result()
                print(f"| {make.__name__} | {model.rows.nnz:,} | {row} |", flush=True)


if __name__ == "__main__":
    main()
