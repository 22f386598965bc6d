"""`qubo_rl.train`: a training run of any learner, from Python."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hydra.core.config_store import ConfigStore

from qubo_rl.options import unknown
from qubo_rl.policies.learner import Learner
from qubo_rl.policies.trained import TrainedPolicy
from qubo_rl.result import Result
from qubo_rl.search.clock import passing_on_sigterm
from qubo_rl.solvers.registry import LEARNERS
from qubo_rl.training.config import TrainConfig
from qubo_rl.training.keywords import config_of


@dataclass(frozen=True)
class Run:
    """`metrics` has a row for each iteration. There is a `result` where there was one instance."""

    policy: TrainedPolicy
    checkpoint: Path
    metrics: list[dict[str, float]] = field(repr=False)
    result: Result | None = field(repr=False)


@passing_on_sigterm()
def train(
    problems: Any = None,
    learner: str | None = None,
    *,
    network: Any = None,
    wrappers: Sequence[Any] = (),
    **config: Any,
) -> Run:
    """Train `rla`, `rlnmc`, `rlsa` or `repair`, or your own `network` in its environment.

    `problems` is a problem, a sequence of them, a file or a folder, or a function that makes one
    from a NumPy generator. Further keywords are the keys of `qubo-rl train`, and the learner's own
    options. docs/policies.md describes them all.
    """
    from qubo_rl.training.callbacks import CHECKPOINT
    from qubo_rl.training.run import Training

    if learner is not None:
        options = config.pop("solver", None) or {}
        if not isinstance(options, Mapping):
            raise TypeError("train() got the learner's name twice")
        config |= {f"solver.{key}": value for key, value in options.items()} | {"solver": learner}
    if isinstance(name := config.get("solver"), str) and name not in LEARNERS:
        raise unknown("learner", name, LEARNERS)
    register_learners()
    settings = config_of("train", TrainConfig, config)
    training = Training(learner_for(settings), settings, problems, network, wrappers or None)
    result = training.run(folder := Path(settings.output_dir), fork=True)
    return Run(training.policy(), folder / CHECKPOINT, training.metrics, result)


def register_learners() -> None:
    """As the choices of Hydra's group `solver`."""
    for name, learner in LEARNERS.items():
        ConfigStore.instance().store(group="solver", name=name, node=learner.OPTIONS)


def learner_for(config: TrainConfig) -> type[Learner]:
    return next(each for each in LEARNERS.values() if each.OPTIONS is type(config.solver))
