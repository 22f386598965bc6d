"""A factor graph, laid out for the kernel that holds a replica in each lane.

The *field* of a variable is E(x = 1) - E(x = 0): a bias, plus a weight for each *term* that is
true. A term is what a factor leaves when the variable is taken out: the AND of its other
literals, or for spins the XOR of its other bits.

A variable's terms form *runs* of one arity. A *counted* run also shares one weight, so the
kernel counts its true terms in bytes and multiplies once. That keeps unit weights in the
narrowest lanes even beside a hub, whose terms are split into runs that a byte can count. Counted
runs are padded to a multiple of three terms with a row of state that is always false.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from qubo_rl.engines.sweeps.lanes.packing import ROW
from qubo_rl.problems import Array, FactorGraph, Number, arrays
from qubo_rl.problems.factors import ramps
from qubo_rl.system import limits

LISTED = 3  # a term of up to this arity lists its rows; a longer one points into its factor's
RUN_FIELDS = 5
_BYTE = 126
_WORTH_COUNTING = 6
_LEAST_CHUNK = 16  # updates whose Δ must add up in a lane, between moves to the 64-bit energies
_FLOAT32_RANGE = 2**13  # the most that a field may exceed the small weights by, in float32


class Program(NamedTuple):
    """A *step* is one variable's update. Steps are sorted by shape, so that branches predict."""

    variables: Array  # of each step
    bias: Array  # of each step
    first_runs: Array  # where each step's runs start, and where the last ends
    runs: Array  # of each: the place in `rows`, that in `weights`, terms, arity, whether counted
    rows: Array  # where a literal's row starts in a block's state
    weights: Array
    sums: Array  # one number: the largest of the type that holds the sum of `chunk` Δs
    chunk: int
    stride: int  # rows of state for each variable: 2 where negated literals have their own
    ceiling: float  # no Δ is above it, and a lane holds it


