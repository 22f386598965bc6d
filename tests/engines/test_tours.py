"""Edge assembly crossover keeps tours whole, and finds the shortest."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qubo_rl import Tsp, generate, solve
from qubo_rl.engines.hardware import Hardware
from qubo_rl.search import Budget, Search
from qubo_rl.solvers.auto.describing import features
from qubo_rl.solvers.auto.forms import forms_of
from qubo_rl.solvers.auto.planning import plan
from qubo_rl.structures.tour.engine import Tours, map_of


def bred(distances, count, seed=0):
    tours = Tours(map_of(distances), count, np.random.default_rng(seed))
    while not tours.has_converged:
        tours.advance(5)
    return tours


@given(st.integers(0, 10**6), st.integers(5, 70), st.sampled_from(["ties", "clusters", "negative"]))
def test_every_member_stays_one_tour_with_its_true_length(seed, size, kind):
    rng = np.random.default_rng(seed)
    points = rng.random((size, 2)) + 50 * (np.arange(size)[:, None] // 14)
    half = rng.integers(3, size=(size, size)) if kind == "ties" else rng.normal(size=(size, size))
    apart = (
        np.linalg.norm(points - points[:, None], axis=2) if kind == "clusters" else half + half.T
    )
    population, uses = (tours := bred(apart, 8, seed))._population, np.zeros((size, size))
    for links, length in zip(population.links, population.lengths, strict=True):
        assert apart[np.arange(size).repeat(2), links].sum() / 2 == pytest.approx(length)
        uses[np.arange(size).repeat(2), links] += 1
    assert (uses == population.uses).all()
    assert Tsp(apart).length(tours.best_order() + 1) == pytest.approx(tours.shortest)


@pytest.mark.parametrize("seed", range(3))
def test_it_finds_what_enumeration_finds(seed):
    problem = generate("tsp", 9, seed)
    assert bred(problem.distances, 8).shortest == solve(problem).objective


@pytest.mark.parametrize("threads", [1, 2])
def test_auto_finds_the_known_tour_of_a_shuffled_grid(threads):
    points = np.random.default_rng(0).permutation(list(np.ndindex(12, 12)))
    problem = Tsp(np.linalg.norm(points - points[:, None], axis=2))
    start = 1 + np.arange(144)
    result = solve(problem, time_limit=600, target=144, threads=threads, seed=0, initial=start)
    assert (result.solver, problem.length(result.tour)) == ("eax", 144)


def test_annealing_keeps_short_asymmetric_and_hurried_tours():
    def planned(problem, budget):
        forms = forms_of(problem, Search.of(problem, budget).stop, Hardware())
        return plan(features(problem, forms), budget).entrants[0].solver

    long, uneven = generate("tsp", 200), Tsp(np.random.default_rng(0).random((200, 200)))
    assert planned(long, Budget(1)) == "eax"
    others = [(generate("tsp", 30), Budget(1)), (uneven, Budget(1)), (long, Budget(0.001))]
    assert {planned(*each) for each in [*others, (long, Budget(steps=5))]} == {"rlsa"}


def test_crossover_reports_replicas_and_distinct_solutions():
    problem = generate("tsp", 150)
    result = solve(problem, time_limit=0.5, replicas=5, solutions=3, seed=0)
    assert len(result.replica_energies) == 5
    assert min(result.replica_energies) == result.energy
    lengths = [problem.length(each.tour) for each in result.solutions]
    assert lengths == sorted(lengths) == [each.objective for each in result.solutions]
    assert len({tuple(each.tour) for each in result.solutions}) == len(lengths)
