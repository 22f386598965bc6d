"""A run's ranks: those that a launcher has started, or those that we start on this machine."""

import contextlib
import multiprocessing
import os
import signal
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import torch
from lightning.fabric.plugins.environments import (  # type: ignore[attr-defined]
    ClusterEnvironment,
    LightningEnvironment,
    TorchElasticEnvironment,
)
from lightning.fabric.plugins.environments.lightning import find_free_network_port
from lightning.pytorch.utilities import rank_zero_only

from qubo_rl.cluster.launcher import Launch, launch
from qubo_rl.errors import InputError, SolveWarning
from qubo_rl.learning.ppo.config import TrainerConfig

_VARIABLES = "MASTER_ADDR", "MASTER_PORT", "NODE_RANK", "LOCAL_RANK", "WORLD_SIZE"
_PATIENCE = 30  # seconds for a rank to exit, after the first has finished


class _Srun(LightningEnvironment):
    """Lightning's own for SLURM raises where a job gives --ntasks and no --ntasks-per-node."""

    def __init__(self, found: Launch) -> None:
        super().__init__()
        self._found = found

    @property
    def creates_processes_externally(self) -> bool:
        return True

    @property
    def main_address(self) -> str:
        return self._found.address[0]

    @property
    def main_port(self) -> int:
        return self._found.address[1]

    def global_rank(self) -> int:
        return self._found.rank

    def local_rank(self) -> int:
        return self._found.local_rank


def environment() -> ClusterEnvironment:
    """Left to itself, Lightning would take a batch script for one of the job's tasks."""
    found = launch()
    if found is None:
        return LightningEnvironment()
    return _Srun(found) if found.name == "SLURM" else TorchElasticEnvironment()


def require_ranks(trainer: TrainerConfig) -> None:
    """Ranks that disagree on their number would wait for each other for ever."""
    wanted = trainer.devices * trainer.num_nodes
    asked = f"trainer.devices is {trainer.devices} and trainer.num_nodes is {trainer.num_nodes}"
    found = launch()
    if found is not None:
        fits_here = found.local_ranks in (None, trainer.devices)
        if found.ranks != wanted or not fits_here or found.local_rank >= trainer.devices:
            here = "" if found.local_ranks is None else f", {found.local_ranks} on this machine"
            raise InputError(
                f"{found.name} started {found.ranks} rank(s){here}, but {asked}; set devices to "
                "the ranks on each machine, and num_nodes to the machines"
            )
    elif (tasks := os.environ.get("SLURM_NTASKS")) and "NODE_RANK" not in os.environ:
        if trainer.num_nodes > 1:
            raise InputError(f"{asked}, but only this process was started; put srun before it")
        if tasks != str(wanted) and is_first_rank():
            cause = f"the SLURM job has {tasks} tasks, but {asked}, so {wanted} rank(s) train"
            warnings.warn(cause, SolveWarning, stacklevel=1)


def is_first_rank() -> bool:
    """Known from the launcher's environment, before any trainer exists."""
    return bool(rank_zero_only.rank == 0)  # type: ignore[attr-defined]


@contextlib.contextmanager
def own_ranks(forks: int, work: Callable[[], object]) -> Iterator[None]:
    """Unless a launcher has started the ranks, fork so many more that do `work`.

    With no forks Lightning starts them, by running the command again. That would repeat all of a
    user's script, and cannot work in a notebook.
    """
    if "LOCAL_RANK" in os.environ or launch() is not None:
        yield
        return
    unset, children = [name for name in _VARIABLES if name not in os.environ], []
    had_group = torch.distributed.is_initialized()
    try:
        if forks:
            if "fork" not in multiprocessing.get_all_start_methods():
                raise InputError("this system cannot fork; start the script with torchrun")
            os.environ.setdefault("MASTER_PORT", str(find_free_network_port()))
            os.environ["LOCAL_RANK"] = "0"
            for rank in range(1, forks + 1):
                child = multiprocessing.get_context("fork").Process(target=_rank, args=(rank, work))
                child.start()
                children.append(child)
        yield
        for child in children:
            child.join(_PATIENCE)
    finally:
        for child in children:
            child.kill()
            child.join()
        # So that the next run of this process can start its own.
        if torch.distributed.is_initialized() and not had_group:
            torch.distributed.destroy_process_group()
        for name in unset:
            os.environ.pop(name, None)


def _rank(rank: int, work: Callable[[], object]) -> None:
    os.environ["LOCAL_RANK"], rank_zero_only.rank = str(rank), rank  # type: ignore[attr-defined]
    for number in (signal.SIGINT, signal.SIGTERM):  # the first rank passes a stop on
        signal.signal(number, signal.SIG_IGN)
    # A new thread gets new OpenMP workers. Those of the forking thread are gone, and it would hang.
    with ThreadPoolExecutor(1) as thread:
        thread.submit(work).result()
