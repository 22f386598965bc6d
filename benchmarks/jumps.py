"""What RLNMC costs on one thread: the time of a policy's call, and memory as problems grow.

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
from qubo_rl.learning.episodes.play import begin
from qubo_rl.learning.policies.agent import Agent
from qubo_rl.search import Search
from qubo_rl.solvers.rlnmc import Rlnmc, focus, weights
from qubo_rl.solvers.rlnmc.options import ARCHITECTURES, RlnmcTraining

SWEEPS, CYCLE_SWEEPS, REPLICAS = 31_950, 100, 64  # the paper's run for 250 variables


def times(problem: qubo_rl.Problem, architecture: str) -> tuple[float, float]:
    """Seconds for each replica: 300 sweeps, and a call with its observation and its sampling."""
    learner = Rlnmc(
        RlnmcTraining(sweeps=SWEEPS, cycle_sweeps=CYCLE_SWEEPS, architecture=architecture)
    )
    env = learner.episodes(Search.of(problem), Hardware(threads=1))
    agent = Agent(learner, focus.untrained() if architecture == "focus" else weights.untrained(0))
    agent.prepare(env)
    begin(agent, env.ended)
    sweeps, calls = [], []
    for _ in range(env.length):
        start = time.perf_counter()
        backbone = agent(env.observe())
        calls.append(time.perf_counter() - start)
        env.step(backbone)
        start = time.perf_counter()
        env.engine.run([0.2] * 3 * CYCLE_SWEEPS)
        sweeps.append(time.perf_counter() - start)
    return statistics.mean(sweeps) / REPLICAS, statistics.mean(calls) / REPLICAS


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
    problems = [qubo_rl.read(path) for path in parser.parse_args().formulas]
    for architecture in ARCHITECTURES:
        rows = [times(problem, architecture) for problem in problems]
        for name, values in {
            "µs a replica for a call": [1e6 * call for _, call in rows],
            "a call over 300 sweeps": [call / sweeps for sweeps, call in rows],
        }.items():
            spread = f"{min(values):.3g} to {max(values):.3g}"
            print(f"{architecture}, {name}: {statistics.median(values):.3g} ({spread})")
    base = in_new_process(50, 64)
    print(f"peak memory above the {base:.0f} MB of a tiny problem:")
    for size in (2000, 20_000):
        peaks = [f"{in_new_process(size, each) - base:.0f} MB with {each}" for each in (64, 256)]
        print(f"N = {size}: {', '.join(peaks)} replicas", flush=True)


if __name__ == "__main__":
    main()
