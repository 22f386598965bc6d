"""Finding what the swaps engine needs of a problem: its feasible set, and the cost of a choice."""

import numpy as np
from scipy import sparse

from qubo_rl.engines.swaps.base import Placement, Structure, Tour
from qubo_rl.engines.swaps.layout import Layout
from qubo_rl.presolve.slots import find_layout
from qubo_rl.problems import Array, Matrix, Problem, Qap, Qubo, Tsp
from qubo_rl.problems.assignment import off_diagonal

_FIRM = 0.75  # of the flips out of a random feasible state go uphill


class Slotted(Qubo):
    """A QUBO whose structure has been found already."""

    def __init__(self, qubo: Qubo, structure: Structure) -> None:
        vars(self).update(vars(qubo))
        self.structure = structure


def structure_of(problem: Problem) -> Structure | None:
    """A TSP or a QAP is taken as it is. Any other quadratic problem is searched."""
    if isinstance(problem, Slotted):
        return problem.structure
    if isinstance(problem, Tsp | Qap):
        if problem.size < 2:
            return None
        layout = Layout.of_grid(np.arange(problem.num_variables).reshape(problem.size, -1))
        if isinstance(problem, Tsp):
            return Structure(layout, Tour(problem.distances), True)
        own = np.outer(problem.flows.diagonal(), problem.distances.diagonal())
        matrices = off_diagonal(problem.flows), off_diagonal(problem.distances)
        return Structure(layout, Placement(*matrices, own), True)
    qubo = problem.function
    if not isinstance(qubo, Qubo) or (found := find_layout(qubo)) is None:
        return None
    x = found.bits(found.random(1, np.random.default_rng(0)))[0]
    uphill, bound = qubo.deltas(x) > 0, np.ones(len(x) + 1, dtype=bool)
    bound[found.members[np.flatnonzero(found.members == found.size) + 1]] = False
    firm = all(uphill[bound[:-1] & (x == bit)].mean() >= _FIRM for bit in (0, 1))
    pairs = _without_conflicts(qubo, found)
    tour = _as_tour(pairs, qubo.linear, found)
    if tour is not None:
        return Structure(*tour, firm)
    # One variable of each slot is set, so the reward that all of them share is a constant.
    linear = np.append(qubo.linear, 0)
    shared = np.minimum.reduceat(linear[found.members], found.starts[:-1]).repeat(found.counts)
    linear[found.members] -= shared * bound[found.members] * (found.members < found.size)
    costs = sparse.triu(pairs).astype(linear.dtype) + sparse.diags_array(linear, dtype=linear.dtype)
    return Structure(found, Qubo(costs), firm)


def _without_conflicts(qubo: Qubo, layout: Layout) -> Matrix:
    """The couplings of the pairs that a feasible state can hold, with a row for the dummy."""
    counts, slots = layout.counts, np.zeros(layout.size + 1, dtype=np.int64)
    slots[layout.members] = np.arange(len(counts)).repeat(counts)
    places = -1 - np.arange(layout.size + 1)
    in_grid = (layout.first_places >= 0).repeat(counts)
    offsets = (layout.first_places - layout.starts[:-1]).repeat(counts)
    places[layout.members[in_grid]] = (np.arange(len(offsets)) + offsets)[in_grid]
    pairs = sparse.coo_array(qubo.couplings)
    kept = (slots[pairs.row] != slots[pairs.col]) & (places[pairs.row] != places[pairs.col])
    return sparse.coo_array(
        (pairs.data[kept], (pairs.row[kept], pairs.col[kept])), (len(slots),) * 2
    )


def _as_tour(pairs: Matrix, linear: Array, layout: Layout) -> tuple[Layout, Tour] | None:
    """Where the places of one square grid form a path or a ring, with one matrix on every leg."""
    side = len(layout.counts)
    if side < 4 or layout.places != side or side**2 != layout.size:
        return None
    square = layout.members.reshape(side, side)
    for grid in (square, square.T):
        item, place = np.divmod(np.argsort(grid.reshape(-1)), side)
        adjacent = np.zeros((side, side), dtype=bool)
        adjacent[place[pairs.row], place[pairs.col]] = True
        order = _walk(adjacent)
        if order is None:
            continue
        is_ring, grid = adjacent[order[0], order[-1]], grid[:, order]
        place = np.argsort(order)[place]
        onward = (place[pairs.row] + 1) % side == place[pairs.col]
        legs = np.zeros((side, side), dtype=linear.dtype)
        at = item[pairs.row[onward]], item[pairs.col[onward]]
        legs[at] = pairs.data[onward]
        # What an item earns wherever it is, and a place whoever is there, is a constant.
        own = linear[grid] - linear[grid[:, 1:2]]
        own, slack = own - own[0], 0 if linear.dtype.kind == "i" else 1e-9 * np.abs(linear).max()
        if (
            onward.sum() != np.count_nonzero(legs) * (side - 1 + is_ring)
            or np.abs(legs[at] - pairs.data[onward]).max() > slack
            or np.abs(own if is_ring else own[:, 1:-1]).max() > slack
        ):
            continue
        if is_ring:
            return _pinned(grid), Tour(legs)
        distances = np.pad(legs, ((1, 0), (1, 0)))
        distances[0, 1:], distances[1:, 0] = own[:, 0], own[:, -1]
        return Layout.of_grid(grid), Tour(_balanced(distances))
    return None


def _pinned(grid: Array) -> Layout:
    """Any ring can be turned to start at item 0, so that item's slot has one choice."""
    rest = Layout.of_grid(np.arange((len(grid) - 1) ** 2).reshape(len(grid) - 1, -1))
    starts, first_places = np.append(rest.starts, rest.size + 1), np.append(rest.first_places, -1)
    return Layout(grid.size, starts, np.append(grid[1:, 1:], grid[0, 0]), first_places)


def _walk(adjacent: Array) -> list[int] | None:
    """The nodes of a path or a ring, in order."""
    degrees = adjacent.sum(axis=1)
    if degrees.max() > 2:
        return None
    order = [int(degrees.argmin())]
    while onward := [each for each in np.flatnonzero(adjacent[order[-1]]) if each not in order]:
        order.append(int(onward[0]))
    return order if len(order) == len(adjacent) else None


def _balanced(distances: Array) -> Array:
    """City 0's legs are known up to a constant. This one makes its nearest leg a usual one."""
    nearest = np.where(np.eye(len(distances), dtype=bool), distances.max(), distances)[1:, 1:]
    usual = np.quantile(nearest.min(axis=1), 0.5, method="lower")
    distances[0, 1:] += usual - distances[0, 1:].min()
    distances[1:, 0] += usual - distances[1:, 0].min()
    return distances
