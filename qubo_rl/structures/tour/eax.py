"""Edge assembly crossover of a long symmetric tour, in ever larger populations."""

from collections import deque

import numpy as np

from qubo_rl.engines import threads
from qubo_rl.engines.swaps.base import Tour
from qubo_rl.engines.swaps.layout import Layout
from qubo_rl.job import FlipsOptions, Job, SolverSpec
from qubo_rl.presolve.structure import Slotted, structure_of
from qubo_rl.problems import Array, Number, Problem, Qubo, Tsp, View
from qubo_rl.search import Search
from qubo_rl.search.replicas import best_states
from qubo_rl.structures.found import Entrant, Guess, Setting
from qubo_rl.structures.tour.engine import Tours, map_of, prepare

_FIRST, _MOST = 12, 600  # tours in a population
_GROWTH, _FILL = 4, 0.6  # of the next one; or the share of the time left that the last is sized for
_CITIES_PER_CALL = 100_000  # over the members that a thread breeds: about 10 ms
_ELEMENTS_PER_CITY = 100  # of the work that `threads.share` weighs a job by
_LEADERS = 8
_LEAST_CITIES, _FEW_CITIES = 5, 80  # that it can cross; up to which annealing finds the best tour
_BRED_CITIES = 1700  # for the root of the seconds, beyond which annealing is ahead
_REPORTING = 0.05  # of the time, at most


class _Leaders:
    """The latest tours that led, as the search's replicas.

    A state has a bit for each city in each place, so one is made only now and then.
    """

    def __init__(self, search: Search, layout: Layout, replicas: int) -> None:
        self._search, self._layout = search, layout
        self.replicas, self.size = replicas, layout.size
        self._length = self._reported = np.inf
        self._order, self._due = np.zeros(0), 0.0
        self._kept: deque[tuple[Array, Number]] = deque(maxlen=replicas)

    def bits(self) -> Array:
        return best_states(self)

    def best_bits(self, replica: int) -> Array:
        return self._bits_of(self._kept[replica][0])

    def best_energies(self) -> list[Number]:
        return [energy for _, energy in self._kept]

    def see(self, field: list[Tours]) -> None:
        leader = min(field, key=lambda each: each.shortest)
        if leader.shortest < self._length:
            self._length, self._order = leader.shortest, leader.best_order()
        if self._search.stop.seconds >= self._due:
            self.report()
        self._search.hooks.tell_progress()

    def report(self) -> None:
        search, began = self._search, self._search.stop.seconds
        if self._length < self._reported:
            self._reported, bits = self._length, self._bits_of(self._order)
            energy = search.problem.energy(bits)
            self._kept.extendleft([(self._order, energy)] * (1 if self._kept else self.replicas))
            search.best.follow(self)
            search.best.offer(bits, energy)
            self._due = began + (search.stop.seconds - began) / _REPORTING

    def _bits_of(self, order: Array) -> Array:
        return np.asarray(self._layout.bits(np.argsort(order[1:])[None])[0])


def run(job: Job) -> None:
    """Each thread has a population of its own."""
    search, stop, structure = job.search, job.search.stop, structure_of(job.problem)
    assert structure is not None
    assert isinstance(structure.costs, Tour)
    layout, rng = structure.layout, np.random.default_rng(job.seed)
    islands = job.hardware.thread_count if stop.is_timed else 1  # so that steps repeat
    search.details["moves"] = "crossover"
    best = _Leaders(search, layout, FlipsOptions.create(job.options).replicas or _LEADERS)
    prepare(rng)
    with stop.running():
        own, count = map_of(structure.costs.distances), _FIRST
        members, changes = max(1, _CITIES_PER_CALL // len(own.legs)), [0] * islands
        elements = _ELEMENTS_PER_CITY * _CITIES_PER_CALL * islands

        def advance(first: int, last: int) -> None:
            for at in range(first, last):
                changes[at] = field[at].advance(members)

        while not (best.best_energies() and stop.should_stop()):
            field, began = [Tours(own, count, each) for each in rng.spawn(islands)], stop.seconds
            warm = search.best.starts(1)
            if warm is not None:
                field[0].add(np.append(0, 1 + np.argsort(layout.choices(warm)[0])))
            field[0].advance(1)  # an answer, however short the time
            best.see(field)
            while not (stop.should_stop() or all(each.has_converged for each in field)):
                threads.share(advance, islands, job.hardware.thread_count, elements)
                search.work.add(steps=1, flips=sum(changes))
                best.see(field)
            fitting = count * _FILL * stop.seconds_left / (stop.seconds - began)
            wanted = fitting if fitting < _GROWTH**2 * count else _GROWTH * count
            count = int(np.clip(wanted, _FIRST, _MOST))
        best.report()


def _cities(problem: Problem) -> int:
    """0 unless it is a symmetric tour, and nothing more."""
    structure = structure_of(problem) if isinstance(problem, Tsp | Qubo | Slotted) else None
    if structure is None or not (
        isinstance(structure.costs, Tour) and structure.costs.is_symmetric
    ):
        return 0
    places = structure.layout.first_places
    return len(places) + 1 if (places >= 0).all() else 0


def find(setting: Setting, earlier: list[Guess]) -> list[Guess]:
    """It takes over a sure permutation that is a long tour."""
    stop = setting.stop
    if not (earlier and earlier[0].is_sure and earlier[0].uses_swaps):
        return []
    if not stop.is_timed:
        return []
    if not _FEW_CITIES < _cities(earlier[0].view.problem) <= _BRED_CITIES * stop.timed_limit**0.5:
        return []
    return [earlier.pop(0)._replace(entrants=(Entrant(SPEC.name),))]


SPEC = SolverSpec(
    "eax",
    __doc__,
    FlipsOptions,
    run,
    finds=lambda problem: View.of(problem) if _cities(problem) >= _LEAST_CITIES else None,
    needs=f"a symmetric tour of at least {_LEAST_CITIES} cities",
)
