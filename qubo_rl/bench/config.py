"""The typed schema of `qubo-rl bench`. The experiments that fill it are in conf/."""

from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from qubo_rl.engines.hardware import Hardware
from qubo_rl.errors import InputError
from qubo_rl.learning.ppo.config import LoggerConfig, ProblemConfig
from qubo_rl.system.options import Options, option


@dataclass
class InstanceConfig(ProblemConfig):
    target: Any = None  # as --target; not typed, so that a whole number stays exact
    first: int | None = option(None, "take only this many of a folder's files", low=1)
    count: int | None = option(None, "generate this many, with seeds that count up", low=1)
    published: dict[str, float] = field(default_factory=dict)  # others' mean objectives, by name

    def __post_init__(self) -> None:
        figures = self.published
        if not (isinstance(figures, dict) and all(isinstance(x, Real) for x in figures.values())):
            raise InputError(f"published must give a number for each name, not {figures!r}")
        super().__post_init__()


@dataclass
class DiversityConfig(Options):
    low: float = option(0.02, "the least radius, as a share of the variables", low=0, high=1)
    high: float = option(0.5, "the greatest", low=0, high=1)
    radii: int = option(13, "evenly spaced; 0 leaves diversity out", low=0)
    time_limit: float = option(5.0, "seconds for each independent set", above=0)


@dataclass
class BenchConfig(Hardware):
    path: str | None = option(None, "a file or a folder of them, besides `instances`")
    instances: dict[str, Any] = field(default_factory=dict)  # label: an InstanceConfig's keys
    data: str = option(".", "the folder that the paths in `instances` start from")
    solvers: list[str] = option([], "solvers with no options of their own, besides `methods`")
    methods: dict[str, Any] = field(default_factory=dict)  # label: solver, checkpoint, options
    options: dict[str, Any] = field(default_factory=dict)  # for every method
    grid: dict[str, Any] = field(default_factory=dict)  # two options: their values, for landscapes
    seeds: int = option(1, "runs of each method on each instance", low=1)
    time_limit: float | None = option(None, "as --time-limit", above=0)
    shorter: list[float] = option([], "time limits to run as well, for quality.png", above=0)
    steps: int | None = option(None, "as --steps", low=1)
    target: Any = None  # for instances that have none; for MaxSAT, null is 0
    reference: Any = None  # the best known objectives: a file, or a dict by instance
    stop_at_target: bool = option(False, "true ends a run there, which leaves TTS without data")
    diversity: DiversityConfig = field(default_factory=DiversityConfig)
    output_dir: str = option("outputs/bench", "runs that are already there are not repeated")
    logger: LoggerConfig = field(default_factory=LoggerConfig)
