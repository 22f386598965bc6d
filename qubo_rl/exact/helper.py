"""What an exact solver is asked to do. All that it finds is checked against the model."""

import math
import warnings

import numpy as np

from qubo_rl.errors import InputError, SolveWarning
from qubo_rl.exact import forms
from qubo_rl.exact.covers import Covers
from qubo_rl.exact.neighbourhoods import Neighbourhoods
from qubo_rl.exact.oracle import report_failure
from qubo_rl.exact.process import Process
from qubo_rl.exact.scaling import CLOSE
from qubo_rl.exact.task import TITLES, Offer, Status, Task
from qubo_rl.models import Model
from qubo_rl.problems import Array, Number, Problem, View
from qubo_rl.search import Budget, Proof, Search
from qubo_rl.search.replicas import Answers

_UNAIDED = 0.6  # of the time limit; with our state, HiGHS's own heuristics find less
_NEAR = 0.001  # a relative gap at which a proof may be close
_SLICE, _LEAST_SLICE = 0.02, 0.25  # for a neighbourhood: of the time limit, and in seconds
# Varied ones begin with so many seconds, and get so much more after each that gains nothing.
_FIRST_SLICE, _LONGER = 0.06, 1.04
_FREE_ENTRIES = 150_000  # of continuous variables, which every part has, for each second of that


