"""The rows that forbid subtours, and the loads and the times that they keep count of.

An MTZ row says that a variable rises by a *step* along an arc that is used:
u[tail] - u[head] + M·x ≤ M - step. A flow has a variable for each arc instead: flow ≤ M·x.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from qubo_rl.models import Model
from qubo_rl.problems import Array


class Windows(NamedTuple):
    """A route leaves the depot at time 0. An end may be infinite."""

    durations: Array  # [from, to]
    early: Array
    late: Array


class _Resource(NamedTuple):
    """One family of MTZ rows, as [from, to]. A missing variable is -1."""

    steps: Array  # NaN where there is no row
    tails: Array
    heads: Array

    def demands(self) -> Array | None:
        """Where a step depends on one of its stops alone."""
        steps = np.ma.masked_invalid(self.steps[1:, 1:])
        for axis in 0, 1:
            if np.allclose(steps.ptp(axis=axis).filled(0), 0):
                return np.append(0, steps.max(axis=axis).filled(0))
        return None


class Links:
    """`sides` are [hubs, variables]: the arcs on each side of a stop's load, or of its balance."""

    def __init__(self, model: Model, is_arc: Array) -> None:
        self._model, size = model, model.num_variables
        ends = np.stack([model.high, -model.low])
        side, row = np.nonzero(np.isfinite(ends) & model.hard & (model.low < model.high))
        rows = sparse.csr_array(model.rows[row].multiply(1.0 - 2 * side[:, None]))  # all are ≤
        of_arcs, others = (sparse.csr_array(rows.multiply(each)) for each in (is_arc, ~is_arc))
        for each in of_arcs, others:
            each.eliminate_zeros()
        counts, rest = np.diff(of_arcs.indptr), np.diff(others.indptr)
        self.count = int((counts > 0).sum())
        # A lifted row has the reverse arc too, with less.
        is_mtz = (rest == 2) & (counts > 0) & (counts <= 2) & (others.sum(axis=1) == 0)
        self._has_steps = bool(is_mtz.any())
        if self._has_steps:
            own = np.flatnonzero(is_mtz | ((rest == 1) & (counts == 1) & (of_arcs.sum(axis=1) > 0)))
            self._arcs, big = _row_wise(of_arcs[own])
            (tails, up), (heads, down) = _row_wise(others[own]), _row_wise(-others[own])
            self._steps = (big - ends[side, row][own]) / np.maximum(up, down)
            self._hubs = np.stack([np.where(up > 0, tails, -1), np.where(down > 0, heads, -1)])
            inner = is_mtz[own]
            self.sides = [_marks(each[inner], self._arcs[inner], size) for each in self._hubs]
            return
        own = np.flatnonzero((rest >= 1) & (rest <= 2) & (counts == 1) & (others.sum(axis=1) > 0))
        ties = sparse.coo_array(others[own])
        carries = _marks(ties.col, of_arcs[own].indices[ties.row], size)
        self._most = -of_arcs[own].data / _row_wise(others[own])[1]
        is_balance = model.low == model.high
        balances = model.rows[is_balance]
        self._needs = model.low[is_balance] / np.maximum(_row_wise(abs(balances))[1], 1e-30)
        self.sides = [(1.0 * (balances * each > 0)) @ carries for each in (1, -1)]

    def loads(self, arcs: Array, degree: int) -> tuple[Array, float] | None:
        """Each stop's demand, and the capacity; None where those are not what limits a route."""
        for demands, capacity in self._loads(arcs, degree):
            if demands is not None and 0 < demands.max() <= capacity < np.inf:
                return demands, float(capacity)
        return None

    def _loads(self, arcs: Array, degree: int) -> Iterator[tuple[Array | None, float]]:
        if self._has_steps:
            upper = self._bounds()[1]
            yield from ((each.demands(), upper[each.heads].max()) for each in self._resources(arcs))
            return
        stops = np.nonzero(arcs >= 0)[0]
        meets = _marks(stops, arcs[arcs >= 0], self._model.num_variables, len(arcs))
        counts = (meets @ (self.sides[0] + self.sides[1]).T).toarray()
        if counts.size and len(self._most) and counts[1:].max(axis=1).all():
            demands = np.append(0, abs(self._needs[counts[1:].argmax(axis=1)]))
            yield demands, degree * self._most.max()  # along edges, supplies come from both ends

    def timed(self, arcs: Array, has_depot: bool) -> tuple[Array, Windows | None]:
        """If a time is kept, the arcs come back in its direction, and with its start first."""
        time = next((each for each in self._resources(arcs) if each.demands() is None), None)
        if time is None:
            return arcs, None
        if _variety(time.tails) > _variety(time.tails.T):
            arcs, time = arcs.T, _Resource(*(each.T for each in time))
        leaving, entering = time.tails.max(axis=1), time.heads.max(axis=0)
        depot = 0 if has_depot else np.argmax((leaving != entering) | (entering < 0))
        order = np.roll(np.arange(len(arcs)), -depot)
        arcs, steps, tails, heads = (each[np.ix_(order, order)] for each in (arcs, *time))
        lower, upper = self._bounds()
        early, late = lower[entering[order]].clip(min=0), upper[entering[order]]
        if not has_depot and len({*zip(early[1:], late[1:], strict=True)}) == 1:
            return arcs, None
        steps[0] += lower[tails[0]]
        last = upper[heads[:, 0]] - steps[:, 0]  # the latest time from which to return
        early[0], late[0] = 0, np.fmax.reduce(last, initial=0) or np.inf
        late[0] = max(late[0], late[np.isnan(last)][1:].max(initial=0))
        steps[:, 0] = late[0] - last if late[0] < np.inf else 0
        return arcs, Windows(np.nan_to_num(steps, neginf=0).clip(min=0), early, late)

    def _resources(self, arcs: Array) -> Iterator[_Resource]:
        if not self._has_steps:
            return
        size, hubs = self._model.num_variables, self._hubs
        places = np.full(size, -1)
        places[arcs[arcs >= 0]] = np.flatnonzero(arcs >= 0)
        places, inner = places[self._arcs], hubs.min(axis=0) >= 0
        graph = _marks(hubs[0, inner], hubs[1, inner], size)
        labels = csgraph.connected_components(graph)[1][hubs.max(axis=0)]
        for label in np.argsort(-np.bincount(labels[inner]))[:2]:  # a load and a time
            own = (labels == label) & (places >= 0)
            own = np.append(np.flatnonzero(own & ~inner), np.flatnonzero(own & inner))
            found = _Resource(*(np.full(arcs.shape, each) for each in (np.nan, -1, -1)))
            for matrix, values in zip(found, (self._steps, *hubs), strict=True):
                matrix.flat[places[own]] = values[own]
            if inner[own].any():
                yield found

    def _bounds(self) -> tuple[Array, Array]:
        """A row may state one. Those of no variable come last, and are 0."""
        model, is_single = self._model, np.diff(self._model.rows.indptr) == 1
        rows = model.rows[is_single]
        lower, upper = np.append(model.lower, 0.0), np.append(model.upper, 0.0)
        low, high = np.sort(np.stack([model.low, model.high])[:, is_single] / rows.data, axis=0)
        np.maximum.at(lower, rows.indices, low)
        np.minimum.at(upper, rows.indices, high)
        return lower, upper


def _variety(hubs: Array) -> int:
    """How many different ones its rows have, in all."""
    return int(np.count_nonzero(np.diff(np.sort(hubs, axis=1), axis=1)))


def _row_wise(rows: Any) -> tuple[Array, Array]:
    """Each row's largest entry: its column, and its value."""
    entries = sparse.coo_array(rows)
    order = np.lexsort((entries.data, entries.row))
    columns, values = np.zeros(rows.shape[0], dtype=np.int64), np.zeros(rows.shape[0])
    columns[entries.row[order]] = entries.col[order]
    values[entries.row[order]] = entries.data[order]
    return columns, values


def _marks(rows: Array, columns: Array, size: int, count: int | None = None) -> Any:
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), (count or size, size))
