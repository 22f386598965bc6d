"""The options of RLNMC's training. Reading them imports no torch."""

from dataclasses import dataclass

from qubo_rl.errors import InputError
from qubo_rl.learning.episodes.nmc import NmcEnvOptions
from qubo_rl.learning.policies.learner import PpoOptions
from qubo_rl.system.options import option, redefault

ARCHITECTURES = "attention", "focus"  # the paper's network, and the packaged one


@dataclass
class RlnmcTraining(PpoOptions, NmcEnvOptions):
    """The defaults are tuned for two cores; the `rlnmc_paper_*` experiments have the paper's."""

    learning_rate: float = redefault(PpoOptions, "learning_rate", 0.2)
    final_learning_rate: float = option(0.01, "reached in a line as the budget is spent", above=0)
    optimizer: str = redefault(PpoOptions, "optimizer", "whitened")
    epochs: int = redefault(PpoOptions, "epochs", 1)
    value_coef: float = redefault(PpoOptions, "value_coef", 1e-3)
    restart: bool = redefault(NmcEnvOptions, "restart", False)
    branches: int = redefault(NmcEnvOptions, "branches", 8)
    architecture: str = option("attention", "stored weights keep theirs", choices=ARCHITECTURES)
    cycle_range: list[int] = option(
        [],
        "each instance draws its cycle_sweeps between these two, and makes all jumps that fit",
        low=3,
    )
    replicas: int = option(64, "environments in each process", low=1)
    episodes: int = option(4, "on an instance before the next is drawn", low=1)
    rollout: int | None = option(None, "jumps between updates; null is one episode", low=1)
    sequence: int | None = option(3, "jumps that a gradient flows through; null is all", low=1)
    sequences: int | None = option(1, "trained on, of each replica's rollout; null is all", low=1)
    exploration: float = option(0.5, "the spread of an episode's tilt; 0 uses GAE", low=0)
    ratio: str = option(
        "variable",
        "clip each variable's probability, or their product",
        choices=("variable", "joint"),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self.factors = self.factors or self.architecture == "focus"
        if len(self.cycle_range) not in (0, 2):
            raise InputError("cycle_range must be two numbers, the shortest and the longest")
        uneven = self.branches % 2 or self.replicas % self.branches
        if self.exploration and (self.restart or self.rollout or uneven):
            raise InputError(
                "exploration compares twins over whole episodes: it needs restart=false, "
                "rollout=null, even branches, and replicas that are a multiple of them"
            )
