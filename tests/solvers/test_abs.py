"""Adaptive Bulk Search: its pool, its targets and its workers."""

import threading

import numpy as np

import qubo_rl
from qubo_rl import generate
from qubo_rl.engines.flips.numba_engine import NumbaFlips
from qubo_rl.solvers.flips import abs as bulk
from qubo_rl.solvers.flips.pool import Pool
from tests.helpers import all_bits

GLASS = generate("spin-glass", 200)


def test_the_pool_is_sorted_distinct_and_bounded_and_is_emptied_when_it_stalls():
    pool, states = Pool(3, capacity=3, patience=5), all_bits(3)
    for index, energy in [(1, -5), (2, -7), (1, -5.0001), (3, -5), (4, -6), (5, -1)]:
        pool.insert(states[index], energy, 0)
    assert [(energy, list(key)) for energy, key in pool.members] == [
        (-7, [0, 1, 0]),
        (-6, [1, 0, 0]),
        (-5, [0, 0, 1]),
    ]
    for _ in range(3):
        pool.insert(states[1], -5, 0)
    assert (pool.era, pool.members, pool.best[1]) == (1, [], -7)


def test_targets_are_mutations_crossovers_and_copies():
    pool, rng = Pool(400, capacity=2, patience=9), np.random.default_rng(0)
    pool.insert(np.zeros(400), -2, 0)
    pool.insert(np.arange(400) < 200, -1, 0)
    mutants, children, copies = (
        pool.targets(40, *chances, 0.05, rng) for chances in ((1, 0), (0, 1), (0, 0))
    )
    assert set(copies.sum(axis=1)) == {0, 200}
    assert all(15 <= min(x.sum(), (x != (np.arange(400) < 200)).sum()) <= 20 for x in mutants)
    assert not children[:, 200:].any()
    assert (abs(children.sum(axis=1) - 100) < 30).any()


def test_each_worker_has_its_own_window():
    assert (np.diff(bulk.ladder(4, 40, 16)) > 0).all()
    assert bulk.ladder(4, 40, 16)[[0, -1]].tolist() == [4, 40]


def test_a_stalled_worker_holds_up_no_other_and_none_is_ever_reset(monkeypatch):
    turns, enough, run, reset = [], threading.Event(), NumbaFlips.run, NumbaFlips._reset

    def stalling(engine, move, steps, level=0.0):
        if threading.current_thread() is not threading.main_thread():
            assert enough.wait(120)
        elif steps:
            turns.append(steps)
            if len(turns) == 8:
                enough.set()
                monkeypatch.setattr("qubo_rl.search.Stop.seconds", 10**6)
        run(engine, move, steps, level)

    def resetting(*arguments):
        assert not turns
        reset(*arguments)

    monkeypatch.setattr(NumbaFlips, "run", stalling)
    monkeypatch.setattr(NumbaFlips, "_reset", resetting)
    result = qubo_rl.solve(GLASS, "abs", time_limit=10**6, threads=2, seed=0)
    assert (len(turns), len(result.replica_energies)) == (8, 16)
    assert result.energy == min(result.replica_energies)
    assert result.details["search_rate"] == result.work["flips"] * 200 / result.seconds
