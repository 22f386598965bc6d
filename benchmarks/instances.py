"""Writes the benchmarks' instances that `qubo-rl generate` does not make.

    .venv/bin/python -m benchmarks.instances SET FOLDER

The sets are `shops`, Taillard's as big-M models, and `dense`, the ABS paper's largest QUBO.
"""

import argparse
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

import qubo_rl
from qubo_rl import Model
from qubo_rl.problems import Array

_DENSE, _TILE = 32768, 512
# Jobs, machines, the seeds of the times and of the routes (Taillard 1993), and the best known.
SHOPS = {
    "ta01": (15, 15, 840612802, 398197754, 1231),
    "ta11": (20, 15, 533484900, 317419073, 1357),
    "ta21": (20, 20, 1035939303, 773961798, 1642),
    "ta31": (30, 15, 98640593, 1981283465, 1764),
    "ta41": (30, 20, 1841414609, 1357882888, 2005),
    "flow ta001": (20, 5, 873654221, None, 1278),
    "flow ta011": (20, 10, 587595453, None, 1582),
    "flow ta021": (20, 20, 479340445, None, 2297),
}


def _draws(seed: int) -> Iterator[float]:
    while True:
        yield (seed := seed * 16807 % (2**31 - 1)) / (2**31 - 1)


def taillard(jobs: int, machines: int, seed: int, routing: int | None) -> tuple[Array, Array]:
    """The time and the machine of each job's steps. With no `routing` it is a flow shop."""
    times = 1 + (99 * np.fromiter(_draws(seed), float, jobs * machines)).astype(np.int64)
    routes = np.tile(np.arange(machines), (jobs, 1))
    if routing is None:
        return times.reshape(machines, jobs).T, routes
    places = itertools.product(routes, range(machines))
    for (route, at), draw in zip(places, _draws(routing), strict=False):
        other = at + int(draw * (machines - at))
        route[[at, other]] = route[[other, at]]
    return times.reshape(jobs, machines), routes


def big_m(times: Array, routes: Array, continuous: bool = False, one_order: bool = False) -> Model:
    """Manne's model, with its rows and variables shuffled. `one_order` holds on all machines."""
    (jobs, machines), big = times.shape, float(times.sum())
    step, end = np.arange(times.size).reshape(times.shape), times.size
    following = np.append(step[:, 1:], np.full((jobs, 1), end), axis=1)
    rows = [
        ({b: 1.0, a: -1.0}, p)
        for a, b, p in zip(step.flat, following.flat, times.flat, strict=True)
    ]
    bits: dict[tuple[int, ...], int] = {}
    for machine in range(machines):
        for a, b in itertools.combinations(step[routes == machine], 2):
            key = (a // machines, b // machines) if one_order else (a, b)
            bit = bits.setdefault(key, end + 1 + len(bits))
            rows.append(({a: 1, b: -1, bit: big}, times.flat[b]))
            rows.append(({b: 1, a: -1, bit: -big}, times.flat[a] - big))
    entries = np.array([(at, *each) for at, (row, _) in enumerate(rows) for each in row.items()])
    matrix = sparse.csr_array((entries[:, 2], tuple(entries[:, :2].T.astype(np.int64))))
    order, columns = map(np.random.default_rng(0).permutation, matrix.shape)
    return Model(
        columns == end,
        matrix[order][:, columns],
        np.array([low for _, low in rows])[order],
        upper=np.where(columns > end, 1, np.inf if continuous else big),
        kinds=np.where((columns <= end) & continuous, "continuous", "integer"),
    )


def facilities(sites: int, clients: int, seed: int = 0) -> Model:
    """Open sites of limited capacity, and split each client's demand among them."""
    rng = np.random.default_rng(seed)
    demand = rng.integers(5, 36, clients)
    apart = np.linalg.norm(rng.random((sites, 1, 2)) - rng.random((clients, 2)), axis=2)
    capacity = np.ceil(rng.uniform(2, 6, sites) * demand.sum() / sites)
    each = sparse.eye_array(sites)
    blocks: Any = [
        [None, sparse.kron(np.ones((1, sites)), sparse.eye_array(clients))],
        [-sparse.diags_array(capacity), sparse.kron(each, demand[None])],
        [-sparse.kron(each, np.ones((clients, 1))), sparse.eye_array(sites * clients)],
    ]
    counts = [clients, sites + sites * clients]
    return Model(
        np.append(np.rint(30 * capacity**0.5), np.round(10 * apart * demand, 2)),
        sparse.block_array(blocks),
        np.repeat([1, -np.inf], counts),
        np.repeat([1, 0], counts),
        kinds=np.repeat(["binary", "continuous"], [sites, sites * clients]),
    )


def lot_sizing(items: int, periods: int, seed: int = 0) -> Model:
    """Set-ups, amounts and stocks of items that share a machine."""
    rng, size = np.random.default_rng(seed), items * periods
    demand, each = rng.integers(0, 100, size), sparse.eye_array(size)
    carried = sparse.kron(sparse.eye_array(items), sparse.eye_array(periods, k=-1))
    shared = sparse.kron(np.ones((1, items)), sparse.eye_array(periods))
    blocks: Any = [
        [None, each, carried - each],
        [-400 * each, each, None],
        [10 * shared, shared, None],
    ]
    return Model(
        np.concatenate([rng.integers(200, 800, size), np.zeros(size), rng.integers(1, 5, size)]),
        sparse.block_array(blocks),
        np.append(demand, np.full(size + periods, -np.inf)),
        np.concatenate([demand, np.zeros(size), np.full(periods, 90 * items)]),
        upper=np.repeat([1, np.inf], [size, 2 * size]),
        kinds=np.repeat(["binary", "continuous"], [size, 2 * size]),
    )


def shops(folder: Path) -> None:
    for name, (jobs, machines, seed, routing, _) in SHOPS.items():
        model = big_m(*taillard(jobs, machines, seed, routing), one_order=not routing)
        qubo_rl.write(model, folder / f"{name.replace(' ', '_')}.mps")


def dense(folder: Path) -> None:
    """It is made symmetric in place."""
    matrix = np.random.default_rng(0).integers(-(2**15), 2**15, (_DENSE, _DENSE), dtype=np.int16)
    for start in range(0, _DENSE, _TILE):
        span = slice(start, start + _TILE)
        matrix[span, :start] = matrix[:start, span].copy().T
        matrix[span, span] = np.triu(matrix[span, span]) + np.triu(matrix[span, span], 1).T
    np.save(folder / "uniform.npy", matrix)


def main() -> None:
    sets = {each.__name__: each for each in (shops, dense)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("set", choices=sets)
    parser.add_argument("folder", type=Path)
    args = parser.parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)
    sets[args.set](args.folder)


if __name__ == "__main__":
    main()
