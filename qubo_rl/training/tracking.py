"""Where metrics go: CSV, Weights & Biases, or nowhere."""

import contextlib
import dataclasses
import os
from collections.abc import Iterator
from pathlib import Path

from lightning.pytorch.loggers import CSVLogger, Logger, WandbLogger

from qubo_rl.errors import InputError
from qubo_rl.training.callbacks import CHECKPOINT, SOLUTION
from qubo_rl.training.config import TrainConfig


@contextlib.contextmanager
def tracking(config: TrainConfig, folder: Path) -> Iterator[Logger | bool]:
    """The `logger` of rank 0's Trainer. A W&B run ends with the checkpoint as an artifact."""
    settings = config.logger
    if settings.kind != "wandb":
        yield CSVLogger(folder, name="logs") if settings.kind == "csv" else False
        return

    # Offline mode alone would still send crash reports.
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    import wandb

    try:
        run = wandb.init(
            project=settings.project,
            entity=settings.entity,
            name=settings.name,
            dir=folder,
            config=dataclasses.asdict(config),
            mode="offline" if settings.offline else None,
        )
    except wandb.Error as error:
        raise InputError(
            f"W&B did not start ({error}); logger.offline=true needs no account"
        ) from None
    with run:
        yield WandbLogger(experiment=run)
        artifact = wandb.Artifact(f"model-{run.id}", type="model")
        for name in (CHECKPOINT, SOLUTION):
            if (folder / name).exists():
                artifact.add_file(str(folder / name))
        run.log_artifact(artifact)
