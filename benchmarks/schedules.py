"""RLSA's policy beside other schedules, at equal sweeps and time: the replicas' mean energy.

    .venv/bin/python benchmarks/schedules.py [--sweeps N] [--maximize] FILE...

The 20 schedules scale the rule's first and last temperature. The best is chosen on one seed, and
measured on those of the other columns. dwave-samplers cannot swap or read clauses, so it gets a
QAP as a QUBO, and for a formula `sa` runs its schedule: geometric, from where the largest Δ is
accepted half the time to where a flip of the smallest is rarer than 1% in a sweep.
"""

import argparse
import itertools
import math
from pathlib import Path
from typing import Any

import numpy as np

import qubo_rl
from qubo_rl.bench import peers
from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.swaps import make_swaps
from qubo_rl.engines.sweeps import make_sweeps
from qubo_rl.engines.sweeps.schedule import measure
from qubo_rl.learning.episodes.anneal import MovesOptions
from qubo_rl.problems.arrays import Array
from qubo_rl.search import Budget, Search

HOT, COLD = (0.5, 0.7, 1, 1.4, 2), (0.4, 1, 1.6, 2.4)
TURNS = 7
ONE_THREAD = Hardware(threads=1)


def time_ratio(problem: qubo_rl.Problem, sweeps: int) -> float:
    """RLSA's seconds over the rule's, as the median of some turns."""

    def seconds(solver: str) -> float:
        return qubo_rl.solve(problem, solver, sweeps=sweeps, threads=1).seconds

    return float(np.median([seconds("rlsa") / seconds("sa") for _ in range(TURNS)]))


def row(name: str, problem: qubo_rl.Problem, sweeps: int) -> str:
    structure = MovesOptions().structure(problem)
    if structure is None:
        scales = measure(make_sweeps(problem.function, 64, ONE_THREAD))
    else:
        scales = measure(make_swaps(problem, structure, 64, ONE_THREAD))

    def energies(solver: str, seeds: range = range(1, 5), **options: Any) -> Array:
        options = {"sweeps": sweeps, "threads": 1} | options
        runs = [qubo_rl.solve(problem, solver, seed=seed, **options) for seed in seeds]
        return np.concatenate([run.replica_energies for run in runs])

    schedules: list[dict[str, Any]] = [
        {"beta_start": 1 / (scales.hot * hot), "beta_end": 1 / (scales.cold * cold)}
        for hot, cold in itertools.product(HOT, COLD)
    ]
    tuned = min(schedules, key=lambda each: energies("sa", range(1), **each).mean())
    function = problem.function
    if function.order > 2:
        betas = math.log(2) / function.delta_bound, math.log(100 * function.num_variables)
        theirs = energies("sa", beta_start=betas[0], beta_end=betas[1], schedule="geometric")
    else:
        search = Search.of(problem, Budget(steps=sweeps))
        result = peers.run(search, "dwave-sa", ONE_THREAD, 1, {"replicas": 24})
        theirs = np.array(result.replica_energies)
    ratio = time_ratio(problem, sweeps)
    longer = energies("sa", sweeps=round(sweeps * ratio))
    columns = theirs, energies("sa", **tuned), energies("sa"), longer, energies("rlsa")
    sign, zero = 1 if problem.sense == "min" else -1, problem.energy_at(0)
    cells = [
        f"{sign * (each.mean() - zero):,.2f} ± {each.std(ddof=1) / len(each) ** 0.5:.2f}"
        for each in columns
    ]
    return f"| {name} | {' | '.join(cells)} | {ratio:.2f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--sweeps", type=int, default=1000)
    parser.add_argument("--maximize", action="store_true")
    args = parser.parse_args()
    print("| | dwave-samplers | best of 20 | the rule | in RLSA's time | RLSA | time ratio |")
    print("|---" * 7 + "|")
    for path in args.files:
        problem = qubo_rl.read(path, maximize=args.maximize)
        print(row(path.name, problem, args.sweeps), flush=True)


if __name__ == "__main__":
    main()
