"""Random numbers for serial kernels, from one word that a state holds as `random`."""

from typing import Any

import numpy as np

from qubo_rl.engines.jit import inline


@inline
def _next(state: Any) -> Any:
    """32 random bits: the high half of Knuth's 64-bit congruential generator."""
    state.random[0] = state.random[0] * np.uint64(6364136223846793005) + np.uint64(
        1442695040888963407
    )
    return state.random[0] >> np.uint64(32)


@inline
def uniform(state: Any) -> Any:
    """Above 0 and below 1."""
    return (np.int64(_next(state)) + 0.5) * 2.0**-32


@inline
def below(state: Any, count: Any) -> Any:
    return np.uint32(_next(state) * np.uint64(count) >> np.uint64(32))
