"""The flips engine: keeps every Δ, and flips the one bit that a rule picks."""

from qubo_rl.engines.flips.base import STATISTICS, FlipsEngine, Move, Rule
from qubo_rl.engines.hardware import Hardware
from qubo_rl.problems.qubo import Qubo

__all__ = ["STATISTICS", "FlipsEngine", "Move", "Rule", "make_flips"]


def make_flips(qubo: Qubo, replicas: int, hardware: Hardware) -> FlipsEngine:
    """Imports only the back end that it uses."""
    if hardware.backend == "torch":
        from qubo_rl.engines.flips.torch_engine import TorchFlips

        return TorchFlips(qubo, replicas, hardware.device, hardware.thread_count)
    from qubo_rl.engines.flips.numba_engine import NumbaFlips

    return NumbaFlips(qubo, replicas, hardware.thread_count)
