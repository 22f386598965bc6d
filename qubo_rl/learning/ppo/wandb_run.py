"""Starting a Weights & Biases run."""

import os
from pathlib import Path
from typing import Any

from qubo_rl.errors import InputError
from qubo_rl.learning.ppo.config import LoggerConfig


def wandb_run(
    settings: LoggerConfig, config: dict[str, Any], folder: Path, known: str | None = None
) -> Any:
    """The run, which is a context manager. It goes on from the one whose id is `known`."""
    # Offline mode alone would still send crash reports.
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    import wandb

    try:
        return wandb.init(
            project=settings.project,
            entity=settings.entity,
            name=settings.name,
            group=settings.group,
            tags=settings.tags,
            id=known,
            resume="allow" if known else None,
            allow_val_change=True,  # as a resumed run has a larger budget
            dir=folder.resolve(),  # its service may have started in another folder
            config=config,
            mode="offline" if settings.offline else None,
        )
    except wandb.Error as error:
        raise InputError(
            f"W&B did not start ({error}); logger.offline=true needs no account"
        ) from None
