"""`qubo_rl.train`: a training run of any learner, from Python."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, overload

from hydra.core.config_store import ConfigStore

from qubo_rl.learning.plans.options import AutoRun, AutoTraining
from qubo_rl.learning.policies.learner import Learner
from qubo_rl.learning.policies.trained import TrainedPolicy
from qubo_rl.learning.ppo.config import TrainConfig
from qubo_rl.learning.ppo.keywords import config_of
from qubo_rl.result import Result
from qubo_rl.search.clock import passing_on_sigterm
from qubo_rl.solvers.registry import LEARNERS
from qubo_rl.system.options import unknown

if TYPE_CHECKING:
    from qubo_rl.learning.ppo.run import Training

_OPTIONS = {"auto": AutoTraining} | {name: each.OPTIONS for name, each in LEARNERS.items()}


@dataclass(frozen=True)
class Run:
    """`metrics` has a row for each iteration. There is a `result` where there was one instance.

    `score` is the best in validation, or else that result's energy.
    """

    policy: TrainedPolicy
    checkpoint: Path
    score: float | None
    metrics: list[dict[str, float]] = field(repr=False)
    result: Result | None = field(repr=False)


@overload
def train(problems: Any, learner: Literal["auto"], **config: Any) -> AutoRun: ...
@overload
def train(problems: Any = None, learner: str | None = None, **config: Any) -> Run: ...
@passing_on_sigterm()
def train(
    problems: Any = None,
    learner: str | None = None,
    *,
    network: Any = None,
    wrappers: Sequence[Any] = (),
    **config: Any,
) -> Run | AutoRun:
    """Train `auto` for your problems; or one learner, or your own `network` in its environment.

    `problems` is a problem, a sequence of them, a file or a folder, or a function that makes one
    from a NumPy generator. Further keywords are the keys of `qubo-rl train`, and the learner's own
    options. docs/policies.md describes them all.
    """
    if learner is not None:
        options = config.pop("solver", None) or {}
        if not isinstance(options, Mapping):
            raise TypeError("train() got the learner's name twice")
        config |= {f"solver.{key}": value for key, value in options.items()} | {"solver": learner}
    name = config.get("solver")
    if isinstance(name, str) and name not in _OPTIONS:
        raise unknown("learner", name, _OPTIONS)
    register_learners()
    settings = config_of("train", TrainConfig, _with_loggers(config))
    is_open = settings.problem.path is None and settings.problem.seed is None
    if isinstance(problems, str | os.PathLike) and is_open:
        settings.problem.path, problems = os.fspath(problems), None
    settings.network = settings.network if network is None else network
    settings.wrappers = wrappers or settings.wrappers  # type: ignore[assignment]
    if isinstance(settings.solver, AutoTraining):
        return train_auto(settings, problems, Path(settings.output_dir))
    from qubo_rl.learning.ppo.callbacks import CHECKPOINT

    training = training_for(settings, problems)
    folder = Path(settings.output_dir)
    result = training.run(folder, fork=True)
    return Run(training.policy(), folder / CHECKPOINT, training.score, training.metrics, result)


def _with_loggers(config: dict[str, Any]) -> dict[str, Any]:
    """As in Lightning, `logger` may be a logger, or a list of them and of our choices."""
    given = config.get("logger", {})
    if isinstance(given, str | Mapping):
        return config
    listed = list(given) if isinstance(given, list | tuple) else [given] if given else ["none"]
    names = [each for each in listed if isinstance(each, str)]
    own = [*config.get("loggers", ()), *(each for each in listed if each not in names)]
    return config | {"logger": "wandb" if "wandb" in names else [*names, "csv"][0], "loggers": own}


def training_for(config: TrainConfig, problems: Any = None) -> "Training":
    """Ready to run. `lns` has imitated known answers by then, if its options say so."""
    from qubo_rl.learning.plans.imitating import imitate_first
    from qubo_rl.learning.ppo.run import Training

    problems = list(problems) if isinstance(problems, Iterator) else problems
    training = Training(learner_for(config), config, problems)
    if getattr(config.solver, "imitation", 0) and config.resume is None:
        imitate_first(training, config, problems)
    return training


def train_auto(config: TrainConfig, problems: Any, folder: Path) -> AutoRun:
    from qubo_rl.learning.plans.run import PlanTraining

    return PlanTraining(config, problems, folder).run()


def register_learners() -> None:
    """As the choices of Hydra's group `solver`."""
    for name, options in _OPTIONS.items():
        ConfigStore.instance().store(group="solver", name=name, node=options)


def learner_for(config: TrainConfig) -> type[Learner]:
    return next(each for each in LEARNERS.values() if each.OPTIONS is type(config.solver))
