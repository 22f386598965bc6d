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
from qubo_rl.training import checkpoint, instances
from qubo_rl.training.callbacks import CHECKPOINT, Metrics, Saving
from qubo_rl.training.config import TrainConfig, TrainerConfig
from qubo_rl.training.fit import fit, make_module
from qubo_rl.training.module import Ppo
from qubo_rl.training.search import RlaSearch, stream, untrained_policy
from qubo_rl.training.tracking import tracking


def is_first_rank() -> bool:
    """Known from the launcher's environment, before any trainer exists."""
    return bool(rank_zero_only.rank == 0)  # type: ignore[attr-defined]


def train(
    config: TrainConfig, folder: Path, on_progress: Callable[[Monitor], None] | None = None
) -> tuple[Monitor, Result | None]:
    """Train, and save to `folder`. There is a Result where there was one instance."""
    hardware = _hardware(config.trainer)
    source, problem = instances.load(config.problem)
    if problem is None and config.target is not None:
        raise InputError("target needs a single instance: a file, or problem.seed")
    # Every rank looks at the same instance, and so takes the same rule.
    config.solver = config.solver.for_problem(source(stream(config.seed, 0, 0)))
    search = RlaSearch(source, config.solver, hardware, Monitor(problem, config, on_progress))
    if config.resume is None:
        module = make_module(search, untrained_policy(config.solver, config.seed), config.seed)
    else:
        module = _resumed(checkpoint.load(Path(config.resume)), search, config.seed)
    if is_first_rank():
        _claim(folder, config)

    saving, trainer = Saving(search, folder, config.save_every), config.trainer
    many = trainer.devices * trainer.num_nodes > 1
    logging = tracking(config, folder) if is_first_rank() else contextlib.nullcontext(False)
    with logging as logger, _own_process_group():
        fit(
            module,
            search,
            [Metrics(search), saving],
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


def _resumed(saved: checkpoint.Checkpoint, search: RlaSearch, seed: int) -> Ppo:
    monitor, progress = search.monitor, saved.progress
    problem = monitor.problem
    if progress.problem != (None if problem is None else problem.qubo.fingerprint):
        raise InputError(f"{saved.path}: it is of another problem; repeat that run's overrides")
    module = make_module(search, saved.policy_for(search.options), seed)
    module.iteration, module.optimizer_state = progress.iteration, progress.optimizer
    module.returns.load_state_dict(progress.returns)
    monitor.restore(progress.seconds, progress.steps, progress.flips, progress.policy_calls)
    if monitor.should_stop():
        raise InputError(
            f"{saved.path}: it has had {progress.seconds:.1f} s and {progress.steps} steps, "
            "which count towards the budget; raise time_limit or steps"
        )
    if problem is not None:
        monitor.offer(progress.best_x.numpy(), problem.qubo.energy(progress.best_x.numpy()))
    return module


def _claim(folder: Path, config: TrainConfig) -> None:
    """Write the config, unless the folder holds another run's checkpoint."""
    existing = folder / CHECKPOINT
    if existing.exists() and not (config.resume and existing.samefile(config.resume)):
        raise InputError(f"{existing} exists; resume from it, or choose another output_dir")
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
