"""Train a policy. The arguments are Hydra overrides."""

import contextlib
import sys
import textwrap
from pathlib import Path

from qubo_rl.cli import hydra_app
from qubo_rl.cli.display import progress_bar, summary
from qubo_rl.learning.api import register_learners, train_auto, training_for
from qubo_rl.learning.plans.options import AutoTraining
from qubo_rl.learning.ppo.config import TrainConfig

_WIDTH = 100


def run(arguments: list[str]) -> int:
    register_learners()
    return hydra_app.run("train", TrainConfig, _train, arguments)


def _train(config: TrainConfig, folder: Path) -> float | None:
    if isinstance(config.solver, AutoTraining):
        done = train_auto(config, None, folder)
        print(f"{textwrap.fill(done.verdict, _WIDTH)}\n{'checkpoint':<12} {done.checkpoint}")
        if done.was_interrupted:
            sys.exit(0)  # ends a sweep too
        return done.score
    from qubo_rl.learning.ppo.callbacks import CHECKPOINT
    from qubo_rl.learning.ppo.launch import is_first_rank

    first, training = is_first_rank(), training_for(config)
    search = training.search
    with progress_bar(search) if first else contextlib.nullcontext():
        result = training.run(folder)
    if first:
        spent = f"{search.stop.seconds:.1f} s, stopped by {search.stop.reason}"
        print(summary(result) if result else f"{'training':<12} {spent}")
        if training.score is not None:
            print(f"{'score':<12} {training.score:.6g}")
        print(f"{'checkpoint':<12} {folder / CHECKPOINT}", flush=True)
    if search.stop.reason == "interrupt":
        sys.exit(0)  # ends a sweep too
    return training.score
