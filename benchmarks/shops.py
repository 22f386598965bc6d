"""Big-M job shops and flow shops from Taillard's generator, beside their best known makespans.

.venv/bin/python -m benchmarks.shops [--solvers NAME...] [--seconds S] [--seeds N] [--continuous]
"""

import argparse
import itertools
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy import sparse

from benchmarks.models import answer, cell
from qubo_rl import Model
from qubo_rl.problems import Array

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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solvers", nargs="+", default=["auto"])
    parser.add_argument("--seconds", type=float, default=10.0)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=1, help="runs at a time")
    parser.add_argument("--continuous", action="store_true", help="times, with no upper bound")
    args = parser.parse_args()
    print("| shop | best known |", " | ".join(args.solvers), "|")
    with ProcessPoolExecutor(args.jobs) as pool:
        runs = {}
        for name, (jobs, machines, seed, routing, best) in SHOPS.items():
            model = big_m(*taillard(jobs, machines, seed, routing), args.continuous, not routing)
            runs[f"{name}, {jobs} by {machines} | {best:,}"] = [
                [pool.submit(answer, model, solver, args.seconds, at) for at in range(args.seeds)]
                for solver in args.solvers
            ]
        for name, row in runs.items():
            cells = " | ".join(cell([each.result() for each in seeds]) for seeds in row)
            print(f"| {name} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
