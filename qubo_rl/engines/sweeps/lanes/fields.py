"""The field of one variable in a block of replicas. program.py explains the layout.

`spins` is None for a quadratic function, and Numba then drops the code for longer terms. In the
same way, `real` is None unless the lanes are float32.
"""

from typing import Any

import numpy as np

from qubo_rl.engines import vectors as v
from qubo_rl.engines.jit import inline
from qubo_rl.engines.sweeps.lanes import packing
from qubo_rl.engines.sweeps.lanes.packing import load_row
from qubo_rl.engines.sweeps.lanes.program import LISTED, RUN_FIELDS, Program
from qubo_rl.problems import Array

_WIDTH = v.width(packing.LANES)


@inline
def _at(array: Array, start: Any, offset: Any) -> Any:
    """Unsigned indices spare Numba's check for negative ones."""
    return np.uint64(array[np.uint64(start) + np.uint64(offset)])


@inline
def _term(x: Array, rows: Array, at: Any, arity: Any, spins: bool) -> Any:
    """The lanes in which a term is true, as a packed row."""
    if arity > LISTED:
        first, skip = _at(rows, at, 0), np.int64(_at(rows, at, 1))
        value = load_row(x, _at(rows, first, skip == 0))
        for nth in range(1, arity):
            literal = load_row(x, _at(rows, first, nth + (nth >= skip)))
            value = value ^ literal if spins else value & literal
        return value
    value = load_row(x, _at(rows, at, 0))
    if arity > 1:
        literal = load_row(x, _at(rows, at, 1))
        value = value ^ literal if spins else value & literal
    if arity > 2:
        literal = load_row(x, _at(rows, at, 2))
        value = value ^ literal if spins else value & literal
    return value


@inline
def _count(x: Array, rows: Array, at: Any, terms: Any, arity: Any, spins: bool) -> Any:
    """How many of the terms are true in each lane. They come in threes."""
    entries = 2 if arity > LISTED else arity
    total, stop = v.no_lanes(_WIDTH), at + terms * entries
    empty = packing.false_row(), packing.false_row()
    nibbles, room = empty, 5
    while at < stop:
        if room == 0:
            total, nibbles, room = total + packing.counts(nibbles), empty, 5
        three = _term(x, rows, at, arity, spins) + _term(x, rows, at + entries, arity, spins)
        nibbles = packing.tally(nibbles, three + _term(x, rows, at + 2 * entries, arity, spins))
        at, room = at + 3 * entries, room - 1
    return total + packing.counts(nibbles)


@inline
def field(
    x: Array, program: Program, step: Any, spins: bool | None, real: bool | None, like: Any
) -> Any:
    rows, weights, runs = program.rows, program.weights, program.runs
    total = v.spread(program.bias[step], weights, like)
    run, stop = _at(program.first_runs, step, 0), _at(program.first_runs, step, 1)
    while run < stop:
        at, first = np.int64(_at(runs, run, 0)), _at(runs, run, 1)
        terms, arity = np.int64(_at(runs, run, 2)), np.int64(_at(runs, run, 3))
        if _at(runs, run, 4):
            # Constant arguments give the common shapes a loop of their own.
            if spins is None:
                count = _count(x, rows, at, terms, 1, False)
            elif arity == 3 and not spins:
                count = _count(x, rows, at, terms, 3, False)
            else:
                count = _count(x, rows, at, terms, arity, spins)
            wide, weight = v.convert(count, total), weights[first]
            # x86 has no multiplication of bytes, and 2 is the weight of every unit Max-Cut.
            total = total + (wide + wide if spins is None and weight == 2 else wide * weight)
        else:
            sums = v.spread(0, total, total)
            for nth in range(terms):
                if spins is None:
                    true = _term(x, rows, at + nth, 1, False)
                else:
                    true = _term(x, rows, at + nth * (2 if arity > LISTED else arity), arity, spins)
                weight = weights[first + np.uint64(nth)]
                if real is None:
                    total = total + v.masked(packing.unpack(true), v.spread(weight, total, total))
                if real is not None:
                    sums = packing.add_real(sums, true, weight)
            if real is not None:
                total = total + packing.real_sums(sums)
        run += np.uint64(RUN_FIELDS)
    return total
