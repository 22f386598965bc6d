"""A model as the kernels read it, and one replica's state.

Every row has one side here: its `gap`, load less limit, must not be above 0. An equality or a
range is two rows, so that each of its sides has a weight of its own. Hard rows come first, then
soft ones, and last those whose excess is squared. An entry is a coefficient, numbered by column.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from qubo_rl.models import Model
from qubo_rl.models.statement import Kind
from qubo_rl.problems import Array, arrays
from qubo_rl.system import limits

# A chain asks for single couplings, which a full table gives at once and a search in some steps.
_MOST_TABLED, _TABLED_SHARE = 3200, 1 / 16  # variables, or else the share of pairs that interact
_BYTES_PER_ENTRY, _BYTES_PER_ITEM = 12, 80  # of a replica; an item is a variable or a row
FURTHEST = 1e9  # that a variable goes towards an infinite bound
_MIXED_MARGIN = 2e-9  # a continuous variable would use all of a wider one

# The places in State.totals, each for a total violation and then a cost.
NOW, LOWEST = 0, 2  # the lowest is since the last restart
# In State.counts: the sizes of three sets, the work and the changes made, and the looks at the
# weights since a feasible one.
BROKEN, DEAR, CHANGED, WORK, FLIPS, ADRIFT = range(6)
# Then chains: all, those kept, those kept though uphill, and those that ran out of depth.
CHAINS, KEPT, CLIMBED, CUT = range(6, 10)
# Then looks at the weights: all, those that found no broken row, and the broken rows in all.
LOOKS, FEASIBLE, SEEN_BROKEN = range(10, 13)


class Tables(NamedTuple):
    column_at: Array  # where each variable's entries start
    row_of: Array  # of each entry
    coefficient: Array
    row_at: Array  # where each row's members start
    bits_at: Array  # and where its integers and continuous variables end
    limit: Array
    largest: Array  # of each row's |coefficients|; negated where they differ
    price: Array  # of each soft row, and 0 for a hard one
    hard: int  # rows
    unsquared: int  # rows
    is_bit: Array  # whether a variable has at most two values
    is_continuous: Array
    margin: Array  # by which each row's limit lies beyond its side
    lower: Array
    upper: Array
    linear: Array
    tilt: Array  # added to `linear` where a chain is judged; see duals.py
    square: Array  # the coefficient of each variable's square
    pair_at: Array  # the couplings, by rows of a symmetric matrix
    partner: Array
    coupling: Array
    table: Array  # the same in full, or empty
    least_cost: float  # a small |linear| coefficient, which stands in for 0 as a divisor


class State(NamedTuple):
    x: Array
    field: Array  # the cost's slope in each variable
    gap: Array
    weight: Array
    excess: Array  # as `totals` and `broken` know it; a chain on trial changes only `gap`
    # A row's members are its integers, then the bits whose flip would lower it, and then the rest.
    member: Array
    entry: Array  # of each member
    place: Array  # of each entry among the members
    split: Array  # where the bits that would lower each row end
    broken: Array  # rows, as a set: a list, and each one's place in it
    broken_place: Array
    dear: Array  # likewise, the bits whose flip would lower the linear cost
    dear_place: Array
    score: Array  # by how much each flip would lower the weighted excess
    flipped_at: Array
    marked: Array  # the variables of the chain on trial
    lowest_x: Array
    changed: Array  # the variables in which `x` may differ from that
    is_changed: Array
    pool: Array  # the cheapest distinct feasible states, if any are asked for
    pool_costs: Array  # the highest is first
    totals: Array
    counts: Array
    random: Array


def tables_of(model: Model) -> Tables:
    least, most = model.load_range()
    # The other half of the tolerance is for the rounding of running sums.
    margin = np.minimum(model.tolerance / 2, np.where(model.is_mixed, _MIXED_MARGIN, np.inf))
    sides, (lower, upper) = np.stack([model.high, -model.low]) + margin, model.box(FURTHEST)
    side, row = np.nonzero((np.stack([most, -least]) > sides) & (np.diff(model.rows.indptr) > 0))
    kind = np.where(model.hard, 0, 1 + model.squared)[row]
    order = np.lexsort((row, kind))
    side, row, kind = side[order], row[order], kind[order]
    rows = sparse.csr_array(model.rows[row] * (1.0 - 2 * side)[:, None])
    columns, is_integer = rows.tocsc(), model.kinds >= Kind.INTEGER
    sizes, owners = np.abs(rows.data), np.arange(len(row)).repeat(np.diff(rows.indptr))
    largest = np.zeros(len(row))
    np.maximum.at(largest, owners, sizes)
    uneven = np.bincount(owners[sizes != largest[owners]], minlength=len(row)) > 0
    integers = np.bincount(owners[is_integer[rows.indices]], minlength=len(row))

    pairs, size = arrays.symmetrised(model.sign * model.quadratic), model.num_variables
    pairs.sort_indices()
    tabled = pairs.nnz and (size <= _MOST_TABLED or pairs.nnz >= _TABLED_SHARE * size**2)
    return Tables(
        column_at=columns.indptr.astype(np.uint32),
        row_of=columns.indices.astype(np.uint32),
        coefficient=columns.data,
        row_at=rows.indptr.astype(np.uint32),
        bits_at=(rows.indptr[:-1] + integers).astype(np.uint32),
        limit=sides[side, row],
        largest=np.where(uneven, -largest, largest),
        price=np.where(kind > 0, model.soft[row], 0.0),
        hard=int((kind == 0).sum()),
        unsquared=int((kind < 2).sum()),
        is_bit=~is_integer,
        is_continuous=np.array(model.is_continuous),
        margin=margin[row],
        lower=lower,
        upper=upper,
        linear=model.sign * model.linear,
        tilt=np.zeros(size),
        square=model.sign * model.quadratic.diagonal(),
        pair_at=pairs.indptr.astype(np.uint32),
        partner=pairs.indices.astype(np.uint32),
        coupling=pairs.data,
        table=pairs.toarray() if tabled else np.zeros((0, 0)),
        least_cost=float(np.abs(model.linear[model.linear != 0]).min(initial=2)) / 2,
    )


def states_of(tables: Tables, count: int, pooled: int = 0) -> list[State]:
    size, rows, entries = len(tables.linear), len(tables.limit), len(tables.row_of)
    each = _BYTES_PER_ENTRY * entries + _BYTES_PER_ITEM * (size + rows) + 8 * pooled * size
    limits.require_bytes(count * each, f"a search of this model with {count:,} replicas")
    shapes = {
        **dict.fromkeys(["x", "field", "score", "lowest_x"], (size, np.float64)),
        **dict.fromkeys(["gap", "weight", "excess"], (rows, np.float64)),
        **dict.fromkeys(["member", "entry", "place"], (entries, np.uint32)),
        **dict.fromkeys(["split", "broken", "broken_place"], (rows, np.uint32)),
        **dict.fromkeys(["dear", "dear_place", "changed"], (size, np.uint32)),
        "flipped_at": (size, np.int64),
        **dict.fromkeys(["marked", "is_changed"], (size, np.bool_)),
        "totals": (LOWEST + 2, np.float64),
        "counts": (SEEN_BROKEN + 1, np.int64),
        "random": (1, np.uint64),
    }
    # Each on cache lines of its own, as threads write to them.
    return [
        State(
            **{name: arrays.aligned((length,), kind) for name, (length, kind) in shapes.items()},
            pool=np.zeros((pooled, size)),
            pool_costs=np.full(pooled, np.inf),
        )
        for _ in range(count)
    ]
