"""Finding constraints in a bare QUBO, and the swaps engine on both back ends."""

import numpy as np
import pytest
from scipy import sparse, stats

import qubo_rl
from qubo_rl import Qap, Qubo, Tsp, generate
from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.swaps import make_swaps
from qubo_rl.presolve.structure import Tour, structure_of
from tests.helpers import all_bits, minimum, shuffled

RNG = np.random.default_rng(0)
SKEWED = RNG.integers(0, 30, (2, 9, 9))


def one_hot(shape, across, down=0):
    """The textbook penalties, across·(row sum - 1)² + down·(column sum - 1)²."""
    rows, columns = (np.eye(each, dtype=np.int64) for each in shape)
    return across * np.kron(rows, 1 - 2 * columns) + down * np.kron(1 - 2 * rows, columns)


def with_costs(penalties, seed=0):
    """Random costs on each variable, and on the pairs that are not in conflict."""
    costs = np.random.default_rng(seed).integers(0, 6, penalties.shape)
    return penalties + np.triu(costs) * ((penalties == 0) | np.eye(len(costs), dtype=bool))


def ring(distances, penalty):
    """The n² encoding, in which no city is fixed."""
    size = len(distances)
    legs = np.kron(
        distances * (1 - np.eye(size, dtype=int)), np.roll(np.eye(size, dtype=int), 1, 1)
    )
    return Qubo(legs + one_hot((size, size), penalty, penalty))


def mixed():
    """A 3 by 3 grid, two groups of 3, and one free variable."""
    blocks = [one_hot((3, 3), 40, 40), one_hot((2, 3), 40), [[0]]]
    return Qubo(with_costs(sparse.block_diag(blocks).toarray()))


def rectangle():
    """Three items in five places, each of which takes at most one."""
    crowded = 80 * np.kron(np.triu(np.ones((3, 3), dtype=int), 1), np.eye(5, dtype=int))
    return Qubo(with_costs(one_hot((3, 5), 40) + crowded))


PROBLEMS = {
    "tsp": generate("tsp", 12),
    "atsp": Tsp(SKEWED[0]),
    "qap": generate("qap", 9),
    "skewed qap": Qap(*SKEWED),
    "half-skewed qap": Qap(SKEWED[0] + SKEWED[0].T, SKEWED[1]),
    "bare tsp": shuffled(generate("tsp", 12)),
    "bare atsp": shuffled(Tsp(SKEWED[0])),
    "ring": shuffled(ring(SKEWED[0], 100)),
    "bare qap": shuffled(generate("qap", 4)),
    "mixed": shuffled(mixed()),
    "rectangle": shuffled(rectangle()),
    "colouring": shuffled(generate("colouring", 60, density=0.05)),
}


def engine_for(problem, replicas=3, threads=1):
    hardware = Hardware(threads=threads)
    engine = make_swaps(problem, structure_of(problem), replicas, hardware)
    engine.reset(engine.random_bits(replicas, np.random.default_rng(0)))
    return engine


@pytest.mark.parametrize(
    ("problem", "slots", "places", "is_tour"),
    [
        (PROBLEMS["bare tsp"], 11, 11, True),
        (PROBLEMS["ring"], 9, 8, True),
        (shuffled(Tsp(generate("tsp", 12).distances * 1e-6)), 11, 11, True),
        (shuffled(Tsp(generate("tsp", 12).distances, 300)), 11, 11, True),
        (shuffled(generate("qap", 9)), 9, 9, False),
        (shuffled(Qap(generate("qap", 9).flows, generate("qap", 9).distances, 12)), 9, 9, False),
        (shuffled(Qubo(with_costs(one_hot((6, 6), 40, 90)))), 6, 6, False),
        (PROBLEMS["mixed"], 6, 3, False),
        (PROBLEMS["rectangle"], 3, 5, False),
        (PROBLEMS["colouring"], 60, 0, False),
    ],
)
def test_constraints_are_found_in_any_order_with_strong_or_weak_penalties(
    problem, slots, places, is_tour
):
    layout, costs, _ = structure_of(problem)
    assert (len(layout.counts), layout.places, isinstance(costs, Tour)) == (slots, places, is_tour)


