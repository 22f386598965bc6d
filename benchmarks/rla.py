"""RLA beside its untrained start and the threshold baselines, at equal time.

    .venv/bin/python benchmarks/rla.py FOLDER SUITE... --results results.jsonl

FOLDER holds tsplib/, qaplib/ and maxcut/. Runs already in the results file are not repeated.
"""

import argparse
import json
import statistics
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import qubo_rl
from qubo_rl.engines.flips import STATISTICS

Options = dict[str, Any]


def file(name: str, penalty: int | None = None) -> Callable[[Path], qubo_rl.Problem]:
    return lambda folder: qubo_rl.read(folder / name, penalty=penalty)


# The penalties are the paper's. Its random instances are not public, so these are of their class.
INSTANCES: dict[str, Callable[[Path], qubo_rl.Problem]] = {
    "gr24": file("tsplib/gr24.tsp", 1000),
    "nug30": file("qaplib/nug30.dat", 1000),
    "G22": file("maxcut/G22"),
    "complete2000": file("maxcut/complete2000.mc.gz"),
    "gr48": file("tsplib/gr48.tsp", 1000),
    "berlin52": file("tsplib/berlin52.tsp", 2000),
    "pr76": file("tsplib/pr76.tsp", 20000),
    "r1k": lambda _: qubo_rl.generate("qubo", 1024, seed=1024),
    "r2k": lambda _: qubo_rl.generate("qubo", 2048, seed=2048),
    "queens100": lambda _: qubo_rl.NQueens(100),
}
# A run stops at the optimum. For r1k and r2k, at the best that any method has found.
TARGETS = {"gr24": 1272, "nug30": 6124, "queens100": -100, "r1k": -11_205_017, "r2k": -31_825_285}

BASELINES: dict[str, Options] = {
    "PositiveMin": {"solver": "posmin"},
    "Max-Min-1": {"solver": "maxmin", "schedule": "linear"},
    "Max-Min-2": {"solver": "maxmin", "schedule": "geometric"},
    "Max-Min-3": {"solver": "maxmin", "schedule": "halving"},
}
DROPS: dict[str, Options] = {
    f"no {name}": {"solver": "rla", "features": [kept for kept in STATISTICS if kept != name]}
    for name in STATISTICS
}
METHODS: dict[str, Options] = {
    "RLA": {"solver": "rla"},
    "no learning": {"solver": "rla", "learn": False},
    "RLA, rule=maxmin": {"solver": "rla", "rule": "maxmin"},
    "no learning, rule=maxmin": {"solver": "rla", "rule": "maxmin", "learn": False},
    **BASELINES,
    # The best fixed setting that we found for generated TSP and QAP.
    "PositiveMin, tuned": {"solver": "posmin", "temperature": 0.01, "spread": 1},
    **DROPS,
}

MAIN = ["gr24", "nug30", "G22", "complete2000"]
REST = [name for name in INSTANCES if name not in MAIN]
# Instances, methods and the number of seeds.
SUITES: dict[str, list[tuple[list[str], list[str], int]]] = {
    "main": [
        (MAIN, ["RLA", "no learning"], 3),
        (["gr24"], [*BASELINES], 3),
        (MAIN[2:], ["Max-Min-1"], 3),
        (MAIN[1:], [*BASELINES], 1),
        (MAIN[:2], ["PositiveMin, tuned"], 1),
        (MAIN[:2], ["RLA, rule=maxmin", "no learning, rule=maxmin"], 3),
    ],
    "table3": [(REST, ["RLA", "no learning", *BASELINES], 1)],
    "ablation": [(["gr24", "nug30"], [*DROPS], 1)],
}


def measure(problem: qubo_rl.Problem, method: str, **settings: Any) -> Options:
    result = qubo_rl.solve(problem, **METHODS[method], **settings)
    if result.stopped_by == "interrupt":
        raise SystemExit("interrupted; run the same command to go on")
    keys = "energy", "objective", "seconds", "stopped_by", "work"
    return {key: getattr(result, key) for key in keys}


def table(rows: list[Options], instances: list[str], methods: list[str]) -> str:
    """Median energy, with the range where there are several seeds. * marks an infeasible run."""
    runs = defaultdict(list)
    for row in rows:
        runs[row["instance"], row["method"]].append(row)

    def cell(found: list[Options]) -> str:
        if not (energies := [run["energy"] for run in found]):
            return ""
        text = f"{statistics.median(energies):,}" + "*" * any(r["objective"] is None for r in found)
        if all(run.get("stopped_by") == "target" for run in found):
            return f"{text} in {statistics.median(run['seconds'] for run in found):.1f} s"
        return text + f" ({min(energies):,} to {max(energies):,})" * (len(found) > 1)

    lines = [["", *instances], ["---"] * (len(instances) + 1)]
    lines += [[method, *(cell(runs[name, method]) for name in instances)] for method in methods]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("suites", nargs="+", choices=SUITES)
    parser.add_argument("--results", type=Path, required=True)
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("--threads", type=int, default=2)
    args = parser.parse_args()
    budget = {"time_limit": args.time_limit, "threads": args.threads}
    args.results.touch()
    rows = [json.loads(line) for line in args.results.read_text().splitlines()]
    rows = [row for row in rows if budget.items() <= row.items()]

    for suite in args.suites:
        for names, methods, seeds in SUITES[suite]:
            for name in names:
                problem = INSTANCES[name](args.folder)
                # Seeds outermost, so that a slow spell of the machine falls on every method.
                for seed, method in ((s, m) for s in range(seeds) for m in methods):
                    key = {"instance": name, "method": method, "seed": seed}
                    if not any(key.items() <= row.items() for row in rows):
                        run = measure(
                            problem, method, seed=seed, target=TARGETS.get(name), **budget
                        )
                        rows.append(key | budget | run)
                        with args.results.open("a") as results:
                            print(json.dumps(rows[-1]), file=results)
        names = [name for part in SUITES[suite] for name in part[0]]
        methods = [method for part in SUITES[suite] for method in part[1]]
        print(table(rows, [*dict.fromkeys(names)], [*dict.fromkeys(["RLA", *methods])]), "\n")


if __name__ == "__main__":
    main()
