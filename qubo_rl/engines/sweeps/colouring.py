"""Classes of variables that share no factor, and so can be updated at once."""

import numpy as np

from qubo_rl.problems import Array, FactorGraph


def colours(graph: FactorGraph) -> Array:
    """Greedy, from the highest degree down. A factor keeps its colours as one integer's bits."""
    variables = graph.factors.values
    degrees = np.bincount(variables, minlength=graph.size)
    factors_of = np.split(graph.factors.owners[np.argsort(variables)], np.cumsum(degrees)[:-1])
    taken, found = [0] * len(graph.weights), np.zeros(graph.size, dtype=np.int64)
    for variable in np.argsort(-degrees, kind="stable").tolist():
        factors, near = factors_of[variable].tolist(), 0
        for factor in factors:
            near |= taken[factor]
        free = ~near & (near + 1)
        for factor in factors:
            taken[factor] |= free
        found[variable] = free.bit_length() - 1
    return found
