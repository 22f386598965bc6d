"""Adaptive Bulk Search, rejection-free Monte Carlo with LHZ, and bandit variable fixing."""

import csv
import json
import threading
from pathlib import Path

import numpy as np
import pytest

import qubo_rl
from qubo_rl import InputError, Ising, Lhz, MaxCut, MaxSat, Tsp, generate
from qubo_rl.engines.flips.numba_engine import NumbaFlips
from qubo_rl.solvers import abs as bulk
from qubo_rl.solvers import bvf
from qubo_rl.solvers.pool import Pool
from qubo_rl.solvers.rfmc import RfmcOptions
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
        np.array([pool.target(*chances, 0.05, rng) for _ in range(40)])
        for chances in ((1, 0), (0, 1), (0, 0))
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


def test_bias_removal_gives_the_papers_equation_22(instances):
    legs, bias = qubo_rl.read(instances / "tsplib/burma14.tsp").reduced()
    assert legs[0].tolist() == [0, 0, 440, 558, 664, 511, 385, 0, 90, 69, 87, 497, 272, 328]
    assert legs.max() == 753
    assert Tsp(legs).length(range(1, 15)) + bias == 4562


@pytest.mark.parametrize(
    "problem",
    [
        generate("tsp", 4),
        generate("qap", 3),
        generate("lhz", 4),
        MaxSat([[1], [2, 3], [-3]], [4, 2, 1], hard=[[-1, -2], [-1, 3]]),
    ],
)
@pytest.mark.parametrize("remove_bias", [False, True])
def test_parts_vanish_on_feasible_states_and_rank_them_as_the_objective(problem, remove_bias):
    cost, violation, _ = problem.parts(remove_bias)
    gaps = []
    for x in all_bits(problem.num_variables):
        decoded = problem.decode(x)
        assert violation.energy(x) >= 0
        assert decoded.feasible == (violation.energy(x) == 0)
        gaps += [decoded.objective - cost.energy(x)] if decoded.feasible else []
    assert np.ptp(gaps) < 1e-9 < len(gaps) - 1


def test_the_one_hot_violation_is_the_sum_of_squares():
    violation = generate("qap", 3).parts(True).violation
    for grid in all_bits(9).reshape(-1, 3, 3)[::7]:
        squares = sum(((grid.sum(axis=axis) - 1) ** 2).sum() for axis in (0, 1))
        assert violation.energy(grid.reshape(-1)) == squares


def test_the_three_parametrisations_agree():
    for given in (
        {"beta_cost": 20, "beta_penalty": 5},
        {"temperature": 0.05, "penalty_ratio": 0.25},
        {"penalty_temperature": 0.2, "cost_ratio": 4},
    ):
        assert RfmcOptions(**given).weights(True) == pytest.approx((20, 5))
    for given, constrained in (({"beta_cost": 1}, True), ({"beta_penalty": 1}, False)):
        with pytest.raises(InputError, match="or no weight"):
            RfmcOptions(**given).weights(constrained)


def test_rfmc_tunes_itself_to_burma14s_optimum(instances):
    problem = qubo_rl.read(instances / "tsplib/burma14.tsp")
    assert qubo_rl.solve(problem, "rfmc", steps=10**6, target=3323, seed=0).objective == 3323


def test_rfmc_returns_a_tour_whatever_the_penalty_and_at_any_beta_p():
    weak = Tsp(generate("tsp", 14).distances, 1)
    tuned = qubo_rl.solve(weak, "rfmc", steps=30_000, seed=0)
    rigid = qubo_rl.solve(weak, "rfmc", steps=30_000, seed=0, beta_cost=20, beta_penalty=1e10)
    hot = qubo_rl.solve(weak, "rfmc", steps=30_000, seed=0, beta_cost=0, beta_penalty=1e10)
    assert tuned.objective == weak.length(tuned.tour) <= rigid.objective < hot.objective
    assert tuned.energy == weak.function.energy(tuned.x) > 0
    assert 5 < tuned.details["beta_cost"] < 80


def test_a_schedule_cools():
    def energy(**options):
        return qubo_rl.solve(GLASS, "rfmc", steps=5000, seed=0, temperature=30, **options).energy

    assert energy(cost_growth=30) < energy() - 200


@pytest.mark.parametrize("seed", range(3))
def test_with_the_default_penalty_every_minimum_of_lhz_is_the_logical_one(seed):
    lhz = generate("lhz", 4, seed)
    states = all_bits(10)
    lowest = states[np.argmin([lhz.energy(x) for x in states])]
    logical = [lhz.logical.decode(x).objective for x in all_bits(4)]
    assert lhz.decode(lowest).objective == pytest.approx(min(logical))
    assert [lhz.energy(lhz.encode(x)) for x in all_bits(4)] == pytest.approx(logical)
    assert sum(lhz.broken(x) == 0 for x in states) == 16
    assert lhz.order == 4


@pytest.mark.parametrize("spins", [8, 10])
@pytest.mark.parametrize("solver", ["rfmc", "sa"])
def test_lhz_ground_states_decode_to_the_brute_force_optimum(spins, solver):
    rng = np.random.default_rng(spins)
    fields, couplings = rng.uniform(-1, 1, spins), np.triu(rng.uniform(-1, 1, (spins, spins)), 1)
    states = 2 * all_bits(spins) - 1
    values = states @ fields + ((states @ couplings) * states).sum(axis=1)
    lhz = Lhz(Ising(fields, couplings))
    result = qubo_rl.solve(lhz, solver, steps=50_000, target=values.min(), seed=0)
    assert result.objective == pytest.approx(values.min())
    assert (2 * result.x[:spins] - 1).tolist() == states[values.argmin()].tolist()
    assert lhz.broken(result.x) == 0 < lhz.broken(result.x ^ (np.arange(lhz.size) == 3))


def test_lhz_embeds_any_quadratic_file_and_answers_in_its_terms(cli):
    Path("ring").write_text("4 4\n1 2 3\n2 3 3\n3 4 3\n4 1 -1\n")
    out = cli("solve", "ring", "--lhz", "--solver", "sa", "--steps", 200, "--json", "--seed", 0)[1]
    result = json.loads(out)
    assert (result["problem"], result["objective"], len(result["x"])) == ("lhz", 8, 10)
    assert Lhz(MaxCut(0, [])).decode([]).objective == 0
    assert cli("generate", "lhz", 3, "-o", "three.pspin")[0] == 0
    assert qubo_rl.read("three.pspin").fingerprint == generate("lhz", 3).fingerprint


def test_a_landscape_is_data_and_heat_maps_and_is_not_run_twice(cli):
    command = "bench", "solvers=[rfmc]", "+instances.t={family:tsp,size:14}", "steps=4000"
    command += "+grid={beta_cost:[0,20],beta_penalty:[0.01,6]}", "output_dir=out"
    status, out, err = cli(*command)
    assert status == 0, err
    with Path("out/landscape.csv").open() as file:
        cells = {(row["beta_cost"], row["beta_penalty"]): row for row in csv.DictReader(file)}
    assert [float(row["feasible"]) for row in cells.values()] == [0, 1, 0, 1]
    assert float(cells["20", "6"]["optimal"]) > float(cells["0", "6"]["optimal"]) == 0
    assert Path("out/landscape-1.png").read_bytes().startswith(b"\x89PNG")
    written = {path: path.stat().st_mtime_ns for path in Path("out/cells").iterdir()}
    assert cli(*command)[1] == out
    assert all(path.stat().st_mtime_ns == time for path, time in written.items())
    assert "two options" in cli(*command, "grid.beta_cost=null")[2]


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
