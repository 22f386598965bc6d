"""Finding the best values of some variables, while the others keep theirs."""

import contextlib
import math
import weakref
from collections.abc import Callable
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import sparse

from qubo_rl.engines.hardware import Hardware
from qubo_rl.errors import InputError
from qubo_rl.exact.client import ModelClient, Shared
from qubo_rl.exact.forms import solver_for
from qubo_rl.exact.formulas import FormulaClient, is_structured
from qubo_rl.exact.process import Process
from qubo_rl.exact.task import Relaxation, Room, Task
from qubo_rl.learning.episodes.anneal import AnnealEpisodes, MovesOptions
from qubo_rl.learning.episodes.play import Constant, Policy, play
from qubo_rl.learning.episodes.repair import RepairEnvOptions, RepairEpisodes, action_for
from qubo_rl.models import Model
from qubo_rl.models.modelling import as_model, has_rows
from qubo_rl.problems import Array, Assignment, FactorGraph, Function, Problem, Qubo, View
from qubo_rl.problems.factors import Ragged, simplest
from qubo_rl.search import Search
from qubo_rl.search.replicas import Answers
from qubo_rl.search.runs import Length

NAME = "lns"
_REPLICAS, _SWEEPS = 64, 200  # of annealing, for one part
_STEPS, _HEAT, _CHAINS = 300, 0.2, (16, 32)  # likewise, of `repair`

# It has the part's best values; the part has none; or it ran out of time or nodes.
Status = Literal["finished", "infeasible", "cut off"]


class Effort(NamedTuple):
    """The most that an exact solver may spend on a part, and on what."""

    seconds: float | None = None
    nodes: int | None = None
    cuts: bool = True
    dives: bool = False


def subject_of(problem: Problem) -> View[Problem]:
    """The form whose variables are freed."""
    if isinstance(problem, Assignment) or not problem.num_variables:
        raise InputError("lns needs a model, a QUBO or a formula with some variables; use auto")
    return as_model(problem) if has_rows(problem) else View.of(problem)


def parts_for(search: Search, hardware: Hardware) -> "Parts":
    """Any process ends when the answer is no longer used."""
    view = subject_of(search.problem)
    solver = solver_for(view.problem) if isinstance(view.problem, Model) else None
    parts: FormulaParts | ExactParts
    if is_structured(search.problem):
        parts = FormulaParts(search, view)
    elif solver is None:
        return EngineParts(search, view, hardware)
    else:
        parts = ExactParts(Shared(search, view, solver, 0), Process())
    weakref.finalize(parts, parts.process.end)
    return parts


def _status(content: str) -> Status:
    known: dict[str, Status] = {"optimal": "finished", "infeasible": "infeasible"}
    return known.get(content, "cut off")


class FormulaParts(FormulaClient):
    """CaDiCaL. A formula's model has the same variables."""

    is_exact, can_relax = True, False
    relaxation: Relaxation | None = None

    def __init__(self, search: Search, view: View[Problem]) -> None:
        super().__init__(search, Process())
        self.view = view
        self.found: Array | None = None
        self.status: Status = "cut off"

    def relax(self, basis: Array | None = None) -> None:
        """It has no relaxation."""

    def ask(
        self, x: Array, is_free: Array, effort: Effort, seed: int, firmness: Array | None = None
    ) -> None:
        self.found, self.status = None, "cut off"
        self._ask(self.task(x, is_free, seed)._replace(**effort._asdict()))

    def _hear(self, kind: str, content: Any) -> None:
        if kind == "found":
            self.found = self.view.project(self.offer(content, NAME))
        elif kind == "done":
            self.status = _status(content)


class ExactParts(ModelClient):
    """After a task, `found` is its best feasible state, if it has one."""

    is_exact = True

    def __init__(self, shared: Shared, process: Process, finder: str = NAME) -> None:
        super().__init__(shared, process)
        self._finder = finder
        self.view: View[Problem] = shared.main
        self.can_relax = shared.solver == "highs"
        self.relaxation: Relaxation | None = None
        self.found: Array | None = None
        self.status: Status = "cut off"

    def relax(self, basis: Array | None = None) -> None:
        form, self.can_relax = self.shared.view.problem, False
        fits = basis is not None and len(basis) == form.num_variables + len(form.low)
        task = Task(self._bounds[0], self._bounds[1], seed=self.shared.seed, is_relaxed=True)
        self._ask(task._replace(basis=basis if fits else None))

    @cached_property
    def _bounds(self) -> Array:
        return self.shared.form.tight_bounds(self.shared.given)

    def ask(
        self, x: Array, is_free: Array, effort: Effort, seed: int, firmness: Array | None = None
    ) -> None:
        """Variables that only the solver's form has are free. With `firmness`, more may be."""
        view = self.shared.form.view
        form, start = view.problem, 1.0 * view.project(x)
        is_free = np.append(is_free, np.ones(form.num_variables - len(x), dtype=bool))
        lower, upper = np.where(is_free, self._bounds, start.clip(*self._bounds))
        self.found, self.status = None, "cut off"
        is_guess = bool(self.view.problem.violation(x))
        task = Task(lower, upper, start, seed, is_brisk=True, is_guess=is_guess)
        if firmness is not None:
            task = task._replace(room=Room(self._bounds, np.resize(firmness, len(start))))
        self._ask(task._replace(**effort._asdict()))

    def _hear(self, kind: str, content: Any) -> None:
        form = self.shared.form
        if kind == "found" and (x := self.shared.offer(content, self._finder)) is not None:
            self.found = form.view.lift(x)
        elif kind == "relaxed":
            self.relaxation = form.in_own_units(content)
        elif kind == "done":
            self.status = _status(content)


