"""Sweeps by table look-up, against brute force."""

import numpy as np
import pytest

from qubo_rl import MaxCut, Qubo, generate
from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.sweeps import Sweep, Use, Watch, make_sweeps
from qubo_rl.engines.sweeps.schedule import measure
from qubo_rl.engines.sweeps.table import TableSweeps, layout, shuffles
from tests.engines.test_sweeps import SMALL, STAR, energies, fit, random_bits

pytestmark = pytest.mark.skipif(not shuffles.FORM.NAME, reason="this CPU sweeps in lanes")
RNG = np.random.default_rng(0)
GRAPH = generate("maxcut", 300, density=0.04)
LARGE = {
    "bytes": GRAPH,
    "shorts": MaxCut(300, GRAPH.edges, RNG.integers(-300, 300, len(GRAPH.edges))),
    "rounded": MaxCut(300, GRAPH.edges, RNG.integers(-(10**9), 10**9, len(GRAPH.edges))),
    "tiny reals": MaxCut(300, GRAPH.edges, RNG.normal(size=len(GRAPH.edges)) * 1e-40),
    "fields": generate("qubo", 300, density=0.03),
    "hub": MaxCut(1001, STAR),
    "real hub": MaxCut(1001, STAR, RNG.normal(size=1000)),
    "no couplings": Qubo(np.diag(RNG.normal(size=70))),
}


@pytest.mark.parametrize("how", ["usual", "shuffled", "two temperatures"])
@pytest.mark.parametrize("kind", ["qubo", "ising", "maxcut"])
def test_it_samples_the_exact_boltzmann_distribution(kind, how, monkeypatch):
    monkeypatch.setattr(layout, "_MOST_SHORT", 3)  # so coarse that only the guard can make it right
    monkeypatch.setattr(layout, "_MOST_BYTE", 126 * (kind == "maxcut"))
    engine = TableSweeps(SMALL[kind].qubo, 40_001, 1)
    assert engine.layout.is_guarded == (kind != "maxcut")
    odd = np.arange(engine.replicas) % 2 == 1
    heats = np.where(odd, 2.0, 3.0) if how == "two temperatures" else [2.0]
    engine.reset(random_bits(engine))
    engine.run(np.tile(heats, (150, 1)), Sweep(Watch.NONE, how == "shuffled"))
    assert fit(engine.bits()[odd], engine.function, 2.0) > 1e-4
    assert fit(engine.bits()[odd], engine.function, 2.4) < 1e-6
    assert fit(engine.bits()[~odd], engine.function, heats[0]) > 1e-4


@pytest.mark.parametrize("kind", LARGE)
def test_the_tables_decide_every_flip_as_float64_does(kind):
    qubo = LARGE[kind].qubo
    fast = TableSweeps(qubo, 67, 2)
    exact = TableSweeps(qubo, 67, 1)
    exact.layout = exact.layout._replace(first_groups=0 * exact.layout.first_groups)  # all are hubs
    heats = measure(TableSweeps(qubo, 67, 1)).hot * np.linspace(2, 0, 60)
    for engine in fast, exact:
        engine.reset(random_bits(engine))
        engine.run(heats, Sweep(Watch.SWEEPS))
    np.testing.assert_array_equal(fast.bits(), exact.bits())
    np.testing.assert_array_equal(fast.accepted(), exact.accepted())
    assert (fast.bits() != random_bits(fast)).sum() <= fast.flips()


@pytest.mark.parametrize("kind", LARGE)
def test_energies_and_deltas_are_those_of_the_bits_even_where_sweeps_round(kind):
    engine = TableSweeps(qubo := LARGE[kind].qubo, 67, 1)
    hot = measure(engine).hot
    engine.reset(random_bits(engine))
    engine.run(np.full(20, hot), Sweep(Watch.SWEEPS, may_round=True))
    before, sources = engine.bits(), RNG.integers(67, size=67)
    engine.copy_states(sources)
    np.testing.assert_array_equal(engine.bits(), before[sources])
    close = {"rel": 0, "abs": 0 if qubo.is_integer else 1e-9 * hot}
    assert engine.energies() == pytest.approx(energies(qubo, engine.bits()), **close)
    assert engine.lowest_energies() == pytest.approx(energies(qubo, engine.lowest_bits()), **close)
    assert (engine.lowest_energies() <= energies(qubo, before) + 1e-9 * hot).all()
    assert engine.deltas()[66] == pytest.approx(qubo.deltas(engine.bits()[66]), **close)


def test_weights_that_16_bits_cannot_resolve_stay_in_lanes():
    def is_in_words(weights):
        qubo = MaxCut(300, GRAPH.edges, weights).qubo
        return isinstance(make_sweeps(qubo, 64, Hardware(), Use.PLAIN), TableSweeps)

    assert is_in_words(RNG.normal(size=len(GRAPH.edges)))
    assert not is_in_words(10 ** RNG.uniform(-9, 9, len(GRAPH.edges)))
    assert not is_in_words(10**14 + np.arange(len(GRAPH.edges)))
