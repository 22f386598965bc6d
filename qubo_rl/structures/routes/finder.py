"""Finding routes in a model's rows, whatever their names and their order.

A *degree row* says that so many of some arcs are used. An arc is in two, or in one if it meets a
depot that has none. Nothing here need be right: an answer counts only once the model accepts it.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from qubo_rl.models import Model
from qubo_rl.problems import Array

_FEWEST, _MOST = 5, 2000  # stops
_SHORT = 0.4  # of the median length, below which an equation is some other rule


class Network(NamedTuple):
    """Stop 0 is the depot."""

    arcs: Array  # [from, to]: a variable, or -1. An edge serves both ways
    costs: Array  # likewise
    demands: Array | None = None  # None for one tour
    capacity: float = np.inf
    fleet: tuple[int, int] = (1, 1)  # the fewest and the most routes

    def values(self, routes: list[list[int]], size: int) -> Array | None:
        """Of all the variables, with 0 for the others. None if the model lacks one of the arcs."""
        stops = [0, *(stop for route in routes for stop in (*route, 0))]
        used = self.arcs[stops[:-1], stops[1:]]
        return None if used.min() < 0 else np.bincount(used, minlength=size)


def network(model: Model) -> Network | None:
    found = _degree_rows(model) if model.is_linear and not model.products.size else None
    if found is None:
        return None
    holds, degree = found
    is_arc = holds.sum(axis=0) > 0
    links = _Links(model, is_arc)
    arcs = _edges(holds) if degree == 2 else _arcs(holds, links)
    if arcs is None or not _FEWEST <= len(arcs) <= _MOST:
        return None
    np.fill_diagonal(arcs, -1)
    costs = np.where(arcs >= 0, model.sign * model.linear[arcs], np.nan)
    has_depot = (arcs[0] >= 0).any()
    if not (has_depot or links.forbid_subtours) or np.nanmin(costs) == np.nanmax(costs):
        return None
    if not has_depot:
        return Network(arcs[1:, 1:], costs[1:, 1:])
    loads = links.loads(arcs, degree)
    return loads and Network(arcs, costs, *loads, _fleet(model, arcs, degree))


def _uniform(model: Model) -> tuple[Array, Array]:
    """Each row's least and most sum of integers, where those have one coefficient; or else NaN."""
    rows, lengths = model.rows, np.diff(model.rows.indptr)
    first = np.append(rows.data, 1)[rows.indptr[:-1]]
    is_odd = (rows.data != first.repeat(lengths)) | model.is_continuous[rows.indices]
    is_uniform = np.bincount(np.arange(len(lengths)).repeat(lengths), is_odd, len(lengths)) == 0
    ends = np.sort(np.stack([model.low, model.high]) / np.where(first, first, 1), axis=0)
    low, high = np.where(is_uniform & model.hard, ends, np.nan)
    return low, high


def _degree_rows(model: Model) -> tuple[Any, int] | None:
    """Which arcs each holds, and their right side: 1, or for edges 2."""
    (low, high), lengths = _uniform(model), np.diff(model.rows.indptr)
    kinds = [np.flatnonzero((low == each) & (high == each) & (lengths > 1)) for each in (1, 2)]
    degree = 1 + int(lengths[kinds[1]].sum() > lengths[kinds[0]].sum())
    own = kinds[degree - 1]
    if not _FEWEST - 1 <= len(own) <= 2 * _MOST:
        return None
    own = own[lengths[own] >= _SHORT * np.median(lengths[own])]
    holds = sparse.csr_array((model.rows[own] != 0).multiply(model.upper > 0), dtype=np.float64)
    holds.eliminate_zeros()
    return (holds, degree) if holds.sum(axis=0).max() == 2 else None


def _ends(holds: Any, stops: Array) -> Array:
    """For each variable, the stop of its row among these, which count from 1; or else 0."""
    return np.asarray(holds.T @ stops).astype(np.int64)


def _edges(holds: Any) -> Array:
    """A stop's edge to the depot may be used twice, or be there twice."""
    stops, count = np.arange(1, holds.shape[0] + 1), holds.shape[0] + 1
    last = sparse.csc_array(holds.multiply(stops[:, None])).max(axis=0).toarray().astype(np.int64)
    first, variables = _ends(holds, stops) - last, np.flatnonzero(last)
    arcs = np.full((count, count), -1)
    arcs[first[variables], last[variables]] = arcs[last[variables], first[variables]] = variables
    return arcs


