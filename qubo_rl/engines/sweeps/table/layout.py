"""A sparse QUBO, laid out for sweeps over words.

The Δ of a flip is a constant, plus a weight for each neighbour whose bit differs from the
variable's own. A linear term is one more neighbour, which is always 0. Neighbours come in *groups*
of four to six, and a *table* holds what a group adds in each of its states.

Tables count in whole *steps* of energy, in 8 or 16 bits. A flip is
accepted where their sum is below its limit. Where the tables round, a sum that is less than the
number of groups above the limit decides nothing, and the kernel finds Δ again in float64. So the
chain is as exact as with real numbers. The Δ of a *hub* fits no table, and is always found so.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qubo_rl.engines.jit import kernel
from qubo_rl.engines.sweeps.table.shuffles import FORM
from qubo_rl.problems import Array, Qubo, arrays
from qubo_rl.problems.factors import ramps

_MOST_BYTE, _MOST_SHORT = 126, 32_000  # fields, which leave room for a guard and a limit
_MOST_GROUPS = 127  # of a variable, so that its guard fits a byte
STRETCH = 120  # places, whose flips a byte can count
_HUBS = 0.02  # of the couplings, which may belong to fields that are always summed in float64
_LEAST_STEPS = 16  # in a small weight; with fewer, too many fields have to be summed again
_EXACT = 2.0**53  # below this, float64 holds every whole number


class Layout(NamedTuple):
    """Variables are renumbered by *place*, which is their order in a sweep."""

    variables: Array  # at each place
    stretches: (
        Array  # where each starts, and the last ends; its places are alike, and no neighbours
    )
    first_groups: Array  # where each place's groups start, and where the last's end
    groups: Array  # of each, in pairs of 32 bits: where its table starts, and its members' places
    tables: Array
    slots: Array  # masks, which the compiler would turn into slower shuffles if it knew them
    is_guarded: bool  # whether the tables round
    step: float
    ceiling: float  # no field is above it, and a table's type holds it
    # The QUBO itself, in float64.
    starts: Array  # of each place's neighbours, and where the last's end
    earlier: Array  # where its neighbours in earlier places end
    neighbours: Array
    weights: Array
    linear: Array


def objection(qubo: Qubo) -> str | None:
    """Why it cannot be laid out, if it cannot."""
    pairs, linear = _couplings(qubo), qubo.linear.astype(np.float64)
    sizes = np.abs(np.concatenate([pairs.data, linear[linear != 0]]))
    if qubo.is_integer and sizes.sum() >= _EXACT:
        return "float64 cannot hold its energies"
    step, _, is_exact = _scale(qubo, pairs, _reach(pairs, linear))
    is_fine = is_exact or not len(sizes) or _LEAST_STEPS * step <= np.quantile(sizes, 0.25)
    return None if is_fine else "16 bits do not resolve its small weights"


def is_faster_in_lanes(qubo: Qubo) -> bool:
    """Lanes sum many small whole weights in bytes, which beats groups of four."""
    if not qubo.is_integer or (pairs := _couplings(qubo)).nnz <= FORM.MOST_DEGREE * pairs.shape[0]:
        return False
    return _scale(qubo, pairs, _reach(pairs, qubo.linear.astype(np.float64)))[1] == np.int8


def layout_of(qubo: Qubo) -> Layout:
    pairs, linear = _couplings(qubo), qubo.linear.astype(np.float64)
    reach, degrees = _reach(pairs, linear), np.diff(pairs.indptr)
    step, dtype, is_exact = _scale(qubo, pairs, reach)
    members, ceiling = FORM.MEMBERS[8 * dtype.itemsize], np.iinfo(dtype).max
    pull = -2 * linear - _sums(pairs, pairs.data)
    has_pull = abs(pull) > 1e-9 * step
    counts = np.maximum(-(-(degrees + has_pull) // members), 1)
    is_hub = (reach > step * (_MOST_BYTE if dtype == np.int8 else _MOST_SHORT)) | (
        counts > _MOST_GROUPS
    )

    # In this order, neighbours are far apart, and loops of one length follow each other.
    colours = np.empty(len(linear), dtype=np.int64)
    _colour(pairs.indptr.astype(np.int64), pairs.indices.astype(np.int64), colours)
    order = np.lexsort((counts * ~is_hub, colours))
    pairs, linear, degrees = pairs[order][:, order], linear[order], degrees[order]
    pairs.sort_indices()
    owners, counts = np.arange(len(order)).repeat(degrees), (counts * ~is_hub)[order]
    before = np.bincount(owners[pairs.indices < owners], minlength=len(order))

    firsts, kept = np.append(0, np.cumsum(counts)), counts[owners] > 0
    cells = (members * firsts[owners] + ramps(degrees))[kept]
    nobody = len(order)  # the place of a word of zeros
    groups = np.full((firsts[-1], members // 2 * 2 + 2), nobody, np.uint32)
    weights = np.zeros((firsts[-1], members + 1))
    groups[:, 1 : 1 + members].flat[cells] = pairs.indices[kept]
    weights[:, :-1].flat[cells] = pairs.data[kept] / step
    pulled = has_pull[order] & (counts > 0)
    weights[:, :-1].flat[(members * firsts[:-1] + degrees)[pulled]] = pull[order][pulled] / step
    # Each table may round by half a step. Shifted by that, the sum is never too low.
    guards = counts * (not is_exact)
    weights[firsts[:-1][counts > 0], -1] = (linear / step + guards / 2 - 1)[counts > 0]
    tables, groups[:, 0] = _tables(weights, dtype)
    alike = np.diff(
        np.flatnonzero(np.diff(counts, prepend=-1) | np.diff(colours[order], prepend=0)),
        append=len(order),
    )
    return Layout(
        variables=order.astype(np.uint32),
        stretches=np.append(np.flatnonzero(ramps(alike) % STRETCH == 0), len(order)).astype(
            np.uint64
        ),
        first_groups=firsts.astype(np.uint32),
        groups=groups.reshape(-1).view(np.uint64),
        tables=tables,
        slots=(-np.eye(8, dtype=np.int64)).view(np.uint64).reshape(-1),
        is_guarded=not is_exact,
        step=step,
        ceiling=float(ceiling),
        starts=pairs.indptr.astype(np.uint32),
        earlier=(pairs.indptr[:-1] + before).astype(np.uint32),
        neighbours=pairs.indices.astype(np.uint32),
        weights=pairs.data,
        linear=linear,
    )


def _couplings(qubo: Qubo) -> Any:
    return sparse.csr_array(qubo.couplings).astype(np.float64)


def _sums(pairs: Any, values: Array) -> Array:
    """Over each variable's entries."""
    rows = sparse.csr_array((values, pairs.indices, pairs.indptr), shape=pairs.shape)
    return np.asarray(rows @ np.ones(pairs.shape[0]))


