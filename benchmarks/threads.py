"""The work of the default solver on two threads over its work on one, in alternating rounds.

    .venv/bin/python benchmarks/threads.py FILE...

The control is two solves at once, on one thread each: what the machine's cores allow.
"""

import argparse
import statistics
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import qubo_rl

ROUNDS, SECONDS = 5, 2.0


def updates(problem: qubo_rl.Problem, threads: int) -> int:
    return qubo_rl.solve(problem, time_limit=SECONDS, threads=threads).work["updates"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    for path in parser.parse_args().files:
        work, rounds = partial(updates, qubo_rl.read(path)), []
        for _ in range(ROUNDS):
            with ThreadPoolExecutor(2) as pool:
                two, one, apart = work(2), work(1), sum(pool.map(work, (1, 1)))
            rounds.append((two / one, apart / one))
        ours, control = zip(*rounds, strict=True)
        print(
            f"{path.name}: {statistics.median(ours):.2f} ({min(ours):.2f} to {max(ours):.2f}); "
            f"control {statistics.median(control):.2f}"
        )


if __name__ == "__main__":
    main()
