"""Branch and bound on the whole model, and what it proves."""

import math
import warnings
from typing import Any

import numpy as np

from qubo_rl.errors import InputError, SolveWarning
from qubo_rl.exact import forms
from qubo_rl.exact.client import Apart, ModelClient, Shared
from qubo_rl.exact.process import Process
from qubo_rl.exact.scaling import CLOSE
from qubo_rl.exact.task import TITLES, Offer, Status, Task
from qubo_rl.models import Model
from qubo_rl.problems import Array
from qubo_rl.search import Proof
from qubo_rl.search.scheduler import Worker

_UNAIDED = 0.6  # of the time limit; with our state, HiGHS's own heuristics find less
_STUCK = 0.05  # of the time limit, that our own search has alone on a large model
_MOST_NODES = 2**30  # that a solver can be told to search
_NEAR, _WIDE = 0.02, 0.1  # relative gaps: a proof may be close; it is out of reach
# Of the time limit: after which its gap tells how it fares; within which it may find a first state.
_FAIR_TRY, _FIRST_STATE = 0.045, 0.55
_URGENT, _PROMISING, _HOPELESS = 6.0, 2.0, 0.2  # times its share


class Tree(ModelClient, Apart):
    """Where steps bound the search, it has as many nodes."""

    def __init__(
        self, shared: Shared, process: Process, share: float = 1, if_stuck: bool = False
    ) -> None:
        """With `if_stuck`, it works only where our own search has found no feasible state."""
        ModelClient.__init__(self, shared, process)
        Worker.__init__(self, share)
        self._latest: Array | None = None  # its latest feasible state
        self._if_stuck, self._is_checking_rays = if_stuck, False
        self._bound = -math.inf
        self._given: Array | None = None  # the search's best, when it last got that

    @property
    def prior(self) -> float:
        best = self._search.best
        leads = best.finder in (self.name, "lns")
        if self.is_done or self.is_gone or (self._if_stuck and not (best.is_broken or leads)):
            return 0
        if self._if_stuck:
            return self.share if self._stop.spent() > _STUCK else 0
        if not self._is_loaded:
            return self.share
        used = self._seconds / self._stop.timed_limit
        if best.is_broken or best.wanted_gap is not None:
            return _URGENT * self.share
        # Its first state often comes late, at the end of the root, and is then a good one.
        awaits_state = self._latest is None and self._bound > -math.inf and used < _FIRST_STATE
        gap = self._gap()
        if gap <= _WIDE:
            return self.share * (_URGENT if awaits_state else _PROMISING if gap <= _NEAR else 1)
        is_behind = used > _FAIR_TRY and not leads and not awaits_state
        return _HOPELESS * self.share if is_behind else self.share

    @property
    def is_cumulative(self) -> bool:
        return True

    def _gap(self) -> float:
        """Between the best cost and its bound, trusted or not."""
        model = self.shared.view.problem
        cost = self._search.best.energy - model.sign * model.offset
        return (cost - self._bound) / max(abs(cost), self.shared.form.scaled.unit)

    def _go_on(self) -> None:
        """It gets the best state, though HiGHS only late in a timed search."""
        best, stop = self._search.best, self._stop
        is_due = self.name == "scip" or best.wanted_gap is not None or stop.spent() > _UNAIDED
        x = None
        if is_due and best.x is not self._given:
            x, self._given = self.shared.best(), best.x
        if not self._is_loaded:
            nodes = stop.budget.steps and min(stop.budget.steps, _MOST_NODES)
            self._ask(self.shared.task(x)._replace(nodes=nodes))
        elif x is not None and not self._is_checking_rays:
            self.process.send(Offer(1.0 * x))

    def _hear(self, kind: str, content: Any) -> None:
        if kind == "done":
            self.is_done = True
            self._prove(content)
        elif kind == "found" and not self._is_checking_rays:
            self._take(content)
        elif kind == "bound" and not self._is_checking_rays:
            self._raise_bound(self.shared.form.scaled.unit * content)

    def _take(self, values: Array) -> None:
        x = self.shared.offer(values, self.name)
        if x is not None:
            energy = self._search.problem.energy(self.shared.view.lift(x))
            self._latest, self.reached = x, min(self.reached, (0, energy))

    def _raise_bound(self, bound: float) -> None:
        self._bound, model = max(self._bound, bound), self.shared.view.problem
        if self.shared.form.scaled.is_trusted and math.isfinite(bound):
            safe = bound - self.shared.slack(bound)
            if model.is_integer:
                self._search.best.raise_bound(math.ceil(safe) + model.sign * model.offset)
            else:
                self._search.best.raise_bound(safe + model.sign * model.offset - model.noise)

    def _prove(self, status: Status) -> None:
        shared = self.shared
        is_trusted = shared.form.scaled.is_trusted
        if self._is_checking_rays:
            self._report_unbounded(is_proved=status == "unbounded")
        elif status == "unbounded" and self._latest is not None and self.name == "scip":
            self._check_rays(self._latest)
        elif status == "unbounded" and self._latest is not None:
            self._report_unbounded(is_trusted)
        elif status == "infeasible" and is_trusted and not shared.view.problem.is_lenient:
            self._search.best.accept(Proof(shared.solver))
        elif status == "optimal" and is_trusted and math.isfinite(self._bound):
            self._prove_optimum()

    def _prove_optimum(self) -> None:
        """Its bound must meet the cost of a state that has passed our own check."""
        shared, search = self.shared, self._search
        model, slack = shared.view.problem, shared.slack(self._bound)
        if model.has_continuous_cost and slack > max(
            shared.form.promised, CLOSE * abs(self._bound)
        ):
            return
        for x in self._latest, shared.best():  # its own lies on a vertex, so it is the cleaner
            if x is None or not search.problem.decode(shared.view.lift(x)).feasible:
                continue
            if abs(shared.cost(x) - self._bound) <= slack:
                noise = model.noise if model.is_discrete else 0 if model.is_integer else 2 * slack
                search.best.conclude(shared.view.lift(x), shared.solver, noise)
                return

    def _check_rays(self, x: Array) -> None:
        """SCIP also says "unbounded" where only its approximation is, so HiGHS checks that."""
        form = forms.form_of(forms.rays(self.shared.view.problem, x))
        if not form.scaled.is_trusted:
            self._report_unbounded(is_proved=False)
            return
        self.process.send(form.scaled.program)
        self._ask(Task(form.view.problem.lower, form.view.problem.upper))
        self._is_checking_rays, self.is_done = True, False

    def _report_unbounded(self, is_proved: bool) -> None:
        search, problem = self._search, self._search.problem
        if isinstance(problem, Model):
            far = np.flatnonzero(problem.has_far_bound & ~problem.is_continuous)
            if len(far):
                raise InputError(
                    f"{problem.name(far[0])} is an integer with a bound beyond 2^53, which float64 "
                    "cannot count to, and without such bounds the model is unbounded; lower it"
                )
        if is_proved and not search.best.is_broken:
            search.best.conclude(search.best.x, self.shared.solver, math.inf)
        else:
            cause = f"{TITLES[self.name]} finds that the model may be unbounded, but has no proof"
            warnings.warn(cause, SolveWarning, 1)
