"""The repair policy beside its untrained start and its controls, on models that it never saw.

.venv/bin/python benchmarks/repair.py [--budgets 1s 10s 5000] [--settings] [--instances FOLDER]

A budget is seconds or steps. `--settings` ranks the race's fixed settings instead, on other seeds.
"""

import argparse
import itertools
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import qubo_rl
from qubo_rl.solvers import repair

SIZES = {
    "knapsack": 500,
    "quadratic-knapsack": 600,
    "set-cover": 4000,
    "assignment": 1600,
    "latin-square": 2200,
    "roster": 2500,
    "portfolio": 800,
    "channels": 2400,
    "facilities": 2000,
    "production": 600,
    "clustering": 600,
    "route": 1000,
    "matching": 900,
}
CONTROLS: dict[str, dict[str, Any]] = {
    "policy": {"control": "policy"},
    "untrained": {"untrained": True},
    "best fixed": {"control": "fixed"},
    "race": {"control": "race"},
    "both": {"control": "both"},
}
MOST_GAP = 20.0  # percent: what an infeasible answer counts as, and so does a worse one


def energy(instance: str, seed: int, budget: str, options: dict[str, Any]) -> float:
    problem = (
        qubo_rl.generate(instance, SIZES[instance], seed)
        if instance in SIZES
        else qubo_rl.read(instance)
    )
    options = options | (
        {"time_limit": float(budget[:-1])} if "s" in budget else {"steps": int(budget)}
    )
    if options.pop("untrained", False):
        options["network"] = repair.learner.Repair().network(seed=0)
    result = qubo_rl.solve(
        problem, "repair", moves="chains", threads=1, replicas=1, seed=seed, **options
    )
    return result.energy if result.feasible else np.inf


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budgets", nargs="+", default=["1s", "10s", "5000"])
    parser.add_argument("--settings", action="store_true")
    parser.add_argument("--seeds", type=int, default=1, help="instances of each family")
    parser.add_argument(
        "--instances", nargs="+", type=Path, help="files, in place of generated models"
    )
    parser.add_argument("--jobs", type=int, default=1, help="runs at a time")
    args = parser.parse_args()
    methods, names = CONTROLS, list(map(str, args.instances or SIZES))
    if args.settings:
        keys = "heat", "depth", "breadth"
        methods = {str(each): dict(zip(keys, each, strict=True)) for each in repair.SETTINGS}
    first = 2000 if args.settings else 1000
    cases = itertools.product(
        names, range(first, first + args.seeds), args.budgets, methods.values()
    )
    with ProcessPoolExecutor(args.jobs) as pool:
        found = np.array(list(pool.map(energy, *zip(*cases, strict=True))))
    found = found.reshape(len(names) * args.seeds, len(args.budgets), len(methods))
    best = found.min(axis=(1, 2), keepdims=True)
    gaps = np.minimum(100 * (found - best) / np.maximum(abs(best), 1), MOST_GAP)
    print("budget, method: mean gap in %, median |", *(Path(name).name[:10] for name in names))
    for (at, budget), (index, method) in itertools.product(
        enumerate(args.budgets), enumerate(methods)
    ):
        own = gaps[:, at, index]
        print(
            f"{budget}, {method}: {own.mean():.2f} {np.median(own):.2f} |",
            *own.reshape(len(names), -1).mean(axis=1).round(2),
        )


if __name__ == "__main__":
    main()
