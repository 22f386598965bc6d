"""The options of `qubo-rl train solver=auto`, and what a run of it returns."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

from qubo_rl.system.options import Options, option


@dataclass
class AutoTraining(Options):
    solve_time: float = option(1.0, "the seconds that each of your solves will have", above=0)
    usual_seconds: ClassVar[float] = 600.0  # of training, where no time limit is given


@dataclass(frozen=True)
class AutoRun:
    """`solve` takes the checkpoint. `trials` has a row for each plan that was tried.

    `score` is the plan's mean gap to plain `auto` on the held-out instances; lower is better.
    """

    checkpoint: Path
    verdict: str
    gained: bool
    was_interrupted: bool
    score: float | None
    trials: list[dict[str, Any]] = field(repr=False)
