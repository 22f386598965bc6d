"""Seeded random models, each of about `size` variables and each with a feasible state."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from qubo_rl.generators import graphs
from qubo_rl.generators.graphs import Rng
from qubo_rl.models.model import Model
from qubo_rl.problems import arrays
from qubo_rl.problems.arrays import Array, Matrix
from qubo_rl.system import limits


def _sums(shape: tuple[int, ...], *axes: int) -> Matrix:
    """Rows that sum a grid of variables over these axes."""
    size = math.prod(shape)
    limits.require_entries(size, "an instance of this size")
    grid = np.moveaxis(np.arange(size).reshape(shape), axes, range(-len(axes), 0))
    return _members(grid.reshape(-1, math.prod(shape[axis] for axis in axes)), size)


def _members(table: Array, size: int, signs: Any = 1) -> Matrix:
    """A row for each line of variables in the table."""
    values = np.broadcast_to(signs, table.shape).reshape(-1)
    ends = np.arange(len(table)).repeat(table.shape[1]), table.reshape(-1)
    return sparse.csr_array((values, ends), shape=(len(table), size))


def _model(objective: Any, *groups: tuple[Matrix, Any, Any], **more: Any) -> Model:
    """Each group is rows, with their lower and upper sides."""
    sides = ([np.broadcast_to(each[at], each[0].shape[0]) for each in groups] for at in (1, 2))
    rows = sparse.vstack([sparse.csr_array(each[0]) for each in groups])
    return Model(objective, rows, *map(np.concatenate, sides), **more)


def _pairs(size: int, density: float, low: int, high: int, rng: Rng) -> Matrix:
    ends = graphs.uniform(size, min(density, 1), rng)
    return arrays.from_triples(size, ends[:, 0], ends[:, 1], rng.integers(low, high + 1, len(ends)))


def _knapsack(size: int, rng: Rng, order: int = 5) -> Model:
    """`order` capacities. An item's profit follows its weights, which makes the choice hard."""
    limits.require_entries(order * size, f"an instance of size {size}")
    weights = rng.integers(1, 1001, (order, size))
    profits = weights.sum(axis=0) // order + rng.integers(0, 501, size)
    return Model(profits, weights, high=weights.sum(axis=1) // rng.integers(2, 5), sense="max")


def _quadratic_knapsack(size: int, rng: Rng, density: float = 0.5, order: int = 1) -> Model:
    """Pairs of items earn a profit too."""
    weights, profits = rng.integers(1, 51, (order, size)), rng.integers(1, 101, size)
    most = np.floor(weights.sum(axis=1) * rng.uniform(0.15, 0.7))
    return Model(
        _pairs(size, density, 1, 100, rng), weights, high=most, linear=profits, sense="max"
    )


def _set_cover(
    size: int, rng: Rng, density: float = 0.02, ratio: float = 0.1, order: int = 100
) -> Model:
    """`ratio` elements for each set, and costs from 1 to `order`."""
    count, length = math.ceil(ratio * size), min(size, max(2, round(density * size)))
    limits.require_entries(count * length, f"an instance of size {size}")
    table = np.array([rng.choice(size, length, replace=False) for _ in range(count)])
    rows = _members(table.reshape(count, length), size)
    return Model(rng.integers(1, order + 1, size), rows, low=1)


def _assignment(size: int, rng: Rng, order: int = 8) -> Model:
    """Each job goes to one of `order` agents, within its capacity. Cheap choices take room."""
    shape = max(1, size // order), order
    needs = rng.integers(1, 101, shape)
    costs = 111 - needs + rng.integers(-10, 11, shape)
    planted = np.eye(order)[needs.argsort(axis=1)[:, order // 3]]
    room = np.maximum(0.8 * needs.sum(axis=0) // order, (planted * needs).sum(axis=0))
    loads = _sums(shape, 0) * needs.reshape(-1)
    return _model(costs.reshape(-1), (_sums(shape, 1), 1, 1), (loads, -np.inf, room))


def _latin_square(size: int, rng: Rng) -> Model:
    """The cheapest Latin square, with a cost for each symbol in each cell."""
    shape = (max(1, round(size ** (1 / 3))),) * 3
    groups = [(_sums(shape, axis), 1, 1) for axis in range(3)]
    return _model(rng.integers(1, 101, math.prod(shape)), *groups)


def _roster(size: int, rng: Rng) -> Model:
    """Early, late and night shifts: one a day, five a week, and no early one after a night."""
    days = 14 if size < 1500 else 28
    shape = staff, _, shifts = max(7, size // (3 * days)), days, 3
    grid, each = np.arange(math.prod(shape)).reshape(shape), staff // 5
    weeks = np.lib.stride_tricks.sliding_window_view(grid, 7, axis=1).reshape(-1, 7 * shifts)
    rests = np.stack([grid[:, :-1, -1], grid[:, 1:, 0]], axis=-1).reshape(-1, 2)
    return _model(
        rng.integers(0, 30, grid.size),
        (_sums(shape, 0), each, np.inf),
        (_sums(shape, 2), -np.inf, 1),
        (_members(weeks, grid.size), -np.inf, 5),
        (_members(rests, grid.size), -np.inf, 1),
        (_sums(shape, 1, 2), days * shifts * each // staff - 1, np.inf),
    )


def _portfolio(size: int, rng: Rng, order: int = 6) -> Model:
    """An eighth of the assets, of least risk for their return, with caps on `order` sectors."""
    limits.require_entries(size**2, f"an instance of size {size}")
    factors, count = rng.normal(size=(size, 3 + size // 10)), math.ceil(size / 8)
    sectors = np.arange(size) % order == np.arange(order)[:, None]
    return _model(
        np.rint(10 * factors @ factors.T / factors.shape[1] ** 0.5),
        (np.ones((1, size)), count, count),
        (sectors, -np.inf, math.ceil(1.2 * count / order)),
        linear=-rng.integers(0, 200, size),
    )


def _channels(size: int, rng: Rng, order: int = 8, density: float | None = None) -> Model:
    """Each transmitter takes one of `order` channels. Neighbours pay for equal or next ones."""
    count = max(1, size // order)
    near = _pairs(count, 5 * order / count if density is None else density, 1, 9, rng)
    clash = 3 * np.eye(order) + np.eye(order, k=1) + np.eye(order, k=-1)
    return Model(sparse.kron(near, clash), _sums((count, order), 1), 1, 1)


def _facilities(size: int, rng: Rng) -> Model:
    """Open sites at a price, and serve each customer from one that has room."""
    sites = max(2, round((size / 4) ** 0.5))
    shape = customers, _ = max(1, size // sites - 1), sites
    demand, places = rng.integers(5, 36, customers), rng.random((customers + sites, 2))
    apart = np.linalg.norm(places[:customers, None] - places[customers:], axis=2)
    room = 35 + rng.integers(2, 5, sites) * demand.sum() // sites
    served = sparse.hstack([_sums(shape, 1), sparse.csr_array((customers, sites))])
    loads = sparse.hstack([_sums(shape, 0) * demand.repeat(sites), -sparse.diags_array(1.0 * room)])
    costs = np.append(
        np.rint(10 * apart * demand[:, None]), np.rint(rng.uniform(30, 50, sites) * room**0.5)
    )
    return _model(costs, (served, 1, 1), (loads, -np.inf, 0))


def _production(size: int, rng: Rng) -> Model:
    """Whole batches of products, from scarce resources, at prices that fall with the amount."""
    count, most = 1 + size // 5, rng.integers(3, 200, size)
    uses = _members(rng.integers(count, size=(size, 4)), count, rng.integers(1, 20, (size, 4))).T
    prices = 2 * arrays.row_sums(uses.T) + rng.integers(0, 200, size)
    falls = sparse.diags_array(-1.0 * rng.integers(0, 3, size)) + _pairs(size, 4 / size, -1, 1, rng)
    return Model(falls, uses, high=uses @ most // 4, linear=prices, upper=most, sense="max")


def _clustering(size: int, rng: Rng) -> Model:
    """Which pairs share a cluster. Rows on each three items keep that transitive."""
    items = max(3, round((2 * size) ** 0.5))
    limits.require_entries(items**3, f"an instance of size {size}")
    pair, count = np.zeros((items, items), dtype=np.int64), items * (items - 1) // 2
    pair[np.triu_indices(items, 1)] = np.arange(count)
    i, j, k = np.nonzero(
        np.triu(np.ones((items, items)), 1)[:, :, None] * np.triu(np.ones((items, items)), 1)
    )
    sides = np.column_stack([pair[i, j], pair[j, k], pair[i, k]])
    groups = [(_members(sides, count, signs), -np.inf, 1) for signs in 1 - 2 * np.eye(3)]
    return _model(
        _pairs(count, 20 / count, -20, 20, rng), *groups, linear=rng.integers(-50, 51, count)
    )


def _route(size: int, rng: Rng) -> Model:
    """A path across a grid of one-way streets, with a cost for each pair of them."""
    side = max(2, round((size / 2) ** 0.5) + 1)
    nodes = np.arange(side**2).reshape(side, side)
    ends = np.concatenate(
        [np.stack([each[:-1], each[1:]], -1).reshape(-1, 2) for each in (nodes, nodes.T)]
    )
    supply = 1 * (nodes == 0).reshape(-1) - (nodes == nodes.max()).reshape(-1)
    flow = _members(ends, nodes.size, [1, -1]).T
    return Model(
        _pairs(len(ends), 0.8, 1, 10, rng),
        flow,
        supply,
        supply,
        linear=rng.integers(1, 11, len(ends)),
    )


def _matching(size: int, rng: Rng, density: float = 0.3) -> Model:
    """A permutation, with a cost for pairs of its choices."""
    shape = (max(1, math.isqrt(size)),) * 2
    pairs = _pairs(math.prod(shape), density, 1, 50, rng)
    return _model(pairs, (_sums(shape, 0), 1, 1), (_sums(shape, 1), 1, 1))


def _mixed(size: int, rng: Rng) -> Model:
    """Another family, in a random shape, for training a policy that must suit them all."""
    name = str(rng.choice([each for each in FAMILIES if each != "model-mix"]))
    shapes: dict[str, tuple[float, dict[str, Any]]] = {
        "knapsack": (0.3, {"order": int(rng.integers(2, 20))}),
        "quadratic-knapsack": (
            0.4,
            {"density": rng.uniform(0.1, 1), "order": int(rng.integers(1, 4))},
        ),
        "set-cover": (1, {"ratio": rng.uniform(0.1, 1), "order": int(rng.choice([1, 100]))}),
        "assignment": (1, {"order": int(rng.integers(4, 16))}),
        "portfolio": (0.5, {"order": int(rng.integers(2, 10))}),
        "channels": (1, {"order": int(rng.integers(3, 20))}),
        "matching": (0.5, {"density": rng.uniform(0.05, 0.8)}),
        **dict.fromkeys(["production", "clustering", "route"], (0.4, {})),
    }
    share, shape = shapes.get(name, (1, {}))
    return FAMILIES[name](math.ceil(share * size), rng, **shape)


FAMILIES: dict[str, Callable[..., Model]] = {
    "knapsack": _knapsack,
    "quadratic-knapsack": _quadratic_knapsack,
    "set-cover": _set_cover,
    "assignment": _assignment,
    "latin-square": _latin_square,
    "roster": _roster,
    "portfolio": _portfolio,
    "channels": _channels,
    "facilities": _facilities,
    "production": _production,
    "clustering": _clustering,
    "route": _route,
    "matching": _matching,
    "model-mix": _mixed,
}
