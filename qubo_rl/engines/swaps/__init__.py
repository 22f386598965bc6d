"""The swaps engine: Metropolis moves that stay within one-hot constraints."""

from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.swaps.base import Structure, SwapsEngine
from qubo_rl.problems import Problem

__all__ = ["Structure", "SwapsEngine", "make_swaps"]


def make_swaps(
    problem: Problem, structure: Structure, replicas: int, hardware: Hardware
) -> SwapsEngine:
    """On the host, whatever the back end: a swap would take a GPU some 80 launches."""
    from qubo_rl.engines.swaps.numba_engine import NumbaSwaps

    return NumbaSwaps(problem, structure, replicas, hardware.thread_count)
