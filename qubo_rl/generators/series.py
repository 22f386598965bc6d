"""One problem from day to day: its data drift, and its variables come and go."""

import numpy as np
from scipy import sparse

from qubo_rl.errors import InputError
from qubo_rl.generators.graphs import Rng
from qubo_rl.models import Model
from qubo_rl.problems import Array, Assignment, Problem, Qubo

_PLACES = 2  # decimals, so that a small drift shows on whole numbers


def on_a_day(problem: Problem, rng: Rng, drift: float, turnover: float) -> Problem:
    """Each cost is multiplied by log-normal noise, and a share of the variables are absent."""
    if isinstance(problem, Assignment) or not (
        isinstance(problem, Model) or problem.function.order <= 2
    ):
        raise InputError("drift and turnover apply to models and to QUBOs")

    def drifted(values: Array) -> Array:
        return np.round(values * rng.lognormal(0, drift, len(values)), _PLACES)

    here = np.flatnonzero(rng.random(problem.num_variables) >= turnover)
    labels = [f"x{at}" for at in here]
    pairs = problem.quadratic if isinstance(problem, Model) else problem.qubo.upper_triangle()
    pairs = sparse.csr_array(pairs[here][:, here], dtype=np.float64)
    pairs.data = drifted(pairs.data)
    if not isinstance(problem, Model):
        qubo = Qubo(pairs)
        qubo.labels = list(labels)
        return qubo
    return Model(
        pairs,
        problem.rows[:, here],
        problem.low,
        problem.high,
        linear=drifted(problem.linear[here]),
        offset=problem.offset,
        lower=problem.lower[here],
        upper=problem.upper[here],
        sense=problem.sense,
        labels=labels,
        soft=problem.soft,
    )
