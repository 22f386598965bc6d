"""Starting a run's other ranks on this machine, and leaving nothing of them behind."""

import contextlib
import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import torch
from lightning.fabric.plugins.environments.lightning import find_free_network_port
from lightning.pytorch.utilities import rank_zero_only

from qubo_rl.errors import InputError

_VARIABLES = "MASTER_ADDR", "MASTER_PORT", "NODE_RANK", "LOCAL_RANK", "WORLD_SIZE"
_PATIENCE = 30  # seconds for a rank to exit, after the first has finished


def is_first_rank() -> bool:
    """Known from the launcher's environment, before any trainer exists."""
    return bool(rank_zero_only.rank == 0)  # type: ignore[attr-defined]


@contextlib.contextmanager
def own_ranks(forks: int, work: Callable[[], object]) -> Iterator[None]:
    """Unless a launcher has started the ranks, fork so many more that do `work`.

    With no forks Lightning starts them, by running the command again. That would repeat all of a
    user's script, and cannot work in a notebook.
    """
    if "LOCAL_RANK" in os.environ or "SLURM_PROCID" in os.environ:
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
