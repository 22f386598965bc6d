"""A function's couplings or factors, as the Numba kernels that keep fields read them."""

from typing import Any, NamedTuple

import numpy as np

from qubo_rl.engines import simd
from qubo_rl.engines import vectors as v
from qubo_rl.engines.jit import inline
from qubo_rl.problems import Array, FactorGraph, Function


class Factors(NamedTuple):
    first_slots: Array  # of each variable, in `slots`
    slots: Array  # the factors that hold it
    first_members: Array  # of each factor, in `members`
    members: Array
    false_signs: Array  # the sign at which a member's literal is false
    weights: Array
    spins: bool


class Links(NamedTuple):
    """How a flip changes the other Δs: by `rows`, `csr` or `factors`.

    The other two are None, and Numba drops their branches; so is `doubled` where it is false.
    """

    rows: Array | None = None
    doubled: bool | None = None  # `rows` holds halves
    turn: int = 0  # -1 where `rows` holds the negated couplings
    csr: tuple[Array, Array, Array] | None = None
    factors: Factors | None = None

    @classmethod
    def of(cls, function: Function) -> "Links":
        """Unsigned indices spare Numba's check for negative ones."""
        if isinstance(function, FactorGraph):
            return cls(factors=_factors(function))
        values, unit, rows = function.storage
        if rows is not None:
            return cls(rows, abs(unit) == 2 or None, -int(unit < 0))
        return cls(
            csr=(values.indptr.astype(np.uint64), values.indices.astype(np.uint32), values.data)
        )


def _factors(graph: FactorGraph) -> Factors:
    first_slots, slots = graph.incidence()
    first_members = np.append(0, np.cumsum(graph.factors.lengths))
    return Factors(
        first_slots.astype(np.uint64),
        slots.astype(np.uint32),
        first_members.astype(np.uint64),
        graph.factors.values.astype(np.uint32),
        -graph.negated.astype(np.int8),
        graph.weights,
        graph.spins,
    )


@inline
def row_at(row: Array, doubled: bool | None, at: int, like: Any) -> Any:
    """One vector of a dense row, in the type of `like`, but for `turn`."""
    part = v.convert(v.load(row, at, like), like)
    return part if doubled is None else part + part


@inline
def _add(fields: Array, rows: Array | None, csr: Any, links: Links, i: Any, subtract: bool) -> None:
    if rows is not None:
        row, subtract = rows[i], subtract != (links.turn != 0)
        for at in range(0, len(rows), simd.lanes_of(fields)):
            old = simd.load(fields, at)
            change = row_at(row, links.doubled, at, old)
            simd.store(fields, at, old - change if subtract else old + change)
    if csr is not None:
        starts, neighbours, values = csr
        for entry in range(starts[i], starts[i + np.uint32(1)]):
            fields[neighbours[entry]] += values[entry] * (1 - 2 * subtract)


@inline
def add_couplings(fields: Array, links: Links, i: Any, subtract: bool) -> None:
    """Bring a QUBO's fields up to date with variable i being set, or cleared."""
    _add(fields, links.rows, links.csr, links, i, subtract)
