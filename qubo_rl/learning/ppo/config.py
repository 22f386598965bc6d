"""The typed schema of `qubo-rl train`. The groups that fill it are in conf/."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self

from qubo_rl.errors import InputError
from qubo_rl.generators.families import Shape
from qubo_rl.search import ENDLESS, Budget
from qubo_rl.system.options import Options, option, unknown


@dataclass
class ProblemConfig(Shape):
    path: str | None = option(None, "a file, or a folder of files; it replaces the family")
    format: str | None = option(None, "as --format")
    maximize: bool = option(False, "as --maximize")
    penalty: float | None = option(None, "as --penalty", above=0)
    instance: int | None = option(None, "as --instance", low=1)
    problem: str | None = option(None, "as --problem")
    family: str = option("maxcut", "of `qubo-rl generate`; a+b draws each instance from one")
    size: int = option(200, "the size of generated instances", low=1)
    max_size: int | None = option(None, "draw each size between size and this", low=1)
    seed: int | None = option(None, "train on this one instance, not on new ones", low=0)


@dataclass
class ValidationConfig(Options):
    instances: int = option(
        0, "this many are generated, or held out from the end of the given ones", low=0
    )
    path: str | None = option(None, "a file or a folder, which takes the place of those")
    every: int = option(100, "iterations between validations, which make an epoch", low=1)
    control_every: int = option(
        25, "iterations between episodes beside a control; 0 is none", low=0
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.path is not None and self.instances:
            raise InputError("validation.path takes the place of validation.instances")


@dataclass
class TrainerConfig(Options):
    accelerator: str = option("cpu", "where ranks run", choices=("cpu", "cuda"))
    devices: int = option(1, "ranks on each machine", low=1)
    num_nodes: int = option(1, "machines", low=1)
    backend: str | None = option(None, "as --backend", choices=("numba", "torch"))
    threads: int | None = option(None, "for each rank; null shares out the cores", low=1)
    keywords: dict[str, Any] = field(default_factory=dict)  # for Lightning's Trainer

    @classmethod
    def create(cls, values: Mapping[str, Any]) -> Self:
        """Any other key is one of those keywords."""
        own = {each.name for each in fields(cls)}
        more = dict(values.get("keywords", {})) | {key: values[key] for key in values.keys() - own}
        if more:
            from lightning.pytorch import Trainer

            known = [*own, *inspect.signature(Trainer).parameters]
            for key in more.keys() - known:
                raise unknown("key", f"trainer.{key}", [f"trainer.{each}" for each in known])
        return cls(
            **{key: values[key] for key in (own - {"keywords"}) & values.keys()}, keywords=more
        )


@dataclass
class LoggerConfig(Options):
    kind: str = option("csv", "set by the group", choices=("csv", "wandb", "none"))
    project: str = option("qubo-rl", "the W&B project")
    entity: str | None = option(None, "the W&B user or team")
    name: str | None = option(None, "the W&B run's name")
    group: str | None = option(None, "the W&B group, whose runs are averaged")
    tags: list[str] = option([], "further W&B tags")
    offline: bool = option(False, "keep the W&B run on disk, for `wandb sync`")


@dataclass
class RunConfig(Budget):
    seed: int = option(0, "of the weights and the search", low=0)
    output_dir: str = option("outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}", "")
    resume: str | None = option(None, "a checkpoint to continue from")
    init: str | None = option(None, "a checkpoint or JSON weights to fine-tune, or `shipped`")
    iterations: int | None = option(None, "rollouts with their updates", low=1)
    total_steps: int | None = option(
        None, "steps in all replicas of all ranks together, where `steps` is null", low=1
    )
    save_every: float = option(10.0, "the least seconds between checkpoints", low=0)


@dataclass
class TrainConfig(RunConfig):
    problem: ProblemConfig = field(default_factory=ProblemConfig)
    solver: Options = field(default_factory=Options)  # the group picks a subclass
    validation: ValidationConfig = field(default_factory=ValidationConfig)
    trainer: TrainerConfig = field(default_factory=TrainerConfig)
    logger: LoggerConfig = field(default_factory=LoggerConfig)
    network: Any = field(default_factory=lambda: {"_target_": None})  # the user's own
    wrappers: list[Any] = field(default_factory=list)  # dotted names, or dicts with a _target_
    callbacks: list[Any] = field(default_factory=list)  # Lightning's, likewise
    loggers: list[Any] = field(default_factory=list)  # likewise, beside `logger`
    module: Any = None  # a subclass of PPO, likewise

    def __post_init__(self) -> None:
        unlimited = self.time_limit is None
        super().__post_init__()
        if unlimited and self.steps is None:
            self.time_limit = getattr(self.solver, "usual_seconds", self.time_limit)
        if self.total_steps and self.steps is None:
            ranks = self.trainer.devices * self.trainer.num_nodes
            self.steps = -(-self.total_steps // (ranks * getattr(self.solver, "replicas", 1)))
        for key, own in ("callbacks", self.callbacks), ("logger", self.loggers):
            more = self.trainer.keywords.pop(key, None) or []  # where Lightning's users give them
            own += more if isinstance(more, list) else [more]
        if unlimited and (self.steps or self.iterations):
            self.time_limit = None

    def budget(self) -> Budget:
        """Under iterations, as under steps, the clock must not change the run."""
        steps = self.steps or (ENDLESS if self.iterations else None)
        return Budget(self.time_limit, steps, self.target)
