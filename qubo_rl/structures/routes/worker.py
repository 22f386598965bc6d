"""Tours and routes in a model: an engine sets the arcs, and an exact solver completes the rest."""

import contextlib
import math

import numpy as np

from qubo_rl.exact.client import Shared
from qubo_rl.exact.forms import solver_for
from qubo_rl.exact.process import Process
from qubo_rl.job import Job, SolverSpec
from qubo_rl.learning.episodes.lns.parts import Effort, ExactParts
from qubo_rl.models import Constrained
from qubo_rl.problems import Problem, View
from qubo_rl.search.scheduler import Worker
from qubo_rl.structures.found import Entrant, Guess, Setting, counted
from qubo_rl.structures.routes import finder
from qubo_rl.structures.routes.engines import Breeding, Routes, Routing

NAME = "routes"
_SHARE, _TRUSTED = 0.9, 12.0  # of the time, where the others have 1; times that, once it has served
_WASTE = 0.12  # of the time limit, on answers that the model refuses or that cost it more
_NEAR = 0.02  # a relative distance from the best state, within which its own is of use
_CALLS = 20  # of an engine, in a step
_SLACK = 2.5  # times the last completion, which is kept for the next


class RoutesWorker(Worker):
    def __init__(self, job: Job, share: float, stack: contextlib.ExitStack) -> None:
        super().__init__(share)
        search, network = job.search, _network(job.problem)
        assert network is not None
        assert isinstance(job.problem, Constrained)
        self._search, self._stop, self._network, view = (
            search,
            search.stop,
            network,
            job.problem.view,
        )
        shared = Shared(search, view, solver_for(view.problem) or "highs", job.seed)
        self._parts = ExactParts(shared, stack.enter_context(Process("highs")), NAME)
        self._is_free = ~np.isin(np.arange(view.problem.num_variables), network.arcs)
        with search.stop.paused():
            kind = Breeding if network.demands is None else Routing
            self._engine = kind(network, np.random.default_rng(job.seed))
        self._tried: Routes | None = None
        self._wasted = self._completing = 0.0
        self._serves = False  # its latest answer was feasible, and the best

    @property
    def prior(self) -> float:
        if self.is_done or self._parts.is_gone:
            return 0
        return self.share * (_TRUSTED if self._serves else 1)

    def advance(self, seconds: float, threads: int) -> None:
        stop, began = self._stop, self._stop.seconds
        # Alone, it has all the time at once, and must still show an answer early.
        turn = min(seconds, max(began, _WASTE * stop.timed_limit / 3))
        end, calls = min(began + turn, stop.timed_limit - _SLACK * self._completing), 0

        def is_over() -> bool:
            nonlocal calls
            calls += 1
            self._search.hooks.tell_progress()
            return stop.should_hurry() or (stop.seconds > end if stop.is_timed else calls > _CALLS)

        routes = self._engine.search(is_over)
        self._search.work.add(steps=1)
        if routes is not None and routes != self._tried:
            self._tried, self._serves = routes, self._complete(routes)
        self._serves &= self.reached <= self._search.best.rank or self._is_near()
        self._wasted += 0 if self._serves else stop.seconds - began
        self.is_done = self._wasted > _WASTE * stop.timed_limit

    def _complete(self, routes: Routes) -> bool:
        """Whether the model has a feasible state with these arcs."""
        parts, stop, began = self._parts, self._stop, self._stop.seconds
        x = self._network.values(routes, len(self._is_free))
        if x is None:
            return False
        effort = Effort(_WASTE * stop.timed_limit / 2) if stop.is_timed else Effort(nodes=1)
        start = np.where(self._is_free, parts.view.problem.start, x)
        parts.ask(start, self._is_free, effort, 0)
        parts.wait(stop.should_hurry)
        self._completing = stop.seconds - began
        if parts.found is not None:
            self.reached = min(
                self.reached, self._search.best.standing(parts.view.lift(parts.found))
            )
        return parts.found is not None

    def _is_near(self) -> bool:
        """Another worker may have polished its answer."""
        own, best = self.reached[1], self._search.best.energy
        return own - best <= _NEAR * abs(best)


def _network(problem: Problem) -> finder.Network | None:
    return finder.network(problem.view.problem) if isinstance(problem, Constrained) else None


def find(setting: Setting, _: list[Guess]) -> list[Guess]:
    network = _network(setting.problem) if setting.stop.timed_limit < math.inf else None
    if network is None:
        return []
    stops = counted(len(network.arcs) - (network.demands is not None), "stop")
    says = f"a tour of {stops}" if network.demands is None else f"routes to {stops}"
    says += "" if network.windows is None else ", with time windows"
    whole = View.of(setting.problem)
    return [Guess(whole, says=(says,), entrants=(Entrant(NAME, share=_SHARE),), name=NAME)]


SPEC = SolverSpec.of_worker(
    NAME,
    __doc__,
    RoutesWorker,
    finds=lambda problem: None if _network(problem) is None else View.of(problem),
    needs="a model with a bit for each arc of a tour or of routes",
)
