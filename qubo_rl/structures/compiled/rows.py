"""From the rows that were found in a QUBO to a model, and from its states back to bits."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qubo_rl.errors import InputError
from qubo_rl.models import Model
from qubo_rl.problems import Array, View, arrays
from qubo_rl.problems.factors import ramps
from qubo_rl.structures.compiled.terms import Terms
from qubo_rl.structures.found import Guess, counted

_MARGIN = 4  # times a row's mean gain for a unit of load, which a lucky exchange may reach


class Recovered(NamedTuple):
    """low ≤ rows·x ≤ high and an objective, over the QUBO's variables that are `kept`.

    The others are slack bits. They belong to the first rows, each of which wants them to sum to
    `high` less its load. Breaking a row by d costs about price·d².
    """

    objective: Terms
    kept: Array
    rows: Any
    low: Array
    high: Array
    prices: Array
    slack: Any  # [first rows, the QUBO's variables]; a negative weight counts where its bit is 0
    is_plain: bool = True  # whether whole slack rows are all that was found

    def with_rows(self, rows: Any, low: Array, high: Array, prices: Array) -> "Recovered":
        return self._replace(
            rows=sparse.vstack([self.rows, rows], format="csr"),
            low=np.append(self.low, low),
            high=np.append(self.high, high),
            prices=np.append(self.prices, prices),
        )


def guesses(found: Recovered) -> list[Guess]:
    """With hard rows, and with rows that may be broken at the QUBO's own prices."""
    if not len(found.low):
        return []
    objective, rows = found.objective, found.rows
    is_sure = bool(found.is_plain and found.slack.nnz and (found.prices >= _gains(found)).all())
    # The rows engine and HiGHS do best on rows as a modeller would write them.
    signs = np.where(arrays.row_sums(rows) < 0, -1, 1)
    rows = sparse.csr_array(rows * signs[:, None])
    low, high = np.sort(np.stack([found.low, found.high]) * signs, axis=0)
    is_equality = low == high
    low[(low <= arrays.row_sums(rows.minimum(0))) & ~is_equality] = -np.inf
    high[(high >= arrays.row_sums(rows.maximum(0))) & ~is_equality] = np.inf
    matrix = sparse.triu(objective.pairs) + sparse.diags_array(objective.linear)
    lift, says = _lift(found), _words(found)

    def view(**softness: Any) -> View[Model]:
        return View(Model(matrix, rows, low, high, **softness), lift, lambda x: x[found.kept])

    try:
        soft = view(soft=found.prices, squared=True)
        return [Guess(view(), is_sure, says, may_miss=True), Guess(soft, False, says)]
    except InputError:  # its numbers are too large for a model
        return []


def _gains(found: Recovered) -> Array:
    """About the most that breaking each row by 1 can gain."""
    rows, reach = found.rows, found.objective.reach()[found.rows.indices]
    lengths = np.diff(rows.indptr)
    owners, most = np.arange(len(lengths)).repeat(lengths), np.zeros(len(lengths))
    np.maximum.at(most, owners, reach)
    for_each_unit = np.bincount(owners, reach, len(most)) / arrays.row_sums(abs(rows)).clip(1)
    return np.asarray(np.minimum(most, _MARGIN * for_each_unit))


def _lift(found: Recovered) -> Callable[[Array], Array]:
    """Each row's slack is spelt from its largest weight down, which reaches every whole number."""
    slack, count = sparse.coo_array(found.slack), found.slack.shape[0]
    order = np.lexsort((-abs(slack.data), slack.row))
    ranks = ramps(np.bincount(slack.row, minlength=count))
    by_rank = np.split(order[np.argsort(ranks, kind="stable")], np.cumsum(np.bincount(ranks))[:-1])
    rounds = [(slack.row[each], slack.col[each], slack.data[each]) for each in by_rank]
    rows, high = found.rows[:count], found.high[:count]

    def lift(x: Array) -> Array:
        bits = np.zeros(slack.shape[1], dtype=np.int8)
        bits[found.kept], left = x, np.rint(high - rows @ x)
        for row, bit, weight in rounds:
            counts = left[row] >= abs(weight)
            bits[bit] = counts != (weight < 0)
            left[row] -= counts * abs(weight)
        return bits

    return lift


def _words(found: Recovered) -> tuple[str, ...]:
    has_slack = np.zeros(len(found.low), dtype=bool)
    has_slack[found.slack.nonzero()[0]] = True
    is_group = ~has_slack & (arrays.row_sums(found.rows == 1) == np.diff(found.rows.indptr))
    is_equality, is_one = found.low == found.high, found.high == 1
    slack = counted(has_slack.sum(), "inequality", "inequalities")
    parts = (
        slack and f"{slack} with {counted(found.slack.nnz, 'slack bit')}",
        counted((~has_slack & ~is_group).sum(), "equality", "equalities"),
        counted((is_group & is_equality & is_one).sum(), "one-hot group"),
        counted((is_group & is_equality & ~is_one).sum(), "cardinality constraint"),
        counted((is_group & ~is_equality).sum(), "at-most-one group"),
    )
    return tuple(filter(None, parts))
