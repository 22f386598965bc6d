"""One job of `qubo-rl train`."""

import contextlib
import dataclasses
import os
from collections.abc import Callable, Iterator
from pathlib import Path

import torch
from lightning.pytorch.strategies import DDPStrategy
from lightning.pytorch.utilities import rank_zero_only
from omegaconf import OmegaConf

from qubo_rl import files
from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.monitor import Monitor
from qubo_rl.engines.threads import available_cores
from qubo_rl.errors import InputError
from qubo_rl.result import Result
from qubo_rl.training import instances
from qubo_rl.training.algorithms import set_up
from qubo_rl.training.callbacks import CHECKPOINT, Metrics, Saving
from qubo_rl.training.checkpoint import Checkpoint
from qubo_rl.training.config import TrainConfig, TrainerConfig
from qubo_rl.training.fit import fit
from qubo_rl.training.learner import Learner
from qubo_rl.training.tracking import tracking


def is_first_rank() -> bool:
    """Known from the launcher's environment, before any trainer exists."""
    return bool(rank_zero_only.rank == 0)  # type: ignore[attr-defined]


def train(
    config: TrainConfig, folder: Path, on_progress: Callable[[Monitor], None] | None = None
) -> tuple[Monitor, Result | None]:
    """Train, and save to `folder`. There is a Result where there was one instance."""
    hardware = _hardware(config.trainer)
    source, problem, held_out = instances.load(config.problem, config.validation.instances)
    if problem is None and config.target is not None:
        raise InputError("target needs a single instance: a file, or problem.seed")
    if config.init is not None and config.resume is not None:
        raise InputError("init starts a new run and resume continues one; give one of them")
    monitor = Monitor(problem, config, on_progress)
    setup = set_up(config, source, held_out, hardware, monitor)
    module, search = setup.module, setup.search
    if setup.resumed is not None:
        _resume(setup.resumed, module, monitor)
    if is_first_rank():
        _claim(folder, config)

    saving, trainer = Saving(search, setup.kind, folder, config.save_every), config.trainer
    many = trainer.devices * trainer.num_nodes > 1
    logging = tracking(config, folder) if is_first_rank() else contextlib.nullcontext(False)
    with logging as logger, _own_process_group():
        fit(
            module,
            search,
            [*setup.callbacks, Metrics(search), saving],
            logger=logger,
            accelerator=trainer.accelerator,
            devices=trainer.devices,
            num_nodes=trainer.num_nodes,
            # The normalisers pool their own buffers.
            strategy=DDPStrategy(broadcast_buffers=False) if many else "auto",
        )
    return search.monitor, saving.result


def _hardware(trainer: TrainerConfig) -> Hardware:
    device = "cpu" if trainer.accelerator == "cpu" else f"cuda:{trainer.devices - 1}"
    # SLURM has already given each task its own cores.
    sharing = 1 if "SLURM_CPUS_PER_TASK" in os.environ else trainer.devices
    return Hardware(
        device, trainer.backend, trainer.threads or max(1, available_cores() // sharing)
    )


def _resume(saved: Checkpoint, module: Learner, monitor: Monitor) -> None:
    problem, progress = monitor.problem, saved.progress
    if progress.problem != (None if problem is None else problem.function.fingerprint):
        raise InputError(f"{saved.path}: it is of another problem; repeat that run's overrides")
    if saved.options.optimizer != module.options.optimizer:
        raise InputError(f"{saved.path}: it was trained with optimizer = {saved.options.optimizer}")
    module.iteration, module.optimizer_state = progress.iteration, progress.optimizer
    module.restore_extra_state(progress.learner)
    work = progress.steps, progress.flips, progress.updates, progress.policy_calls
    monitor.restore(progress.seconds, *work)
    if monitor.should_stop():
        raise InputError(
            f"{saved.path}: it has had {progress.seconds:.1f} s and {progress.steps} steps, "
            "which count towards the budget; raise time_limit or steps"
        )
    if problem is not None:
        monitor.offer(progress.best_x.numpy(), problem.function.energy(progress.best_x.numpy()))


def _claim(folder: Path, config: TrainConfig) -> None:
    """Write the config, unless the folder holds another run's checkpoint."""
    existing = folder / CHECKPOINT
    if existing.exists() and not (config.resume and existing.samefile(config.resume)):
        raise InputError(f"{existing} exists; resume from it, or choose another output_dir")
    files.remove_drafts(folder)
    files.write_text(folder / "config.yaml", OmegaConf.to_yaml(dataclasses.asdict(config)))


@contextlib.contextmanager
def _own_process_group() -> Iterator[None]:
    """Undo Lightning's launch of ranks, so that the next job of a sweep can launch its own."""
    names = ("MASTER_ADDR", "MASTER_PORT", "NODE_RANK", "LOCAL_RANK", "WORLD_SIZE")
    unset = [name for name in names if name not in os.environ]
    yield
    if "LOCAL_RANK" in unset and "SLURM_PROCID" not in os.environ:
        if torch.distributed.is_initialized():
            torch.distributed.destroy_process_group()
        for name in unset:
            os.environ.pop(name, None)
