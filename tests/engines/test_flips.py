"""One suite for both back ends of the flips engine."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from qubo_rl import Qubo, generate
from qubo_rl.engines.flips import Move, Rule, make_flips
from qubo_rl.engines.hardware import Hardware
from tests.helpers import quadratic

# The weight's scale and whether the matrix is sparse: each compiles kernels of another type.
KINDS = [(1, True), (50, False), (10**4, False), (10**13, True), (0.37, False), (0.37, True)]
# Either side of a vector and of a group of vectors.
SIZES = [1, 2, 7, 8, 63, 64, 65, 129, 256, 513]


def engine_for(matrix, backend, replicas=3, threads=1):
    return make_flips(Qubo(matrix), replicas, Hardware(backend=backend, threads=threads))


def random_matrix(size, scale, is_sparse, rng):
    matrix = rng.integers(1, 3, (size, size)) * rng.choice([-1, 1], (size, size)) * scale
    return matrix * (rng.random((size, size)) < 1 / max(size, 100)) if is_sparse else matrix


def true_deltas(matrix, x):
    x = x.astype(matrix.dtype)
    fields = x @ (matrix + matrix.T) + matrix.diagonal() * (1 - 2 * x)
    return fields * (1 - 2 * x)


def assert_consistent(engine, matrix):
    x, status = engine.bits(), engine.status()
    best = np.array([engine.best_bits(replica) for replica in range(engine.replicas)])
    same = np.testing.assert_array_equal
    if matrix.dtype.kind == "f":
        same = lambda a, b: np.testing.assert_allclose(a, b, atol=1e-8)  # noqa: E731
    same(engine.deltas(), true_deltas(matrix, x))
    same(status.energy, quadratic(matrix, x))
    same(status.best, quadratic(matrix, best))
    assert (status.best <= status.lowest).all()
    assert (status.lowest <= status.energy).all()
    assert (status.at_optimum == (engine.deltas() >= 0).all(axis=1)).all()


def test_the_reference_deltas_are_differences_of_energies():
    rng = np.random.default_rng(0)
    matrix, x = rng.integers(-9, 9, (6, 6)), rng.integers(0, 2, 6)
    differences = quadratic(matrix, x ^ np.eye(6, dtype=int)) - quadratic(matrix, x)
    assert true_deltas(matrix, x).tolist() == differences.tolist()


@pytest.mark.parametrize(("scale", "is_sparse"), KINDS)
@given(size=st.sampled_from(SIZES), seed=st.integers(0, 2**32))
def test_deltas_energies_and_statistics_hold_after_any_moves(backend, scale, is_sparse, size, seed):
    rng = np.random.default_rng(seed)
    matrix = random_matrix(size, scale, is_sparse, rng)
    engine = engine_for(matrix, backend)
    engine.seed(seed)
    for rule in rng.permutation([Rule.MAX_MIN, Rule.POSITIVE_MIN, Rule.GREEDY]):
        move = Move(Rule(rule), rng.choice([0, 2], 3), until_optimum=bool(rng.integers(2)))
        engine.run(move, 12, rng.random((3, 12)))
        assert_consistent(engine, matrix)
        delta = engine.deltas().astype(float)
        expected = [(delta > 0).mean(1), engine.bits().mean(1), delta.std(1), delta.mean(1)]
        expected = np.transpose([*expected, stats.iqr(delta, axis=1)])
        np.testing.assert_allclose(engine.statistics(), expected, rtol=1e-9, atol=1e-9)

        which, before = rng.random(3) < 0.5, engine.bits()
        start = rng.integers(0, 2, (3, size)) if rng.integers(2) else None
        engine.reset(which, start)
        wanted = np.where(which[:, None], 0 if start is None else start, before)
        assert (engine.bits() == wanted).all()
        assert_consistent(engine, matrix)


@pytest.mark.parametrize(("bound", "kind"), [(126, "int8"), (127, "int16"), (32767, "int32")])
def test_the_narrowest_type_holds_the_extreme_delta(backend, bound, kind):
    matrix = np.array([[bound - 100, 100], [0, -3]])
    engine = engine_for(matrix, backend)
    assert (
        engine.deltas().dtype == kind or backend == "torch"
    )  # whose type holds two Δs' difference
    for _ in range(20):
        engine.run(Move(Rule.MAX_MIN), 1, 1.0)
        assert_consistent(engine, matrix)


def first_flips(linear, backend, move, temperature, replicas=6000):
    engine = engine_for(np.diag(linear), backend, replicas)
    engine.run(move, 1, temperature)
    assert (engine.bits().sum(axis=1) == 1).all()
    return engine.bits().sum(axis=0)


@pytest.mark.parametrize("unit", [1, 0.37])
@pytest.mark.parametrize(
    ("rule", "temperature", "threshold"),
    [
        (Rule.MAX_MIN, 0.0, -10),
        (Rule.MAX_MIN, 0.26, -5),
        (Rule.MAX_MIN, 1.0, 10),
        (Rule.POSITIVE_MIN, 0.0, 1),
        (Rule.POSITIVE_MIN, 0.5, 5),
        (Rule.POSITIVE_MIN, -0.1, -10),
        (Rule.GREEDY, 0.9, -10),
    ],
)
def test_a_rule_picks_uniformly_within_its_threshold(backend, unit, rule, temperature, threshold):
    linear = np.random.default_rng(1).integers(-10, 11, 601)
    counts = first_flips(linear * unit, backend, Move(rule), temperature)
    assert counts[linear > threshold].sum() == 0
    assert stats.chisquare(counts[linear <= threshold]).pvalue > 1e-3


def test_positive_min_admits_every_bit_where_no_delta_is_positive(backend):
    assert first_flips(np.array([-3, -2, 0]), backend, Move(Rule.POSITIVE_MIN), 0).min() > 1800


def test_spread_draws_the_temperature_of_each_flip(backend):
    """With spread 2 the temperature is 0 half the time, and uniform otherwise."""
    counts = first_flips(np.array([0, 50, 100]), backend, Move(Rule.MAX_MIN, 2.0), 1.0)
    assert counts[2] == 0
    assert stats.binomtest(int(counts[1]), 6000, 0.25 / 2).pvalue > 1e-3


def test_best_is_the_lowest_state_passed_within_one_call(backend):
    qubo = generate("qubo", 20).qubo
    stepwise, whole = (make_flips(qubo, 4, Hardware(backend=backend)) for _ in range(2))
    trace = []
    for _ in range(200):
        stepwise.run(Move(Rule.MAX_MIN), 1, 0.5)
        trace.append(stepwise.status().energy)
    whole.run(Move(Rule.MAX_MIN), 200, 0.5)
    assert whole.status().best.tolist() == np.min(trace, axis=0).tolist()
    assert (whole.status().best < whole.status().energy).any()


def test_a_replica_rests_at_its_first_local_optimum(backend):
    engine = engine_for(np.diag([-1, -2, 0, 5]), backend)
    for _ in range(2):
        engine.run(Move(Rule.GREEDY, until_optimum=True), 50)
        assert engine.status().flips.tolist() == [2, 2, 2]
    assert engine.bits().tolist() == [[1, 1, 0, 0]] * 3


def test_threads_never_change_the_states():
    matrix = generate("qubo", 100).qubo.upper_triangle()
    states = []
    for threads in (1, 2, 5):
        engine = engine_for(matrix, "numba", 7, threads)
        engine.run(Move(Rule.MAX_MIN), 2000, 0.8)
        states.append(engine.bits())
    assert (states[0] == states[1]).all()
    assert (states[0] == states[2]).all()
    assert len(np.unique(states[0], axis=0)) == 7
