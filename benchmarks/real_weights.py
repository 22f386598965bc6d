"""`sa` on Gaussian weights, beside another checkout. The two take turns, on one thread.

    git worktree add ../before COMMIT
    .venv/bin/python benchmarks/real_weights.py ../before GRAPH...

A rate is the updates of a whole search over its seconds. The ratio is the median over the turns.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

TURNS = 25
STATED = {"beta_start": 0.5, "beta_end": 5.0, "schedule": "geometric"}
RUNS: dict[str, dict[str, object]] = {
    "1,000 sweeps": {"sweeps": 1000},
    "1,000 sweeps, stated β": {"sweeps": 1000, **STATED},
    "5,000 sweeps": {"sweeps": 5000},
}
WORKER = """
import json, sys, numpy as np, qubo_rl
graph = qubo_rl.read(sys.argv[1])
weights = np.random.default_rng(0).normal(size=len(graph.edges))
graph = qubo_rl.MaxCut(graph.nodes, graph.edges, weights)
for line in sys.stdin:
    result = qubo_rl.solve(graph, "sa", threads=1, replicas=64, **json.loads(line))
    rate = result.work["updates"] / result.seconds
    print(json.dumps([rate, -np.mean(result.replica_energies)]), flush=True)
"""


def start(checkout: Path, graph: Path) -> subprocess.Popen[str]:
    environment = os.environ | {"PYTHONPATH": str(checkout), "OMP_NUM_THREADS": "1"}
    command, pipe = [sys.executable, "-c", WORKER, str(graph.resolve())], subprocess.PIPE
    return subprocess.Popen(
        command, cwd=checkout, env=environment, stdin=pipe, stdout=pipe, text=True
    )


def ask(worker: subprocess.Popen[str], options: object) -> list[float]:
    assert worker.stdin is not None
    assert worker.stdout is not None
    print(json.dumps(options), file=worker.stdin, flush=True)
    return list(json.loads(worker.stdout.readline()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path)
    parser.add_argument("graphs", nargs="+", type=Path)
    args = parser.parse_args()
    print("| | ratio of rates | mean cut | the other's |\n|---|---|---|---|")
    for graph in args.graphs:
        here = Path(__file__).resolve().parents[1]
        with start(here, graph) as ours, start(args.other.resolve(), graph) as theirs:
            for name, options in RUNS.items():
                turns = [
                    [ask(worker, options | {"seed": seed}) for worker in (ours, theirs)]
                    for seed in range(TURNS)
                ]
                rates, cuts = np.transpose(turns)
                means = (
                    f"{each.mean():,.1f} ± {each.std(ddof=1) / TURNS**0.5:.1f}" for each in cuts
                )
                ratio = np.median(rates[0] / rates[1])
                print(f"| {graph.name}, {name} | {ratio:.2f} | {' | '.join(means)} |", flush=True)


if __name__ == "__main__":
    main()
