"""Bandit-based variable fixing."""

import numpy as np
import pytest

import qubo_rl
from qubo_rl import generate
from qubo_rl.solvers.flips import bvf

GLASS = generate("spin-glass", 200)


def test_the_bandit_is_ucb1_with_the_complementary_update():
    bandit = bvf.Bandit(3)
    bandit.update(np.array([0, 1]), np.array([True, True]), np.array([1, 0]))
    bandit.update(np.array([0]), np.array([False]), np.array([0.5]))
    scores, lead = bandit.scores()
    bonus = np.sqrt(2 * np.log(9) / np.array([3, 2, 1]))
    assert scores == pytest.approx(np.array([2 / 3, 3 / 4, 1 / 2]) + bonus)
    assert np.sign(lead).tolist() == [1, -1, 0]


@pytest.mark.parametrize(("fixing", "held"), [("basic", 0), ("multi", 5)])
def test_bvf_fixes_the_winners_bit_in_all_blocks_and_releases_it(monkeypatch, fixing, held):
    rounds, fix = [], bvf._fix

    def recording(search, engine, wanted):
        if rounds:
            assert (engine.bits() == rounds[-1])[rounds[-1] >= 0].all()
        rounds.append(wanted)
        fix(search, engine, wanted)

    monkeypatch.setattr(bvf, "_fix", recording)
    qubo_rl.solve(GLASS, "bvf", steps=6000, seed=0, fixing=fixing, hold=5, replicas=4)
    shared = np.array([(wanted >= 0).all(axis=0) for wanted in rounds])
    assert shared.sum(axis=1).tolist() == [min(turn, held) for turn in range(len(rounds))]
    assert shared.sum(axis=0).max() == held
    own = np.nonzero((rounds[-1] >= 0) & ~shared[-1])
    assert own[0].tolist() == (own[1] % 4).tolist() == [0, 1, 2, 3]


def test_bvf_beats_plain_hill_climbing_at_equal_flips():
    plain, fixed = (
        qubo_rl.solve(GLASS, "bvf", steps=40_000, seed=0, rule="greedy", fixing=fixing)
        for fixing in ("none", "multi")
    )
    assert fixed.work["flips"] <= plain.work["flips"]
    assert np.mean(fixed.replica_energies) < np.mean(plain.replica_energies) - 20


@pytest.mark.parametrize("rule", ["cyclic-min", "maxmin", "posmin", "rejection-free"])
def test_bvf_goes_around_any_rule(rule):
    assert qubo_rl.solve(GLASS, "bvf", steps=4000, seed=0, rule=rule).objective > 700
