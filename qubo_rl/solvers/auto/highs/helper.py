"""What HiGHS is asked to do. All that it finds is checked against the model."""

import math
import warnings
from typing import Any, Final

import numpy as np

from qubo_rl.errors import SolveWarning
from qubo_rl.problems import Array, Model, Number, View
from qubo_rl.search import Budget, Proof, Search
from qubo_rl.search.replicas import Answers
from qubo_rl.solvers.auto.highs.neighbourhoods import Neighbourhoods
from qubo_rl.solvers.auto.highs.process import Process
from qubo_rl.solvers.auto.highs.scaling import scaled

NAME: Final = "highs"
_LARGEST_VALUE = 1e9  # of a variable, beyond which its tolerance cannot tell whole numbers
_NEAR = 0.001  # a relative gap at which a proof may be close
_SLICE, _LEAST_SLICE = 0.02, 0.25  # for a neighbourhood: of the time limit, and in seconds
# What pays on a whole model costs a small part of one more than it gains.
_BRISK = {
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_pscost_minreliable": 0,
}


def suits(model: Model) -> bool:
    is_tame = np.abs([model.lower, model.upper]).max(initial=0) <= _LARGEST_VALUE
    has_slacks = model.has_whole_excess[~model.hard].all()
    return bool(model.is_linear and is_tame and has_slacks)


class Helper:
    """HiGHS works on the whole model, and later on neighbourhoods of the search's best state.

    `task` is "whole", "relaxation" or "part", and empty while it rests.
    """

    def __init__(self, process: Process, search: Search, view: View[Any], seed: int) -> None:
        self._view = view.then(view.problem.hardened())
        self._process, self._search, self._model = process, search, self._view.problem
        self._rng = np.random.default_rng(seed)
        self._part = search.child(self._view, Budget(), NAME)
        self._neighbourhoods: Neighbourhoods | None = None
        self._slice = max(_SLICE * search.stop.timed_limit, _LEAST_SLICE)
        self._bound, self._frees_all = -math.inf, True
        self._scaled, self._is_lenient = scaled(self._model), view.problem.is_lenient
        self._found: list[Array] = []  # its latest feasible state
        self._is_done = False  # with all that it can do
        self.task, self.seconds, self._polled = "", 0.0, search.stop.seconds  # at work
        self.gains = 0  # how often it has improved on the search's best

    @property
    def objective(self) -> Number | None:
        """Of its latest feasible state."""
        return (
            self._search.problem.decode(self._view.lift(self._found[0])).objective
            if self._found
            else None
        )

    def solve_whole(self) -> None:
        self._search.details.setdefault("ran", []).append(NAME)
        self._process.load(self._scaled)
        self._ask("whole", np.ones(self._model.num_variables, dtype=bool))

    @property
    def is_promising(self) -> bool:
        """Whether it leads, is near a proof, or has yet to show what it can do."""
        return self._search.best.finder == NAME or not _NEAR < self._gap() < math.inf

    def solve_parts(self) -> None:
        """One after another, until `rest`. They need a feasible state and a bound."""
        self.rest()
        self._polled = self._search.stop.seconds
        if self._is_done or self._gap() == math.inf:
            return
        self._process.load(self._scaled)
        if self._neighbourhoods is None:
            self._process.ask(self._model.lower, self._model.upper, None, relaxed=True)
            self.task = "relaxation"
        else:
            self._next_part()

    def rest(self) -> None:
        if self.task:
            self._process.end()
        self.task = ""

    def poll(self, patience: float = 0) -> None:
        before, self._polled = self._polled, self._search.stop.seconds
        self.seconds += (self._polled - before) * bool(self.task)
        for kind, content in self._process.messages(patience) if self.task else ():
            if kind == "found":
                self._offer(content)
            elif kind == "bound" and self._frees_all:
                self._bound = max(self._bound, self._scaled.unit * content)
            elif kind == "relaxed":
                self._neighbourhoods = Neighbourhoods(
                    self._model, content[0], self._scaled.unit * content[1], self._rng
                )
            elif kind == "done":
                self._conclude(content)
            elif kind == "gone":
                self.task, self._is_done = "", True
                self._search.details["highs_failed"] = content
                warnings.warn(f"the search goes on without HiGHS: {content}", SolveWarning, 1)

    def _conclude(self, status: str) -> None:
        task, self.task = self.task, ""
        if task != "relaxation" and self._frees_all and status in ("kOptimal", "kInfeasible"):
            self._is_done = True
            if self._scaled.is_trusted:
                self._prove(status == "kOptimal")
        elif self._neighbourhoods is not None:
            if task == "part":
                self._neighbourhoods.learn(finished=status == "kOptimal")
            self._next_part()

    def _prove(self, is_feasible: bool) -> None:
        """Its bound must meet the cost of a state that has passed our own check."""
        best, x = self._search.best, self._best()
        if not (is_feasible or self._is_lenient):
            best.accept(Proof(NAME))
        elif x is not None and abs(self._cost(x) - self._bound) <= self._scaled.slack:
            best.conclude(self._view.lift(x), NAME, self._model.noise)

    def _next_part(self) -> None:
        if self._neighbourhoods is not None and (x := self._best()) is not None:
            self._ask("part", self._neighbourhoods.free(x), time_limit=self._slice, **_BRISK)

    def _ask(self, task: str, free: Array, **options: Any) -> None:
        model, x = self._model, self._best()
        lower, upper = (
            each if x is None else np.where(free, each, x) for each in (model.lower, model.upper)
        )
        self._process.ask(lower, upper, x, random_seed=int(self._rng.integers(2**31)), **options)
        self.task, self._frees_all = task, bool(free.all())

    def _best(self) -> Array | None:
        """A large offset can hide from the search that the state of HiGHS is the better."""
        x = self._view.project(self._search.best.x)
        feasible = self._found if self._model.violation(x) else [x, *self._found]
        return min(feasible, key=self._cost, default=None)

    def _cost(self, x: Array) -> float:
        return float(self._model.sign * self._model.linear @ x)

    def _gap(self) -> float:
        """Between the best feasible cost and the bound, over the cost."""
        if (x := self._best()) is None:
            return math.inf
        return (self._cost(x) - self._bound) / max(abs(self._cost(x)), self._scaled.unit)

    def _offer(self, values: Array) -> None:
        model, before = self._model, self._search.best.x
        x = np.clip(np.rint(values), model.lower, model.upper).astype(np.int64)
        self._found = self._found if model.violation(x) else [x]
        self._part.best.follow(Answers(model, x[None]))
        self._part.best.offer(x, model.energy(x))
        self.gains += self._search.best.x is not before
