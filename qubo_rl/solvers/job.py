"""What a solver is given."""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from qubo_rl.engines.flips import FlipsEngine, Move, make_flips
from qubo_rl.engines.hardware import Hardware
from qubo_rl.options import Options, option
from qubo_rl.policies.learner import Learner
from qubo_rl.policies.steering import Steering
from qubo_rl.problems.base import Problem
from qubo_rl.problems.factors import Function, simplest
from qubo_rl.search import Search

LEARNED = "rla", "rlnmc", "rlsa", "repair"  # each a folder here that declares a LEARNER
_REPLICAS = 8


@dataclass
class FlipsOptions(Options):
    replicas: int | None = option(
        None, "independent searches; null is 8, or one a thread if that is more", low=1
    )


@dataclass(frozen=True)
class Job:
    """A solver searches inside `search.stop.running()`, and leaves its best in `search.best`."""

    search: Search
    hardware: Hardware
    seed: int
    options: Mapping[str, Any]
    steering: Steering

    @property
    def problem(self) -> Problem:
        return self.search.problem

    @property
    def function(self) -> Function:
        """As a QUBO where it is one."""
        return simplest(self.problem.function)

    def replicas(self, options: FlipsOptions, least: int = _REPLICAS) -> int:
        # A run bounded by steps must repeat with any number of threads.
        threads = 1 if self.search.stop.budget.steps else self.hardware.thread_count
        return options.replicas or self.hardware.replicas(self.function, max(least, threads))

    def flips_engine(
        self, options: FlipsOptions, *moves: Move, least: int = _REPLICAS
    ) -> FlipsEngine:
        """Seeded, and compiled for these moves."""
        engine = make_flips(self.function, self.replicas(options, least), self.hardware)
        engine.prepare(*moves)
        engine.seed(self.seed)
        return engine


def module_of(name: str) -> Any:
    """Each solver is a module with `OPTIONS` and `run(job)`, imported only when it is used."""
    return import_module(f"{__package__}.{name.replace('-', '_')}")


def run_solver(name: str, job: Job) -> None:
    module_of(name).run(job)


def learner_of(name: str) -> type[Learner]:
    learner: type[Learner] = module_of(name).LEARNER
    return learner
