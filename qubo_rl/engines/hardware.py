"""Where an engine runs."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

from qubo_rl.engines.threads import available_cores
from qubo_rl.errors import InputError
from qubo_rl.options import Options, option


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
            if self.backend == "numba":
                raise InputError(f"the numba back end runs on cpu only, not on {self.device}")
            _require_device(self.device)
            self.backend = "torch"

    @property
    def thread_count(self) -> int:
        return self.threads or available_cores()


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


def _require_device(name: str) -> None:
    import torch

    try:
        device = torch.device(name)
    except RuntimeError:
        raise InputError(f"unknown device {name!r}; try cpu, cuda or cuda:N") from None
    accelerator = torch.accelerator.current_accelerator(check_available=True)
    if accelerator is None or accelerator.type != device.type:
        raise InputError(f"device {name} is not available: torch finds no such GPU")
    if (device.index or 0) >= (count := torch.accelerator.device_count()):
        raise InputError(f"device {name} is not available: torch finds only {count}")
    if device.type == "mps":
        raise InputError("device mps is not supported: it has no 64-bit floats")
