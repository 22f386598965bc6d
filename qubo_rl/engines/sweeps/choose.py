"""Which kernel sweeps a function."""

from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.sweeps.base import SweepsEngine, is_dense
from qubo_rl.engines.sweeps.blocks import Blocks, Use
from qubo_rl.engines.sweeps.lanes import LaneSweeps
from qubo_rl.engines.sweeps.scalar import FEW, ScalarSweeps
from qubo_rl.engines.sweeps.table import TableSweeps
from qubo_rl.problems import Function

KERNELS: tuple[type[Blocks], ...] = ScalarSweeps, TableSweeps, LaneSweeps  # the first that suits


def make_sweeps(
    function: Function, replicas: int, hardware: Hardware, use: Use = Use.ANY
) -> SweepsEngine:
    if hardware.backend == "torch":
        from qubo_rl.engines.sweeps.torch_engine import TorchSweeps  # as torch is slow to import

        return TorchSweeps(function, replicas, hardware.device, hardware.thread_count)
    kernel = next(each for each in KERNELS if each.suits(function, replicas, use))
    return kernel(function, replicas, hardware.thread_count)


def block_size(function: Function, hardware: Hardware) -> int:
    """The replicas that keep one thread busy."""
    return FEW if hardware.backend != "torch" and is_dense(function) else 64
