"""Any problem that can be one, as a Model."""

import numpy as np
from scipy import sparse

from qubo_rl.errors import InputError
from qubo_rl.models.constrained import Constrained
from qubo_rl.models.model import Model
from qubo_rl.models.rounding import EXACT
from qubo_rl.problems.arrays import Array
from qubo_rl.problems.assignment import Assignment
from qubo_rl.problems.base import Problem
from qubo_rl.problems.factors import FactorGraph, Ragged, simplest
from qubo_rl.problems.maxsat import MaxSat
from qubo_rl.problems.view import View

_TERMS = 4  # that a clause of two literals can add to an objective


def has_rows(problem: Problem) -> bool:
    """Whether it states constraints that only rows keep apart from its objective."""
    if isinstance(problem, MaxSat):  # whose weights may be larger than a model's can be
        return len(problem.hard.lengths) > 0 and _TERMS * abs(problem.costs).sum().item() < EXACT
    return isinstance(problem, Constrained)


def as_stated(problem: Problem) -> View[Model]:
    """For a file: with a model's own logic and products, and with no soft row."""
    view = View.of(problem) if isinstance(problem, Model) else as_model(problem)
    return view.then(view.problem.hardened())


def as_model(problem: Problem) -> View[Model]:
    """Clauses become rows, and so do the two sides of a permutation. A QUBO has none."""
    if isinstance(problem, Constrained):
        return problem.view
    if isinstance(problem, MaxSat):
        model = _of_clauses(problem)
    elif isinstance(function := simplest(problem.function), FactorGraph):
        raise InputError(
            f"this {problem.kind} has terms of order {function.order}, and a model has at most 2; "
            "use another solver, such as sa"
        )
    else:
        rows = None
        if isinstance(problem, Assignment):
            ones, each = np.ones((1, problem.size)), sparse.eye_array(problem.size)
            rows = sparse.vstack([sparse.kron(ones, each), sparse.kron(each, ones)])
        matrix = function.upper_triangle()
        model = Model(matrix, rows, 1, 1, offset=function.offset, labels=problem.labels)
    return View(model, lambda x: x.astype(np.int8), lambda x: x.astype(np.int64))


def _of_clauses(problem: MaxSat) -> Model:
    """A soft clause of one or two literals joins the objective, and a longer one is a soft row."""
    soft, rewards = problem.without_rewards()  # with no repeated literal
    hard = MaxSat(problem.hard, size=problem.size)
    short, owners = soft.factors.lengths <= 2, soft.factors.owners
    pairs = Ragged(soft.factors.lengths[short], soft.factors.values[short[owners]])
    cost = FactorGraph(
        soft.size, pairs, soft.weights[short], soft.offset, negated=soft.negated[short[owners]]
    ).qubo
    (strict, need), (priced, wish) = _rows(hard), _rows(soft)
    empty = sparse.csr_array((int(hard.offset), hard.size))  # which no state satisfies
    return Model(
        cost.upper_triangle(),
        sparse.vstack([strict, empty, priced[~short]]),
        np.concatenate([need, np.ones(empty.shape[0]), wish[~short]]),
        offset=cost.offset + rewards,
        soft=np.append(np.full(len(need) + empty.shape[0], np.inf), soft.weights[~short]),
    )


def _rows(formula: MaxSat) -> tuple[sparse.csr_array, Array]:
    """The true literals of each clause must sum to at least 1. A factor negates its clause's."""
    factors, shape = formula.factors, (len(formula.weights), formula.size)
    signs = np.where(formula.negated, 1.0, -1.0)
    rows = sparse.csr_array((signs, (factors.owners, factors.values)), shape=shape)
    return rows, 1 - factors.tally(~formula.negated)
