"""The sweeps engine, on both back ends, against brute force."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from qubo_rl import Ising, MaxCut, MaxSat, PSpin, Pubo, Qubo, generate
from qubo_rl.engines import noise
from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.jit import kernel
from qubo_rl.engines.sweeps import Rules, Sweep, Watch, base, make_sweeps
from qubo_rl.engines.sweeps.choose import KERNELS
from qubo_rl.engines.sweeps.colouring import colours
from qubo_rl.engines.sweeps.lanes.program import compile_graph
from qubo_rl.engines.sweeps.schedule import AnnealOptions, Schedule, measure
from qubo_rl.engines.sweeps.torch_engine import TorchSweeps
from qubo_rl.problems.factors import as_graph
from tests.helpers import all_bits

RNG = np.random.default_rng(0)
TERMS = {(0,): 1, (1, 2): -2, (0, 3): 1, (0, 2, 4): 2, (1, 2, 3, 4): -1, (0, 1, 2, 3, 4): 2}
SMALL = {
    "qubo": Qubo(RNG.integers(-2, 3, (5, 5)), 3),
    "dense": Qubo(RNG.integers(-2, 3, (5, 5))),
    "dense real": Qubo(RNG.normal(size=(5, 5))),
    "ising": Ising(RNG.normal(size=5) / 2, RNG.normal(size=(5, 5)) / 3),
    # Fixed-order Metropolis never leaves ++-- on this ring, unless it sometimes idles.
    "maxcut": MaxCut(4, [(0, 1), (1, 2), (2, 3), (3, 0)]),
    "cnf": generate("sat", 5, order=3, ratio=5),
    "wcnf": MaxSat([[1], [-1, 2], [3, -4, 5], [-2, -3, 4, -5, 1]], [2, 1, 3, 2], [[2, 3]], None, 4),
    "pubo": Pubo({term: 0.7 * weight for term, weight in TERMS.items()}),
    "pspin": PSpin(TERMS),
}
STAR = [(0, leaf) for leaf in range(1, 1001)]
LARGE = {
    "unit weights": generate("maxcut", 150),
    "hub": MaxCut(1001, STAR),
    "heavy hub": MaxCut(1001, STAR, 10**12 + np.arange(1000)),
    "real hub": MaxCut(1001, STAR, RNG.normal(size=1000) * 1e-40),
    "wide reals": MaxCut(1001, STAR, 10 ** RNG.uniform(-9, 9, 1000)),
    "dense": generate("qubo", 160),
    "scale-free": generate("scale-free-sat", 250),
    "3-sat": generate("sat", 60, order=3, ratio=8),
    "6-sat": generate("sat", 30, order=6),
    "spins": generate("hypergraph-cut", 40, ratio=6),
    "long spins": generate("hypergraph-cut", 40, order=5, ratio=6),
}


@pytest.fixture(params=[*KERNELS, TorchSweeps], ids=lambda kernel: kernel.__name__)
def engine_of(request, monkeypatch):
    """Every kernel is held to the same contract, on all that it takes."""
    kind = request.param

    def make(problem, replicas, dense=False, is_plain=True):
        if dense:
            monkeypatch.setattr(base, "_DENSE_DEGREE", 0)
        if kind is TorchSweeps:
            return kind(problem.function, replicas, "cpu")
        if not kind.takes(problem.function) or (kind.is_plain and not is_plain):
            pytest.skip("the kernel does not offer this")
        return kind(problem.function, replicas, 1)

    return make


def random_bits(engine, seed=0):
    return np.random.default_rng(seed).integers(0, 2, (engine.replicas, engine.size))


def energies(function, states):
    return np.array([function.energy(x) for x in states])


def fit(states, function, temperature, allowed=True):
    """The chi-square p-value of these states under the exact Boltzmann distribution."""
    every = all_bits(function.num_variables)
    weights = np.exp(-energies(function, every) / temperature) * allowed
    seen = np.bincount(states @ 2 ** np.arange(every.shape[1])[::-1], minlength=len(every))
    assert not seen[weights == 0].any()
    expected = len(states) * weights / weights.sum()
    rare = expected < 5
    terms = (seen[~rare] - expected[~rare]) ** 2 / expected[~rare]
    pooled = (seen[rare].sum() - expected[rare].sum()) ** 2 / max(expected[rare].sum(), 1)
    return stats.chi2.sf(terms.sum() + pooled, len(terms))


@pytest.mark.parametrize("shuffle", [False, True])
@pytest.mark.parametrize("kind", SMALL)
def test_it_samples_the_exact_boltzmann_distribution(engine_of, kind, shuffle):
    engine = engine_of(SMALL[kind], 20_000, dense="dense" in kind)
    engine.reset(random_bits(engine))
    engine.run(np.full(150, 2.0), Sweep(Watch.NONE, shuffle))
    assert fit(engine.bits(), engine.function, 2.0) > 1e-4
    assert fit(engine.bits(), engine.function, 2.4) < 1e-6


def guided_law(function, rules, temperature):
    """The chance of each flip from each state, as [state, variable]."""
    states = all_bits(function.num_variables)
    flipped = states[:, None] ^ np.eye(states.shape[1], dtype=states.dtype)
    deltas = np.array([energies(function, each) for each in flipped])
    deltas = deltas - energies(function, states)[:, None]
    needed = (deltas / (temperature * rules.heat) - rules.shift).clip(0) ** (1 / rules.power)
    return np.exp(-needed - base.IDLE)


@pytest.mark.parametrize("shuffle", [False, True])
@pytest.mark.parametrize("kind", ["qubo", "dense real", "ising", "wcnf", "pspin"])
def test_each_variable_flips_by_its_own_rule(engine_of, kind, shuffle):
    """The others are too cold to move, so the one that is watched has an exact chance."""
    engine, rng = engine_of(SMALL[kind], 640, dense="dense" in kind), np.random.default_rng(0)
    states, place = all_bits(5), 2 ** np.arange(5)[::-1]
    for own, (heat, shift, power) in enumerate([(1, 0, 1), (3, -0.5, 1), (0.5, 0.7, 1.6)]):
        alone = np.arange(5) == own
        rules = Rules(np.where(alone, heat, 1.0), np.where(alone, shift, -90.0), power)
        chances, seen, wanted = guided_law(engine.function, rules, 1.5)[:, own], 0, 0
        for _ in range(40):
            engine.reset(start := states[rng.integers(32, size=640)])
            engine.guide(rules, rng)
            engine.run(np.array([1.5]), Sweep(Watch.SWEEPS, shuffle))
            moved = engine.bits() != start
            assert not moved[:, ~alone].any()
            seen += np.bincount(start @ place, moved[:, own], 32)
            wanted += np.bincount(start @ place, minlength=32) * chances
        np.testing.assert_allclose(seen / 800, wanted / 800, atol=0.07)
        assert engine.energies() == pytest.approx(
            energies(engine.function, engine.bits()), abs=1e-5
        )


@pytest.mark.parametrize("kind", ["wcnf", "dense"])
def test_frozen_bits_stay_and_each_replica_has_its_own_temperature(engine_of, kind):
    engine = engine_of(SMALL[kind], 20_001, dense="dense" in kind, is_plain=False)
    odd = np.arange(engine.replicas) % 2 == 1
    start, frozen = random_bits(engine), odd[:, None] & (np.arange(5) == 1)
    engine.reset(start | frozen)
    engine.run(np.tile(np.where(odd, 3.0, 1.5), (100, 1)), Sweep(frozen=frozen))
    assert fit(engine.bits()[~odd], engine.function, 1.5) > 1e-4
    assert fit(engine.bits()[odd], engine.function, 3.0, all_bits(5)[:, 1] == 1) > 1e-4


@pytest.mark.parametrize("watch", [Watch.SWEEPS, Watch.UPDATES])
@pytest.mark.parametrize("kind", LARGE)
def test_energies_and_deltas_are_those_of_the_bits(engine_of, kind, watch):
    engine = engine_of(LARGE[kind], 67, is_plain=watch != Watch.UPDATES)
    function, scale = engine.function, measure(engine).hot
    start = random_bits(engine)
    start[:2] = [[0], [1]]  # where a hub's field is at its extremes

    def assert_same(found, expected):
        if function.is_integer:
            assert list(found) == list(expected)
        else:
            assert found == pytest.approx(expected, rel=0, abs=1e-4 * np.abs(expected).max())

    engine.reset(start)
    for replica in (0, 1, 66):
        near = start[replica] ^ np.eye(engine.size, dtype=int)[:40]
        expected = energies(function, near) - function.energy(start[replica])
        assert_same(engine.deltas()[replica, :40], expected)
    engine.run(np.full(9, scale), Sweep(watch, shuffle=True))
    assert_same(engine.energies(), energies(function, engine.bits()))
    best = energies(function, [engine.best_bits(each) for each in range(67)])
    assert_same(engine.best_energies(), best)
    assert_same([engine.leader()[1]], [best.min()])
    assert (best <= energies(function, engine.bits()) + 1e-5 * np.abs(best).max()).all()
    assert (engine.bits() != start).sum() <= engine.flips() <= 9 * start.size


@pytest.mark.parametrize("kind", KERNELS)
def test_threads_never_change_a_kernels_result(kind, monkeypatch):
    if not kind.takes(function := LARGE["unit weights"].function):
        pytest.skip("this CPU cannot run the kernel")
    monkeypatch.setattr("qubo_rl.engines.threads._WORTH_A_THREAD", 1)
    one, three = (kind(function, 130, threads) for threads in (1, 3))
    for engine in one, three:
        engine.reset(random_bits(engine))
        engine.run(np.linspace(3, 0, 9), Sweep(Watch.SWEEPS))
    assert (one.bits() == three.bits()).all()
    assert (one.bits() != random_bits(one)).any()


@given(st.data())
def test_any_small_formula_has_exact_deltas(data):
    literal = st.integers(1, 7).flatmap(lambda i: st.sampled_from([i, -i]))
    clauses = data.draw(st.lists(st.lists(literal, max_size=6), max_size=12)) * 7
    problem = MaxSat([*clauses, [1, 2, 3]], size=7)
    for backend in ("numba", "torch"):
        engine = make_sweeps(problem, 3, Hardware(backend=backend, threads=1))
        engine.reset(start := random_bits(engine, len(clauses)))
        expected = energies(problem, start[2] ^ np.eye(7, dtype=int)) - problem.energy(start[2])
        assert engine.deltas()[2].tolist() == expected.tolist()


@pytest.mark.parametrize("kind", ["scale-free", "dense"])
def test_the_lowest_state_is_the_lowest_after_any_single_update(kind):
    """One sweep changes each bit once at most, so its path can be replayed."""
    engine = make_sweeps(function := LARGE[kind].function, 3, Hardware())
    order = range(engine.size) if kind == "dense" else compile_graph(function)[0].variables
    engine.reset(random_bits(engine))
    engine.run(np.zeros(2))
    x = engine.bits()
    engine.forget()
    engine.run([3 * measure(make_sweeps(function, 3, Hardware())).hot])
    path = []
    for variable in order:
        x[:, variable] = engine.bits()[:, variable]
        path.append(energies(function, x))
    assert energies(function, engine.lowest_bits()).tolist() == np.min(path, axis=0).tolist()
    assert (np.min(path, axis=0) < engine.energies()).all()


@pytest.mark.parametrize(
    ("kind", "lane"),
    [
        ("unit weights", "int8"),
        ("hub", "int16"),
        ("heavy hub", "int64"),
        ("real hub", "float32"),
        ("wide reals", "float64"),
    ],
)
def test_lanes_are_as_narrow_as_the_fields_allow(kind, lane):
    assert compile_graph(as_graph(LARGE[kind].function))[0].weights.dtype == lane


def test_the_draws_are_exponential_into_the_tail():
    generator = np.random.default_rng(0).integers(-(2**31), 2**31, 64).astype(np.int32)
    kernel(noise.exponentials.py_func)(generator, draws := np.empty(2**21, dtype=np.float32))
    assert stats.kstest(draws, "expon").pvalue > 1e-3
    assert (draws > 8).sum() == pytest.approx(len(draws) * np.exp(-8), rel=0.15)


def test_no_factor_holds_two_variables_of_one_colour():
    graph = LARGE["scale-free"]
    colour = colours(graph)
    assert all(len(set(colour[row])) == len(row) for row in graph.factors.rows())
    assert colours(as_graph(LARGE["hub"].function)).max() == 1


def test_temperatures_follow_the_scale_of_the_weights_and_suit_4_sat():
    def scales(problem):
        return measure(make_sweeps(problem.function, 64, Hardware()))

    graph = generate("maxcut", 200)
    plain, tiny = scales(graph), scales(MaxCut(200, graph.edges, graph.weights * 1e-6))
    assert (tiny.hot, tiny.cold) == pytest.approx((plain.hot * 1e-6, plain.cold * 1e-6), rel=0.1)
    sat = scales(LARGE["scale-free"])
    assert (1 / sat.hot, 1 / sat.cold, sat.gap) == pytest.approx((2.2, 8, 1), rel=0.15)
    papers = Schedule.of(AnnealOptions(beta_start=2, beta_end=8), sat)
    assert 1 / papers.at([0, 0.5, 1]) == pytest.approx([2, 5, 8])
    assert Schedule.of(AnnealOptions(beta_start=100), sat).at(1) == pytest.approx(0.01)
