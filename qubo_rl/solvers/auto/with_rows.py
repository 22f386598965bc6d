"""Around the search of a model: quick proofs before it, and after it, if nothing is feasible."""

import warnings
from collections.abc import Sequence

import numpy as np

from qubo_rl.engines.rows.tables import FURTHEST
from qubo_rl.errors import SolveWarning
from qubo_rl.exact import forms
from qubo_rl.exact.oracle import Oracle, has_failed
from qubo_rl.exact.process import Process
from qubo_rl.exact.task import TREES
from qubo_rl.models import Constrained, Model
from qubo_rl.presolve.propagation import tightened
from qubo_rl.problems import Problem, View
from qubo_rl.search import Budget, Proof
from qubo_rl.solvers.auto import conflicts, infeasible
from qubo_rl.solvers.auto.planning import Plan
from qubo_rl.solvers.auto.portfolio import Portfolio
from qubo_rl.solvers.registry import METHODS
from qubo_rl.structures.found import Entrant

# Where no state is feasible.
_RESERVE, _SMALL_RESERVE = 0.1, 0.03  # of the time, for making it cheap; beside an exact solver
_LEAST_BROKEN, _CONFLICT = 0.5, 10.0  # seconds at most, for each search and for naming the rows
_CONFLICT_SHARE = 0.7  # of the time that is left, as the rows tell more than a broken state does
_MOST_ENTRIES = 300_000  # of a model in which every row may be broken


class RowsPortfolio(Portfolio):
    @property
    def _model(self) -> Model:
        assert isinstance(self._main.problem, Model)
        return self._main.problem

    def follow(self, plan: Plan) -> None:
        best = self._search.best
        if not isinstance(self._search.problem, Constrained):
            best.put_feasible_first(lambda x: self._model.violation(self._main.project(x)))
        super().follow(plan)
        self._name_conflict(1)
        if best.proof is None:  # a state has refuted it
            self._search.details.pop("conflict", None)
            self._search.details.pop("conflict_is_minimal", None)

    def _run(self, entrants: Sequence[Entrant]) -> None:
        best, stop, main = self._search.best, self._stop, self._model
        if not stop.is_child:
            forms.require_workable(main)
        if tightened(main) is None and not main.is_lenient:
            best.accept(Proof("bounds"))
        apart = *TREES, "lns", *(name for name, spec in METHODS.items() if spec.worker)
        own = [each for each in entrants if each.solver not in apart]
        # Only the user's own model has a use for a broken state.
        is_own = isinstance(self._search.problem, Constrained) and not stop.is_child
        has_cost = is_own and main.floor is None
        reserve = (_RESERVE if own == entrants else _SMALL_RESERVE) if has_cost else 0
        if best.proof is None or not stop.is_timed:
            end = (1 - reserve) * stop.timed_limit
            with stop.cut_short(lambda: best.is_broken and stop.seconds > end):
                super()._run(entrants)
                if not own and has_failed(self._search, "highs") and main.is_linear:
                    super()._run([Entrant("repair")])
        if stop.is_timed and best.is_broken and not stop.should_stop():
            self._name_conflict(_CONFLICT_SHARE)
            self._least_broken(own[:1], has_cost)
        if stop.is_timed and own and best.proof is None and not stop.should_stop():
            self._search_on(own[0], stop.seconds_left)
        if not stop.should_stop():
            stop.request("finished")
        if best.proof is None and not main.is_discrete:
            self._warn_if_far(main)

    def _search_on(
        self, entrant: Entrant, seconds: float, view: View[Problem] | None = None
    ) -> None:
        view, threads = view or self._forms[entrant.form].view, self._job.hardware.threads
        self._attempt(entrant, view, Budget(seconds), threads, {})

    def _least_broken(self, own: list[Entrant], has_cost: bool) -> None:
        """Short searches: for the least violation if none can be 0, and then for the cost."""
        best, stop, main = self._search.best, self._stop, self._model

        def afresh(view: View[Problem], share: float) -> None:
            if best.is_broken and not stop.should_stop():
                most = 2 * _LEAST_BROKEN if best.proof else np.inf
                seconds = min(share * stop.seconds_left, most)
                self._search_on(Entrant("auto", is_warm=True), seconds, self._main.then(view))

        is_easy = best.proof is not None and main.is_linear and main.rows.nnz <= _MOST_ENTRIES
        if best.proof is not None and own:
            self._search_on(own[0], min(_LEAST_BROKEN, stop.seconds_left / 5))
        if best.proof is not None and (is_easy or not own) and has_cost:
            afresh(infeasible.least_broken(main), 1 / 4)
        if has_cost:
            x = self._main.project(best.x)
            afresh(infeasible.as_broken_as(main, x, is_easy), 1 / 3 if best.proof else 1)

    def _name_conflict(self, share: float) -> None:
        """Once, where the user's own model is proved infeasible, in this share of the time left."""
        search, stop, proof = self._search, self._stop, self._search.best.proof
        is_due = proof is not None and proof.claim == "infeasible" and not stop.is_child
        if not (is_due and isinstance(search.problem, Model)) or "conflict" in search.details:
            return
        left = (stop.budget.time_limit or np.inf) - stop.seconds
        end = stop.seconds + min(_CONFLICT, share * left)
        with Process() as process:
            oracle = Oracle(process, search, lambda: stop.interrupted or stop.seconds > end)
            names, is_minimal = conflicts.conflict(search.problem, oracle)
        search.details.update(conflict=names, conflict_is_minimal=is_minimal)

    def _warn_if_far(self, main: Model) -> None:
        x = self._main.project(self._search.best.x)
        is_far = np.isinf(np.where(x > 0, main.upper, main.lower)) & (abs(x) >= FURTHEST * 0.99)
        for at in np.flatnonzero(is_far)[:1]:
            cause = f"{main.name(at)} went as far as the search goes, so the model may be unbounded"
            warnings.warn(cause, SolveWarning, 1)
