"""What torchrun or SLURM says about this process, in its environment."""

import os
import re
from typing import NamedTuple

from qubo_rl.errors import InputError

_FIRST_PORT, _PORTS = 15000, 10000  # the job's number picks one, as it does in Lightning


class Launch(NamedTuple):
    name: str
    rank: int
    ranks: int
    local_rank: int
    local_ranks: int | None  # on this machine, where the launcher says

    @property
    def address(self) -> tuple[str, int]:
        """Of the first rank."""
        # A list such as gpu[03-07],other begins with gpu03.
        nodes = os.environ.get("SLURM_STEP_NODELIST") or os.environ.get("SLURM_NODELIST", "")
        first = re.sub(r"\[(\w+)[^]]*]", r"\1", nodes).partition(",")[0]
        port = _number("MASTER_PORT", _FIRST_PORT + _number("SLURM_JOB_ID", 0) % _PORTS)
        return os.environ.get("MASTER_ADDR") or first or "127.0.0.1", port


def launch() -> Launch | None:
    """None where no launcher started this process."""
    if "TORCHELASTIC_RUN_ID" in os.environ:
        numbers = _number("RANK", 0), _number("WORLD_SIZE", 1), _number("LOCAL_RANK", 0)
        return Launch("torchrun", *numbers, _number("LOCAL_WORLD_SIZE", 0) or None)
    # A batch script and an interactive shell see the job's tasks, but are one process.
    is_script = os.environ.get("ENVIRONMENT") == "BATCH" and "SLURM_STEP_ID" not in os.environ
    is_shell = os.environ.get("SLURM_JOB_NAME") in ("bash", "interactive")
    if is_script or is_shell or not {"SLURM_PROCID", "SLURM_NTASKS"} <= os.environ.keys():
        return None
    numbers = _number("SLURM_PROCID", 0), _number("SLURM_NTASKS", 1), _number("SLURM_LOCALID", 0)
    return Launch("SLURM", *numbers, _number("SLURM_NTASKS_PER_NODE", 0) or None)


def sharing_cores(otherwise: int = 1) -> int:
    """The ranks that this process's cores are divided among."""
    found = launch()
    if found is None:
        return otherwise
    if found.name == "SLURM" and "SLURM_CPUS_PER_TASK" in os.environ:  # it has divided them already
        return 1
    return found.local_ranks or max(
        otherwise, found.ranks // max(_number("SLURM_NNODES", found.ranks), 1)
    )


def _number(name: str, default: int) -> int:
    try:
        return int(os.environ.get(name) or default)
    except ValueError:
        raise InputError(f"{name} must be a whole number, not {os.environ[name]!r}") from None
