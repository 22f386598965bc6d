"""`auto` on QUBOs that were compiled from models, with their variables shuffled, on one thread.

    .venv/bin/python benchmarks/compiled.py INSTANCES [NAME...] [--seconds 10] [--seeds 3]

INSTANCES holds compiled/, models/ and best_known.csv. A QUBO with a namesake in models/ starts
with that model's variables, and is scored there.
"""

import argparse
import csv
from pathlib import Path

import numpy as np

import qubo_rl


def best_known(folder: Path) -> dict[str, float]:
    tables = folder / "best_known.csv", folder / "models" / "values.csv"
    rows = (row for table in tables for row in csv.DictReader(table.read_text().splitlines()))
    return {Path(row["file"]).name: float(row["best_known"]) for row in rows}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("instances", type=Path)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--seeds", type=int, default=3)
    args = parser.parse_args()
    known = best_known(args.instances)
    print("| | each seed | best known | found |\n|---|---|---|---|")
    for path in sorted((args.instances / "compiled").iterdir()):
        if args.names and not path.name.startswith(tuple(args.names)):
            continue
        qubo, scored = qubo_rl.read(path).qubo, path
        if path.name not in known:
            scored = args.instances / "models" / path.name.replace(".qubo", ".lp")
        judge, values = qubo_rl.read(scored), []
        for seed in range(args.seeds):
            order = np.random.default_rng(seed).permutation(qubo.num_variables)
            shuffled = qubo_rl.Qubo(qubo.upper_triangle()[order][:, order], qubo.offset)
            result = qubo_rl.solve(shuffled, time_limit=args.seconds, threads=1, seed=seed)
            value = judge.decode(result.x[np.argsort(order)][: judge.num_variables]).objective
            values.append("infeasible" if value is None else f"{value:,}")
        found = "; ".join(result.details.get("found", ()))
        row = path.name.split(".")[0], " ".join(values), f"{known[scored.name]:,.0f}", found
        print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()
