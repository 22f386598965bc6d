"""The sweeps engine: Metropolis updates of every variable in turn, in many replicas at once."""

from qubo_rl.engines.sweeps.base import Rules, Sweep, SweepsEngine, Watch, is_dense
from qubo_rl.engines.sweeps.blocks import Use
from qubo_rl.engines.sweeps.choose import block_size, make_sweeps
from qubo_rl.engines.sweeps.scalar import FEW

__all__ = [
    "FEW",
    "Rules",
    "Sweep",
    "SweepsEngine",
    "Use",
    "Watch",
    "block_size",
    "is_dense",
    "make_sweeps",
]
