"""The flips engine: keeps every Δ, and flips the one bit that a rule picks."""

from qubo_rl.engines.flips.base import STATISTICS, FlipsEngine, Move, Rule, Status
from qubo_rl.engines.hardware import Hardware
from qubo_rl.problems import Function

__all__ = ["STATISTICS", "FlipsEngine", "Move", "Rule", "Status", "make_flips"]


def make_flips(
    function: Function, replicas: int, hardware: Hardware, penalty: Function | None = None
) -> FlipsEngine:
    """Imports only the back end that it uses."""
    if hardware.backend == "torch":
        from qubo_rl.engines.flips.torch_engine import TorchFlips

        return TorchFlips(function, replicas, hardware.device, hardware.thread_count, penalty)
    from qubo_rl.engines.flips.numba_engine import NumbaFlips

    return NumbaFlips(function, replicas, hardware.thread_count, penalty)