def _arcs(holds: Any, links: "_Links") -> Array | None:
    """Rows are of arcs that leave a stop, or enter one. Which are which makes no difference."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    shared = (holds @ holds.T).toarray() > 0
    np.fill_diagonal(shared, False)
    depth = csgraph.shortest_path(sparse.csr_array(shared), unweighted=True, indices=0)
    if not np.isfinite(depth).all():
        return None
    leave, enter = (np.flatnonzero(depth % 2 == each) for each in (0, 1))
    if len(leave) != len(enter) or any(shared[np.ix_(each, each)].any() for each in (leave, enter)):
        return None
    # A stop's two rows meet at its load or its balance of flow, and often share no arc.
    above, below = (each @ holds.T for each in links.sides)
    affinity = (above.T @ below + below.T @ above).toarray() + 0.5 * ~shared
    own = affinity[np.ix_(leave, enter)]
    partners = linear_sum_assignment(own, maximize=True)[1]
    if (own[np.arange(len(own)), partners] == 0).sum() > 1:  # the first stop has no load
        return None
    stops = np.arange(1, len(leave) + 1)
    tails, heads = _ends(holds[leave], stops), _ends(holds[enter[partners]], stops)
    variables, arcs = np.flatnonzero(tails + heads), np.full((len(stops) + 1,) * 2, -1)
    arcs[tails[variables], heads[variables]] = variables
    return arcs


def _fleet(model: Model, arcs: Array, degree: int) -> tuple[int, int]:
    """From the rows that count all the arcs on one side of the depot."""
    (low, high), lengths = _uniform(model), np.diff(model.rows.indptr)
    least, most = 1.0, len(arcs) - 1.0
    for side in arcs[0], arcs[:, 0]:
        is_own = np.isin(np.arange(model.num_variables), side)
        is_count = ((model.rows != 0) @ (1 * is_own) == lengths) & (lengths == is_own.sum())
        least = np.fmax.reduce(low[is_count] / degree, initial=least)
        most = np.fmin.reduce(high[is_count] / degree, initial=most)
    return int(np.ceil(least)), max(int(most), 1)


class _Links:
    """The rows that forbid subtours, by a variable for each stop (MTZ) or for each arc (flows).

    `sides` are [hubs, variables]: the arcs on each side of a stop's load, or of its balance.
    """

    def __init__(self, model: Model, is_arc: Array) -> None:
        self._model = model
        ends = np.stack([model.high, -model.low])
        side, row = np.nonzero(np.isfinite(ends) & model.hard & (model.low < model.high))
        rows = sparse.csr_array(model.rows[row].multiply(1.0 - 2 * side[:, None]))  # all are ≤
        of_arcs, others = (sparse.csr_array(rows.multiply(each)) for each in (is_arc, ~is_arc))
        for each in of_arcs, others:
            each.eliminate_zeros()
        counts, rest = np.diff(of_arcs.indptr), np.diff(others.indptr)
        self.forbid_subtours = bool((counts > 0).sum() >= _FEWEST - 1)
        # u[tail] - u[head] + M·x ≤ M - step. A lifted row has the reverse arc too, with less.
        own = np.flatnonzero((rest == 2) & (counts > 0) & (counts <= 2) & (others.sum(axis=1) == 0))
        self._steps = np.full(model.num_variables, np.nan)
        self._loads = np.unique(others[own].indices)
        if len(own):
            arc, unit = _row_wise(of_arcs[own]), _row_wise(others[own])
            self._steps[arc[0]] = (arc[1] - ends[side, row][own]) / unit[1]
            self.sides = [
                _marks(hub, arc[0], model.num_variables)
                for hub in (unit[0], _row_wise(-others[own])[0])
            ]
            return
        # flow ≤ M·x
        own = np.flatnonzero((rest >= 1) & (rest <= 2) & (counts == 1) & (others.sum(axis=1) > 0))
        ties = sparse.coo_array(others[own])
        self._carries = _marks(ties.col, of_arcs[own].indices[ties.row], model.num_variables)
        self._most = -of_arcs[own].data / _row_wise(others[own])[1]
        balances = model.rows[model.low == model.high]
        self._needs = model.low[model.low == model.high] / np.maximum(
            _row_wise(abs(balances))[1], 1e-30
        )
        self.sides = [(1.0 * (balances * each > 0)) @ self._carries for each in (1, -1)]

    def _upper_bounds(self) -> Array:
        """A row may state one."""
        model, is_single = self._model, np.diff(self._model.rows.indptr) == 1
        rows, upper = model.rows[is_single], 1.0 * model.upper
        ends = np.maximum(model.low[is_single] / rows.data, model.high[is_single] / rows.data)
        np.minimum.at(upper, rows.indices, ends)
        return np.asarray(upper)

    def loads(self, arcs: Array, degree: int) -> tuple[Array, float] | None:
        """Each stop's demand, and the capacity; None where those are not what limits a route."""
        if len(self._loads):
            steps = np.ma.masked_invalid(np.where(arcs >= 0, self._steps[arcs], np.nan)[1:, 1:])
            capacity = self._upper_bounds()[self._loads].max()
            for axis in 0, 1:
                demands = np.append(0, steps.max(axis=axis).filled(0))
                is_demand = np.allclose(steps.ptp(axis=axis).filled(0), 0)
                if is_demand and 0 < demands.max() <= capacity < np.inf:
                    return demands, float(capacity)
            return None
        stops = np.broadcast_to(np.arange(len(arcs))[:, None], arcs.shape)[arcs >= 0]
        meets = _marks(stops, arcs[arcs >= 0], self._model.num_variables, len(arcs))
        counts = (meets @ (self.sides[0] + self.sides[1]).T).toarray()
        if not (counts.size and len(self._most) and counts[1:].max(axis=1).all()):
            return None
        demands = np.append(0, abs(self._needs[counts[1:].argmax(axis=1)]))
        capacity = degree * float(self._most.max())  # along edges, supplies come from both ends
        return (demands, capacity) if 0 < demands.max() <= capacity else None


def _row_wise(rows: Any) -> tuple[Array, Array]:
    """Each row's largest entry: its column, and its value."""
    if not rows.shape[0]:
        return np.zeros(0, dtype=np.int64), np.zeros(0)
    entries = sparse.coo_array(rows)
    order = np.lexsort((entries.data, entries.row))
    columns, values = np.zeros(rows.shape[0], dtype=np.int64), np.zeros(rows.shape[0])
    columns[entries.row[order]], values[entries.row[order]] = (
        entries.col[order],
        entries.data[order],
    )
    return columns, values


def _marks(rows: Array, columns: Array, size: int, count: int | None = None) -> Any:
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), (count or size, size))