class EngineParts:
    """Annealing, or for a model `repair`. A part is finished if they match its old values."""

    is_exact = is_busy = is_gone = can_relax = False
    relaxation: Relaxation | None = None

    def __init__(self, search: Search, view: View[Problem], hardware: Hardware) -> None:
        self._search, self.view, self._hardware = search, view, hardware
        self._part = search.child(view, search.stop.budget, NAME)
        self.found: Array | None = None
        self.status: Status = "cut off"
        self._is_compiled = False

    def relax(self, basis: Array | None = None) -> None:
        """They have no relaxation."""

    def wait(self, is_over: Callable[[], bool]) -> None:
        """They are done when `ask` returns."""

    def ask(
        self, x: Array, is_free: Array, effort: Effort, seed: int, firmness: Array | None = None
    ) -> None:
        problem = self.view.problem
        found = self._solved(x, is_free, seed) if is_free.any() else x
        best, energy = self._part.best, problem.energy(found)
        best.follow(Answers(problem, found[None]))
        best.offer(found, energy)
        self.found = None if problem.violation(found) else found
        is_matched = energy == problem.energy(x)
        self.status = (
            "infeasible" if self.found is None else "finished" if is_matched else "cut off"
        )

    def _solved(self, x: Array, is_free: Array, seed: int) -> Array:
        problem, stop, found = self.view.problem, self._search.stop, x.copy()
        if isinstance(problem, Model):
            bounds = np.where(is_free, [problem.lower, problem.upper], x)
            part, is_free = Search.of(problem.with_bounds(*bounds)), np.ones_like(is_free)
        else:
            part = Search.of(clamped(simplest(problem.function), x, is_free))
        with contextlib.nullcontext() if self._is_compiled else stop.paused():
            policy, self._is_compiled = self._player(part, x), True
        policy.env.seed(seed)
        part.hooks.progress.extend(self._search.hooks.progress)
        with part.stop.cut_short(stop.should_hurry):
            play(policy)
        self._search.work.add(updates=part.work["updates"])
        found[is_free] = part.best.x
        return found

    def _player(self, part: Search, x: Array) -> Policy:
        env: RepairEpisodes | AnnealEpisodes
        if isinstance(part.problem, Model):
            env = RepairEpisodes.build(part, self._hardware, 1, RepairEnvOptions())
            env.plan(Length(_STEPS), x[None], _HEAT)
            policy = Constant(action_for(*_CHAINS))
        else:
            env = AnnealEpisodes.build(part, self._hardware, _REPLICAS, MovesOptions(moves="flips"))
            env.is_steered = False
            env.plan(Length(_SWEEPS))
            policy = Constant([0.5])
        policy.prepare(env)
        return policy


Parts = ExactParts | FormulaParts | EngineParts


def clamped(function: Function, x: Array, is_free: Array) -> Function:
    """As a function of the free variables, less a constant."""
    if isinstance(function, Qubo):
        rows = sparse.csr_array(function.couplings[is_free]).astype(function.linear.dtype)
        fields = function.linear[is_free] + rows @ (x * ~is_free)
        return Qubo(
            sparse.triu(rows[:, is_free], 1) + sparse.diags_array(fields, dtype=fields.dtype)
        )
    factors = function.factors
    stays = is_free[factors.values]
    false = factors.tally(~stays & (x[factors.values] == function.negated))
    weights = function.weights * (1 - 2 * (false % 2) if function.spins else false == 0)
    left = Ragged(factors.tally(stays), (np.cumsum(is_free) - 1)[factors.values[stays]])
    negated, size = function.negated[stays], int(is_free.sum())
    return FactorGraph(size, left, weights, negated=negated, spins=function.spins)


def cost_of(problem: Problem, x: Array | None) -> float:
    """Its energy, which is infinite where it breaks a row."""
    return math.inf if x is None or problem.violation(x) else float(problem.energy(x))
