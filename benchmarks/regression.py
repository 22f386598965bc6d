"""This checkout's speed beside another's, interleaved so that they share the machine's noise.

    git worktree add ../before COMMIT
    .venv/bin/python benchmarks/regression.py ../before GRAPH

Each figure is a median of new processes on one thread. The ratio is this checkout over the other.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

ROUNDS = 10
# Each is timed by what a user would wait for: start-up, or the work that a second gives.
SOLVES = {
    "auto": "--time-limit 1",
    "sa": "--solver sa --set sweeps=1000",
    "rlsa": "--solver rlsa --time-limit 1",
    "maxmin": "--solver maxmin --time-limit 1",
}


def measure(checkout: Path, graph: Path, flags: str) -> tuple[float, float]:
    """Seconds outside the search, and updates a second inside it."""
    command = [sys.executable, "-m", "qubo_rl", "solve", str(graph), "--json", "--threads", "1"]
    environment, began = os.environ | {"PYTHONPATH": str(checkout)}, time.perf_counter()
    output = subprocess.check_output([*command, *flags.split()], cwd=checkout, env=environment)
    whole, result = time.perf_counter() - began, json.loads(output)
    return whole - result["seconds"], result["work"]["updates"] / result["seconds"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path)
    parser.add_argument("graph", type=Path)
    args = parser.parse_args()
    checkouts = Path(__file__).resolve().parents[1], args.other.resolve()
    for name, flags in SOLVES.items():
        rounds = []
        for turn in range(1 + ROUNDS):
            order = -1 if turn % 2 else 1  # each goes first in half of the rounds
            pair = [measure(each, args.graph.resolve(), flags) for each in checkouts[::order]]
            rounds.append(pair[::order])
        del rounds[0]  # it may have compiled
        starts = [statistics.median(each[at][0] for each in rounds) for at in (0, 1)]
        rate = statistics.median(ours[1] / theirs[1] for ours, theirs in rounds)
        print(f"{name}: starts in {starts[0]:.3f} s, against {starts[1]:.3f}; rate {rate:.3f}")


if __name__ == "__main__":
    main()
