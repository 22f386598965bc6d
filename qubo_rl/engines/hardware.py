"""Where an engine runs."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from qubo_rl.engines.threads import available_cores
from qubo_rl.errors import InputError
from qubo_rl.problems import FactorGraph, Problem
from qubo_rl.system.options import Options, option

_BYTES_EACH = 64  # for a replica's variable, or member of a factor, with a step's temporaries
# With more, a step's time would grow with the replicas, and each would get fewer steps.
_MEMORY_SHARE, _MOST_REPLICAS = 0.02, 4096


@dataclass
class Hardware(Options):
    device: str = option("cpu", "cpu, cuda or cuda:N")
    backend: str | None = option(
        None, "numba on a CPU and torch elsewhere", choices=("numba", "torch")
    )
    threads: int | None = option(None, "all cores", low=1)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.device != "cpu":
            _require_device(self.device)
            self.backend = self.backend or "torch"  # with numba, only a network uses the device

    @property
    def thread_count(self) -> int:
        return self.threads or available_cores()

    @property
    def is_gpu(self) -> bool:
        """Whether the engines run on one."""
        return self.device != "cpu" and self.backend == "torch"

    def on_host(self) -> "Hardware":
        """Numba, with the same threads."""
        return Hardware(threads=self.threads)

    def of_rank(self, local_rank: int) -> "Hardware":
        """With that rank's own GPU, unless one is named. SLURM may show each rank only its own."""
        if self.device != "cuda":
            return self
        return replace(self, device=f"cuda:{local_rank % _accelerator()[1]}")

    def replicas(self, problem: Problem, on_cpu: int) -> int:
        """The default. A GPU gets a power of two that takes a small share of its memory."""
        if not (self.is_gpu and self.device.startswith("cuda")):
            return on_cpu
        import torch

        entries = len(problem.factors.values) if isinstance(problem, FactorGraph) else 0
        each = _BYTES_EACH * max(problem.num_variables + entries, 1)
        fitting = _MEMORY_SHARE * torch.cuda.mem_get_info(self.device)[1] / each
        return int(2 ** np.clip(np.log2(fitting), 0, np.log2(_MOST_REPLICAS)).astype(int))


@contextlib.contextmanager
def torch_threads(count: int) -> Iterator[None]:
    """Set torch's thread count, and give the caller's back afterwards."""
    import torch

    previous = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(previous)


def _accelerator() -> tuple[str | None, int]:
    """The kind of GPU that torch finds, and how many."""
    import torch

    found = torch.accelerator.current_accelerator(check_available=True)
    return (None, 0) if found is None else (found.type, torch.accelerator.device_count())


def _require_device(name: str) -> None:
    import torch

    try:
        device = torch.device(name)
    except RuntimeError:
        raise InputError(f"unknown device {name!r}; try cpu, cuda or cuda:N") from None
    kind, count = _accelerator()
    if kind != device.type:
        raise InputError(f"device {name} is not available: torch finds no such GPU")
    if (device.index or 0) >= count:
        raise InputError(f"device {name} is not available: torch finds only {count}")
    if device.type == "mps":
        raise InputError("device mps is not supported: it has no 64-bit floats")
