"""This checkout's speed and answers beside another's, in turns so that they share the noise.

    git worktree add ../before COMMIT
    .venv/bin/python benchmarks/regression.py ../before FILE...

Every solve is a new process on one thread. A ratio is this checkout over the other.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path
from statistics import median
from typing import NamedTuple


class Measured(NamedTuple):
    start: float  # seconds outside the search
    rate: float  # updates a second inside it
    energy: float


def measure(checkout: Path, file: Path, flags: list[str]) -> Measured:
    command = [sys.executable, "-m", "qubo_rl", "solve", str(file), "--json", "--threads", "1"]
    environment, began = os.environ | {"PYTHONPATH": str(checkout)}, time.perf_counter()
    done = subprocess.run([*command, *flags], cwd=checkout, env=environment, stdout=subprocess.PIPE)
    whole, result = time.perf_counter() - began, json.loads(done.stdout)
    rate = result["work"]["updates"] / result["seconds"]
    return Measured(whole - result["seconds"], rate, result["energy"])


def compare(checkouts: tuple[Path, Path], file: Path, flags: list[str], seeds: int) -> str:
    pairs = []
    for seed in range(seeds):
        order = -1 if seed % 2 else 1  # each goes first in half of the rounds
        pair = [measure(each, file, [*flags, "--seed", str(seed)]) for each in checkouts[::order]]
        pairs.append(pair[::order])
    rate = median(ours.rate / theirs.rate for ours, theirs in pairs)
    starts = [f"{median(each[at].start for each in pairs):.2f}" for at in (0, 1)]
    energies = [" ".join(f"{each[at].energy:.8g}" for each in pairs) for at in (0, 1)]
    return f"rate {rate:.3f}; start {' against '.join(starts)}; {' against '.join(energies)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path)
    parser.add_argument("files", type=Path, nargs="+")
    parser.add_argument("--seconds", nargs="+", default=["0.25", "10"])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--solver", default="auto")
    args = parser.parse_args()
    checkouts = Path(__file__).resolve().parents[1], args.other.resolve()
    for file in args.files:
        flags = ["--solver", args.solver, "--time-limit"]
        compare(checkouts, file.resolve(), [*flags, "0.25"], 1)  # it may compile
        for seconds in args.seconds:
            found = compare(checkouts, file.resolve(), [*flags, seconds], args.seeds)
            print(f"{file.name}, {seconds} s: {found}", flush=True)


if __name__ == "__main__":
    main()
