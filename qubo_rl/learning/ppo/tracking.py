"""Where metrics go: CSV, Weights & Biases, and any loggers of the user's."""

import contextlib
import shutil
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import CSVLogger, Logger, WandbLogger

from qubo_rl.learning.policies.plugged import as_objects
from qubo_rl.learning.ppo.config import TrainConfig
from qubo_rl.learning.ppo.record import content_of
from qubo_rl.learning.ppo.wandb_run import wandb_run
from qubo_rl.system import files

_RUN_ID = "wandb-id.txt"  # beside a checkpoint, so that a resumed run goes on in W&B


@contextlib.contextmanager
def tracking(
    config: TrainConfig, solver: str, folder: Path, kept: list[str]
) -> Iterator[list[Logger]]:
    """The loggers of the first rank. A W&B run ends with the `kept` files as an artifact."""
    own = as_objects(config.loggers, Logger, "loggers")
    for each in own:
        each.log_hyperparams(content_of(config))
    loggers = own if config.logger.kind == "none" else [CSVLogger(folder, name="logs"), *own]
    if config.logger.kind != "wandb":
        yield loggers
        return
    with _started(config, solver, folder) as run:
        import wandb

        yield [*loggers, WandbLogger(experiment=run)]
        artifact = wandb.Artifact(f"model-{run.id}", type="model")
        for name in kept:
            if (folder / name).exists():
                # W&B would otherwise keep its copy under the user's home, outside the run's folder.
                copied = shutil.copy(folder / name, run.dir)
                artifact.add_file(copied, policy="immutable", skip_cache=True)
                run.save(copied, base_path=run.dir, policy="end")
        run.log_artifact(artifact)


def _started(config: TrainConfig, solver: str, folder: Path) -> Any:
    """By default, a group is the seeds of one solver on one family or folder."""
    given, problem = config.logger, config.problem
    group = given.group or f"{solver} {Path(problem.path).name if problem.path else problem.family}"
    name, tags = given.name or f"{group}, seed {config.seed}", [solver, *given.tags]
    mark = Path(config.resume).with_name(_RUN_ID) if config.resume else None
    known = files.read_bytes(mark).decode().strip() if mark and mark.is_file() else None
    settings = replace(given, name=name, group=group, tags=list(dict.fromkeys(tags)))
    run = wandb_run(settings, content_of(config), folder, known)
    files.write_text(folder / _RUN_ID, f"{run.id}\n")
    return run
