"""Nonlocal jumps, their solvers and their environment."""

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import qubo_rl
from qubo_rl import InputError, MaxSat, Qubo, generate
from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.sweeps.jumps import JumpOptions
from qubo_rl.envs import NmcEnv, NmcVectorEnv
from qubo_rl.learning.episodes.nmc import NmcEpisodes, ObservedOptions
from qubo_rl.search import Search

HARD = generate("sat", 40, ratio=14)  # far beyond satisfiable
SHORT = {"jumps": 4, "cycle_sweeps": 3}
COLD = {"beta_start": 100, "beta_end": 100}
# 00 has energy 0, 11 has 1, and a wall of 10 lies between them.
TWO_BASINS = Qubo([[10, -19], [0, 10]])


def started(bits, backend, **options):
    search = Search.of(TWO_BASINS)
    search.best.warm_start(bits)
    env = NmcEpisodes.build(
        search, Hardware(backend=backend), len(bits), ObservedOptions(**options)
    )
    env.reset(np.ones(len(bits), dtype=bool))
    return env


@pytest.mark.parametrize(("cycles", "stuck"), [(1, 1 / 2), (3, 1 / 8)])
def test_cycles_start_alike_and_their_lowest_is_taken_even_if_worse(backend, cycles, stuck):
    """Each cycle sets the first bit at random, and the second follows it."""
    env = started(
        np.zeros((4000, 2), dtype=np.int8), backend, cycles=cycles, cycle_sweeps=5, **COLD
    )
    fall = env.step(np.tile([True, False], (4000, 1)))
    assert (env.engine.energies() == 1).mean() == pytest.approx(stuck, abs=0.03)
    assert not fall.any()
    assert not env.info()["lowest_energy"].any()
    assert env.search.work["steps"] == 5 * cycles


@pytest.mark.parametrize("excitation", ["randomise", "heat"])
def test_only_the_backbone_is_excited(backend, excitation):
    options = {"excitation": excitation, "heat": 1e4, "cycle_sweeps": 4}
    env = started(np.ones((400, 2), dtype=np.int8), backend, **options, **COLD)
    excited = np.arange(400) < 200
    fall = env.step(np.column_stack([excited, np.zeros(400, dtype=bool)]))
    assert (fall[excited] > 0).mean() > 0.75
    assert not fall[~excited].any()


def test_the_papers_runs_are_planned_as_published():
    assert JumpOptions(cycle_sweeps=100).plan(31_950) == (15_750, 54, 100)
    assert JumpOptions(cycle_sweeps=200, jumps=51).plan(50_600) == (20_000, 51, 200)
    assert JumpOptions().plan(100) == (55, 5, 3)
    assert JumpOptions().plan(10).jumps == 0


@pytest.mark.parametrize("solver", ["sa", "nmc", "rlnmc"])
def test_sweeps_alone_makes_one_run_of_that_length_even_once_it_is_solved(solver):
    easy = generate("sat", 30, ratio=3)
    result = qubo_rl.solve(easy, solver, sweeps=1234, replicas=70, seed=0)
    assert (result.objective, result.stopped_by) == (0, "steps")
    assert (len(result.replica_energies), result.work["updates"]) == (70, 1234 * 70 * 30)
    assert result.work["policy_calls"] == (9 * 70 if solver == "rlnmc" else 0)
    assert qubo_rl.solve(easy, solver, seed=0).stopped_by == "finished"


@pytest.mark.parametrize("solver", ["sa", "nmc", "rlnmc"])
def test_blocks_of_replicas_repeat_with_any_threads(solver):
    problem = generate("scale-free-sat", 200)

    def run(threads):
        options = {"replicas": 130, "shuffle": True, "threads": threads}
        return qubo_rl.solve(problem, solver, steps=300, seed=1, **options).replica_energies

    assert run(1) == run(3)


def test_jumps_beat_annealing_and_the_shipped_policy_beats_its_start():
    problems = [generate("scale-free-sat", 250, seed) for seed in range(3)]

    def residual(solver, **options):
        runs = [qubo_rl.solve(each, solver, sweeps=32_000, seed=0, **options) for each in problems]
        return np.mean([run.replica_energies for run in runs])

    assert residual("rlnmc") < residual("rlnmc", untrained=0)
    assert residual("nmc") < residual("sa")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("problem", [HARD, generate("maxcut", 30)])
def test_the_gymnasium_checker_passes(backend, problem):
    check_env(gymnasium.make("qubo_rl/NMC-v0", problem=problem, backend=backend, **SHORT).unwrapped)


def test_an_episode_has_the_papers_observation_and_reward():
    env = NmcEnv(HARD, beta_start=2, beta_end=8, sweeps=37, **SHORT)
    observation, info = env.reset(seed=0)
    best, rewards = info["energy"], []
    for step, beta in enumerate([5, 5, 6, 7]):
        x = observation["variables"][:, 0].astype(int)
        deltas = np.array([HARD.energy(x ^ flip) for flip in np.eye(40, dtype=int)])
        assert HARD.energy(x) == info["energy"]
        assert observation["variables"][:, 1].tolist() == list(
            (deltas - info["energy"]).clip(0) / 2
        )
        assert observation["overall"] == pytest.approx([1 / beta, min(best / (40 / 50), 4)])
        observation, reward, terminated, _, info = env.step(np.arange(40) % 4 == step)
        assert (reward, terminated) == (max(best - info["energy"], 0), step == 3)
        best, rewards = min(best, info["energy"]), [*rewards, reward]
    assert sum(rewards) > 0
    assert HARD.energy(env.best_solution()) <= best
    with pytest.raises(InputError, match="40 zeros and ones"):
        env.step(np.full(40, 0.5))


def test_an_episode_that_reaches_the_target_restarts_alone(backend):
    options = {"problem": TWO_BASINS, "target": 0, "backend": backend, "jumps": 3, **COLD}
    env = gymnasium.make_vec("qubo_rl/NMC-v0", 64, cycles=9, **options)
    assert (env.reset(seed=0)[1]["energy"] > 0).all()
    excited = np.arange(64) < 8
    actions = np.column_stack([excited, np.zeros(64, dtype=bool)])
    observation, rewards, terminated, _, info = env.step(actions)
    assert terminated.tolist() == (rewards > 0).tolist() == excited.tolist()
    assert observation in env.observation_space
    assert not info["final_obs"][0]["variables"][:, 0].any()
    assert (info["energy"] == 1).all()
    env.step(np.zeros((64, 2)))
    assert env.step(np.zeros((64, 2)))[2].tolist() == (~excited).tolist()


def test_branches_share_a_start():
    bits = NmcVectorEnv(HARD, 12, branches=4, **SHORT).reset(seed=0)[0]["variables"][..., 0]
    assert (bits.reshape(3, 4, 40) == bits[::4, None]).all()
    assert len(np.unique(bits, axis=0)) == 3


@pytest.mark.parametrize(
    ("solver", "options", "cause"),
    [
        ("nmc", {"threshold": 1, "fraction": 0.1}, "not both"),
        ("nmc", {"sweeps": 100, "cycle_sweeps": 10}, "at least jumps"),
        ("sa", {"jumps": 3}, "unknown option"),
        ("rlnmc", {"checkpoint": "missing.json"}, "cannot read"),
    ],
)
def test_bad_options_are_named(solver, options, cause):
    with pytest.raises(InputError, match=cause):
        qubo_rl.solve(MaxSat([[1]]), solver, **options)
