"""Trying every solution of a tiny problem."""

import itertools
import math

import numpy as np

from qubo_rl.models import Constrained, Model
from qubo_rl.problems import Array, Problem, Qap, Tsp, View, as_graph
from qubo_rl.search import Proof, Search

_MOST_BITS, _MOST_WORK = 22, 100_000_000  # states times factors
_MOST_ITEMS = 8
_DIGITS = 12  # significant ones, beyond which two violations are the same
_MOST_MODEL_WORK = 10_000_000  # states times their entries


def can_enumerate(problem: Problem) -> bool:
    """Within a moment."""
    if isinstance(problem, Model):
        if not problem.is_discrete:
            return False
        entries = 1 + problem.num_variables + len(problem.low)
        work = entries + (problem.rows.nnz + problem.quadratic.nnz) / 4 + problem.products.size
        return bool(
            np.log(problem.upper - problem.lower + 1).sum() <= math.log(_MOST_MODEL_WORK / work)
        )
    if isinstance(problem, Tsp | Qap):
        return problem.size <= _MOST_ITEMS
    if isinstance(problem, Constrained):
        return False
    size = problem.num_variables
    return size <= _MOST_BITS and len(as_graph(problem.function).weights) << size <= _MOST_WORK


def settle(search: Search, view: View[Problem]) -> bool:
    """End the search with the best state of this form of its problem, if that can be found."""
    problem, best = search.problem, search.best
    if isinstance(problem, Model) and can_enumerate(problem):  # which has no helper variables
        view = View.of(problem)
    model = view.problem
    found = lowest(model, 1)
    if found is not None:
        x = view.lift(found[0])
    # A formula can be enumerated further than its model, though by its penalised energy.
    elif (found := lowest(problem, 1)) is None or not problem.decode(x := found[0]).feasible:
        return False
    best.credit("exact")
    if not (isinstance(model, Model) and can_enumerate(model)):
        is_exact = isinstance(problem.energy(x), int)  # sums of real weights prove nothing
        best.conclude(x, "exact" if is_exact and problem.decode(x).feasible else None)
    elif not model.violation(found[0]):
        best.conclude(x, "exact" if model.can_rank else None, model.noise)
    else:
        best.conclude(x, None)
        if not model.is_lenient:
            best.accept(Proof("exact"))
    return True


def lowest(problem: Problem, count: int) -> Array | None:
    """The best states, best first, where they can be enumerated."""
    if not can_enumerate(problem):
        return None
    if isinstance(problem, Model):
        return _best_values(problem, count)
    if isinstance(problem, Tsp | Qap):
        return _best_permutations(problem, count)
    size, graph = problem.num_variables, as_graph(problem.function)
    states, energies = (
        np.arange(1 << size, dtype=np.uint32),
        np.zeros(1 << size, graph.weights.dtype),
    )
    masks, ones = np.zeros((2, len(graph.weights)), dtype=np.uint32)
    np.add.at(masks, graph.factors.owners, 1 << graph.factors.values)
    np.add.at(ones, graph.factors.owners, ~graph.negated << graph.factors.values)
    for weight, mask, wanted in zip(graph.weights, masks, ones, strict=True):
        false = (states ^ wanted) & mask
        energies += (
            np.where(np.bitwise_count(false) & 1, -weight, weight)
            if graph.spins
            else weight * (false == 0)
        )
    return (_least(energies, count)[:, None] >> np.arange(size) & 1).astype(np.int8)


def _best_values(model: Model, count: int) -> Array:
    """The least broken first, and among those the cheapest."""
    radices = model.upper - model.lower + 1
    places = np.cumprod(radices) // radices
    states = model.lower + np.arange(radices.prod())[:, None] // places % radices
    costs, excess = model.assess(states)
    fractions, powers = np.frexp(excess.sum(axis=1))
    broken = np.ldexp(fractions.round(_DIGITS), powers)
    return np.asarray(states[np.lexsort((costs, broken))[:count]])


def _least(values: Array, count: int) -> Array:
    if count == 1:
        return np.array([values.argmin()])
    return np.argsort(values, kind="stable")[:count]


def _best_permutations(problem: Tsp | Qap, count: int) -> Array:
    orders = np.array(list(itertools.permutations(range(problem.size))), dtype=np.int64)
    if isinstance(problem, Tsp):
        tours = np.pad(orders + 1, ((0, 0), (1, 0)))
        costs = problem.distances[tours, np.roll(tours, -1, axis=1)].sum(axis=1)
        places = orders[_least(costs, count)].argsort()
    else:
        apart = problem.distances[orders[:, :, None], orders[:, None, :]]
        places = orders[_least((apart * problem.flows).sum(axis=(1, 2)), count)]
    return np.asarray(
        np.eye(problem.size, dtype=np.int8)[places].reshape(len(places), problem.size**2)
    )
