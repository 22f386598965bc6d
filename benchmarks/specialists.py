"""`auto` beside the specialists for each kind of problem, on one thread.

    .venv/bin/python -m benchmarks.specialists INSTANCES [--seconds S...] [--seeds N]

A cell has the median objective at each time limit, negated if it is maximised.
"none" is no answer, or no feasible one.
"""

import argparse
import statistics
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import qubo_rl
from benchmarks.models import answer

_SETS, _SAT, _MAXSAT = ("redumis", "chils"), ("probsat", "kissat"), ("rc2", "cp-sat-ls")
# A file, or a family and its size and shape.
CASES: dict[str, tuple[str, ...]] = {
    "graphs/frb45-21-3.gph.xz": _SETS,
    "graphs/sorrell7.gph.xz": _SETS,
    "graphs/brock400-1.gph.xz": _SETS,
    "weighted-sat 2000": _MAXSAT,
    "models/scpcyc09.wcnf.xz": _MAXSAT,
    "sat 2000 order=3 ratio=4.15": _SAT,
    "sat 20000 order=3 ratio=4.1": _SAT,
    "sat 3000 order=5 ratio=19": _SAT,
    "tsplib/pr76.tsp": ("lkh",),
    "tsplib/pcb442.tsp": ("lkh",),
    "tsplib/gr666.tsp": ("lkh",),
    "maxcut/G35": ("burer",),
    "maxcut/G55": ("burer",),
    "maxcut/G81": ("burer",),
}


def problem_of(folder: Path, name: str) -> qubo_rl.Problem:
    if "/" in name:
        return qubo_rl.read(folder / name)
    family, size, *shape = name.split()
    keywords: dict[str, Any] = dict(each.split("=") for each in shape)
    return qubo_rl.generate(family, int(size), 0, **keywords)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("instances", type=Path)
    parser.add_argument("--seconds", type=float, nargs="+", default=[1.0, 10.0])
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=1, help="runs at a time")
    parser.add_argument("--only", nargs="+", default=[""], help="parts of the cases' names")
    parser.add_argument("--ours", action="store_true", help="leave the specialists out")
    args = parser.parse_args()
    with ProcessPoolExecutor(args.jobs) as pool:
        rows = {}
        for name in (name for name in CASES if any(part in name for part in args.only)):
            problem = problem_of(args.instances, name)
            rows[name] = {
                solver: [
                    [pool.submit(answer, problem, solver, limit, at) for at in range(args.seeds)]
                    for limit in args.seconds
                ]
                for solver in ("auto", *(() if args.ours else CASES[name]))
            }
        for name, row in rows.items():
            cells, shift = [], problem_of(args.instances, name).energy_at(0)
            for solver, limits in row.items():
                medians = (
                    statistics.median_high(each.result()[0] - shift for each in s) for s in limits
                )
                cells.append(f"{solver} " + ", ".join(f"{each:,}" for each in medians))
            print(f"| {name} | {' | '.join(cells)} |".replace("inf", "none"), flush=True)


if __name__ == "__main__":
    main()
