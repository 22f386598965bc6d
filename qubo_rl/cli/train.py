"""Train a policy. The arguments are Hydra overrides."""

import sys
from pathlib import Path

from hydra.core.config_store import ConfigStore

from qubo_rl.cli import hydra_app
from qubo_rl.cli.display import progress_bar, summary
from qubo_rl.training.config import TrainConfig
from qubo_rl.training.rla.options import RlaOptions
from qubo_rl.training.rlnmc.options import RlnmcTraining
from qubo_rl.training.rlsa.options import RlsaTraining


def run(arguments: list[str]) -> int:
    store = ConfigStore.instance()
    store.store(group="solver", name="rla", node=RlaOptions)
    store.store(group="solver", name="rlnmc", node=RlnmcTraining)
    store.store(group="solver", name="rlsa", node=RlsaTraining)
    return hydra_app.run("train", TrainConfig, _train, arguments)


def _train(config: TrainConfig, folder: Path) -> None:
    from qubo_rl.training.callbacks import CHECKPOINT
    from qubo_rl.training.run import is_first_rank, train

    first = is_first_rank()
    with progress_bar(first) as on_progress:
        monitor, result = train(config, folder, on_progress)
    if first:
        spent = f"{monitor.seconds:.1f} s, stopped by {monitor.stopped_by}"
        print(summary(result) if result else f"{'training':<12} {spent}")
        print(f"{'checkpoint':<12} {folder / CHECKPOINT}", flush=True)
    if monitor.stopped_by == "interrupt":
        sys.exit(0)  # ends a sweep too
