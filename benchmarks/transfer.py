"""A checkpoint on larger instances that it never saw, beside its untrained start and Max-Min.

    .venv/bin/python benchmarks/transfer.py CHECKPOINT FAMILY SIZE

Prints each method's best objective, as a mean over the instances, at equal flips and equal time.
"""

import argparse
import dataclasses
import statistics
from pathlib import Path
from typing import Any

import qubo_rl
from qubo_rl.learning.policies import checkpoint
from qubo_rl.solvers.rla import IN_SOLVES, Rla


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkpoint", type=Path)
    parser.add_argument("family")
    parser.add_argument("size", type=int)
    parser.add_argument("--instances", type=int, default=8)
    parser.add_argument("--steps", type=int, default=100_000)
    parser.add_argument("--time-limit", type=float, default=1.0)
    args = parser.parse_args()
    trained = dataclasses.asdict(checkpoint.load(args.checkpoint, Rla).options) | IN_SOLVES
    replicas = {"replicas": trained["replicas"]}
    methods: dict[str, dict[str, Any]] = {
        "trained": {"checkpoint": args.checkpoint},
        # With the training seed, 0, these are the weights it started from.
        "untrained": {"solver": "rla"} | trained,
        "Max-Min-1": {"solver": "maxmin"} | replicas,
        "PositiveMin, tuned": {"solver": "posmin", "temperature": 0.01, "spread": 1} | replicas,
    }
    problems = [qubo_rl.generate(args.family, args.size, seed) for seed in range(args.instances)]
    for budget in ({"steps": args.steps}, {"time_limit": args.time_limit}):
        runs = [
            {
                name: qubo_rl.solve(problem, seed=0, threads=2, **budget, **options)
                for name, options in methods.items()
            }
            for problem in problems
        ]
        for name in methods:
            objectives = [run[name].objective for run in runs]
            feasible = [objective for objective in objectives if objective is not None]
            mean = f"{statistics.mean(feasible):,.1f}" if feasible else "none"
            wins = sum(run["trained"].energy < run[name].energy for run in runs)
            print(f"{budget} {name}: {mean}; {len(feasible)} feasible; trained wins {wins}")


if __name__ == "__main__":
    main()
