"""The arrays that the flips engine's Numba kernels work on.

A replica is one row of `delta` and one of `signs` (0 for a clear bit, -1 for a set one). Masks
are -1 where a bit may not be chosen. Rows are padded by at least a vector. The padding is masked,
and that of `delta` holds its type's largest value, which no real Δ reaches.
"""

from typing import Any, NamedTuple

import numpy as np

from qubo_rl.engines.links import Links
from qubo_rl.problems import Array, Function
from qubo_rl.problems.arrays import padded
from qubo_rl.problems.factors import delta_type

DEPTH = 8  # vectors in a cell


class Penalty(NamedTuple):
    delta: Array
    links: Links


class State(NamedTuple):
    """One row or entry a replica. `Status` describes the entries that it shares."""

    delta: Array
    cells: Array
    signs: Array
    lowest_signs: Array
    best_signs: Array
    frozen: Array
    barred: Array  # frozen or tabu
    settled: Array  # frozen or equal to the target
    due: Array  # for each tick of `clock`, the first bit that stops being tabu, plus 1
    following: Array  # for each tabu bit, the next of its tick, plus 1
    energy: Array
    lowest: Array
    best: Array
    violation: Array
    lowest_violation: Array
    best_violation: Array
    flips: Array
    updates: Array
    distance: Array
    clock: Array
    cursor: Array  # where the next window starts
    last: Array  # the bit that a weighted rule flipped last, plus 1
    left: Array  # steps in this call
    moved: Array
    at_optimum: Array
    streams: Array


def new_deltas(function: Function, replicas: int) -> Array:
    delta = padded(replicas, function.num_variables, delta_type(function))
    delta[:] = np.iinfo(delta.dtype).max if function.is_integer else np.inf
    return delta


def new_state(function: Function, replicas: int) -> State:
    size, delta = function.num_variables, new_deltas(function, replicas)
    fields: dict[str, Any] = {name: np.zeros(replicas, np.int64) for name in State._fields}
    fields |= {"delta": delta, "cells": padded(replicas, size // DEPTH + 1, delta.dtype)}
    for name in ("signs", "lowest_signs", "best_signs", "frozen", "barred", "settled"):
        fields[name] = padded(replicas, size, np.int8)
    for name in ("frozen", "barred", "settled"):
        fields[name][:, size:] = -1
    for name in ("due", "following"):
        fields[name] = np.zeros((replicas, size + 1), np.int32)
    for name in ("energy", "lowest", "best"):
        fields[name] = np.zeros(replicas, function.linear.dtype)
    for name, dtype in {"moved": np.bool_, "at_optimum": np.bool_, "streams": np.uint64}.items():
        fields[name] = np.zeros(replicas, dtype)
    return State(**fields)
