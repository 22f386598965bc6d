"""Which kernel sweeps a function."""

from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.sweeps.base import SweepsEngine, is_dense
from qubo_rl.engines.sweeps.blocks import Blocks, Use
from qubo_rl.engines.sweeps.lanes import LaneSweeps
from qubo_rl.engines.sweeps.scalar import FEW, ScalarSweeps
from qubo_rl.engines.sweeps.table import TableSweeps, shuffles, wide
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


def table_form() -> str:
    """For a user."""
    if wide.NAME or not (name := shuffles.FORM.NAME):
        return wide.NAME or "none, as this CPU has neither AVX2 nor NEON"
    return f"{name}, as this CPU lacks AVX-512 with VBMI and GFNI"


def reason(function: Function) -> str:
    """Which kernel anneals this on a CPU, and why."""
    if ScalarSweeps.suits(function, TableSweeps.lanes, Use.PLAIN):
        return "the scalar kernel, as it is a dense QUBO"
    if TableSweeps.suits(function, TableSweeps.lanes, Use.PLAIN):
        return f"the table kernel in {shuffles.FORM.NAME}, as it is a sparse QUBO"
    cause = TableSweeps.objection(function) or "it has many small whole weights a variable"
    return f"the lanes kernel, as {cause}"
