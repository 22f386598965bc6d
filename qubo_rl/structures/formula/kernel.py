"""A focused random walk (probSAT, Balint and Schöning 2012).

A step takes a falsified clause at random, and flips one of its variables. A variable is the less
likely, the more clauses it would *break*: those that it alone satisfies.
"""

from typing import Any, NamedTuple

import numpy as np

from qubo_rl.engines.jit import inline, kernel
from qubo_rl.engines.serial_random import below, uniform
from qubo_rl.problems import Array

FALSIFIED, FEWEST, _MOVED = range(3)  # the places of `counts`
_HALF = np.uint64(32)


class Clauses(NamedTuple):
    """Two ragged tables. A literal is numbered 2 * its variable + the value that makes it true."""

    clause_at: Array
    variable: Array
    literal_at: Array
    clause: Array
    chances: Array  # of a flip, by the clauses that it breaks; the last is for any more


class State(NamedTuple):
    x: Array
    best: Array
    # A clause's low half counts its true literals, and its high half sums their variables. So one
    # addition updates both, and where the count is 1, the sum names the variable.
    tally: Array
    breaks: Array  # with a spare last place, which takes the updates that a branch would skip
    falsified: Array
    place: Array  # of each clause in that list
    moved: Array  # the variables that were flipped since `best`, which is cheaper than a copy
    has_moved: Array
    counts: Array
    random: Array


@inline
def _enlist(state: State, clause: Any) -> None:
    state.falsified[state.counts[FALSIFIED]] = clause
    state.place[clause] = state.counts[FALSIFIED]
    state.counts[FALSIFIED] += 1


@inline
def _delist(state: State, clause: Any) -> None:
    state.counts[FALSIFIED] -= 1
    last = state.falsified[state.counts[FALSIFIED]]
    state.falsified[state.place[clause]], state.place[last] = last, state.place[clause]


@inline
def _own_tally(variable: Any) -> Any:
    return np.uint64(variable) << _HALF | np.uint64(1)


@kernel
def begin(clauses: Clauses, state: State) -> None:
    """A new state, at `x`."""
    for variable in range(len(state.x)):
        literal, state.best[variable] = 2 * variable + state.x[variable], state.x[variable]
        for at in range(clauses.literal_at[literal], clauses.literal_at[literal + 1]):
            state.tally[clauses.clause[at]] += _own_tally(variable)
    for clause in range(len(state.tally)):
        count = np.uint32(state.tally[clause])
        if count == 0:
            _enlist(state, clause)
        elif count == 1:
            state.breaks[state.tally[clause] >> _HALF] += 1
    state.counts[FEWEST] = state.counts[FALSIFIED]


@inline
def _chance(clauses: Clauses, state: State, at: Any) -> Any:
    breaks = np.uint32(state.breaks[clauses.variable[at]])
    return clauses.chances[min(breaks, np.uint32(len(clauses.chances) - 1))]


@inline
def _choose(clauses: Clauses, state: State) -> Any:
    clause = state.falsified[below(state, state.counts[FALSIFIED])]
    first, end = clauses.clause_at[clause], clauses.clause_at[clause + np.uint32(1)]
    total = 0.0
    for at in range(first, end):
        total += _chance(clauses, state, at)
    left, chosen = total * uniform(state), np.uint64(first)
    for at in range(first, np.uint32(end - 1)):
        left -= _chance(clauses, state, at)
        chosen += np.uint64(left > 0)
    return clauses.variable[chosen]


@inline
def _flip(clauses: Clauses, state: State, variable: Any) -> None:
    state.x[variable] ^= 1
    own, spare = _own_tally(variable), np.uint64(len(state.x))
    literal, made = np.uint32(2 * variable + state.x[variable]), 0
    for at in range(clauses.literal_at[literal], clauses.literal_at[literal + np.uint32(1)]):
        clause = clauses.clause[at]
        tally = state.tally[clause]
        state.tally[clause] = tally + own
        state.breaks[tally >> _HALF if np.uint32(tally) == 1 else spare] -= 1
        if tally == 0:
            _delist(state, clause)
            made += 1
    literal = np.uint32(literal ^ 1)
    for at in range(clauses.literal_at[literal], clauses.literal_at[literal + np.uint32(1)]):
        clause = clauses.clause[at]
        state.tally[clause] = tally = state.tally[clause] - own
        state.breaks[tally >> _HALF if np.uint32(tally) == 1 else spare] += 1
        if tally == 0:
            _enlist(state, clause)
    state.breaks[variable] = made


@kernel
def run(clauses: Clauses, state: State, flips: int) -> int:
    """Returns the flips that it made, which are fewer if it satisfies every clause."""
    counts = state.counts
    for done in range(flips):
        if counts[FALSIFIED] == 0:
            return done
        variable = _choose(clauses, state)
        _flip(clauses, state, variable)
        state.moved[counts[_MOVED]] = variable
        counts[_MOVED] += 1 - state.has_moved[variable]
        state.has_moved[variable] = 1
        if counts[FALSIFIED] < counts[FEWEST]:
            for at in range(counts[_MOVED]):
                each = state.moved[at]
                state.best[each], state.has_moved[each] = state.x[each], 0
            counts[FEWEST], counts[_MOVED] = counts[FALSIFIED], 0
    return flips
