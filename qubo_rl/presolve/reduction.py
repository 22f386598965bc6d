"""Exact simplifications of a problem, with the way back to its variables."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qubo_rl.problems import (
    Array,
    Assignment,
    FactorGraph,
    Function,
    Matrix,
    Number,
    Problem,
    Qubo,
    View,
    arrays,
)
from qubo_rl.problems.factors import simplest

_WORTH_A_ROUND = 0.003  # of the variables that are left
_ROUND_SECONDS, _DENSE_SECONDS = 4e-7, 1e-7  # for each stored coupling
_AFFORDABLE = 0.3  # of the time, for rescaling
_FINEST_UNIT = 1e-6  # of the largest weight
_SAMPLE = 10_000  # weights that a unit is guessed from
_MOST_STORED = 50_000_000  # couplings, which rescaling copies


class _Round(NamedTuple):
    """Variables that are eliminated together. Each is set where its field is negative."""

    kept: Array
    gone: Array
    linear: Array
    rows: Matrix  # their couplings to the kept


def reduce(problem: Problem, seconds: float = math.inf) -> View[Problem]:
    """Whole weights with no common factor where possible, and no variable that needs no search.

    A step is left out where it would cost a search of `seconds` more than it saves.
    """
    if isinstance(problem, Assignment):
        return View.of(problem)
    function = simplest(problem.function)
    scaled, unit = _in_units(function, seconds)
    offset = 0 if scaled is function else function.offset
    rounds: list[_Round] = []
    if isinstance(scaled, Qubo) and scaled.is_sparse:
        scaled, rounds = _core(scaled, seconds)

    def lift(x: Array) -> Array:
        for kept, gone, linear, rows in reversed(rounds):
            whole = np.empty(len(kept) + len(gone), dtype=np.int8)
            whole[kept], whole[gone] = x, linear + rows @ x < 0
            x = whole
        return x

    left = np.arange(problem.num_variables)
    for each in rounds:
        left = left[each.kept]
    return View(scaled, lift, lambda x: x[left], unit, offset)


def _in_units(function: Function, seconds: float) -> tuple[Function, Number]:
    """Whole numbers take narrower lanes than real ones, so the scale would change the speed."""
    if isinstance(function, FactorGraph):
        unit = _unit(function.weights)
        if unit == 1:
            return function, 1
        weights, shape = _over(function.weights, unit), {"spins": function.spins}
        return FactorGraph(
            function.size, function.factors, weights, negated=function.negated, **shape
        ), unit
    cost = function.storage.values.size * (_ROUND_SECONDS if function.is_sparse else _DENSE_SECONDS)
    if function.storage.values.size > _MOST_STORED or cost > _AFFORDABLE * seconds:
        return function, 1
    couplings = function.couplings
    unit = _unit(function.linear, arrays.stored(couplings).reshape(-1))
    if unit == 1:
        return function, 1
    if function.is_sparse:
        matrix = function.upper_triangle()
        matrix.data = _over(matrix.data, unit)
        return Qubo(matrix), unit
    return Qubo(_over(np.triu(couplings) + np.diag(function.linear), unit)), unit


def _over(values: Array, unit: Number) -> Array:
    return values // unit if isinstance(unit, int) else np.rint(values / unit).astype(np.int64)


def _unit(*parts: Array) -> Number:
    """The greatest common divisor, to within rounding for real weights; 1 where there is none."""
    if parts[0].dtype.kind == "i":
        unit = int(np.gcd.reduce(parts[0]))
        for part in parts[1:]:
            unit = unit if unit == 1 else int(np.gcd(unit, np.gcd.reduce(part.astype(np.int64))))
        return unit or 1
    sample = np.abs(np.concatenate([part[:: len(part) // _SAMPLE + 1] for part in parts]))
    largest = max(float(np.abs(part).max(initial=0)) for part in parts)
    sample = np.append(sample[sample > 1e-12 * largest], largest)
    guess = float(sample.min())
    while guess > _FINEST_UNIT * largest:  # Euclid's algorithm, on all at once
        rests = np.abs(sample - guess * np.rint(sample / guess))
        rests = rests[rests > 1e-9 * largest]
        if not len(rests):
            guess = largest / round(largest / guess)
            errors = (np.abs(part - guess * np.rint(part / guess)).max(initial=0) for part in parts)
            return guess if max(errors) <= 1e-12 * largest else 1
        guess = float(rests.min())
    return 1


def _core(qubo: Qubo, seconds: float) -> tuple[Qubo, list[_Round]]:
    """Eliminate the variables with at most two neighbours, or whose field never changes sign.

    The least that such a variable can add is a quadratic function of its neighbours.
    """
    linear, offset, rounds = qubo.linear, qubo.offset, []
    pairs, rng = qubo.couplings.astype(linear.dtype), np.random.default_rng(0)
    while size := len(linear):
        total, absolute = arrays.row_sums(pairs), arrays.row_sums(abs(pairs))
        easy = (np.diff(pairs.indptr) <= 2) | (np.abs(2 * linear + total) >= absolute)
        worth = size * max(_WORTH_A_ROUND, _ROUND_SECONDS * pairs.nnz / seconds)
        if easy.sum() <= worth:
            break
        # No two neighbours go in one round.
        rank, among = rng.permutation(size), np.flatnonzero(easy)
        links = sparse.coo_array(pairs[among])
        easy[among[links.row[easy[links.col] & (rank[links.col] < rank[among[links.row]])]]] = False
        gone, kept = np.flatnonzero(easy), np.flatnonzero(~easy)
        rows = pairs[gone][:, kept]
        rounds.append(_Round(kept, gone, linear[gone], rows))
        constant, added, joined = _least(linear[gone], rows)
        linear, offset = linear[kept] + added, offset + constant
        pairs = (pairs[kept][:, kept] + joined + joined.T).tocsr()
        pairs.eliminate_zeros()
    if not rounds:
        return qubo, rounds
    diagonal = (
        sparse.diags_array(linear, dtype=linear.dtype, shape=pairs.shape) if len(linear) else 0
    )
    return Qubo(sparse.triu(pairs) + diagonal, offset), rounds


def _least(linear: Array, rows: Matrix) -> tuple[Number, Array, Matrix]:
    """Σ min(0, field) over these variables, as a constant, linear terms and couplings."""
    entries, size = sparse.coo_array(rows), rows.shape[1]
    at_zero = np.minimum(linear, 0)
    alone = np.minimum(linear[entries.row] + entries.data, 0) - at_zero[entries.row]
    added = np.zeros(size, dtype=linear.dtype)
    np.add.at(added, entries.col, alone)
    two = np.flatnonzero(np.diff(rows.indptr) == 2)
    a, b = rows.indptr[two], rows.indptr[two] + 1
    both = np.minimum(linear[two] + rows.data[a] + rows.data[b], 0) - at_zero[two]
    ends = rows.indices[a], rows.indices[b]
    return (
        at_zero.sum().item(),
        added,
        sparse.csr_array((both - alone[a] - alone[b], ends), (size, size)),
    )
