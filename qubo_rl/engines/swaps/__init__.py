"""The swaps engine: Metropolis moves that stay within one-hot constraints."""

from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.swaps.base import Structure, SwapsEngine
from qubo_rl.problems import Problem

__all__ = ["Structure", "SwapsEngine", "make_swaps"]


def make_swaps(
    problem: Problem, structure: Structure, replicas: int, hardware: Hardware
) -> SwapsEngine:
    """Imports only the back end that it uses."""
    if hardware.backend == "torch":
        from qubo_rl.engines.swaps.torch_engine import TorchSwaps

        return TorchSwaps(problem, structure, replicas, hardware.device)
    from qubo_rl.engines.swaps.numba_engine import NumbaSwaps

    return NumbaSwaps(problem, structure, replicas, hardware.thread_count)
