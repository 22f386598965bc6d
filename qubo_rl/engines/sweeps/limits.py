"""Metropolis's rule for the kernels that hold a replica in each lane."""

from typing import Any

from qubo_rl.engines import simd
from qubo_rl.engines import vectors as v
from qubo_rl.engines.jit import inline
from qubo_rl.engines.sweeps.base import IDLE
from qubo_rl.problems import Array


@inline
def limits_of(draws: Any, temperature: Any, ceiling: float, typed: Array) -> Any:
    """The largest Δ that each draw accepts, in the type of `typed`. An idle draw accepts none."""
    top = v.spread(ceiling, draws, draws)
    scaled = simd.minimum((draws - IDLE) * temperature, top)
    return v.convert(v.where(draws < IDLE, top * -1, scaled), typed)
