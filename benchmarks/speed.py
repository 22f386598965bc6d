"""Flips a second of both back ends on one thread, interleaved so that they share the noise.

.venv/bin/python benchmarks/speed.py FILE
"""

import argparse
import re
import statistics
import time

import qubo_rl
from qubo_rl.engines.flips import FlipsEngine, Move, Rule, make_flips, threshold_kernel
from qubo_rl.engines.hardware import Hardware

TEMPERATURE = 0.15  # where annealing spends its time on Max-Cut


def rate(engine: FlipsEngine, seconds: float) -> float:
    steps, start = 0, time.perf_counter()
    while (elapsed := time.perf_counter() - start) < seconds:
        engine.run(Move(Rule.MAX_MIN), engine.steps_per_call, TEMPERATURE)
        steps += engine.steps_per_call
    return steps * engine.replicas / elapsed


def vector_instructions() -> str:
    """The x86 minimum, maximum and compare instructions on wide registers in the flip kernel."""
    run = vars(threshold_kernel)["run"]
    if run.stats.cache_hits:
        return "unknown for cached code; set NUMBA_CACHE_DIR to an empty folder"
    assembly = "".join(run.inspect_asm().values())
    found = re.findall(r"(vp?(?:min|max|cmp)\w+)\s.*%([yz]mm)", assembly)
    return ", ".join(sorted({" ".join(pair) for pair in found})) or "none"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    qubo = qubo_rl.read(parser.parse_args().file).qubo
    engines = {
        (backend, replicas): make_flips(qubo, replicas, Hardware(backend=backend, threads=1))
        for backend, replicas in (("numba", 16), ("torch", 16), ("torch", 64), ("torch", 256))
    }
    rounds = [{key: rate(engine, 1) for key, engine in engines.items()} for _ in range(7)]
    for backend, replicas in engines:
        rates = [each[backend, replicas] for each in rounds]
        spread = f"{min(rates):,.0f} to {max(rates):,.0f}"
        print(f"{backend}, {replicas} replicas: {statistics.median(rates):,.0f} flips/s ({spread})")
    ratios = [
        each["numba", 16] / max(value for key, value in each.items() if key[0] == "torch")
        for each in rounds
    ]
    print(f"numba over torch at its best batch: {statistics.median(ratios):.1f}")
    print(f"vector instructions: {vector_instructions()}")


if __name__ == "__main__":
    main()
