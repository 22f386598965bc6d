"""Tabu, cyclic-min, straight search and the weighted rules, on both back ends."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from qubo_rl import MaxSat, PSpin, Qubo, generate
from qubo_rl.engines.flips import Move, Rule, make_flips
from qubo_rl.engines.hardware import Hardware
from tests.helpers import all_bits

REPLICAS = 3


def dense(rng):
    size = rng.choice([9, 64, 70])
    return Qubo(rng.integers(-50, 50, (size, size)))


def sparse(rng):
    return Qubo(rng.integers(-2, 3, (130, 130)) * (rng.random((130, 130)) < 0.015))


def real(rng):
    return Qubo(rng.normal(size=(17, 17)))


def factors(rng):
    rows = [rng.choice(12, rng.integers(1, 6)) + 1 for _ in range(25)]
    if rng.integers(2):
        return PSpin({tuple(row - 1): int(rng.choice([-1, 1])) for row in rows}, 3)
    return MaxSat([row * rng.choice([-1, 1], len(row)) for row in rows], rng.integers(1, 4, 25))


def started(function, backend, seed=0, penalty=None):
    engine = make_flips(function, REPLICAS, Hardware(backend=backend, threads=1), penalty)
    engine.seed(seed)
    engine.reset(bits=np.random.default_rng(seed).integers(0, 2, (REPLICAS, engine.size)))
    return engine


def step(engine, move, level=0.0):
    """The bit that each replica flips, or -1."""
    before = engine.bits()
    engine.run(move, 1, level)
    changed = engine.bits() != before
    assert changed.sum(axis=1).max() <= 1
    return np.where(changed.any(axis=1), changed.argmax(axis=1), -1)


def energies(function, states):
    return np.array([function.energy(x) for x in states])


@pytest.mark.parametrize("kind", [dense, sparse, real, factors])
@settings(max_examples=5)
@given(seed=st.integers(0, 2**32))
def test_no_rule_moves_a_frozen_bit_and_all_keep_their_books(backend, kind, seed):
    rng = np.random.default_rng(seed)
    function = kind(rng)
    engine, size = started(function, backend, seed), function.num_variables
    for rule in map(Rule, rng.permutation(list(Rule))):
        frozen = rng.random((REPLICAS, size)) < np.array([[0.3], [0.9], [1]])
        start, before = engine.bits(), engine.status()
        engine.freeze(frozen)
        engine.forget()
        if rule == Rule.STRAIGHT or rng.random() < 0.3:
            engine.aim(rng.integers(0, 2, (REPLICAS, size)))
        move = Move(rule, neighbours=True, tenure=(1, 5), beta_cost=0.002, memory=True)
        engine.run(move, 20, 3 if rule == Rule.CYCLIC_MIN else 0.7)

        x, status = engine.bits(), engine.status()
        lowest = np.array([engine.lowest_bits(each) for each in range(REPLICAS)])
        assert (x == start)[frozen].all()
        assert (lowest == start)[frozen].all()
        if rule != Rule.STRAIGHT:
            assert (status.updates - before.updates).tolist() == [20] * REPLICAS
            assert status.flips[0] > before.flips[0]
        best = [engine.best_bits(each) for each in range(REPLICAS)]
        for states, tracked in ((x, status.energy), (lowest, status.lowest), (best, status.best)):
            assert energies(function, states) == pytest.approx(tracked + engine.offset)
        around = energies(function, x[0] ^ np.eye(size, dtype=np.int8)) - function.energy(x[0])
        assert engine.deltas()[0] == pytest.approx(around)
        assert function.deltas(x[0]) == pytest.approx(around)
        assert (status.at_optimum == ((engine.deltas() >= 0) | frozen).all(axis=1)).all()


@pytest.mark.parametrize("kind", [dense, sparse])
def test_straight_search_takes_the_hamming_distance_and_the_best_bit_first(backend, kind):
    rng = np.random.default_rng(0)
    engine = started(kind(rng), backend)
    targets = rng.integers(0, 2, (REPLICAS, engine.size))
    distances = (engine.bits() != targets).sum(axis=1)
    engine.aim(targets)
    assert (engine.status().distance == distances).all()
    for _ in range(distances.min() // 2):
        away = np.where(engine.bits() != targets, engine.deltas(), np.inf)
        assert (away[range(REPLICAS), step(engine, Move(Rule.STRAIGHT))] == away.min(axis=1)).all()
    engine.run(Move(Rule.STRAIGHT), engine.size)
    assert (engine.bits() == targets).all()
    assert (engine.status().flips == distances).all()


def test_each_replica_takes_up_its_rule_as_soon_as_it_has_arrived(backend):
    engine = make_flips(Qubo(np.diag([1, 1, 1, 1, -9])), 2, Hardware(backend=backend))
    engine.aim(np.array([[1, 0, 0, 0, 0], [1, 1, 1, 0, 0]]))
    engine.run(Move(Rule.CYCLIC_MIN), 2, 5)
    assert engine.bits()[0].tolist() == [1, 0, 0, 0, 1]
    assert (engine.bits()[1, 3:].tolist(), engine.status().distance.tolist()) == ([0, 0], [0, 1])


@pytest.mark.parametrize("kind", [dense, sparse])
def test_cyclic_min_flips_the_first_least_delta_of_each_window(backend, kind):
    function = kind(np.random.default_rng(3))
    engine, size = started(function, backend), function.num_variables
    windows = np.array([1, size // 3 + 1, size])
    for turn in range(30):
        deltas, bits = engine.deltas(), step(engine, Move(Rule.CYCLIC_MIN), windows[:, None])
        for delta, bit, window in zip(deltas, bits, windows, strict=True):
            seen = (turn * window + np.arange(window)) % size
            assert bit == seen[delta[seen].argmin()]


@pytest.mark.parametrize("kind", [dense, sparse])
@pytest.mark.parametrize("rule", [Rule.CYCLIC_MIN, Rule.STRAIGHT])
def test_the_lowest_is_the_best_neighbour_of_any_state_passed(backend, kind, rule):
    function = kind(np.random.default_rng(1))
    stepwise, whole = started(function, backend), started(function, backend)
    for engine in (stepwise, whole) if rule == Rule.STRAIGHT else ():
        engine.aim(1 - engine.bits())
    seen = []
    for _ in range(41):
        seen.append(stepwise.status().energy + stepwise.deltas().min(axis=1, initial=0))
        step(stepwise, Move(rule), 2)
    whole.run(Move(rule, neighbours=True), 40, 2)
    assert whole.status().lowest.tolist() == np.min(seen, axis=0).tolist()
    assert rule == Rule.STRAIGHT or (whole.status().lowest < stepwise.status().lowest).any()


def test_tabu_bars_a_bit_for_its_tenure_unless_it_gives_a_new_low(backend):
    engine = started(Qubo(np.random.default_rng(2).integers(-50, 50, (40, 40))), backend)
    free_at, aspired = np.zeros((REPLICAS, 40)), 0
    for now in range(150):
        if now % 15 == 0:
            engine.forget()
        delta, status = engine.deltas(), engine.status()
        tabu = free_at > now
        allowed = ~tabu | (status.energy[:, None] + delta < status.lowest[:, None])
        at = range(REPLICAS), step(engine, Move(Rule.TABU, tenure=(12, 12)))
        assert allowed[at].all()
        assert (delta[at] == np.where(allowed, delta, np.inf).min(axis=1)).all()
        free_at[at] = np.where(tabu[at] & (backend == "numba"), free_at[at], now + 13)
        aspired += tabu[at].sum()
    assert aspired > 0


def first_flips(backend, move, cost, penalty):
    """How often each bit is the first to flip, from all zeros."""
    hardware = Hardware(backend=backend)
    engine = make_flips(Qubo(np.diag(cost)), 20_000, hardware, Qubo(np.diag(penalty), 100))
    engine.run(move, 1)
    return engine.bits().sum(axis=0)


@pytest.mark.parametrize(
    ("beta_penalty", "least"), [(0.8, -1), (0.8, 50), (1e10, -1), (1e10, 0), (1e10, 3)]
)
def test_rejection_free_selection_is_w_over_the_sum_of_w(backend, beta_penalty, least):
    rng = np.random.default_rng(0)
    cost, penalty = rng.integers(-4, 12, 37), least + rng.integers(0, 3, 37)
    move = Move(Rule.REJECTION_FREE, beta_cost=0.3, beta_penalty=beta_penalty)
    counts = first_flips(backend, move, cost, penalty)
    logs = -np.maximum(0.3 * cost + beta_penalty * penalty, 0)
    weights = np.exp(logs - logs.max())
    possible = weights > 1e-9
    assert counts.sum() == counts[possible].sum() == 20_000
    expected = 20_000 * weights[possible] / weights[possible].sum()
    assert stats.chisquare(counts[possible], expected).pvalue > 1e-3


def test_metropolis_accepts_a_uniform_bit_with_probability_w(backend):
    rng = np.random.default_rng(0)
    cost, penalty = rng.integers(-4, 9, 9), rng.integers(-1, 3, 9)
    counts = first_flips(
        backend, Move(Rule.METROPOLIS, beta_cost=0.3, beta_penalty=0.8), cost, penalty
    )
    expected = 20_000 / 9 * np.exp(-np.maximum(0.3 * cost + 0.8 * penalty, 0))
    rejected = 20_000 - counts.sum(), 20_000 - expected.sum()
    assert stats.chisquare([*counts, rejected[0]], [*expected, rejected[1]]).pvalue > 1e-3


@pytest.mark.parametrize("memory", [False, True])
def test_the_memory_stops_a_flip_from_being_undone(backend, memory):
    engine = make_flips(Qubo(np.diag([1, 2, 3])), REPLICAS, Hardware(backend=backend))
    move = Move(Rule.REJECTION_FREE, beta_cost=50, memory=memory)
    assert [step(engine, move)[0] for _ in range(2)] == [0, int(memory)]


def test_the_incumbent_is_feasible_first_and_the_parts_are_tracked_apart(backend):
    cost, violation, _ = generate("tsp", 5).parts(True)
    engine = started(cost, backend, penalty=violation)
    move, seen = Move(Rule.REJECTION_FREE, beta_cost=0.003, beta_penalty=1), []
    for _ in range(150):
        status, x = engine.status(), engine.bits()[0]
        seen.append((violation.energy(x), cost.energy(x)))
        assert seen[-1] == (status.violation[0], status.energy[0] + engine.offset)
        assert min(seen) == (status.lowest_violation[0], status.lowest[0] + engine.offset)
        step(engine, move)
    assert min(seen)[0] == 0
    assert min(seen)[1] > min(value for _, value in seen)


@pytest.mark.parametrize("maximised", [False, True])
def test_16_bit_symmetric_weights_stay_16_bits_and_exact(backend, maximised):
    matrix = np.random.default_rng(0).choice([-32768, 32767, 5], (9, 9)).astype(np.int16)
    matrix = np.triu(matrix) + np.triu(matrix, 1).T
    qubo = Qubo(matrix).negated() if maximised else Qubo(matrix)
    wide = matrix.astype(np.int64) * (-1 if maximised else 1)
    assert qubo.storage.rows.dtype == np.int16
    assert (qubo.couplings == 2 * (wide - np.diag(wide.diagonal()))).all()
    assert qubo.delta_bound == max(np.abs(qubo.deltas(x)).max() for x in all_bits(9))
    engine = started(qubo, backend)
    engine.run(Move(Rule.CYCLIC_MIN), 50, 2)
    assert engine.status().energy.tolist() == [x @ wide @ x for x in engine.bits()]
