"""CaDiCaL on a whole formula, which finds states that flips cannot reach, and proves bounds."""

import contextlib
import math
from typing import Any

from qubo_rl.exact.client import Apart
from qubo_rl.exact.formulas import NAME, FormulaClient, is_structured
from qubo_rl.exact.process import Process
from qubo_rl.exact.task import Offer
from qubo_rl.job import Job, SolverSpec
from qubo_rl.models import Model
from qubo_rl.problems import MaxSat, Number, View
from qubo_rl.search import Proof
from qubo_rl.search.scheduler import Worker
from qubo_rl.structures.found import MAIN, Entrant, Guess, Setting

_SHARE, _BESIDE_ROWS = 2.0, 0.25  # of the time, beside 1 for flips, or 0.15 for `repair`
_FOLLOWER = 0.25  # likewise, for our own search from its states
_URGENT = 6.0  # times its share, while no state is feasible
_BEHIND = 0.4  # likewise, while our own search is ahead of it
_STARTING = 0.15  # seconds, which its process would take from a shorter search
_ROUNDING = 1e-9  # of a sum of real weights, relative to all of them


class Cadical(FormulaClient, Apart):
    """Where steps bound the search, it makes as many calls."""

    def __init__(self, job: Job, share: float, stack: contextlib.ExitStack) -> None:
        FormulaClient.__init__(self, job.search, stack.enter_context(Process("cadical")))
        Worker.__init__(self, share)
        self._seed, self._given = job.seed, job.search.best.x
        self._bound: Number = 0
        best = job.search.best
        if len(self.formula.hard.lengths) and not best.puts_feasible_first:
            best.put_feasible_first(lambda x: len(self.formula.violations(x)))

    @property
    def prior(self) -> float:
        if self.is_done or self.is_gone:
            return 0
        best = self._search.best
        is_behind = best.finder != NAME and best.rank < self.reached < (math.inf, math.inf)
        return self.share * (_URGENT if best.is_broken else _BEHIND if is_behind else 1)

    @property
    def is_cumulative(self) -> bool:
        return self._search.best.is_broken or self._search.best.finder == NAME

    def _go_on(self) -> None:
        best = self._search.best
        if not self._is_loaded:
            self._ask(self.task(best.x, True, self._seed)._replace(nodes=self._stop.budget.steps))
        elif best.x is not self._given and best.finder != NAME:
            self.process.send(Offer(best.x))
        self._given = best.x

    def _hear(self, kind: str, content: Any) -> None:
        best, formula = self._search.best, self.formula
        noise = 0 if formula.is_integer else _ROUNDING * float(abs(formula.costs).sum())
        self.is_done |= kind == "done"
        if kind == "found":
            self.reached = min(self.reached, best.standing(self.offer(content, NAME)))
        elif kind == "bound":
            self._bound = content
            best.raise_bound(content + self.shift - noise)
        elif kind == "done" and content == "infeasible":
            best.accept(Proof("cadical"))
        elif kind == "done" and content == "optimal":
            objective = formula.decode(best.x).objective  # its bound must meet our own score
            if objective is not None and objective <= self._bound + self.shift + noise:
                best.conclude(best.x, "cadical", noise)


def find(setting: Setting, earlier: list[Guess]) -> list[Guess]:
    """It joins any other search that is for formulas."""
    problem, main, stop, _ = setting
    if not (is_structured(problem) and _STARTING < stop.timed_limit < math.inf):
        return []
    own: tuple[Entrant, ...]
    if isinstance(main.problem, Model):
        own = (Entrant(NAME, share=_BESIDE_ROWS),)
        guess = Guess(View.of(problem)._replace(unit=None), entrants=(), name="formula")
    else:
        own = Entrant(NAME, share=_SHARE), Entrant("tabu", share=_FOLLOWER, is_warm=True)
        guess = Guess(main, entrants=(), name=MAIN)
    if earlier and earlier[-1].name == guess.name:
        guess = earlier.pop()
    others = (each._replace(share=min(each.share, 1)) for each in guess.entrants)
    return [guess._replace(entrants=(*others, *own))]


SPEC = SolverSpec.of_worker(
    NAME,
    __doc__,
    Cadical,
    finds=lambda problem: View.of(problem) if isinstance(problem, MaxSat) else None,
    needs="a formula",
)
