"""Solves the public models and graphs on one thread, and sets the answers beside the best known.

.venv/bin/python benchmarks/models.py INSTANCES [--solvers NAME...] [--seconds S] [--seeds N]
"""

import argparse
import csv
import statistics
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import qubo_rl
from qubo_rl.bench.runs import Case
from qubo_rl.engines.hardware import Hardware
from qubo_rl.search import Budget, Search

GRAPHS = {"frb45-21-3": -45, "sorrell7": -198, "brock400-1": -27}  # as energies


def answer(
    given: Path | qubo_rl.Problem, solver: str, seconds: float, seed: int
) -> tuple[float, str]:
    """Its energy, and the marks: * for a proof, and h where HiGHS found it for `auto`."""
    problem, budget = qubo_rl.read(given) if isinstance(given, Path) else given, Budget(seconds)
    case = Case("", problem, None, "", {"solver": solver}, seed, budget, Hardware(threads=1))
    result = case.solve(Search.of(problem, budget))
    marks = "*" * (result.stopped_by == "finished") + "h" * (result.solver == "highs" != solver)
    has_answer = result.feasible and result.details.get("answered", True)
    return (result.energy, marks) if has_answer else (float("inf"), "")


def cell(answers: list[tuple[float, str]]) -> str:
    """The median, and any range."""
    energies = [energy for energy, _ in answers]
    middle, low, high = statistics.median_high(energies), min(energies), max(energies)
    ends = [f"{each:,.10g}" for each in (low, high)]
    text = f"{middle:,.10g}{dict(answers)[middle]}" + " ({} to {})".format(*ends) * (
        len({*ends}) > 1
    )
    return text.replace("inf", "none")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("instances", type=Path)
    parser.add_argument("--solvers", nargs="+", default=["auto"])
    parser.add_argument("--seconds", type=float, default=10.0)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=1, help="runs at a time")
    parser.add_argument("--only", nargs="+", default=[""], help="parts of files' names")
    parser.add_argument("--folder", help="take the MPS files in this one, such as mixed")
    args = parser.parse_args()
    with (args.instances / "models/values.csv").open() as file:
        known = {
            f"models/{row['file']}": f"{int(row['best_known']):,}" for row in csv.DictReader(file)
        }
    known |= {f"graphs/{name}.gph.xz": str(best) for name, best in GRAPHS.items()}
    if args.folder:
        paths = sorted((args.instances / args.folder).glob("*.mps*"))
        known = {f"{args.folder}/{path.name}": "" for path in paths}
    with ProcessPoolExecutor(args.jobs) as pool:
        runs = {
            name: [
                [
                    pool.submit(answer, args.instances / name, solver, args.seconds, seed)
                    for seed in range(args.seeds)
                ]
                for solver in args.solvers
            ]
            for name in known
            if any(part in name for part in args.only)
        }
        print("| file | best known |", " | ".join(args.solvers), "|")
        for name, row in runs.items():
            cells = " | ".join(cell([each.result() for each in seeds]) for seeds in row)
            print(f"| {Path(name).name.split('.')[0]} | {known[name]} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