def _reach(pairs: Any, linear: Array) -> Array:
    """The largest size of each variable's field."""
    return np.asarray(
        abs(linear + _sums(pairs, pairs.data) / 2) + _sums(pairs, abs(pairs.data)) / 2
    )


def _scale(qubo: Qubo, pairs: Any, reach: Array) -> tuple[float, np.dtype[Any], bool]:
    """The step, the type of a table, and whether every weight is a whole number of steps."""
    usual, work = 0.0, np.diff(pairs.indptr) + 1
    if len(reach):
        usual = float(np.quantile(reach, 1 - _HUBS, method="inverted_cdf", weights=work))
    if qubo.is_integer:
        step = max(
            np.gcd(np.gcd.reduce(qubo.linear), np.gcd.reduce(pairs.data.astype(np.int64))), 1
        )
        if usual <= step * _MOST_BYTE:
            return float(step), np.dtype(np.int8), True
        if usual <= step * _MOST_SHORT:
            return float(step), np.dtype(np.int16), True
    top = reach[reach <= 2 * usual].max(initial=0)  # a hub costs more than a bit of precision
    return float(top * (1 + 1e-9) / _MOST_SHORT) or 1.0, np.dtype(np.int16), False


def _tables(weights: Array, dtype: np.dtype[Any]) -> tuple[Array, Array]:
    """The distinct tables end to end, and where each group's starts.

    A row of `weights` has those of a group's members, and then a constant.
    """
    as_bytes = weights.view(f"V{weights.itemsize * weights.shape[1]}").reshape(-1)
    _, distinct, which = np.unique(as_bytes, return_index=True, return_inverse=True)
    order = np.argsort(distinct)  # that of their first use, which a prefetcher can follow
    members = weights.shape[1] - 1
    states = (np.arange(2**members) + 2**members) >> np.arange(members + 1)[:, None] & 1
    tables = arrays.aligned((len(order), 2**members), dtype)
    # An entry may wrap around in a narrow lane. The field fits, so it comes out right.
    tables[:] = np.rint(np.einsum("gm,ms->gs", weights[distinct[order]], states)).astype(np.int64)
    tables[:] = FORM.arranged(tables)
    return tables.reshape(-1), np.argsort(order)[which] * 2**members


@kernel
def _colour(starts: Array, neighbours: Array, colours: Array) -> None:
    """Greedily, so that no two neighbours share a colour."""
    barred_for = np.full(len(colours) + 1, -1)
    for i in range(len(colours)):
        for entry in range(starts[i], starts[i + 1]):
            if neighbours[entry] < i:
                barred_for[colours[neighbours[entry]]] = i
        colours[i] = 0
        while barred_for[colours[i]] == i:
            colours[i] += 1
