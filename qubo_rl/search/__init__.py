"""What every search keeps: a stopping rule, the best solution so far, and counts of its work."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from qubo_rl.models import replanning
from qubo_rl.models.rounding import EXACT
from qubo_rl.models.states import Start
from qubo_rl.problems import Number, Problem, View
from qubo_rl.result import Result, scored
from qubo_rl.search.incumbent import Incumbent
from qubo_rl.search.proof import Proof
from qubo_rl.search.replicas import Replicas
from qubo_rl.search.stop import ENDLESS, INSTANT, REASONS, Budget, Stop
from qubo_rl.search.work import Work
from qubo_rl.system.options import Options, option

__all__ = [
    "ENDLESS",
    "INSTANT",
    "REASONS",
    "Budget",
    "Hooks",
    "Incumbent",
    "Proof",
    "Search",
    "Stop",
    "Work",
]


@dataclass
class _Gap(Options):
    gap: float | None = option(None, "", low=0)


@dataclass
class Hooks:
    """How a progress bar, a callback, a plot or a benchmark watches a search."""

    progress: list[Callable[[], None]] = field(default_factory=list)  # after each engine call
    action: Callable[[dict[str, float]], None] | None = None  # a policy's, as means
    jump: Callable[[dict[str, float]], None] | None = None
    explaining: Callable[[object], None] | None = None  # `auto`'s features, plan and outcomes

    def tell_progress(self) -> None:
        for hook in self.progress:
            hook()

    def explain(self, *records: object) -> None:
        for record in records:
            if self.explaining is not None:
                self.explaining(record)


@dataclass(frozen=True)
class Search:
    """The three travel together. `details` is what a solver has to say about its run."""

    stop: Stop
    best: Incumbent
    work: Work
    hooks: Hooks = field(default_factory=Hooks)
    details: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls, problem: Problem, budget: Budget | None = None, gap: float | None = None
    ) -> "Search":
        """With no budget, as in an environment, it never stops."""
        work, budget = Work(), budget or Budget(steps=ENDLESS)
        stop = Stop(budget, work)
        best = Incumbent(problem, stop, budget.target)
        best.wanted_gap = _Gap(gap).gap
        return cls(stop, best, work)

    @classmethod
    def planned(
        cls,
        problem: Problem,
        budget: Budget,
        gap: float | None,
        start: Start | None,
        fixed: Any = None,
        change_cost: float | None = None,
    ) -> "Search":
        """From the user's start, if any."""
        search = cls.of(replanning.replanned(problem, start, fixed, change_cost), budget, gap)
        if start is not None:
            states = replanning.within(search.problem, start.states)
            search.best.given = start._replace(
                states=states, moved=start.moved | (states[0] != start.states[0])
            )
            search.best.warm_start(states)
        return search

    @property
    def problem(self) -> Problem:
        return self.best.problem

    def child(self, view: View[Problem], budget: Budget, solver: str) -> "Search":
        """A solver's search of a simpler form of the problem, within a part of the budget."""
        work = Work(self.work)
        stop = Stop(budget, work, self.stop)
        return Search(stop, self.best.child(view, stop, solver), work, self.hooks)

    def on(self, problem: Problem) -> "Search":
        """The same budget, spent on an instance to tune or train on."""
        if problem is self.problem:
            return self
        return Search(self.stop, Incumbent(problem, self.stop), self.work, self.hooks)

    def observe(self, engine: Replicas, leader: int, energy: Number, violation: Number = 0) -> None:
        """Follows each call of an engine."""
        self.best.observe(engine, leader, energy, violation)
        self.hooks.tell_progress()

    def result(self, solver: str, seed: int) -> Result:
        """The best solution, scored afresh from its bits and the problem's own data."""
        problem, best, given = self.problem, self.best, self.best.given
        energies = best.replica_energies()
        if (
            best.replicas is not None and best.proof is None
        ):  # with real weights, the running sums may have misjudged
            leader = energies.index(min(energies))
            x, low = best.replicas.best_bits(leader), energies[leader]
            if isinstance(low, float):  # a device may round another way than the host
                own = problem.energy(x)
                energies = [own if each == low else max(each, own) for each in energies]
            best.offer(x, energies[leader])
        return Result(
            **vars(scored(problem, best.x)),
            problem=problem.kind,
            read_as=problem.read_as,
            sense=problem.sense,
            solutions=None,
            replica_energies=energies,
            solver=best.finder or solver,
            seed=seed,
            seconds=self.stop.seconds,
            improved_at=best.improved_at,
            stopped_by=self.stop.reason,
            work={name: self.work[name] for name in ("flips", "updates", "policy_calls")},
            details=self.details | self._claims() | (given.report(best.x) if given else {}),
            bound=best.bound,
        )

    def _claims(self) -> dict[str, Any]:
        energy, proof = self.best.energy, self.best.proof
        is_huge = isinstance(energy, float) and abs(energy) >= EXACT
        is_rounded = self.problem.is_rounded or (
            is_huge and not self.problem.violation(self.best.x)
        )
        return ({} if proof is None else proof.details()) | (
            {"rounded": True} if is_rounded else {}
        )
