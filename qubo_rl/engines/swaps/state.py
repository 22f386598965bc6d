"""What the Numba kernels of the swaps engine read and write."""

from typing import NamedTuple

from qubo_rl.problems import Array


class State(NamedTuple):
    """One row or entry a replica."""

    choices: Array
    lowest_choices: Array
    energy: Array
    lowest: Array
    moves: Array
    generator: Array
    stream: Array


class Pass(NamedTuple):
    temperatures: Array  # [sweeps, 1 or replicas]
    attempts: int
    deltas: Array  # [replicas, attempts] to record each Δ and move nothing; otherwise empty
