"""`auto` at short budgets and when it is interrupted, on one thread.

    .venv/bin/python benchmarks/moments.py short GRAPH...      # beside 10 s of dwave-samplers
    .venv/bin/python benchmarks/moments.py interrupted FILE... # halfway, beside a short run
    .venv/bin/python benchmarks/moments.py solvers FILE...     # beside sa, tabu and abs

Each line is one file's objectives. `--maximize` is for files that do not say so themselves.
"""

import argparse
import statistics
import time
from pathlib import Path

import qubo_rl
from qubo_rl.problems import Problem

SEEDS = range(5)


def short(problem: Problem) -> dict[str, object]:
    row: dict[str, object] = {}
    for limit in (0.1, 0.25):
        values, walls = [], []
        for seed in SEEDS:
            began = time.perf_counter()
            values.append(
                qubo_rl.solve(problem, time_limit=limit, threads=1, seed=seed).objective or 0
            )
            walls.append(time.perf_counter() - began)
        row[f"{limit} s"] = f"{statistics.median(values)} ({statistics.median(walls):.2f} s in all)"
    from qubo_rl.bench import peers
    from qubo_rl.engines.hardware import Hardware
    from qubo_rl.search import Budget, Search

    peer = peers.run(Search.of(problem, Budget(10)), "dwave-sa", Hardware(threads=1), 0, {})
    return row | {"dwave-samplers": f"{peer.objective} ({peer.seconds:.1f} s)"}


def interrupted(problem: Problem) -> dict[str, object]:
    def cut(seed: int) -> qubo_rl.Result:
        return qubo_rl.solve(
            problem, time_limit=10, threads=1, seed=seed, callback=lambda now: now.seconds >= 5
        )

    brief = [qubo_rl.solve(problem, time_limit=1, threads=1, seed=seed) for seed in SEEDS[:3]]
    return {
        "1 s": [each.objective for each in brief],
        "5 s of 10": [cut(seed).objective for seed in SEEDS[:3]],
    }


def solvers(problem: Problem) -> dict[str, object]:
    names = "auto", "sa", "tabu", "abs"
    own, *others = (qubo_rl.solve(problem, name, time_limit=2, threads=1, seed=0) for name in names)
    best = min(each.energy for each in others)
    row: dict[str, object] = {
        name: each.objective for name, each in zip(names, (own, *others), strict=True)
    }
    return row | {"behind": f"{max(own.energy - best, 0) / abs(best):.4%}"}


def main() -> None:
    tables = {each.__name__: each for each in (short, interrupted, solvers)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--maximize", action="store_true")
    args = parser.parse_args()
    for path in args.files:
        row = tables[args.table](qubo_rl.read(path, maximize=args.maximize))
        print(
            path.name, *(f"{name}: {value}" for name, value in row.items()), sep=" | ", flush=True
        )


if __name__ == "__main__":
    main()
