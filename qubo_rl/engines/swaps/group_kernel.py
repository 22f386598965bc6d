"""Swaps in any QUBO. Each replica keeps the field of every variable, conflicts left out.

A move clears a and sets c in one slot. In a grid, the slot that held c's place clears b and
sets d. Then Δ = f_c + f_d - f_a - f_b + J_ab + J_cd, as the other four pairs are conflicts.
"""

from typing import Any

import numpy as np

from qubo_rl.engines import noise, simd
from qubo_rl.engines.jit import inline, kernel
from qubo_rl.engines.links import Links, add_couplings, row_at
from qubo_rl.engines.swaps.layout import Layout
from qubo_rl.engines.swaps.state import Pass, State
from qubo_rl.engines.sweeps.base import IDLE
from qubo_rl.engines.vectors import copy
from qubo_rl.problems import Array


@inline
def _coupling(rows: Array | None, doubled: bool | None, csr: Any, i: Any, j: Any) -> Any:
    if rows is not None:
        return rows[i, j] * (1 if doubled is None else 2)
    if csr is not None:
        starts, neighbours, values = csr
        at, count = np.int64(starts[i]), np.int64(starts[i + np.uint32(1)] - starts[i])
        while count > 1:
            at += count // 2 * (neighbours[np.uint64(at + count // 2)] <= j)
            count -= count // 2
        return values[at] * 1 if count and neighbours[at] == j else 0
    return 0


@inline
def _move(fields: Array, rows: Array | None, links: Links, a: Any, b: Any, c: Any, d: Any) -> None:
    if rows is not None:
        for at in range(0, len(rows), simd.lanes_of(fields)):
            old, twice = simd.load(fields, at), links.doubled
            gained = row_at(rows[c], twice, at, old) + row_at(rows[d], twice, at, old)
            lost = row_at(rows[a], twice, at, old) + row_at(rows[b], twice, at, old)
            simd.store(fields, at, old + gained - lost)
    else:
        for variable, subtract in ((a, True), (b, True), (c, False), (d, False)):
            add_couplings(fields, links, variable, subtract)


@inline
def _sweep(
    choices: Array,
    owners: Array,
    fields: Array,
    links: Links,
    layout: Layout,
    tries: Array,
    least: Any,
    temperature: float,
    draws: Array,
    stream: Array,
    out: Array,
    books: Any,
    kept: Array,
) -> Any:
    energy, lowest, moves = books
    starts, members, attempt = layout.starts, layout.members, -1
    for slot in range(len(tries)):
        start, first = starts[slot], layout.first_places[slot]
        for _ in range(tries[slot]):
            attempt += 1
            old = choices[slot]
            new = noise.below(starts[slot + 1] - start - 1, stream)
            new += new >= old
            a, c = members[np.uint64(start + old)], members[np.uint64(start + new)]
            b = d = np.uint32(layout.size)
            other = owners[np.uint64(first + new)] if first >= 0 else -1
            if other >= 0:
                at = starts[np.uint64(other)]
                b, d = members[np.uint64(at + new)], members[np.uint64(at + old)]
            delta = fields[c] + fields[d] - fields[a] - fields[b]
            draw = draws[np.uint64(attempt)] - IDLE
            # Most moves fail whatever their two couplings are, which spares looking those up.
            if not len(out) and (delta + 2 * least > temperature * draw or draw < 0):
                continue
            if other >= 0:
                delta += _coupling(links.rows, links.doubled, links.csr, a, b)
                delta += _coupling(links.rows, links.doubled, links.csr, c, d)
            if len(out):
                out[attempt] = delta
            elif delta <= temperature * draw:
                if energy < lowest and delta >= 0:
                    lowest = energy
                    copy(kept, choices)
                _move(fields, links.rows, links, a, b, c, d)
                choices[slot] = new
                if first >= 0:
                    owners[first + new], owners[first + old] = slot, other
                if other >= 0:
                    choices[other] = old
                energy += delta
                moves += 1
    return energy, lowest, moves


@kernel
def run(state: State, costs: Any, job: Pass, start: int, stop: int) -> None:
    """`least` is at most 0 and at most every coupling."""
    all_fields, all_owners, links, layout, tries, least = costs
    draws = np.empty(noise.length(job.attempts), np.float32)
    for replica in range(start, stop):
        choices, kept = state.choices[replica], state.lowest_choices[replica]
        books = state.energy[replica], state.lowest[replica], state.moves[replica]
        own = choices, all_owners[replica], all_fields[replica]
        for heat in job.temperatures:
            noise.exponentials(state.generator[replica], draws)
            temperature = heat[min(replica, len(heat) - 1)]
            random = draws, state.stream[replica]
            out = job.deltas[replica]
            books = _sweep(
                *own, links, layout, tries, least, temperature, *random, out, books, kept
            )
        state.energy[replica], state.lowest[replica], state.moves[replica] = books
