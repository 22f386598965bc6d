"""Running RLA's training under a Lightning trainer, on one rank or many."""

import contextlib
import itertools
import logging
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer

from qubo_rl.engines.hardware import torch_threads
from qubo_rl.policies.mlp import ActorCritic
from qubo_rl.training.module import Ppo
from qubo_rl.training.search import RlaSearch, stream

_REASONS = ("interrupt", "target", "steps", "time")


def make_module(search: RlaSearch, policy: ActorCritic, seed: int) -> Ppo:
    options = search.options
    final = options.reward == "final"
    return Ppo(policy, search.rollout, options, seed, final_rewards=final, learn=options.learn)


class _Stopping(Callback):
    """Runs the monitor's clock, and stops all ranks together."""

    def __init__(self, search: RlaSearch, stack: contextlib.ExitStack) -> None:
        self._search, self._stack = search, stack

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        if module.device.type != "cpu":
            self._search.hardware.device = str(module.device)
        self._search.prepare(stream(module.seed, trainer.global_rank, module.iteration))
        trainer.strategy.barrier()
        # Here, because Lightning installs signal handlers of its own just before.
        self._stack.enter_context(self._search.monitor.running())

    def on_train_batch_end(self, trainer: Trainer, module: Any, *_: Any) -> None:
        monitor = self._search.monitor
        if module.any_rank(monitor.should_stop()):
            trainer.should_stop = True
            reasons = gather(trainer, monitor.stopped_by)
            monitor.stopped_by = next(reason for reason in _REASONS if reason in reasons)


class _Release(Callback):
    """Stops the clock after the other callbacks have ended, and before Lightning's teardown."""

    def __init__(self, stack: contextlib.ExitStack) -> None:
        self._stack = stack

    def on_train_end(self, *_: Any) -> None:
        self._stack.close()


def gather(trainer: Trainer, value: Any) -> list[Any]:
    """This value from every rank."""
    if trainer.world_size == 1:
        return [value]
    values = [None] * trainer.world_size
    torch.distributed.all_gather_object(values, value)
    return values


@contextlib.contextmanager
def quiet_lightning() -> Iterator[None]:
    """Silence Lightning's banners, and its advice on data loaders, which we do not have."""
    loggers = [logging.getLogger(f"lightning.{part}") for part in ("pytorch", "fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"lightning\.")
        warnings.filterwarnings("ignore", message=r".*LeafSpec")
        for logger in loggers:
            logger.setLevel(logging.WARNING)
        try:
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)


def fit(module: Ppo, search: RlaSearch, callbacks: Sequence[Callback] = (), **trainer: Any) -> None:
    """Train until the monitor stops. Keywords go to Lightning's Trainer."""
    # One thread: it is fastest for networks this small, and sums in the same order every time.
    with quiet_lightning(), torch_threads(1), contextlib.ExitStack() as stack:
        Trainer(
            max_epochs=1,
            callbacks=[_Stopping(search, stack), *callbacks, _Release(stack)],
            enable_checkpointing=False,
            enable_model_summary=False,
            enable_progress_bar=False,
            use_distributed_sampler=False,
            **{"logger": False} | trainer,
        ).fit(module, itertools.count())
