"""What the Numba kernels of the sweeps engine read and write."""

from typing import NamedTuple

from qubo_rl.engines.jit import inline
from qubo_rl.problems.arrays import Array

# What a pass over the variables does with `State.mask`.
FREE, FROZEN, FORCED, MEASURE = range(4)


class State(NamedTuple):
    """One row a block of replicas. Bits are stored by variable, as each kernel packs them."""

    x: Array
    lowest_x: Array
    mask: Array
    energy: Array
    lowest: Array
    flips: Array
    order: Array
    generator: Array
    stream: Array


class Pass(NamedTuple):
    mode: int
    watch: int
    shuffle: bool
    temperatures: Array  # float32 [sweeps, 1 or all lanes of all blocks]
    deltas: Array  # where MEASURE writes, [block, variable * lane]


@inline
def noise_length(size: int, batch: int) -> int:
    """The next multiple of `batch`."""
    return -(-size // batch) * batch
