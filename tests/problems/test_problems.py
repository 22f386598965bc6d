"""Every encoding against brute force."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from qubo_rl import InputError, Ising, MaxCut, NQueens, Qap, Qubo, Tsp, generate
from qubo_rl.generators.families import FAMILIES
from qubo_rl.problems import Maximized
from tests.helpers import all_bits, quadratic, squares


def energies(problem):
    qubo = problem.qubo
    return quadratic(qubo.upper_triangle().toarray(), all_bits(qubo.num_variables)) + qubo.offset


@given(squares(st.integers(0, 5)), st.integers(-9, 9), st.sampled_from([1, 0.3]))
def test_qubo_energy_is_the_quadratic_form_for_every_kind_of_input(matrix, offset, unit):
    matrix = matrix * unit
    for given_as in (
        matrix,
        matrix.tolist(),
        sparse.coo_array(matrix),
        dict(np.ndenumerate(matrix)),
    ):
        qubo = Qubo(given_as, offset)
        for x in all_bits(len(matrix)):
            assert qubo.energy(x) == pytest.approx(quadratic(matrix, x) + offset)


@given(squares(st.integers(1, 5)))
def test_delta_bound_is_the_largest_delta(matrix):
    x = all_bits(len(matrix))
    flips = np.eye(len(matrix), dtype=np.int64)
    largest = max(
        np.abs(quadratic(matrix, x ^ flip) - quadratic(matrix, x)).max() for flip in flips
    )
    assert Qubo(matrix).delta_bound == largest


def test_integers_stay_exact_beyond_a_float():
    qubo = Qubo([[-(2**57), 1], [0, -(2**57) - 2]], offset=10**17)
    assert qubo.energy([1, 1]) == -(2**58) - 1 + 10**17
    assert Qubo(np.full((2, 2), 127, dtype=np.int8)).energy([1, 1]) == 508


def test_storage_follows_density_and_never_changes_the_fingerprint():
    path = sparse.eye_array(100_000, k=1)
    assert Qubo(path).is_sparse
    matrix = np.arange(9).reshape(3, 3)
    assert not Qubo(sparse.csr_array(matrix)).is_sparse
    assert Qubo(matrix).fingerprint == Qubo(sparse.csr_array(matrix.T)).fingerprint
    assert Qubo(matrix).fingerprint != Qubo(matrix + 1).fingerprint


@given(squares(st.integers(1, 5)), st.integers(-9, 9))
def test_ising_and_qubo_agree_both_ways(matrix, offset):
    x = all_bits(len(matrix))
    spins, fields = 2 * x - 1, matrix[0]
    ising = Ising(fields, matrix, offset)
    expected = spins @ fields + quadratic(matrix, spins) + offset
    assert ising.qubo.is_integer
    assert energies(ising).tolist() == expected.tolist()
    assert [ising.decode(bits).objective for bits in x] == expected.tolist()
    back = Ising.from_qubo(Qubo(matrix, offset))
    assert [back.decode(bits).objective for bits in x] == (quadratic(matrix, x) + offset).tolist()


@given(squares(st.integers(1, 5)))
def test_maximising_negates_the_energy(matrix):
    problem, x = Maximized(Qubo(matrix, 3)), all_bits(len(matrix))
    assert [problem.decode(bits).objective for bits in x] == (quadratic(matrix, x) + 3).tolist()
    assert energies(problem).tolist() == (-quadratic(matrix, x) - 3).tolist()


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 4), st.integers(-9, 9)), max_size=12))
def test_maxcut_energy_is_minus_the_cut_with_loops_and_repeats(edges):
    problem = MaxCut(5, [edge[:2] for edge in edges], [edge[2] for edge in edges])
    for x in all_bits(5):
        cut = sum(weight for i, j, weight in edges if x[i] != x[j])
        assert (problem.decode(x).objective, problem.qubo.energy(x)) == (cut, -cut)


def check_assignment(problem, optimum):
    """Every minimum of the QUBO is feasible and optimal, and feasible energies are the costs."""
    values, x = energies(problem), all_bits(problem.num_variables)
    for bits in x[np.isclose(values, values.min(), rtol=0, atol=1e-9)]:
        assert problem.decode(bits).objective == pytest.approx(optimum)
    for order in itertools.permutations(range(problem.size)):
        bits = np.eye(problem.size, dtype=int)[list(order)].reshape(-1)
        cost = problem.decode(bits).objective
        assert problem.qubo.energy(bits) == pytest.approx(problem.energy_at(cost))


@given(squares(st.integers(1, 5), -5, 30), st.sampled_from([1, 0.01]))
def test_tsp_default_penalty_is_sound(distances, unit):
    distances = (distances - np.diag(distances.diagonal())) * unit
    tours = [(0, *rest) for rest in itertools.permutations(range(1, len(distances)))]
    check_assignment(
        Tsp(distances), min(distances[tour, np.roll(tour, -1)].sum() for tour in tours)
    )


@given(st.integers(1, 4).flatmap(lambda n: st.tuples(*[squares(st.just(n), -3, 9)] * 2)))
def test_qap_default_penalty_is_sound(matrices):
    flows, distances = matrices
    costs = [
        sum(flows[i, j] * distances[p[i], p[j]] for i, j in np.ndindex(flows.shape))
        for p in itertools.permutations(range(len(flows)))
    ]
    check_assignment(Qap(flows, distances), min(costs))


def test_decoders_number_from_one_and_refuse_broken_solutions():
    tsp = Tsp(np.arange(16).reshape(4, 4), penalty=100)
    grid = np.array([[0, 0, 1], [1, 0, 0], [0, 1, 0]])
    assert tsp.decode(grid.reshape(-1)).tour == [1, 3, 4, 2]
    assert tsp.qubo.energy(grid.reshape(-1)) == 2 + 11 + 13 + 4 - 300
    assert Qap(np.eye(3), np.eye(3)).decode(grid.reshape(-1)).permutation == [3, 1, 2]
    assert sum(tsp.decode(x).feasible for x in all_bits(9)) == 6


def test_the_minima_of_four_queens_are_its_two_solutions():
    problem = NQueens(4)
    values = energies(problem)
    found = [problem.decode(x).permutation for x in all_bits(16)[values == values.min()]]
    assert (values.min(), sorted(found)) == (-4, [[2, 4, 1, 3], [3, 1, 4, 2]])
    assert not problem.decode(np.eye(4, dtype=int).reshape(-1)).feasible


@pytest.mark.parametrize("family", FAMILIES)
def test_generators_repeat_with_their_seed(family):
    first, again, other = (generate(family, 30, seed).fingerprint for seed in (1, 1, 2))
    assert first == again
    assert (first == other) == (family == "queens")


def test_generated_graphs_are_simple_and_have_their_density():
    edges = generate("maxcut", 300, density=0.2).edges
    assert (edges[:, 0] < edges[:, 1]).all()
    assert len(np.unique(edges, axis=0)) == len(edges) == pytest.approx(8970, rel=0.05)
    assert len(generate("spin-glass", 30).edges) == 435


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Qubo([[1, 2]]), "square"),
        (lambda: Qubo([[1, 2], [3]]), "equal length"),
        (lambda: Qubo([[np.nan]]), "finite"),
        (lambda: Qubo([[1j]]), "real numbers"),
        (lambda: Qubo([[2**62]]), "exact integer"),
        (lambda: Qubo([[2**70]]), "exact integer"),
        (lambda: Qubo({(): 1}), "one or two variables"),
        (lambda: Qubo([[1]]).energy([2]), "0 or 1"),
        (lambda: MaxCut(2, [(0, 2)]), "from 0 to 1"),
        (lambda: Ising([1], [[0, 1], [0, 0]]), "2 fields"),
        (lambda: Tsp([[0, 1], [1, 0]], penalty=0), "positive"),
        (lambda: Qap([[2**40]], [[2**40]]), "exact integer"),
        (lambda: NQueens(100_000).qubo, "GB"),
        (lambda: generate("maxkut", 5), "did you mean 'maxcut'"),
    ],
)
def test_bad_problems_are_refused_by_cause(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
