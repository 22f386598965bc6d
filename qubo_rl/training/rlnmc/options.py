"""The options of RLNMC's training. Reading them imports no torch."""

from dataclasses import dataclass

from qubo_rl.envs.nmc import NmcEnvOptions
from qubo_rl.errors import InputError
from qubo_rl.options import option, redefault
from qubo_rl.training.options import PpoOptions


@dataclass
class RlnmcTraining(PpoOptions, NmcEnvOptions):
    """The defaults are tuned for two cores; the `rlnmc_paper_*` experiments have the paper's."""

    learning_rate: float = redefault(PpoOptions, "learning_rate", 1e-3)
    final_learning_rate: float = option(1e-4, "reached in a line as the budget is spent", above=0)
    epochs: int = redefault(PpoOptions, "epochs", 1)
    minibatches: int = redefault(PpoOptions, "minibatches", 2)
    value_coef: float = redefault(PpoOptions, "value_coef", 0.01)
    restart: bool = redefault(NmcEnvOptions, "restart", False)
    branches: int = option(
        8, "episodes that share a start, each the others' baseline; 1 uses GAE", low=1
    )
    replicas: int = option(64, "environments in each process", low=1)
    episodes: int = option(4, "on an instance before the next is drawn", low=1)
    rollout: int | None = option(None, "jumps between updates; null is one episode", low=1)
    sequence: int | None = option(3, "jumps that a gradient flows through; null is all", low=1)
    sequences: int | None = option(1, "trained on, of each replica's rollout; null is all", low=1)
    exploration: float = option(0.7, "the spread of an episode's tilt of the logits", low=0)
    ratio: str = option(
        "variable",
        "clip each variable's probability, or their product",
        choices=("variable", "joint"),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.branches > 1 and (self.restart or self.rollout or self.replicas % self.branches):
            raise InputError(
                "branches are compared over whole episodes: above 1, it needs restart=false, "
                "rollout=null, and replicas that are a multiple of it"
            )
