"""Random numbers in bulk, outside kernels. NumPy's own cost a short jump a tenth of its time."""

import math

import numpy as np

from qubo_rl.problems import Array

SPAN = 2**16  # `uniform` draws below this


def raw(shape: tuple[int, ...], dtype: type, rng: np.random.Generator) -> Array:
    """Whole numbers whose every bit is random."""
    count = math.prod(shape)
    words = rng.bit_generator.random_raw(-(-count * np.dtype(dtype).itemsize // 8))
    return np.asarray(words).view(dtype)[:count].reshape(shape)


def uniform(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Odd numbers, so that `< chance * SPAN` is never true at a chance of 0, and always at 1."""
    return np.asarray(raw(shape, np.uint16, rng) | 1)
