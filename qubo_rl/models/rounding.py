"""What float64 does to the numbers that a user wrote, and the way back to them."""

import math
from decimal import Decimal

import numpy as np

from qubo_rl.problems.arrays import Array

EXACT = 2.0**53  # below this, float64 holds every whole number
ULPS = 4 * np.finfo(np.float64).eps  # relative: what a few operations may add to a number
_CLOSE_BY_CHANCE = 0.05  # the share of the gaps between numbers that are passed over
_SHORT, _LAST_DIGITS = 8, 1e-13  # decimals; and the share of a number that rounding may spoil
_DIGITS = 12  # of a group's largest number, within which its decimals must end to count as such


def is_whole(values: Array) -> Array:
    return np.asarray(values == np.rint(values))


def snapped(values: Array, tolerance: Array | float) -> Array:
    """Each that is nearer than this to a whole number becomes that number."""
    with np.errstate(invalid="ignore"):  # an infinite one stays as it is
        return np.where(abs(values - np.rint(values)) < tolerance, np.rint(values), values)


def tidied(values: Array) -> Array:
    """Each that is a short decimal but for its last digits, as 1.500000000000002 is, becomes it."""
    short = np.round(1.0 * values, _SHORT)
    return np.where(abs(short - values) <= _LAST_DIGITS * (abs(values) + 0.01), short, values)


def decimal_sum(one: float, other: float) -> float:
    """Of the two as they are written, so that 4.1 - 0.1 is 4."""
    if not (one and other and math.isfinite(one + other)):
        return one + other
    return float(Decimal(repr(float(one))) + Decimal(repr(float(other))))


def steps(values: Array, starts: Array) -> Array:
    """The greatest common divisor of each group of decimals, and 0 where a group is not such.

    Group k is values[starts[k]:starts[k + 1]], and holds no zero. An empty one has a step of 1.
    """
    lengths, found = np.diff(starts), np.ones(len(starts) - 1)
    firsts, counts, sizes = starts[:-1][lengths > 0], lengths[lengths > 0], abs(values)
    if not len(firsts):
        return found
    largest = np.maximum.reduceat(sizes, firsts)
    are_whole = np.logical_and.reduceat(is_whole(sizes), firsts) & (largest < EXACT)
    powers = np.clip(_DIGITS - np.ceil(np.log10(largest)), -300, 300)
    factors = np.where(are_whole, 1, 10.0**powers)
    scaled = sizes * factors.repeat(counts)
    fits = np.logical_and.reduceat(abs(scaled - np.rint(scaled)) <= ULPS * scaled, firsts)
    common = np.gcd.reduceat(np.rint(scaled).astype(np.int64), firsts)
    found[lengths > 0] = np.where(fits, common / factors, 0)
    return found


def step_of(values: Array) -> float:
    """`steps` for one group, which may hold zeros."""
    values = np.asarray(values[values != 0], dtype=np.float64)
    return float(steps(values, np.array([0, len(values)]))[0])


def resolution(values: Array) -> float:
    """The least difference between sums of these that has to be seen.

    That is their step if they are decimals, and otherwise a small gap between two of them. The
    very least would not do: among many measured numbers, some are close by chance.
    """
    step = step_of(values)
    if step:
        return step
    sizes = np.unique(np.append(abs(values), 0.0))
    gaps = np.diff(sizes)
    return float(min(sizes[1], np.quantile(gaps, _CLOSE_BY_CHANCE, method="lower")))


def error(values: Array, largest: float) -> float:
    """What rounding may add to a sum of multiples of these values, which is at most `largest`."""
    if is_whole(values).all() and largest < EXACT:
        return 0.0
    return float(ULPS * math.sqrt(np.count_nonzero(values)) * largest)
