"""What a solver is, and what it is given."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Any, Self

from qubo_rl.cluster.team import Team
from qubo_rl.engines.flips import FlipsEngine, Move, make_flips
from qubo_rl.engines.hardware import Hardware
from qubo_rl.errors import InputError
from qubo_rl.learning.episodes.lns.earlier import Earlier
from qubo_rl.learning.policies.learner import Learner
from qubo_rl.learning.policies.steering import Steering
from qubo_rl.models import Constrained
from qubo_rl.problems import Function, Problem, View
from qubo_rl.problems.factors import simplest
from qubo_rl.search import Budget, Search
from qubo_rl.search.scheduler import Worker
from qubo_rl.system.options import Options, option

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
    team: Team | None = None  # the ranks that share this solve
    memory: dict[str, Any] = field(default_factory=dict)  # what a solver keeps for its next turn
    earlier: Earlier | None = None  # answers to other problems of its series
    is_blind: bool = False  # to an answer of this very problem among those, as in training

    @property
    def problem(self) -> Problem:
        return self.search.problem

    @property
    def function(self) -> Function:
        """As a QUBO where it is one."""
        return simplest(self.problem.function)

    def delegate(
        self, solver: "SolverSpec", view: View[Problem], budget: Budget, is_warm: bool = False
    ) -> Search:
        """Run it on a form of the problem, and return its search. It compiles off the clock.

        If it `is_warm`, it starts from the best state so far.
        """
        whole, leaders = self.search, self.search.best.replicas
        with whole.stop.paused():
            part = whole.child(view, budget, solver.name)
            if is_warm:
                part.best.warm_start(view.project(whole.best.x)[None])
            solver.run(replace(self, search=part))
        name = part.best.finder or solver.name
        has_swaps = self.options.get("moves") == "swaps" and not solver.delegates
        own = [f"{name} with swaps" if has_swaps else name]
        is_idle = solver.delegates and name == solver.name  # its time was up before any began
        ran = part.details.pop("ran", None) or ([] if is_idle else own)
        if whole.best.replicas is not leaders or leaders is None:
            keys = part.details.keys() & {"moves"} if solver.delegates else part.details
            whole.details.update({key: part.details[key] for key in keys})
        whole.details["ran"] = list(dict.fromkeys([*whole.details.get("ran", ()), *ran]))
        return part

    def replicas(self, options: FlipsOptions, least: int = _REPLICAS) -> int:
        # A run bounded by steps must repeat with any number of threads.
        threads = self.hardware.thread_count if self.search.stop.is_timed else 1
        return options.replicas or self.hardware.replicas(self.function, max(least, threads))

    def flips_engine(
        self, options: FlipsOptions, *moves: Move, least: int = _REPLICAS
    ) -> FlipsEngine:
        """Seeded, and compiled for these moves."""
        engine = make_flips(self.function, self.replicas(options, least), self.hardware)
        engine.prepare(*moves)
        engine.seed(self.seed)
        return engine


@dataclass(frozen=True)
class SolverSpec:
    """What a solver is and can do. It stands beside the solver, and `registry.py` lists it."""

    name: str
    about: str | None
    options: type[Options]  # with an `exchange` among them, it can span the ranks of a job
    run: Callable[[Job], None]
    learner: type[Learner] | None = None
    keeps_rows: bool = False  # otherwise it searches a model's penalty form
    delegates: bool = False  # to other solvers, which may have a policy
    # For a specialist: the form that it searches, where a problem has one; and that in words.
    finds: Callable[[Problem], View[Problem] | None] | None = None
    needs: str = ""
    # For one that goes on from turn to turn: from its job, its share, and what ends its process.
    worker: Callable[[Job, float, ExitStack], Worker] | None = None

    @classmethod
    def of_worker(cls, name: str, about: str | None, worker: Any, **more: Any) -> Self:
        """By its name, it works alone."""

        def run(job: Job) -> None:
            Options.require_known(job.options)
            stop = job.search.stop
            with ExitStack() as stack, stop.running():
                own = worker(job, 1, stack)
                while own.prior and not stop.should_stop():
                    own.advance(stop.seconds_left, 1)
                stop.request("finished")

        return cls(name, about, Options, run, keeps_rows=True, worker=worker, **more)

    def supports(self, problem: Problem) -> bool:
        return self.finds is None or self.finds(problem) is not None

    @property
    def takes_policy(self) -> bool:
        return self.delegates or self.learner is not None

    def spans_ranks(self, options: Mapping[str, Any]) -> bool:
        return hasattr(self.options, "exchange") and vars(self.options.create(options))["exchange"]

    def solve(self, job: Job) -> None:
        problem, view = job.problem, None
        if self.finds is not None:
            view = self.finds(problem)
            if view is None:
                raise InputError(f"{self.name} needs {self.needs}; use auto")
        elif isinstance(problem, Constrained) and not self.keeps_rows:
            view = problem.penalised
        if view is None or view.problem is problem:
            self.run(job)
        else:
            part = job.delegate(self, view, job.search.stop.budget)
            job.search.stop.request(part.stop.reason or "finished")