class Helper:
    """One process, which works on the whole model or on neighbourhoods of the search's best state.

    `task` is "whole", "relaxation", "part" or "rays", and empty while it rests or is paused.
    `form` is that of the model that `view` gives.
    """

    def __init__(
        self, process: Process, search: Search, view: View[Problem], form: forms.Form, seed: int
    ) -> None:
        self._process, self._search, self._view = process, search, view.then(form.view)
        self._model, self._scaled, self._promised = form.view.problem, form.scaled, form.promised
        self.name = form.scaled.program.solver
        self._rng, self._seed = np.random.default_rng(seed), seed % (2**31 - 1)
        self._part = search.child(self._view, Budget(), self.name)
        self._neighbourhoods: Neighbourhoods | Covers | None = None
        if self.name == "scip":
            self._neighbourhoods = Covers(self._model, self._rng)
        self._slice = self._longest = max(_SLICE * search.stop.timed_limit, _LEAST_SLICE)
        self._bound, self._frees_all = -math.inf, True
        self._is_real = self._model.has_continuous_cost
        self._is_trusted = self._scaled.is_trusted
        self._found: list[Array] = []  # its latest feasible state
        self._shared: Array | None = None  # the search's best, when the whole model last got it
        self._is_pausing = self._has_gained = self._varied = self._has_tree = False
        self.has_branched = False
        self.is_done = False  # with all that it can do
        self.task, self.seconds, self._polled = "", 0.0, search.stop.seconds  # at work
        self._asked = 0.0  # when, for the latest part
        self.gains = 0  # how often it has improved on the search's best

    @property
    def objective(self) -> Number | None:
        """Of its latest feasible state."""
        return (
            self._search.problem.decode(self._view.lift(self._found[0])).objective
            if self._found
            else None
        )

    @property
    def is_promising(self) -> bool:
        """With a feasible state: whether it leads, is near a proof, or has no bound yet."""
        best = self._search.best
        return not best.is_broken and (
            best.finder == self.name or not _NEAR < self.gap() < math.inf
        )

    @property
    def is_sizing(self) -> bool:
        return self._neighbourhoods is not None and self._neighbourhoods.is_too_large

    def gap(self) -> float:
        """Between the best feasible cost and its bound, trusted or not, over the cost."""
        if (x := self._best()) is None:
            return math.inf
        return (self._cost(x) - self._bound) / max(abs(self._cost(x)), self._scaled.unit)

    def solve_whole(self, nodes: int | None = None) -> None:
        """Begin, or go on. It gets the best state, though HiGHS only late in a timed search."""
        best, stop = self._search.best, self._search.stop
        if self.is_done:
            return
        is_due = self.name == "scip" or best.wanted_gap is not None or stop.spent() > _UNAIDED
        x = self._best() if is_due and best.x is not self._shared else None
        if x is not None:
            self._shared = best.x
        if not self._has_tree:
            self._search.details.setdefault("ran", []).append(self.name)
            self._process.send(self._scaled.program)
            self._process.send(_task(self._model, x)._replace(seed=self._seed, nodes=nodes))
        elif x is not None:
            self._process.send(Offer(1.0 * x))
        if not self.task:
            self._process.pause(False)
            self.task, self._has_tree, self._polled = "whole", True, stop.seconds

    def solve_parts(self, varied: bool = False) -> None:
        """One after another, until `pause` or `rest`. They need a feasible state."""
        self._polled, self._is_pausing = self._search.stop.seconds, False
        if self.is_done or self.task or self._best() is None:
            return
        self._process.send(self._scaled.program)
        self._varied = varied
        if self._neighbourhoods is None:
            self._process.send(_task(self._model)._replace(is_relaxed=True))
            always = self._model.is_continuous[self._model.rows.indices].sum() / _FREE_ENTRIES
            first = min(max(_FIRST_SLICE, always), self._longest)
            self.task, self._slice = "relaxation", first if varied else self._longest
        else:
            self._next_part()

    def pause(self) -> None:
        """A part is finished first, which is so when `task` is empty."""
        self._is_pausing = True
        if self.task == "whole":
            self._process.pause()
            self.poll()
            self.task = ""

    def rest(self) -> None:
        """At once. The work on the whole model is then lost for good."""
        self.is_done |= self._has_tree
        self._process.end()
        self.task = ""

    def poll(self, patience: float = 0) -> None:
        before, self._polled = self._polled, self._search.stop.seconds
        self.seconds += (self._polled - before) * bool(self.task)
        for kind, content in self._process.messages(patience) if self.task else ():
            if self.task == "rays" and kind != "gone":
                if kind == "done":
                    self.task, self.is_done = "", True
                    self._report_unbounded(is_proved=content == "unbounded")
            elif kind == "found":
                self._offer(content)
            elif kind == "bound" and self._frees_all:
                self._raise_bound(self._scaled.unit * content)
            elif kind == "branched":
                self.has_branched = True
            elif kind == "relaxed":
                x, reduced = content[0], self._scaled.unit * content[1]
                self._neighbourhoods = Neighbourhoods(
                    self._model, x, reduced, self._rng, self._varied
                )
            elif kind == "done":
                self._conclude(content)
            elif kind == "gone":
                self.task, self.is_done = "", True
                report_failure(self._search, self.name, content)

    def _slack(self, cost: float) -> float:
        size = min(abs(cost), abs(cost + self._model.sign * self._model.offset))
        return max(self._scaled.slack, CLOSE * size * self._is_real)

    def _raise_bound(self, bound: float) -> None:
        self._bound, model = max(self._bound, bound), self._model
        if self._is_trusted and math.isfinite(bound):
            safe = bound - self._slack(bound)
            if model.is_integer:
                self._search.best.raise_bound(math.ceil(safe) + model.sign * model.offset)
            else:
                self._search.best.raise_bound(safe + model.sign * model.offset - model.noise)

    def _conclude(self, status: Status) -> None:
        task, self.task = self.task, ""
        if task == "whole" or (task == "part" and self._frees_all and status != "unsettled"):
            self.is_done = True
            self._prove(status)
        elif self._neighbourhoods is None:
            self.is_done = True
        else:
            if task == "part":
                used = (self._search.stop.seconds - self._asked) / self._slice
                self._neighbourhoods.learn(
                    used if status == "optimal" else math.inf, self._has_gained
                )
                self._slice = min(self._slice * _LONGER ** (not self._has_gained), self._longest)
            self._next_part()

    def _prove(self, status: Status) -> None:
        if status == "unbounded" and self.name == "scip" and self._found:
            self._ask_for_rays()
        elif status == "unbounded" and self._found:
            self._report_unbounded(self._is_trusted)
        elif status == "infeasible" and self._is_trusted and not self._model.is_lenient:
            self._search.best.accept(Proof(self.name))
        elif status == "optimal" and self._is_trusted:
            self._prove_optimum()

    def _prove_optimum(self) -> None:
        """Its bound must meet the cost of a state that has passed our own check."""
        search, model, slack = self._search, self._model, self._slack(self._bound)
        if not math.isfinite(self._bound):
            return
        is_sharp = not self._is_real or slack <= max(self._promised, CLOSE * abs(self._bound))
        for x in *self._found, self._best():  # its own lies on a vertex, so it is the cleaner
            if x is None or not search.problem.decode(self._view.lift(x)).feasible:
                continue
            if is_sharp and abs(self._cost(x) - self._bound) <= slack:
                noise = model.noise if model.is_discrete else 2 * slack * (not model.is_integer)
                search.best.conclude(self._view.lift(x), self.name, noise)
                return

    def _ask_for_rays(self) -> None:
        """SCIP also says "unbounded" where only its approximation is, so HiGHS checks that."""
        form = forms.form_of(forms.rays(self._model, self._found[0]))
        if not form.scaled.is_trusted:
            self._report_unbounded(is_proved=False)
            return
        self._process.send(form.scaled.program)
        self._process.send(_task(form.view.problem))
        self.task, self.is_done = "rays", False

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
            search.best.conclude(search.best.x, self.name, math.inf)
        else:
            cause = f"{TITLES[self.name]} finds that the model may be unbounded, but has no proof"
            warnings.warn(cause, SolveWarning, 1)

    def _next_part(self) -> None:
        if self._is_pausing or self._neighbourhoods is None or (x := self._best()) is None:
            return
        model, free = self._model, self._neighbourhoods.free(x)
        lower, upper = (np.where(free, each, x) for each in (model.lower, model.upper))
        seed = int(self._rng.integers(2**31))
        task = Task(1.0 * lower, 1.0 * upper, 1.0 * x, seed, self._slice, is_brisk=True)
        self._process.send(task)
        self.task, self._frees_all = "part", bool(free.all()) and self.name == "highs"
        self._has_gained, self._asked = False, self._search.stop.seconds

    def _best(self) -> Array | None:
        """A large offset can hide from the search that the solver's own state is the better."""
        x = self._view.project(self._search.best.x)
        feasible = self._found if self._model.violation(x) else [x, *self._found]
        return min(feasible, key=self._cost, default=None)

    def _cost(self, x: Array) -> float:
        model = self._model
        return float(model.sign * (model.linear + model.quadratic @ x) @ x)

    def _offer(self, values: Array) -> None:
        model, best = self._model, self._search.best
        x, before, energy, was_broken = model.answer(values), best.x, best.energy, best.is_broken
        self._found = self._found if model.violation(x) else [x]
        self._part.best.follow(Answers(model, x[None]))
        self._part.best.offer(x, model.energy(x))
        is_plain = was_broken or energy - best.energy > self._slack(energy)
        if best.x is not before and is_plain:
            self.gains, self._has_gained = self.gains + 1, True


def _task(model: Model, start: Array | None = None) -> Task:
    return Task(1.0 * model.lower, 1.0 * model.upper, None if start is None else 1.0 * start)
