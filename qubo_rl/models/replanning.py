"""A problem with some variables fixed, and a price on each change to a start."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qubo_rl.errors import InputError
from qubo_rl.models import feasibility, states
from qubo_rl.models.constrained import Constrained
from qubo_rl.models.extension import Extension
from qubo_rl.models.logic import Indicators
from qubo_rl.models.model import Model
from qubo_rl.models.modelling import as_model
from qubo_rl.models.states import Start
from qubo_rl.problems import Array, Number, Problem, View
from qubo_rl.problems.base import Decoded, Violation
from qubo_rl.system.options import Options, option


@dataclass
class _Price(Options):
    change_cost: float | None = option(None, "", low=0)


def replanned(problem: Problem, start: Start | None, fixed: Any, change_cost: Any) -> Problem:
    """With the same variables."""
    price = _Price(change_cost).change_cost
    if price and start is None:
        raise InputError("change_cost prices the changes to a start, so it needs initial")
    if not (price or fixed is not None):
        return problem
    view = View.of(problem) if isinstance(problem, Model) else as_model(problem)
    model = view.problem if fixed is None else _fixed(problem, view.problem, fixed)
    if not price and isinstance(problem, Model):
        return model
    priced = _priced(model, start, price) if price and start else View.of(model)
    return Replanned(problem, view.then(priced), bool(price))


def _fixed(problem: Problem, model: Model, fixed: Any) -> Model:
    if not hasattr(fixed, "items"):
        raise InputError(f"fixed must be a dict from a variable to its value, not {fixed!r}")
    known, gone = states.by_place(problem, fixed)
    if gone:
        raise InputError(f"fixed names {gone[0]!r}, which is no variable of this problem")
    (x,), is_known, *_ = states.named(problem, known)
    is_spin = np.broadcast_to(problem.spins, len(x))
    for at, value in known.items():
        if abs(value - x[at]) > feasibility.INTEGER and not (is_spin[at] and value == -1):
            raise InputError(f"{model.name(at)} cannot be fixed at {value}, outside its bounds")
    return model.with_bounds(*np.where(is_known, x, [model.lower, model.upper]))


def _priced(model: Model, start: Start, price: float) -> View[Model]:
    """A variable with two values pays in a line. A wider one gets a bit that frees it."""
    other, x = Extension(model), start.states[0].clip(model.lower, model.upper)
    counts = start.is_known & ~model.is_continuous & (model.lower < model.upper)
    counts &= ~start.moved  # it has changed, whatever its value
    is_wide, cost = counts & (model.upper - model.lower > 1), model.sign * price
    slopes = np.where(x == model.lower, cost, -cost) * (counts & ~is_wide)
    other.linear, other.offset = model.linear + slopes, model.offset - float(slopes @ x)
    wide = np.flatnonzero(is_wide)
    bits = other.variables(0 * wide, 1, lambda values: values[wide] != x[wide], cost=cost)
    own = other.rows(x[wide], x[wide], (wide, 1)), bits, 0 * wide
    other.indicators = Indicators(*map(np.append, model.indicators, own))
    return other.view()


class Replanned(Constrained):
    """Its energy has the price of the changes, and its objective is the problem's own."""

    def __init__(self, problem: Problem, stated: View[Model], is_priced: bool) -> None:
        self._own, self._stated, self.is_ranked_by_objective = problem, stated, not is_priced
        self.kind, self.sense, self.spins = problem.kind, problem.sense, problem.spins
        self.labels, self.read_as = problem.labels, problem.read_as
        self.penalty = getattr(problem, "penalty", None)

    @cached_property
    def view(self) -> View[Model]:
        return self._stated.then(self._stated.problem.view)

    @property
    def num_variables(self) -> int:
        return self._own.num_variables

    @property
    def start(self) -> Array:
        return self._stated.lift(self._stated.problem.start)

    @property
    def fingerprint(self) -> str:
        return self._stated.problem.fingerprint

    def energy(self, x: ArrayLike) -> Number:
        return self._stated.problem.energy(self._stated.project(np.asarray(x)))

    def energy_at(self, objective: Number) -> Number:
        return self._own.energy_at(objective)

    def decode(self, x: ArrayLike) -> Decoded:
        return self._own.decode(x)

    def violation(self, x: ArrayLike) -> Number:
        return self._stated.problem.violation(self._stated.project(np.asarray(x)))

    def violations(self, x: ArrayLike) -> list[Violation]:
        return self._own.violations(x)


def within(problem: Problem, given: Array) -> Array:
    """These states, with the fixed values."""
    if isinstance(problem, Replanned):
        stated = problem._stated
        return np.stack([stated.lift(stated.problem.nearest(stated.project(x))) for x in given])
    return np.stack([problem.nearest(x) for x in given]) if isinstance(problem, Model) else given
