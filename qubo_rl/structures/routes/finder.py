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
from qubo_rl.structures.routes.links import Links, Windows

_FEWEST, _MOST = 5, 2000  # stops
_SHORT = 0.4  # of the median length, below which an equation is some other rule


class Network(NamedTuple):
    """Stop 0 is the depot."""

    arcs: Array  # [from, to]: a variable, or -1. An edge serves both ways
    costs: Array  # likewise
    demands: Array | None = None  # None for a plain tour
    capacity: float = np.inf
    fleet: tuple[int, int] = (1, 1)  # the fewest and the most routes
    windows: Windows | None = None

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
    links = Links(model, is_arc)
    arcs = _edges(holds) if degree == 2 else _arcs(holds, links)
    if arcs is None or not _FEWEST <= len(arcs) <= _MOST:
        return None
    np.fill_diagonal(arcs, -1)
    has_depot = (arcs[0] >= 0).any()
    if not (has_depot or links.count >= _FEWEST - 1):
        return None
    arcs, windows = links.timed(arcs if has_depot else arcs[1:, 1:], has_depot)
    costs = np.where(arcs >= 0, model.sign * model.linear[arcs], np.nan)
    loads = links.loads(arcs, degree) if has_depot else None
    if np.nanmin(costs) == np.nanmax(costs):
        return None
    if loads is None and windows is None:
        return None if has_depot else Network(arcs, costs)
    fleet = _fleet(model, arcs, degree) if has_depot else (1, 1)
    demands, capacity = loads or (np.zeros(len(arcs)), 1)
    return Network(arcs, costs, demands, capacity, fleet, windows)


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


def _arcs(holds: Any, links: Links) -> Array | None:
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
