"""One job of `qubo-rl train`."""

import contextlib
import dataclasses
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch.strategies import DDPStrategy
from lightning.pytorch.utilities import rank_zero_only
from omegaconf import OmegaConf

from qubo_rl import files
from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.threads import available_cores
from qubo_rl.errors import InputError
from qubo_rl.policies import checkpoint, stored
from qubo_rl.policies.agent import Agent
from qubo_rl.policies.learner import Learner
from qubo_rl.problems import Qubo
from qubo_rl.result import Result
from qubo_rl.search import Search
from qubo_rl.training import instances
from qubo_rl.training.callbacks import CHECKPOINT, Metrics, Saving
from qubo_rl.training.config import TrainConfig, TrainerConfig
from qubo_rl.training.fit import fit
from qubo_rl.training.module import Ppo
from qubo_rl.training.practice import Practice, stream
from qubo_rl.training.tracking import tracking
from qubo_rl.training.validation import Validation


def is_first_rank() -> bool:
    """Known from the launcher's environment, before any trainer exists."""
    return bool(rank_zero_only.rank == 0)  # type: ignore[attr-defined]


class Training:
    def __init__(self, kind: type[Learner], config: TrainConfig) -> None:
        hardware = _hardware(config.trainer)
        source, problem, self._held_out = instances.load(
            config.problem, config.validation.instances
        )
        if problem is None and config.target is not None:
            raise InputError("target needs a single instance: a file, or problem.seed")
        if config.init is not None and config.resume is not None:
            raise InputError("init starts a new run and resume continues one; give one of them")
        learner = kind(config.solver)
        # Every rank looks at the same instance, and so takes the same options.
        learner.adapt(source(stream(config.seed, 0, 0)))
        saved = None if config.resume is None else checkpoint.load(Path(config.resume), kind)
        agent = Agent(learner, _first_model(learner, config, saved))
        config.solver, self._config = learner.options, config
        self.search = Search.of(problem or Qubo([]), config)
        self._module = Ppo(Practice(agent, source, self.search, hardware), config.seed)
        if saved is not None:
            _resume(saved, self._module, config.resume)

    def run(self, folder: Path) -> Result | None:
        """Train, and save to `folder`. There is a Result where there was one instance."""
        config, trainer, module = self._config, self._config.trainer, self._module
        if is_first_rank():
            _claim(folder, config)
        saving = Saving(folder, config.save_every)
        validation = Validation(module.practice, self._held_out, config.validation.every)
        many = trainer.devices * trainer.num_nodes > 1
        logging = tracking(config, folder) if is_first_rank() else contextlib.nullcontext(False)
        with logging as logger, _own_process_group():
            fit(
                module,
                [*[validation] * bool(self._held_out), Metrics(), saving],
                logger=logger,
                accelerator=trainer.accelerator,
                devices=trainer.devices,
                num_nodes=trainer.num_nodes,
                # The normalisers pool their own buffers.
                strategy=DDPStrategy(broadcast_buffers=False) if many else "auto",
            )
        return saving.result


def _first_model(learner: Learner, config: TrainConfig, saved: checkpoint.Checkpoint | None) -> Any:
    if saved is not None:
        path, weights = Path(config.resume or ""), saved.weights(latest=True)
        start = stored.Stored(path, weights, saved.options)
    elif config.init is None:
        return learner.network(config.seed)
    else:
        shipped = learner.shipped if config.init == "shipped" else None
        start = stored.read(shipped or Path(config.init), type(learner))
    learner.adopt(start.weights, start.options, start.path)
    return start.weights


def _hardware(trainer: TrainerConfig) -> Hardware:
    device = "cpu" if trainer.accelerator == "cpu" else f"cuda:{trainer.devices - 1}"
    # SLURM has already given each task its own cores.
    sharing = 1 if "SLURM_CPUS_PER_TASK" in os.environ else trainer.devices
    return Hardware(
        device, trainer.backend, trainer.threads or max(1, available_cores() // sharing)
    )


def _resume(saved: checkpoint.Checkpoint, module: Ppo, path: str | None) -> None:
    progress, search = saved.progress, module.practice.search
    if progress.problem != module.practice.fingerprint:
        raise InputError(f"{path}: it is of another problem; repeat that run's overrides")
    if saved.options.optimizer != module.options.optimizer:
        raise InputError(f"{path}: it was trained with optimizer = {saved.options.optimizer}")
    module.iteration, module.optimizer_state = progress.iteration, progress.optimizer
    module.chosen, module.score = progress.chosen, progress.score
    module.returns.load_state_dict(progress.returns, strict=False)
    search.stop.add_seconds(progress.seconds)
    search.work.add(**progress.work)
    if search.stop.spent() >= 1:
        raise InputError(
            f"{path}: it has had {progress.seconds:.1f} s and {progress.work['steps']} steps, "
            "which count towards the budget; raise time_limit or steps"
        )
    search.best.offer(progress.best_x.numpy(), search.problem.energy(progress.best_x.numpy()))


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
