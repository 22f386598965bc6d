"""Where metrics go: CSV, Weights & Biases, or nowhere."""

import contextlib
import dataclasses
import shutil
from collections.abc import Iterator
from pathlib import Path

from lightning.pytorch.loggers import CSVLogger, Logger, WandbLogger

from qubo_rl.learning.ppo.callbacks import CHECKPOINT, POLICY, SOLUTION
from qubo_rl.learning.ppo.config import TrainConfig
from qubo_rl.learning.ppo.wandb_run import wandb_run


@contextlib.contextmanager
def tracking(config: TrainConfig, folder: Path) -> Iterator[Logger | bool]:
    """The `logger` of rank 0's Trainer. A W&B run ends with the checkpoint as an artifact."""
    settings = config.logger
    if settings.kind != "wandb":
        yield CSVLogger(folder, name="logs") if settings.kind == "csv" else False
        return

    with wandb_run(settings, dataclasses.asdict(config), folder) as run:
        import wandb

        yield WandbLogger(experiment=run)
        artifact = wandb.Artifact(f"model-{run.id}", type="model")
        for name in (CHECKPOINT, POLICY, SOLUTION):
            if (folder / name).exists():
                # W&B would otherwise keep its copy under the user's home, outside the run's folder.
                own = shutil.copy(folder / name, run.dir)
                artifact.add_file(own, policy="immutable", skip_cache=True)
                run.save(own, base_path=run.dir, policy="end")
        run.log_artifact(artifact)
