"""What RLNMC costs on one thread: the time of its parts, and its memory as problems grow.

.venv/bin/python benchmarks/jumps.py FORMULA...
"""

import argparse
import resource
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import qubo_rl
from qubo_rl.engines.hardware import Hardware
from qubo_rl.episodes.nmc import NmcEnvOptions, NmcEpisodes
from qubo_rl.episodes.play import begin
from qubo_rl.policies.agent import Agent
from qubo_rl.search import Search
from qubo_rl.solvers.rlnmc import Rlnmc

SWEEPS, CYCLE_SWEEPS, REPLICAS = 31_950, 100, 64  # the paper's run for 250 variables


def times(problem: qubo_rl.Problem) -> tuple[float, float, float]:
    """Seconds for each replica: a whole `sa` run, one jump's sweeps, and one policy call."""
    run = qubo_rl.solve(problem, "sa", sweeps=SWEEPS, beta_start=2, beta_end=8, threads=1, seed=0)
    options = NmcEnvOptions(SWEEPS, 2, 8, cycle_sweeps=CYCLE_SWEEPS)
    env = NmcEpisodes.build(Search.of(problem), Hardware(threads=1), REPLICAS, options)
    agent, engine = Agent(Rlnmc(), Rlnmc.json.read(Rlnmc.shipped)), env.engine
    agent.prepare(env)
    begin(agent, env.ended)
    sweeps, calls = [], []
    for _ in range(options.jumps):
        start = time.perf_counter()
        backbone = agent(env.observe())
        calls.append(time.perf_counter() - start)
        env.step(backbone)
        start = time.perf_counter()
        engine.run(
            [0.2] * options.cycles * CYCLE_SWEEPS
        )  # the sweeps alone, with no jump's overhead
        sweeps.append(time.perf_counter() - start)
    return (
        run.seconds / REPLICAS,
        statistics.mean(sweeps) / REPLICAS,
        statistics.mean(calls) / REPLICAS,
    )


def peak_megabytes(size: int, replicas: int) -> float:
    """Of this process, which must be new."""
    problem = qubo_rl.generate("sat", size)
    qubo_rl.solve(problem, "rlnmc", sweeps=20, jumps=2, cycles=1, replicas=replicas, threads=1)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def in_new_process(size: int, replicas: int) -> float:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(peak_megabytes, size, replicas).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("formulas", nargs="+", type=Path)
    rows = [times(qubo_rl.read(path)) for path in parser.parse_args().formulas]
    runs, sweeps, calls = zip(*rows, strict=True)
    for name, values in {
        "ms a replica for a run of sa": [1e3 * each for each in runs],
        "µs a replica for a jump's sweeps": [1e6 * each for each in sweeps],
        "µs a replica for a policy call": [1e6 * each for each in calls],
        "a policy call over a jump's sweeps": [a / b for a, b in zip(calls, sweeps, strict=True)],
    }.items():
        print(f"{name}: {statistics.median(values):.3g} ({min(values):.3g} to {max(values):.3g})")
    base = in_new_process(50, 64)
    print(f"peak memory above the {base:.0f} MB of a tiny problem:")
    for size in (2000, 20_000):
        peaks = [f"{in_new_process(size, each) - base:.0f} MB with {each}" for each in (64, 256)]
        print(f"N = {size}: {', '.join(peaks)} replicas", flush=True)


if __name__ == "__main__":
    main()
