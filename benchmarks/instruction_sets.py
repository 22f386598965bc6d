"""What each engine loses with AVX2 alone, on a CPU that has AVX-512.

.venv/bin/python -m benchmarks.instruction_sets
"""

import os
import statistics
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import qubo_rl

AVX2 = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+sse2,+sse3,+ssse3,+sse4.1,+sse4.2,+popcnt,+avx,+avx2,+fma,+bmi,+bmi2",
}
ROUNDS, SECONDS = 5, 0.3
CASES = {
    "maxcut": ("tabu", "maxmin", "cyclic-min", "rfmc"),
    "heavy-weights": ("tabu", "maxmin"),
    "spin-glass": ("tabu", "maxmin", "cyclic-min", "sa"),
    "qubo": ("tabu", "maxmin", "sa"),
    "sat": ("sa", "guided", "nmc", "tabu"),
    "weighted-sat": ("sa", "guided"),
    "hypergraph-cut": ("sa",),
}


def nanoseconds(family: str, solver: str) -> float:
    """For an update of a sweep, or else for a flip."""
    problem = qubo_rl.generate(family, 1000)
    result = qubo_rl.solve(problem, solver, time_limit=SECONDS, threads=1, seed=0)
    unit = "updates" if solver in ("sa", "guided", "nmc") else "flips"
    return 1e9 * result.seconds / result.work[unit]


def main() -> None:
    pools = []
    for settings in {}, AVX2:  # Numba reads them as it is imported
        os.environ.update(settings)
        pools.append(ProcessPoolExecutor(1, get_context("spawn")))
        pools[-1].submit(int).result()
    print("| family | solver | ns | with AVX2 | ratio |")
    for family, solvers in CASES.items():
        for solver in solvers:
            rounds = [
                [pool.submit(nanoseconds, family, solver).result() for pool in pools]
                for _ in range(ROUNDS)
            ]
            own, less = map(statistics.median, zip(*rounds, strict=True))
            print(
                f"| {family} | {solver} | {own:.3g} | {less:.3g} | {less / own:.2f} |", flush=True
            )


if __name__ == "__main__":
    main()
