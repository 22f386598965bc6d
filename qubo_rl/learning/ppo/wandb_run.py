"""Starting a Weights & Biases run."""

import os
from pathlib import Path
from typing import Any

from qubo_rl.errors import InputError
from qubo_rl.learning.ppo.config import LoggerConfig


def wandb_run(settings: LoggerConfig, config: dict[str, Any], folder: Path) -> Any:
    """The run, which is a context manager."""
    # Offline mode alone would still send crash reports.
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    import wandb

    try:
        return wandb.init(
            project=settings.project,
            entity=settings.entity,
            name=settings.name,
            dir=folder.resolve(),  # its service may have started in another folder
            config=config,
            mode="offline" if settings.offline else None,
        )
    except wandb.Error as error:
        raise InputError(
            f"W&B did not start ({error}); logger.offline=true needs no account"
        ) from None
