"""The options of RLA. Reading them imports no torch."""

from dataclasses import dataclass, replace
from typing import Any

from qubo_rl.errors import InputError
from qubo_rl.learning.episodes.rla import RlaEnvOptions
from qubo_rl.learning.policies.learner import PpoOptions
from qubo_rl.problems import Problem
from qubo_rl.system.options import option, redefault

_SPREADS = {"maxmin": 4.0, "posmin": 2.0}


@dataclass
class RlaOptions(PpoOptions, RlaEnvOptions):
    """The defaults are tuned for two cores; `experiment=rla_paper` has the paper's."""

    hold: int | None = option(  # type: ignore[assignment]
        None, "flips made with each action, at first; null sets it from the size", low=1
    )
    episode_length: int | None = redefault(RlaEnvOptions, "episode_length", 16)
    rule: str | None = redefault(RlaEnvOptions, "rule", None)  # type: ignore[assignment]
    spread: float | None = redefault(RlaEnvOptions, "spread", None)  # type: ignore[assignment]
    reward: str = redefault(RlaEnvOptions, "reward", "final")
    scale: str = redefault(RlaEnvOptions, "scale", "field")
    replicas: int = option(16, "environments in each process", low=1)
    growth: float = option(
        0.6, "how fast episodes of fixed length grow as the budget is spent; 0 for never", low=0
    )
    rollout: int | None = option(
        None, "actions between updates; null is one episode, or 128 if they vary", low=1
    )
    hidden: list[int] = option([32, 32], "the widths of the shared layers", low=1)
    squash: str = option("sigmoid", "how a raw action reaches [0, 1]", choices=("sigmoid", "clip"))
    noise_correlation: float = option(
        0.9, "between the exploration noise of consecutive actions", low=0, high=1
    )
    normalize: bool = option(True, "normalise observations and rewards")
    learn: bool = option(True, "false keeps the weights as they start")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.episode_length is not None and self.rollout not in (None, self.episode_length):
            raise InputError(
                f"rollout ({self.rollout}) must be null or equal episode_length "
                f"({self.episode_length}): a rollout is one episode of fixed length"
            )

    @property
    def rollout_length(self) -> int:
        return self.episode_length or self.rollout or 128

    def for_problem(self, problem: Problem) -> "RlaOptions":
        """Fill in a null rule and spread. `posmin` crosses penalties best; `maxmin` anneals."""
        rule = self.rule or ("posmin" if problem.qubo.is_penalised else "maxmin")
        return replace(
            self, rule=rule, spread=_SPREADS[rule] if self.spread is None else self.spread
        )

    def policy_shape(self) -> dict[str, Any]:
        """What gives a policy's weights their meaning, and so cannot change after training."""
        shape = {
            name: getattr(self, name)
            for name in ("features", "scale", "rule", "spread", "hidden", "squash")
        }
        return shape | {"episodes of fixed length": self.episode_length is not None}
