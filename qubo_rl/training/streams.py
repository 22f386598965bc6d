"""Where a training run's randomness and instances come from."""

from collections.abc import Callable

import numpy as np

from qubo_rl.problems.base import Problem

# The problem for an iteration, given that iteration's random stream.
Instances = Callable[[np.random.Generator], Problem]


def stream(seed: int, rank: int, iteration: int) -> np.random.Generator:
    """Each iteration of each rank has its own, so a checkpoint needs no random state."""
    return np.random.default_rng([seed, rank, iteration])
