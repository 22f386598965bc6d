"""Steps as CUDA graphs: those of a real GPU, or the stand-in's recordings."""

import math

import numpy as np
import pytest
import torch

from qubo_rl import Qubo, SolveWarning, generate
from qubo_rl.engines import replay
from qubo_rl.engines.flips import Move, Rule, make_flips
from qubo_rl.engines.flips.base import WEIGHTED
from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.sweeps import Rules, Sweep, Watch, make_sweeps
from tests.engines.test_device import device  # noqa: F401

FUNCTIONS = {
    "sparse": generate("maxcut", 120, density=0.02).qubo,
    "real": Qubo(np.random.default_rng(0).normal(size=(12, 12))),
    "formula": generate("sat", 14),
}
every_function = pytest.mark.parametrize("function", FUNCTIONS.values(), ids=FUNCTIONS)
pytestmark = pytest.mark.filterwarnings("error::qubo_rl.SolveWarning")


def both_ways(monkeypatch, make, call):
    """Each call has other inputs, and all but the first two are replays."""
    outcomes = []
    for worth in math.inf, 0:
        monkeypatch.setattr(replay, "_WORTH", worth)
        engine, rng = make(), np.random.default_rng(0)
        seen = [call(engine, rng) for _ in range(6)]
        outcomes.append([np.concatenate(each, axis=None) for each in seen])
        assert bool(engine._replays._graphs) == (not worth)
    np.testing.assert_allclose(*outcomes, rtol=1e-9)


@every_function
@pytest.mark.parametrize("is_masked", [False, True])
@pytest.mark.parametrize("rule", Rule)
def test_replayed_flips_are_the_plain_ones(monkeypatch, function, is_masked, rule):
    def call(engine, rng):
        engine.reset(np.arange(3) == rng.integers(3), engine.random_bits(rng))
        if is_masked:
            engine.freeze(rng.random(engine.size) < 0.3)
        if is_masked and rule not in WEIGHTED:
            engine.aim(engine.bits() ^ (rng.random(engine.size) < 0.2))
        move = Move(
            rule,
            rng.random(3) / 2,
            is_masked,
            is_masked,
            (rng.integers(3), 4),
            rng.random(),
            memory=True,
        )
        engine.run(
            move, 5, 2 + rng.random((3, 5)) if rule == Rule.CYCLIC_MIN else rng.random((3, 5))
        )
        return [engine.bits(), engine.deltas(), engine.best_states(), *engine.status()]

    penalty = function if rule in WEIGHTED else None
    both_ways(monkeypatch, lambda: make_flips(function, 3, Hardware("cuda"), penalty), call)


@every_function
@pytest.mark.parametrize("kind", ["plain", "frozen", "guided"])
@pytest.mark.parametrize("watch", [Watch.SWEEPS, Watch.UPDATES])
def test_replayed_sweeps_are_the_plain_ones(monkeypatch, function, kind, watch):
    def call(engine, rng):
        engine.reset(engine.random_bits(4, rng), rng.random(4) < 0.7)
        if kind == "guided":
            engine.guide(Rules(*rng.random((2, 2, engine.size)), 0.5 + rng.random(2)), rng)
        frozen = rng.random((4, engine.size)) < 0.3 if kind == "frozen" else None
        engine.run(
            rng.random((rng.integers(1, 4), 4 if frozen is not None else 1)),
            Sweep(watch, False, frozen),
        )
        return [engine.bits(), engine.energies(), engine.best_energies(), engine.accepted()]

    both_ways(monkeypatch, lambda: make_sweeps(function, 4, Hardware("cuda")), call)


@pytest.mark.parametrize(("fault", "cause"), [("counts", "replay differs"), ("reads", "no CUDA")])
def test_steps_that_cannot_be_replayed_stay_plain_and_right(monkeypatch, fault, cause):
    monkeypatch.setattr(replay, "_WORTH", -1)
    total, calls = torch.zeros(1, device="cuda"), []

    def steps():
        calls.append(1)
        total.add_(len(calls) if fault == "counts" else total.item() + 1)

    replays = replay.Replays(total.device, lambda: [total])
    with pytest.warns(SolveWarning, match=cause):
        replays.run("key", steps)
    assert total.item() == 1
    replays.run("key", steps)
    assert total.item() == (4 if fault == "counts" else 3)
