"""The dimod sampler beside dwave-samplers', taking turns on one thread.

    .venv/bin/python benchmarks/sampler.py

Times are medians of whole calls. The last line is the variance of a mean over 64 reads, as a
multiple of that for independent chains.
"""

import time
from typing import Any

import dimod
import numpy as np
from dwave.samplers import SimulatedAnnealingSampler

from qubo_rl.dimod import QuboRLSampler

# Variables, the share of the pairs that are coupled, reads, sweeps, and turns.
CALLS = [
    (12, 0.5, 1, 1000, 200),
    (12, 0.5, 10, 1000, 200),
    (12, 0.5, 20_000, 10, 10),
    (100, 0.1, 1, 100, 100),
    (100, 0.1, 100, 1000, 5),
    (2000, 0.01, 1, 1000, 5),
    (2000, 0.01, 32, 1000, 3),
    (2000, 0.01, 256, 100, 3),
    (500, 1.0, 1, 1000, 5),
    (500, 1.0, 32, 1000, 3),
]
VARIANCE_CALLS = 3000


def model_of(size: int, density: float) -> Any:
    rng = np.random.default_rng(0)
    couplings = np.triu(rng.normal(size=(size, size)) * (rng.random((size, size)) < density), 1)
    rows, columns = couplings.nonzero()
    quadratic = rows, columns, couplings[rows, columns]
    return dimod.BQM.from_numpy_vectors(rng.normal(size=size), quadratic, 0, "SPIN")


def main() -> None:
    samplers: list[Any] = [(QuboRLSampler(), {"threads": 1}), (SimulatedAnnealingSampler(), {})]
    print("| Variables | Coupled | Reads | Sweeps | ms | theirs | Mean energy | theirs |")
    print("|---" * 8 + "|")
    for size, density, reads, sweeps, turns in CALLS:
        model, rows = model_of(size, density), np.zeros((turns + 1, 2, 2))
        for turn, (which, (sampler, more)) in (
            (t, each) for t in range(turns + 1) for each in enumerate(samplers)
        ):
            began = time.perf_counter()
            found = sampler.sample(model, num_reads=reads, num_sweeps=sweeps, seed=turn, **more)
            rows[turn, which] = 1e3 * (time.perf_counter() - began), found.record.energy.mean()
        figures = *np.median(rows[1:, :, 0], axis=0), *rows[1:, :, 1].mean(axis=0)
        cells = (
            f"{size:,}",
            f"{density:.0%}",
            f"{reads:,}",
            f"{sweeps:,}",
            *(f"{each:,.2f}" for each in figures),
        )
        print("|", " | ".join(cells), "|", flush=True)

    model = model_of(100, 0.1)
    calls = (
        QuboRLSampler().sample(model, (0.3, 0.3), 64, 20, seed=seed)
        for seed in range(VARIANCE_CALLS)
    )
    energies = np.array([each.record.energy for each in calls])
    ratio = 64 * energies.mean(axis=1).var() / energies.var()
    print(f"variance of a mean: {ratio:.2f} ± {ratio * (2 / VARIANCE_CALLS) ** 0.5:.2f}")


if __name__ == "__main__":
    main()