def compile_graph(graph: FactorGraph) -> tuple[Program, Number]:
    """The program, and the energy of its unit of weight."""
    factors, size = graph.factors, graph.size
    stride = 2 if graph.negated.any() else 1
    limits.require_entries(len(factors.values) * 4, f"a problem of {len(graph.weights)} factors")
    owners = factors.owners
    variable, arity, weight = factors.values, factors.lengths[owners] - 1, graph.weights[owners]
    bias = np.zeros(size, dtype=weight.dtype)
    if graph.spins:  # the product of the other spins is ±(1 - 2·XOR)
        weight = np.where(arity % 2, -2, 2) * weight
        np.add.at(bias, variable, weight)
        weight = -2 * weight
    else:
        weight = np.where(graph.negated, -weight, weight)
        np.add.at(bias, variable[arity == 0], weight[arity == 0])

    terms = np.flatnonzero(arity > 0)
    variable, arity, weight = variable[terms], arity[terms], weight[terms]
    unit, lane_type, sum_type, chunk = _types(bias, variable, weight)
    order, first, counted = _runs(variable, arity, weight)
    counts = np.diff(first, append=len(order))
    owner = variable[order[first]]

    # Lay the runs out in the order of the steps.
    padded = np.where(counted, -(-counts // 3) * 3, counts)
    runs_of, last = np.bincount(owner, minlength=size), np.zeros(size, dtype=np.int64)
    last[owner] = padded
    steps = np.lexsort((last, np.bincount(owner, padded, size), runs_of))
    ranked = np.argsort(np.argsort(steps)[owner], kind="stable")
    counts, counted, padded = counts[ranked], counted[ranked], padded[ranked]
    order = order[np.repeat(first[ranked], counts) + ramps(counts)]
    first = np.cumsum(counts) - counts
    real = ramps(padded) < np.repeat(counts, padded)
    members = terms[order[np.repeat(first, padded) + ramps(padded) * real]]
    # Padding terms are members of a factor of false rows, which comes after the real ones.
    literals = np.append(stride * factors.values + graph.negated, [stride * size] * graph.order)
    starts = np.where(real, factors.starts[owners[members]], len(factors.values))
    rows, places = _rows(
        literals * ROW, starts, (members - starts) * real, np.repeat(arity[order[first]], padded)
    )
    places = places[np.cumsum(padded) - padded]

    def scaled(values: Array) -> Array:
        # A weight may wrap around in a narrow lane. The field fits, so it comes out right.
        return (values // unit if graph.is_integer else values / unit).astype(lane_type)

    index_type = (
        np.uint32 if max((size + 1) * stride * ROW, RUN_FIELDS * len(rows)) < 2**32 else np.uint64
    )
    runs = np.column_stack([places, first, padded, arity[order[first]], counted])
    program = Program(
        variables=steps.astype(index_type),
        first_runs=RUN_FIELDS * np.append(0, np.cumsum(runs_of[steps])).astype(index_type),
        bias=scaled(bias[steps]),
        runs=runs.astype(index_type).reshape(-1),
        rows=rows.astype(index_type),
        weights=scaled(weight[order]),
        sums=np.array([np.iinfo(sum_type).max if graph.is_integer else np.inf], dtype=sum_type),
        chunk=chunk,
        stride=stride,
        ceiling=ceiling(lane_type),
    )
    return program, unit


def ceiling(lane_type: np.dtype[Any]) -> float:
    """A large value of the type that float32 holds exactly."""
    return {1: 127.0, 2: 32767.0, 4: 2.0**30, 8: 2.0**62}[lane_type.itemsize]


def real_unit(bound: float) -> float:
    """A power of two that brings real fields within 1, so that float32 holds their thresholds."""
    return math.ldexp(1, math.frexp(bound)[1])


def _types(bias: Array, variable: Array, weight: Array) -> tuple[Number, Any, Any, int]:
    """The unit of weight; the types of a Δ and of a sum of Δs; how many that sum may have."""
    highest, lowest = bias.copy(), bias.copy()
    np.add.at(highest, variable, np.maximum(weight, 0))
    np.add.at(lowest, variable, np.minimum(weight, 0))
    bound = max(highest.max(initial=0).item(), -lowest.min(initial=0).item())
    if weight.dtype.kind == "f":
        sizes = np.abs(np.concatenate([weight, bias[bias != 0]]))
        precise = len(sizes) > 0 and bound > _FLOAT32_RANGE * np.quantile(sizes, 0.1)
        real = np.dtype(np.float64 if precise else np.float32)
        return real_unit(bound), real, real, _BYTE
    unit = math.gcd(int(np.gcd.reduce(weight)), int(np.gcd.reduce(bias))) or 1
    bound = max(bound // unit, 1)
    sums = np.promote_types(arrays.narrowest(min(_LEAST_CHUNK * bound + 1, 2**62)), np.int16)
    # In 64 bits a sum of Δs is a difference of two energies, which always fits.
    chunk = _BYTE if sums == np.int64 else min(_BYTE, (np.iinfo(sums).max - 1) // bound)
    return unit, np.dtype(np.int8) if bound <= _BYTE else sums, sums, chunk


def _runs(variable: Array, arity: Array, weight: Array) -> tuple[Array, Array, Array]:
    """An order of the terms; where each run starts in it; and whether that run is counted."""
    order = np.lexsort((weight, arity, variable))
    sizes = _equal_spans(variable[order], arity[order], weight[order])
    counted = np.repeat(sizes >= _WORTH_COUNTING, sizes)
    group = np.where(counted, np.cumsum(ramps(sizes) % _BYTE == 0), 0)
    again = np.lexsort((group, arity[order], variable[order]))
    order, group = order[again], group[again]
    sizes = _equal_spans(variable[order], arity[order], group)
    first = np.cumsum(sizes) - sizes
    return order, first, group[first] > 0


def _equal_spans(*columns: Array) -> Array:
    """The lengths of the stretches in which no column changes."""
    changes = np.ones(len(columns[0]), dtype=bool)
    changes[1:] = np.any([column[1:] != column[:-1] for column in columns], axis=0)
    return np.diff(np.flatnonzero(changes), append=len(changes))


def _rows(literals: Array, starts: Array, skipped: Array, arity: Array) -> tuple[Array, Array]:
    """`Program.rows`, and each term's place in it.

    A long term is two entries, its factor's place and the member to skip, so that memory is
    linear in the length of a clause.
    """
    long = arity > LISTED
    entries = np.where(long, 2, arity)
    places = np.cumsum(entries) - entries
    nth = ramps(entries)
    rows = literals[np.repeat(starts, entries) + nth + (nth >= np.repeat(skipped, entries))]
    rows[places[long]], rows[places[long] + 1] = len(rows) + starts[long], skipped[long]
    return np.concatenate([rows, literals]) if long.any() else rows, places
