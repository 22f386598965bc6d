"""`sa` beside dwave-samplers on one thread, interleaved so that they share the machine's noise.

    .venv/bin/python benchmarks/sweep_rate.py GRAPH...

Both run one schedule. Each graph is also run with Gaussian weights. Our time is the whole search;
dwave-samplers' is its own figure for sampling alone.
"""

import argparse
import statistics
from pathlib import Path
from typing import Any

import dimod
import numpy as np
from dwave.samplers import SimulatedAnnealingSampler

import qubo_rl

SWEEPS, ROUNDS, READS, REPLICAS = 1000, 8, 2, 64
BETA_START, BETA_END = 0.5, 5.0


def compare(name: str, graph: qubo_rl.MaxCut) -> str:
    # With couplings of half the weights, a flip's Δ is its change in the cut, as ours is.
    couplings = (*graph.edges.T, graph.weights / 2)
    model = dimod.BQM.from_numpy_vectors(np.zeros(graph.nodes), couplings, 0, "SPIN")
    betas: dict[str, Any] = {
        "beta_start": BETA_START,
        "beta_end": BETA_END,
        "schedule": "geometric",
    }
    ours, theirs, our_cuts, their_cuts = [], [], [], []
    for seed in range(ROUNDS):
        result = qubo_rl.solve(
            graph, "sa", seed=seed, threads=1, sweeps=SWEEPS, replicas=REPLICAS, **betas
        )
        ours.append(1e9 * result.seconds / result.work["updates"])
        our_cuts += [-energy for energy in result.replica_energies]
        samples = SimulatedAnnealingSampler().sample(
            model, num_reads=READS, num_sweeps=SWEEPS, beta_range=(BETA_START, BETA_END), seed=seed
        )
        theirs.append(samples.info["timing"]["sampling_ns"] / (READS * SWEEPS * graph.nodes))
        their_cuts += [graph.weights.sum() / 2 - energy for energy in samples.record.energy]
    ratio = statistics.median(peer / own for peer, own in zip(theirs, ours, strict=True))
    cuts = [
        f"{np.mean(each):,.1f} ± {np.std(each, ddof=1) / len(each) ** 0.5:.1f}"
        for each in (our_cuts, their_cuts)
    ]
    times = f"{statistics.median(ours):.2f} | {statistics.median(theirs):.1f} | {ratio:.1f}"
    return f"| {name} | {times} | {' | '.join(cuts)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("graphs", nargs="+", type=Path)
    print("| | ns an update | dwave-samplers | ratio | mean cut | dwave-samplers |")
    print("|---" * 6 + "|")
    for path in parser.parse_args().graphs:
        graph = qubo_rl.read(path)
        assert isinstance(graph, qubo_rl.MaxCut)
        print(compare(path.name, graph), flush=True)
        weights = np.random.default_rng(0).normal(size=len(graph.edges))
        print(compare(f"{path.name}, real", qubo_rl.MaxCut(graph.nodes, graph.edges, weights)))


if __name__ == "__main__":
    main()
