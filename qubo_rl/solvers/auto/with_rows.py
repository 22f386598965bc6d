"""Following the plan of a model: with an exact solver, and on to where nothing is feasible."""

import warnings
from dataclasses import replace

import numpy as np

from qubo_rl.engines.rows.tables import FURTHEST
from qubo_rl.errors import SolveWarning
from qubo_rl.exact import forms
from qubo_rl.exact.helper import Helper
from qubo_rl.exact.oracle import PATIENCE, Oracle, has_failed
from qubo_rl.exact.process import Process
from qubo_rl.models import Constrained, Model
from qubo_rl.presolve.propagation import tightened
from qubo_rl.problems import Problem, View
from qubo_rl.search import Budget, Proof
from qubo_rl.solvers import repair
from qubo_rl.solvers.auto import conflicts, infeasible
from qubo_rl.solvers.auto.forms import MAIN
from qubo_rl.solvers.auto.planning import Entrant, Plan
from qubo_rl.solvers.auto.portfolio import Outcome, Portfolio
from qubo_rl.solvers.auto.turns import TIGHT, Turns

# HiGHS's relative lead over our opening. Within the first our search gets most of the time, unless
# the gap is tight. Within the second it gets long turns.
_KEEPING_UP, _CLOSE = 0.01, 0.05
_TELLING = 0.8  # seconds of an opening; the lead over a shorter one counts for so much less
_MOST_NODES = 2**30  # that a solver can be told to search
# Where no state is feasible.
_RESERVES = 0.1, 0.03  # of the time limit, for making it cheap; less where HiGHS may yet find one
_LEAST_BROKEN, _CONFLICT = 0.5, 10.0  # seconds at most, for each search and for naming the rows
_CONFLICT_SHARE = 0.7  # of the time that is left, as the rows tell more than a broken state does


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

    def _run(self, plan: Plan) -> None:
        best, stop, main = self._search.best, self._stop, self._model
        if not stop.is_child:
            forms.require_workable(main)
        if tightened(main) is None and not main.is_lenient:
            best.accept(Proof("bounds"))
        # Only the user's own model has a use for a broken state.
        is_own = isinstance(self._search.problem, Constrained) and not stop.is_child
        has_cost = is_own and main.floor is None
        end = (1 - _RESERVES[plan.exact is not None] * has_cost) * stop.timed_limit
        if best.proof is None or not stop.is_timed:
            with stop.cut_short(lambda: best.is_broken and stop.seconds > end):
                self._search_rows(plan)
        if stop.is_timed and not stop.should_stop():
            if best.is_broken:
                self._name_conflict(_CONFLICT_SHARE)
                self._least_broken(plan, main, has_cost)
            if best.proof is None:
                self._share(plan.entrants[:1])
        if not stop.should_stop():
            stop.request("finished")
        if best.proof is None and not main.is_discrete:
            self._warn_if_far(main)

    def _search_rows(self, plan: Plan) -> None:
        best, stop = self._search.best, self._stop
        if plan.exact is None:
            self._alone(plan)
        elif not stop.is_timed:
            self._then_exact(plan)
        elif plan.if_stuck:
            with stop.cut_short(lambda: best.is_broken and stop.seconds > plan.if_stuck):
                self._alone(plan)
            if best.is_broken and not stop.should_stop():
                self._with_exact(replace(plan, heat=0))
        else:
            self._with_exact(plan)

    def _then_exact(self, plan: Plan) -> None:
        """Where steps bound the search, the solver gets as many nodes after ours has ended."""
        search, stop = self._search, self._stop
        with Process(plan.exact) as process:
            if plan.entrants:
                self._attempt(plan.entrants[0], stop.budget)
            if stop.should_hurry():
                return
            form = forms.form_of(self._model)
            helper = Helper(process, search, self._main, form, self._job.seed)
            helper.solve_whole(min(stop.budget.steps or 1, _MOST_NODES))
            while helper.task and not stop.should_hurry():
                helper.poll(PATIENCE)
                for hook in search.hooks.progress:
                    hook()
        search.hooks.explain(Outcome(helper.name, MAIN, helper.seconds, helper.objective))

    def _with_exact(self, plan: Plan) -> None:
        search, best, main = self._search, self._search.best, self._model

        def search_for(share: float) -> None:
            if best.proof is None:
                self._share([winner], (1 - share) * self._stop.seconds_left)

        def refine_for(share: float) -> None:
            best.warm_start(best.x[None])
            search_for(share)

        # The first process starts up during the opening.
        with Process(plan.exact) as first, Process() as second:
            if plan.entrants:
                winner = self._winner(plan) if plan.heat else plan.entrants[0]
            if self._stop.should_stop():
                return
            opening, hardware, form = best.standing(best.x), self._job.hardware, forms.form_of(main)
            whole, parts = (
                Helper(each, search, self._main, form, self._job.seed) for each in (first, second)
            )
            parts.is_done = whole.name == "scip" and main.is_linear
            turns = Turns(search, whole, parts)
            if not plan.entrants and not parts.is_done and whole.name == "scip":
                best.credit(whole.name)
                turns.by_merit(None, hardware.thread_count > 1, plan.is_large, False)
            elif not plan.entrants:
                best.credit(whole.name)
                turns.alone()
                if has_failed(search, whole.name) and main.is_linear:
                    self._alone(Plan((Entrant(repair.SPEC),)))
            elif hardware.thread_count > 1:
                others = replace(hardware, threads=hardware.thread_count - 1)
                self._job = replace(self._job, hardware=others)
                if main.is_discrete or winner.form != MAIN:
                    turns.side_by_side(search_for)
                else:
                    turns.by_merit(refine_for, True, plan.is_large, not opening[0])
            else:
                # Where a search of another form wins, the relaxation is weak and gets little time.
                turns.open(is_brief := winner.form != MAIN)
                lead = (
                    np.inf if opening[0] else (opening[1] - best.energy) / (abs(best.energy) or 1)
                )
                is_loose = is_brief or (main.is_discrete and whole.gap() > TIGHT)
                keeps_up = lead * min(plan.heat / _TELLING, 1) <= _KEEPING_UP
                if keeps_up and is_loose and best.wanted_gap is None:
                    turns.one_by_one(search_for, is_brief)
                else:
                    turns.by_merit(refine_for, False, plan.is_large, lead <= _CLOSE)
        for each in (each for each in (whole, parts) if each.seconds):
            search.hooks.explain(Outcome(each.name, MAIN, each.seconds, each.objective))

    def _least_broken(self, plan: Plan, main: Model, has_cost: bool) -> None:
        """Short searches: for the least violation if none can be 0, and then for the cost."""
        best, stop = self._search.best, self._stop

        def search_on(view: View[Problem], share: float) -> None:
            if best.is_broken and not stop.should_stop():
                best.warm_start(best.x[None])
                seconds = min(
                    share * stop.seconds_left, 2 * _LEAST_BROKEN if best.proof else np.inf
                )
                self._delegate(self._planner, self._main.then(view), Budget(seconds), Entrant(None))

        is_easy = best.proof is not None and main.is_linear and not plan.is_large
        if best.proof is not None and plan.entrants:
            self._attempt(plan.entrants[0], Budget(min(_LEAST_BROKEN, stop.seconds_left / 5)))
        if best.proof is not None and (is_easy or not plan.entrants) and has_cost:
            search_on(infeasible.least_broken(main), 1 / 4)
        if has_cost:
            x = self._main.project(best.x)
            search_on(infeasible.as_broken_as(main, x, is_easy), 1 / 3 if best.proof else 1)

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
