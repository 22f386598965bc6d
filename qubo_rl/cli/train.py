"""Train a policy. The arguments are Hydra overrides."""

import contextlib
import sys
from pathlib import Path

from hydra.core.config_store import ConfigStore

from qubo_rl.cli import hydra_app
from qubo_rl.cli.display import progress_bar, summary
from qubo_rl.solvers.job import LEARNED, learner_of
from qubo_rl.training.config import TrainConfig


def run(arguments: list[str]) -> int:
    for name in LEARNED:
        ConfigStore.instance().store(group="solver", name=name, node=learner_of(name).OPTIONS)
    return hydra_app.run("train", TrainConfig, _train, arguments)


def _train(config: TrainConfig, folder: Path) -> None:
    from qubo_rl.training.callbacks import CHECKPOINT
    from qubo_rl.training.run import Training, is_first_rank

    [kind] = [each for each in map(learner_of, LEARNED) if each.OPTIONS is type(config.solver)]
    first, training = is_first_rank(), Training(kind, config)
    search = training.search
    with progress_bar(search) if first else contextlib.nullcontext():
        result = training.run(folder)
    if first:
        spent = f"{search.stop.seconds:.1f} s, stopped by {search.stop.reason}"
        print(summary(result) if result else f"{'training':<12} {spent}")
        print(f"{'checkpoint':<12} {folder / CHECKPOINT}", flush=True)
    if search.stop.reason == "interrupt":
        sys.exit(0)  # ends a sweep too
