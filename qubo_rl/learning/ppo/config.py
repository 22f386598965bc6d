"""The typed schema of `qubo-rl train`. The groups that fill it are in conf/."""

from dataclasses import dataclass, field
from typing import Any

from qubo_rl.generators.families import Shape
from qubo_rl.search import Budget
from qubo_rl.system.options import Options, option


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
    every: int = option(100, "iterations between validations", low=1)


@dataclass
class TrainerConfig(Options):
    accelerator: str = option("cpu", "where ranks run", choices=("cpu", "cuda"))
    devices: int = option(1, "ranks on each machine", low=1)
    num_nodes: int = option(1, "machines", low=1)
    backend: str | None = option(None, "as --backend", choices=("numba", "torch"))
    threads: int | None = option(None, "for each rank; null shares out the cores", low=1)


@dataclass
class LoggerConfig(Options):
    kind: str = option("csv", "set by the group", choices=("csv", "wandb", "none"))
    project: str = option("qubo-rl", "the W&B project")
    entity: str | None = option(None, "the W&B user or team")
    name: str | None = option(None, "the W&B run's name")
    offline: bool = option(False, "keep the W&B run on disk, for `wandb sync`")


@dataclass
class RunConfig(Budget):
    seed: int = option(0, "of the weights and the search", low=0)
    output_dir: str = option("outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}", "")
    resume: str | None = option(None, "a checkpoint to continue from")
    init: str | None = option(None, "a checkpoint or JSON weights to fine-tune, or `shipped`")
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
    network: dict[str, Any] = field(default_factory=lambda: {"_target_": None})  # the user's own
    wrappers: list[Any] = field(default_factory=list)  # dotted names, or dicts with a _target_

    def __post_init__(self) -> None:
        unlimited = self.time_limit is None
        super().__post_init__()
        if unlimited and self.steps is None:
            self.time_limit = getattr(self.solver, "usual_seconds", self.time_limit)
        if self.total_steps and self.steps is None:
            ranks = self.trainer.devices * self.trainer.num_nodes
            self.steps = -(-self.total_steps // (ranks * getattr(self.solver, "replicas", 1)))
            self.time_limit = None if unlimited else self.time_limit
