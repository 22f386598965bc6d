"""Trying every solution of a tiny problem."""

import itertools
import math

import numpy as np

from qubo_rl.problems import Model, Problem, Qap, Tsp
from qubo_rl.problems.arrays import Array
from qubo_rl.problems.factors import as_graph
from qubo_rl.search import Search

_MOST_BITS, _MOST_WORK = 22, 100_000_000  # states times factors
_MOST_ITEMS = 8
_MOST_MODEL_WORK = 10_000_000  # states times their entries


def lowest(problem: Problem, count: int) -> Array | None:
    """The best states, best first. None where that would take more than a moment."""
    if isinstance(problem, Model):
        return _best_values(problem, count)
    if isinstance(problem, Tsp | Qap):
        return _best_permutations(problem, count) if problem.size <= _MOST_ITEMS else None
    if (size := problem.num_variables) > _MOST_BITS:
        return None
    graph = as_graph(problem.function)
    if len(graph.weights) << size > _MOST_WORK:
        return None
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


def conclude(search: Search, x: Array) -> None:
    """End the search with the lowest state. Sums of real weights prove nothing."""
    is_proved = isinstance(search.problem.energy(x), int) and search.problem.decode(x).feasible
    search.best.credit("exact")
    search.best.conclude(x, "exact" if is_proved else None)


def _best_values(model: Model, count: int) -> Array | None:
    """The least broken first, and among those the cheapest."""
    radices = model.upper - model.lower + 1
    entries = 1 + len(radices) + len(model.low) + (model.rows.nnz + model.quadratic.nnz) / 4
    if np.log(radices).sum() > math.log(_MOST_MODEL_WORK / entries):
        return None
    places = np.cumprod(radices) // radices
    states = model.lower + np.arange(radices.prod())[:, None] // places % radices
    costs, excess = model.assess(states)
    return np.asarray(states[np.lexsort((costs, excess @ model.hard))[:count]])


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
