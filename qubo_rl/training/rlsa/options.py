"""The options of RLSA's training. Reading them imports no torch."""

from dataclasses import dataclass

from qubo_rl.engines.annealer import MovesOptions
from qubo_rl.errors import InputError
from qubo_rl.options import option, redefault
from qubo_rl.training.options import PpoOptions


@dataclass
class RlsaTraining(PpoOptions, MovesOptions):
    replicas: int = option(64, "episodes on each instance", low=2)
    shortest: int = option(60, "without `sweeps`, lengths are log-uniform from this", low=1)
    longest: int = option(10_000, "to this, or to about a third of a second a rollout", low=1)
    learning_rate: float = redefault(PpoOptions, "learning_rate", 2e-3)
    final_learning_rate: float = option(3e-5, "at the end of the budget", above=0)
    epochs: int = redefault(PpoOptions, "epochs", 1)
    noise_correlation: float = option(
        0.6, "between the exploration noise of consecutive actions", low=0, high=1
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.longest < self.shortest:
            raise InputError(f"longest must be at least shortest, {self.shortest}")
