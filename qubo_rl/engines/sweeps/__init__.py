"""The sweeps engine: Metropolis updates of every variable in turn, in many replicas at once."""

from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.sweeps.base import Sweep, SweepsEngine, Watch, is_dense
from qubo_rl.problems.factors import FactorGraph
from qubo_rl.problems.qubo import Qubo

__all__ = ["FEW", "Sweep", "SweepsEngine", "Watch", "block_size", "make_sweeps"]

FEW = 4  # replicas, which run faster one by one than in the lanes of a block


def make_sweeps(
    function: Qubo | FactorGraph,
    replicas: int,
    hardware: Hardware,
    one_by_one: bool = False,
    plain: bool = False,
) -> SweepsEngine:
    """Imports only the back end that it uses. `one_by_one` keeps a QUBO out of the lanes.

    `plain` promises that no sweep of a QUBO will freeze variables or watch every update.
    """
    if hardware.backend == "torch":
        from qubo_rl.engines.sweeps.torch_engine import TorchSweeps

        return TorchSweeps(function, replicas, hardware.device, hardware.thread_count)
    from qubo_rl.engines.sweeps.numba_engine import LaneSweeps, ScalarSweeps

    if isinstance(function, Qubo) and (is_dense(function) or replicas <= FEW or one_by_one):
        return ScalarSweeps(function, replicas, hardware.thread_count)
    if plain and isinstance(function, Qubo):
        from qubo_rl.engines.sweeps import words

        if words.layout.suits(function):
            return words.WordSweeps(function, replicas, hardware.thread_count)
    return LaneSweeps(function, replicas, hardware.thread_count)


def block_size(function: Qubo | FactorGraph, hardware: Hardware) -> int:
    """The replicas that keep one thread busy."""
    return FEW if hardware.backend != "torch" and is_dense(function) else 64
