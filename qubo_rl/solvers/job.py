"""What a solver is given."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qubo_rl.engines.flips import FlipsEngine, make_flips
from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.monitor import Monitor
from qubo_rl.options import Options, option
from qubo_rl.problems.base import Problem

_REPLICAS = 8


@dataclass
class FlipsOptions(Options):
    replicas: int | None = option(
        None, "independent searches; null is 8, or one a thread if that is more", low=1
    )


@dataclass(frozen=True)
class Job:
    """A solver searches inside `monitor.running()`, and leaves its best with the monitor."""

    problem: Problem
    monitor: Monitor
    hardware: Hardware
    seed: int
    options: Mapping[str, Any]
    checkpoint: Path | None

    def flips_engine(self, options: FlipsOptions) -> FlipsEngine:
        # A run bounded by steps must repeat with any number of threads.
        threads = 1 if self.monitor.budget.steps else self.hardware.thread_count
        replicas = options.replicas or max(_REPLICAS, threads)
        engine = make_flips(self.problem.qubo, replicas, self.hardware)
        engine.seed(self.seed)
        return engine
