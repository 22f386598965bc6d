"""The swaps engine: Metropolis moves that stay within one-hot constraints."""

from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.swaps.base import SwapsEngine
from qubo_rl.engines.swaps.structure import Slotted, Structure, structure_of
from qubo_rl.problems import Problem

__all__ = ["Slotted", "Structure", "SwapsEngine", "make_swaps", "structure_of"]


def make_swaps(
    problem: Problem, structure: Structure, replicas: int, hardware: Hardware
) -> SwapsEngine:
    """Imports only the back end that it uses."""
    if hardware.backend == "torch":
        from qubo_rl.engines.swaps.torch_engine import TorchSwaps

        return TorchSwaps(problem, structure, replicas, hardware.device)
    from qubo_rl.engines.swaps.numba_engine import NumbaSwaps

    return NumbaSwaps(problem, structure, replicas, hardware.thread_count)
