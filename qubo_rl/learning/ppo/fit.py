"""Running a learner under a Lightning trainer, on one rank or many."""

import contextlib
import gc
import logging
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import torch
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.callbacks import Checkpoint, ModelSummary, ProgressBar
from lightning.pytorch.plugins.environments import LightningEnvironment  # type: ignore[attr-defined]

from qubo_rl.engines.hardware import Hardware, torch_threads
from qubo_rl.errors import InputError
from qubo_rl.learning.policies.agent import Agent
from qubo_rl.learning.ppo.module import PPO
from qubo_rl.learning.ppo.practice import Practice, stream
from qubo_rl.search import ENDLESS, REASONS, Search

_NOWHERE = str(Path(__file__).with_name("no checkpoints"))  # nothing is written there


def gather(trainer: Trainer, value: Any) -> list[Any]:
    """This value from every rank."""
    if trainer.world_size == 1:
        return [value]
    values = [None] * trainer.world_size
    torch.distributed.all_gather_object(values, value)
    return values


class _Stopping(Callback):
    """Starts the clock. After each step, ranks share their best and decide together to stop."""

    def __init__(self, practice: Practice, stack: contextlib.ExitStack) -> None:
        self._practice, self._stack = practice, stack

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        if module.device.type != "cpu":
            self._practice.hardware.device = str(module.device)
        self._practice.prepare(stream(module.seed, trainer.global_rank, module.iteration))
        trainer.strategy.barrier()
        # No earlier, or Lightning's signal handlers would replace the search's.
        self._stack.enter_context(self._practice.search.stop.running())

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        stop, best = self._practice.search.stop, self._practice.search.best
        stop.should_stop()
        ranks = gather(trainer, (best.x, best.energy, stop.reason))
        for x, energy, _reason in ranks:
            best.offer(x, energy)
        reasons = {reason for *_, reason in ranks if reason}
        if reasons:
            trainer.should_stop = True
            stop.request(min(reasons, key=REASONS.index), overrule=True)

    def on_train_end(self, *_: Any) -> None:
        """A callback, or a limit of Lightning's, may have ended it."""
        self._practice.search.stop.request("finished")


class _Release(Callback):
    """Gives the signals back after the other callbacks have saved, and before Lightning does."""

    def __init__(self, stack: contextlib.ExitStack) -> None:
        self._stack = stack

    def on_train_end(self, *_: Any) -> None:
        self._stack.close()


@contextlib.contextmanager
def _quiet_lightning() -> Iterator[None]:
    """Silence Lightning's banners, and its advice on data loaders, of which there are none."""
    loggers = [logging.getLogger(f"lightning.{part}") for part in ("pytorch", "fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"lightning\.")
        for logger in loggers:
            logger.setLevel(logging.WARNING)
        try:
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)


def fit(
    module: PPO, callbacks: Sequence[Callback] = (), epoch: int = ENDLESS, **keywords: Any
) -> None:
    """Train until the search stops, in epochs of so many iterations. Keywords are the Trainer's."""

    def has(kind: type) -> bool:
        return any(isinstance(each, kind) for each in callbacks)

    usual: dict[str, Any] = {
        # Under SLURM, Lightning would load any hpc_ckpt_* that it found in the working folder.
        "default_root_dir": _NOWHERE,
        "max_epochs": -1,
        "enable_checkpointing": has(Checkpoint),
        "enable_model_summary": has(ModelSummary),
        "enable_progress_bar": has(ProgressBar),
        "use_distributed_sampler": False,
    }
    # One thread is fastest for networks this small, and sums in the same order every time.
    with _quiet_lightning(), torch_threads(1), contextlib.ExitStack() as stack:
        own = [_Stopping(module.practice, stack), *callbacks, _Release(stack)]
        try:
            Trainer(callbacks=own, **usual | keywords).fit(module, range(epoch))
        except MisconfigurationException as error:
            raise InputError(f"Lightning refuses this: {error}") from error
    if torch.distributed.is_available() and torch.distributed.is_initialized():
        gc.collect()  # DDP's wrapper holds the group, whose threads abort if Python ends first


def fit_as_search(agent: Agent, search: Search, hardware: Hardware, seed: int) -> None:
    """Train on the search's problem, in this process alone, even inside a SLURM or torchrun job."""
    device = torch.device(hardware.device)
    module = PPO(Practice(agent, lambda _: search.problem, search, hardware), seed)
    module.is_diagnosed = False
    fit(
        module,
        logger=False,
        accelerator=device.type,
        devices=1 if device.type == "cpu" else [device.index or 0],
        plugins=[LightningEnvironment()],
    )
