"""Searching a network: our own crossover for a tour, and PyVRP for routes. Each can go on later."""

import warnings
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from qubo_rl.problems import Array
from qubo_rl.structures.routes.finder import Network
from qubo_rl.structures.routes.links import Windows
from qubo_rl.structures.tour.engine import Tours, map_of, prepare

Routes = list[list[int]]  # the stops after the depot
_FIRST, _GROWTH, _MOST = 12, 2, 300  # tours in a population
_CITIES_PER_CALL = 20_000
_NEVER = 2**50
_PRECISION = 10_000  # units in a typical leg, or in the capacity, where those are not whole


def _legs(network: Network) -> Array:
    """None is below 0, and a missing arc costs more than any answer."""
    legs = network.costs - min(np.nanmin(network.costs), 0)
    legs = np.nan_to_num(legs, nan=2 * len(legs) * np.nanmax(legs))
    np.fill_diagonal(legs, 0)
    return np.asarray(legs)


class Breeding:
    """An asymmetric tour is a symmetric one of two cities a stop (Jonker and Volgenant 1983)."""

    def __init__(self, network: Network, rng: np.random.Generator) -> None:
        legs, self._size, self._rng = _legs(network), len(network.arcs), rng
        if not np.array_equal(legs, legs.T):
            far = self._size * legs.max()
            across = (legs + far) * ~np.eye(self._size, dtype=bool)
            legs = np.block(
                [[np.full_like(legs, 4 * far), across], [across.T, np.full_like(legs, 4 * far)]]
            )
        self._map, self._shortest = map_of(legs), np.inf
        self._tours = Tours(self._map, _FIRST, rng)
        self._order: list[int] = []
        prepare(rng)

    def search(self, is_over: Callable[[], bool]) -> Routes | None:
        """The best so far."""
        while True:
            tours = self._tours
            tours.advance(max(_CITIES_PER_CALL // len(self._map.legs), 1))
            if tours.shortest < self._shortest:
                self._shortest, order = tours.shortest, tours.best_order()
                is_reversed = order[1] == self._size  # it leaves a stop through the other city
                self._order = [
                    int(each)
                    for each in order[:: -1 if is_reversed else 1]
                    if 0 < each < self._size
                ]
            if tours.has_converged:
                self._tours = Tours(self._map, min(_GROWTH * tours.count, _MOST), self._rng)
            if is_over():
                return [self._order]


class Routing:
    def __init__(self, network: Network, rng: np.random.Generator) -> None:
        import pyvrp  # slow to import

        assert network.demands is not None
        self._legs, self._fewest, self._rng = _legs(network), network.fleet[0], rng
        typical = np.median(np.abs(network.costs[network.arcs >= 0])) or 1
        legs: Any = np.rint(self._legs * _scale(self._legs, typical)).astype(np.int64)
        scale = _scale(np.append(network.demands, network.capacity), network.capacity)
        demands = np.ceil(network.demands * scale - 1e-6).astype(np.int64).tolist()
        durations, early, late = _whole_times(network.windows, len(legs))
        capacity = int(network.capacity * scale + 1e-6)
        fleet = pyvrp.VehicleType(network.fleet[1], [capacity], tw_late=late[0])
        clients = [
            pyvrp.Client(at, [demands[at]], tw_early=early[at], tw_late=late[at])
            for at in range(1, len(legs))
        ]
        with warnings.catch_warnings(action="ignore"):  # of the cost of a missing arc
            places = [pyvrp.Location(0, 0)] * len(legs)
            self._data = pyvrp.ProblemData(
                places, clients, [pyvrp.Depot(0)], [fleet], [legs], [durations]
            )
        self._solve, self._best = pyvrp.solve, None

    def search(self, is_over: Callable[[], bool]) -> Routes | None:
        """The best so far, if that is within the capacity and the windows."""
        seed = int(self._rng.integers(2**31))
        with warnings.catch_warnings(action="ignore"):  # that it finds nothing feasible
            best: Any = self._solve(
                self._data, lambda _: is_over(), seed, False, initial_solution=self._best
            ).best
        if not best.is_feasible():
            return None
        self._best = best
        routes = [[1 + each.idx for each in route if each.is_client()] for route in best.routes()]
        while len(routes) < min(self._fewest, len(self._legs) - 1):
            routes = self._with_one_more(routes)
        return routes

    def _with_one_more(self, routes: Routes) -> Routes:
        """The cheapest split, for a model that must use all its vans."""
        legs = self._legs
        _, at, cut = min(
            (legs[one, 0] + legs[0, other] - legs[one, other], at, cut)
            for at, route in enumerate(routes)
            for cut, (one, other) in enumerate(pairwise(route), start=1)
        )
        return [*routes[:at], routes[at][:cut], routes[at][cut:], *routes[at + 1 :]]


def _whole_times(windows: Windows | None, size: int) -> tuple[Any, list[int], list[int]]:
    """They are rounded to the safe side."""
    given = windows or Windows(np.zeros((size, size)), np.zeros(size), np.full(size, np.inf))
    scale = _scale(np.vstack(given), np.median(given.durations) or 1)
    durations, early = (np.ceil(each * scale - 1e-6).clip(0, _NEVER) for each in given[:2])
    late = np.floor(given.late * scale + 1e-6).clip(early, _NEVER)
    np.fill_diagonal(durations, 0)
    return durations.astype(np.int64), list(map(int, early)), list(map(int, late))


def _scale(values: Array, typical: float) -> float:
    return (
        1 if (values == np.rint(values)).all() and typical < _PRECISION**2 else _PRECISION / typical
    )
