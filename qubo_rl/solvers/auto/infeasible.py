"""What can still be said of a model that has no feasible answer."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from qubo_rl.problems import Array, Model, View, bounds, rewriting
from qubo_rl.problems.extension import Extension
from qubo_rl.problems.offenders import Refusal
from qubo_rl.solvers.auto import exact, highs
from qubo_rl.solvers.auto.highs.scaling import scaled

_TRIAL = 0.5  # seconds for HiGHS, on each set of rows


def least_broken(model: Model) -> View[Model]:
    """Its states may break any row, and its cost is by how much they do in all."""
    other = _without_cost(model)
    rewriting.with_excess(other, model, model.hard, np.ones(len(model.low)))
    other.dropped = np.flatnonzero(~model.hard)
    return other.view()


def as_broken_as(model: Model, x: Array, any_rows: bool) -> View[Model]:
    """Its states may break any rows, or else those that this one does, but by no more in all."""
    other, excess = Extension(model), model.excess(1.0 * x) * model.hard
    new = rewriting.with_excess(other, model, model.hard if any_rows else excess > 0, 0 * excess)
    other.upper[new] = other.upper[new].clip(max=np.ceil(excess.sum()))
    other.add(other.rows(-np.inf, excess.sum()), new, 1)
    return other.view()


def conflict(model: Model, oracle: highs.Oracle) -> list[str]:
    """Rows that no state within the variables' bounds satisfies together.

    The model must be infeasible. A row goes only if that is proved of the rest too, so the set is
    a conflict whenever the time runs out. If it does not, and every trial was settled, no row can
    be spared.
    """

    def is_infeasible(rows: Array) -> bool:
        other = _without_cost(model)
        other.dropped = np.setdiff1d(np.arange(len(model.low)), rows)
        try:
            return not oracle.is_over() and _is_infeasible(
                other.view().problem.view.problem, oracle
            )
        except Refusal:  # the rows that went were what bounded an indicator's variable
            return False

    return list(
        dict.fromkeys(map(model.row_name, _reduced(np.flatnonzero(model.hard), is_infeasible)))
    )


def _reduced(rows: Array, suffices: Callable[[Array], bool]) -> Array:
    """A deletion filter, which tries ever shorter stretches."""
    length = len(rows)
    while length > 1:
        length, at = -(-length // 2), 0
        while at < len(rows):
            rest = np.delete(rows, slice(at, at + length))
            rows, at = (rest, at) if suffices(rest) else (rows, at + length)
    return rows


def _is_infeasible(model: Model, oracle: highs.Oracle) -> bool:
    if bounds.implied(model) is None:
        return True
    if (found := exact.lowest(model, 1)) is not None:
        return bool(model.violation(found[0]))
    if not (own := scaled(model)).is_trusted:
        return False
    return oracle.solve(own, model.lower, model.upper, time_limit=_TRIAL).status == "kInfeasible"


def _without_cost(model: Model) -> Extension:
    other = Extension(model)
    other.linear, other.offset = 0 * model.linear, 0
    other.quadratic = sparse.csr_array(model.quadratic.shape)
    return other
