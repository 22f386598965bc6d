"""Cardinality constraints, and one-hot and at-most-one groups, which may overlap.

Each couples all pairs of its members by one large value, so it is a clique. How many members it
wants is hard to read from the linear terms, which overlapping groups share with each other and
with the objective. So it is read from the states that a short annealing run ends in.
"""

from typing import Any

import numpy as np
from scipy import sparse

from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.sweeps import Sweep, Use, Watch, make_sweeps
from qubo_rl.presolve import cliques
from qubo_rl.problems import Array, Qubo
from qubo_rl.search import Stop
from qubo_rl.structures.compiled.rows import Recovered
from qubo_rl.structures.compiled.terms import Terms

_LEVELS = 3  # of penalties, each far below the one before
# Large couplings are at least this share of the largest, which may be a sum of several. Under them
# is a gap, of this ratio, with hardly a coupling in it.
_LARGE, _GAP, _STRAYS = 0.2, 1.4, 0.02
_SAMPLE = 20_000  # couplings that the gap is looked for in
_REPLICAS, _SWEEPS = 16, 100
_HOT, _COLD = 0.4, 0.02  # temperatures, over the largest and the least value of a group
# The share of the states in which groups of one size and value must hold.
_EQUALITY, _AT_MOST_ONE = 0.75, 0.95
_MANY = 0.25  # of the variables


def find(found: Recovered, stop: Stop, hardware: Hardware) -> Recovered:
    """Move the groups from its objective to its rows."""
    rest = found.objective
    parts: list[tuple[Any, Array]] = []
    while len(parts) < _LEVELS and (least := _least_large(rest, found.objective.linear)):
        with stop.paused():
            cliques.prepare()
        parts.append(cliques.peel(rest.pairs, least))
        rest = rest.less(parts[-1][0], parts[-1][1] / 2, np.ones(len(parts[-1][1])))
    if not parts:
        return found
    rows = sparse.vstack([each for each, _ in parts], format="csr")
    values = np.concatenate([each for _, each in parts])
    loads = rows @ _annealed(found.objective, values, stop, hardware).T.astype(np.int64)
    low, high = _sides(loads, np.diff(rows.indptr), values, rows.shape[1])
    holds = high > 0
    if not holds.any():
        return found
    rows, low, high, prices = rows[holds], low[holds], high[holds], values[holds] / 2
    found = found._replace(objective=found.objective.less(rows, prices, low + high))
    is_plain = found.is_plain and bool((loads[holds] == high[:, None]).all())
    return found.with_rows(rows, low, high, prices * (1 + high - low))._replace(is_plain=is_plain)


def _least_large(terms: Terms, linear: Array) -> float:
    """The least coupling that looks like a penalty, or 0 if none does."""
    values = terms.pairs.data
    if not len(values) or (top := values.max()) <= 0:
        return 0.0
    sample = np.sort(np.append(values[:: len(values) // _SAMPLE + 1], top))
    above = len(sample) - np.searchsorted(sample, sample)
    in_gap = len(sample) - np.searchsorted(sample, sample / _GAP) - above
    least = sample[(sample >= _LARGE * top) & (in_gap <= _STRAYS * above)].min(initial=np.inf)
    if least == np.inf or -values.min() > least / _GAP:
        return 0.0
    # Without a reward, no variable would be set, and no group would be needed.
    members = np.unique(terms.pairs.indices[values >= least])
    return float(least / _GAP**0.5 * (np.mean(linear[members] < 0) >= 0.5))


def _annealed(terms: Terms, values: Array, stop: Stop, hardware: Hardware) -> Array:
    qubo = Qubo(sparse.triu(terms.pairs) + sparse.diags_array(terms.linear))
    with stop.paused():
        engine = make_sweeps(qubo, _REPLICAS, hardware, Use.PLAIN)
    engine.reset(engine.random_bits(_REPLICAS, np.random.default_rng(0)))
    heats = np.geomspace(_HOT * values.max(), _COLD * values.min(), _SWEEPS)
    for start in range(0, _SWEEPS, engine.sweeps_per_call):
        if not stop.should_stop():
            engine.run(heats[start : start + engine.sweeps_per_call], Sweep(Watch.NONE))
    return engine.bits()


def _sides(loads: Array, sizes: Array, values: Array, variables: int) -> tuple[Array, Array]:
    """Both are 0 for a group that does not hold. `loads` is [groups, states]."""
    kinds = np.column_stack([sizes, np.rint(10 * np.log(values))])
    kind = np.unique(kinds, axis=0, return_inverse=True)[1].reshape(-1)

    def usually(holds: Any, share: float) -> Array:
        """A few states say little about one group, so those that are alike are judged together."""
        return np.asarray(
            (np.bincount(kind, holds.mean(axis=1)) >= share * np.bincount(kind))[kind]
        )

    usual = np.maximum(np.quantile(loads, 0.5, axis=1, method="lower"), 1)
    is_met = loads == usual[:, None]
    # Equalities may be mixed with conflicts of their own size. A few that always hold are chance.
    always = is_met.all(axis=1) & (sizes > 2)
    is_equality = usually(is_met, _EQUALITY) | (always & (sizes[always].sum() >= _MANY * variables))
    is_equality &= usual < sizes
    return 1.0 * usual * is_equality, np.where(
        is_equality, usual, 1.0 * usually(loads <= 1, _AT_MOST_ONE)
    )