def test_a_tour_with_one_other_coupling_is_not_taken_for_a_tour():
    matrix = generate("tsp", 8).qubo.upper_triangle().toarray()
    matrix[2, 10] += 1
    assert isinstance(structure_of(Qubo(matrix)).costs, Qubo)


@pytest.mark.parametrize("family", ["maxcut", "spin-glass", "qubo", "independent-set", "sat"])
def test_no_firm_constraint_is_seen_where_there_is_none(family):
    found = structure_of(generate(family, 100))
    assert found is None or not found.firm


@pytest.mark.parametrize("name", PROBLEMS)
def test_states_stay_feasible_and_energies_exact(name):
    problem = PROBLEMS[name]
    engine = engine_for(problem)
    start, spread = engine.energies(), np.abs(engine.deltas()).mean()
    for temperature in (spread, spread / 3, 0):
        engine.run([temperature] * 2)
        for states, tracked in (
            (engine.bits(), engine.energies()),
            (engine.lowest_bits(), engine.lowest_energies()),
        ):
            assert [problem.qubo.energy(x) for x in states] == tracked.tolist()
            assert (engine.layout.bits(engine.layout.choices(states)) == states).all()
            assert all(problem.decode(x).feasible for x in states)
    assert (engine.lowest_energies() <= np.minimum(start, engine.energies())).all()
    assert engine.energies().mean() < start.mean()


@pytest.mark.parametrize(
    "problem", [generate("qap", 4), PROBLEMS["bare qap"], PROBLEMS["rectangle"]]
)
def test_swaps_sample_the_boltzmann_distribution(problem):
    engine = engine_for(problem, 3000)
    feasible = np.unique(engine.bits(), axis=0)
    energies = np.array([problem.energy(x) for x in feasible])
    engine.run([1.5 * energies.std()] * 30)
    counts = (engine.bits()[:, None] == feasible).all(axis=2).sum(axis=0)
    weights = np.exp((energies.min() - energies) / (1.5 * energies.std()))
    assert stats.chisquare(counts, 3000 * weights / weights.sum()).pvalue > 1e-3


@pytest.mark.parametrize("problem", [Tsp(SKEWED[0, :4, :4] - 9), Qap(*SKEWED[:, :3, :3] - 9, 7.5)])
def test_an_assignments_own_energy_is_its_qubos(problem):
    assert [problem.energy(x) for x in all_bits(9)] == [problem.qubo.energy(x) for x in all_bits(9)]


@pytest.mark.parametrize("family", ["tsp", "qap"])
def test_a_permutation_problem_never_builds_its_qubo(family):
    problem = generate(family, 30)
    result = qubo_rl.solve(problem, steps=50, seed=0)
    assert (result.feasible, result.details["moves"], "qubo" in vars(problem)) == (
        True,
        "swaps",
        False,
    )


@pytest.mark.parametrize("solver", ["auto", "sa"])
def test_a_tsp_gets_a_tour_whatever_its_penalty(solver):
    distances = generate("tsp", 12).distances
    weak, sound = (qubo_rl.solve(Tsp(distances, p), solver, steps=50, seed=0) for p in (1, None))
    assert weak.objective == sound.objective


def test_single_flips_finish_where_the_penalty_is_too_weak():
    qap = generate("qap", 4)
    weak = shuffled(Qap(qap.flows, qap.distances, 25))
    result = qubo_rl.solve(weak, "sa", moves="swaps", steps=100, seed=0)
    assert result.energy == minimum(weak.upper_triangle().toarray()) < min(result.replica_energies)
    with pytest.raises(qubo_rl.InputError, match="none were found"):
        qubo_rl.solve(generate("maxcut", 30), "sa", moves="swaps")
