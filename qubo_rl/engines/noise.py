"""Random numbers inside kernels."""

from typing import Any

import numpy as np

from qubo_rl.engines import simd
from qubo_rl.engines import vectors as v
from qubo_rl.engines.jit import inline
from qubo_rl.problems import Array
from qubo_rl.problems.arrays import VECTOR_BYTES

BATCH = VECTOR_BYTES // 4  # exponential draws made at once
GENERATOR_WORDS = 4 * BATCH
_LOG_2 = float(np.log(2))
_ROOT_HALF = int(np.float32(0.5**0.5).view(np.int32))


def seed(generator: Array, stream: Array, number: int) -> None:
    """Fill the words of `exponentials` and of `random_word`."""
    rng = np.random.default_rng(number)
    generator[:] = rng.integers(-(2**31), 2**31, generator.shape)
    stream[:] = rng.integers(2**64, size=(len(stream), 1), dtype=np.uint64)


@inline
def random_word(stream: Array) -> Any:
    """SplitMix64."""
    stream[0] += np.uint64(0x9E3779B97F4A7C15)
    word = stream[0]
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inline
def uniform(stream: Array) -> Any:
    """In [0, 1)."""
    return np.int64(random_word(stream) >> np.uint64(11)) * 2.0**-53


@inline
def below(count: int, stream: Array) -> int:
    """A uniform whole number from 0 to count - 1."""
    return int(np.int64((random_word(stream) >> np.uint64(32)) * np.uint64(count) >> np.uint64(32)))


@inline
def shuffle(order: Array, stream: Array) -> None:
    for last in range(len(order) - 1, 0, -1):
        other = np.uint64(below(last + 1, stream))
        order[last], order[other] = order[other], order[last]


@inline
def length(draws: int) -> int:
    """The next multiple of BATCH."""
    return -(-draws // BATCH) * BATCH


@inline
def exponentials(generator: Array, out: Array) -> None:
    """Fill float32 `out`, a multiple of BATCH long, with -log(u) for u uniform in 2³¹ steps.

    `generator` is int32: the four words of xoshiro128+, a vector of each.
    """
    a, b = simd.load(generator, 0), simd.load(generator, BATCH)
    c, d = simd.load(generator, 2 * BATCH), simd.load(generator, 3 * BATCH)
    for at in range(0, len(out), BATCH):
        bits = v.reinterpret(v.convert((a + d) >> 1, out) + 0.5)
        carried = b << 9
        c = c ^ a
        d = d ^ b
        b = b ^ c
        a = a ^ d
        c = c ^ carried
        d = (d << 11) | (d >> 21)
        # The number is 2^(power - 1) * m with m in [√½, √2), and log m = 2 atanh((m-1) / (m+1)).
        bits = bits + ((1 << 23) - _ROOT_HALF)
        power = v.convert(bits >> 23, out)
        m = v.reinterpret((bits & 0x7FFFFF) + _ROOT_HALF)
        z = (m - 1) / (m + 1)
        square = z * z
        log_m = z * (((square * (2 / 7) + 2 / 5) * square + 2 / 3) * square + 2)
        simd.store(out, at, (power - 32) * -_LOG_2 - log_m)
    simd.store(generator, 0, a)
    simd.store(generator, BATCH, b)
    simd.store(generator, 2 * BATCH, c)
    simd.store(generator, 3 * BATCH, d)
