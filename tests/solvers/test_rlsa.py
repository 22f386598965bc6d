"""`qubo_rl/Anneal-v0`, its policy, and that policy's training."""

import json
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import check_env

import qubo_rl
import qubo_rl.envs
from qubo_rl import MaxCut, generate
from qubo_rl.learning.episodes.anneal import STAGES
from qubo_rl.learning.policies.agent import Agent
from qubo_rl.learning.policies.small import SmallActor
from qubo_rl.solvers.rlsa import Rlsa

GRAPH = generate("maxcut", 300, density=0.012)
TRAIN = "train", "solver=rlsa", "problem=maxcut", "problem.size=300", "problem.density=0.012"


def episode(problem, actions, **options):
    envs = gymnasium.make_vec("qubo_rl/Anneal-v0", len(actions), problem=problem, **options)
    seen = [envs.reset(seed=0)[0]]
    for stage in range(STAGES):
        observation, rewards, ended, _, info = envs.step(np.array(actions)[:, None])
        assert ended.all() == rewards.all() == (stage == STAGES - 1)
        seen.append(observation)
    return np.array(seen), rewards, info["final_info"]["lowest_energy"]


@pytest.mark.filterwarnings("ignore:.*symmetric and normalized space")
@pytest.mark.parametrize("problem", [GRAPH, generate("qap", 4)])
def test_the_environment_passes_gymnasiums_checker(problem):
    check_env(gymnasium.make("qubo_rl/Anneal-v0", problem=problem, sweeps=40).unwrapped)


def test_each_episode_has_its_own_temperature_and_the_reward_ranks_the_outcomes(backend):
    seen, rewards, energies = episode(GRAPH, [0.0, 0.5, 1.0] * 3, sweeps=60, backend=backend)
    acceptance = seen[10, :3, 2]
    assert acceptance[0] < acceptance[1] < acceptance[2]
    assert np.corrcoef(rewards, energies)[0, 1] == pytest.approx(-1)


def test_observations_and_rewards_do_not_depend_on_the_scale_of_the_weights():
    small, large = (
        episode(MaxCut(300, GRAPH.edges, GRAPH.weights * scale), [0.4] * 8, sweeps=60)
        for scale in (1, 10**6)
    )
    np.testing.assert_allclose(small[0], large[0], atol=1e-4)
    np.testing.assert_allclose(small[1], large[1], rtol=1e-4)


def test_the_numpy_policy_is_the_torch_one():
    shipped, inputs = Rlsa.json.read(Rlsa.shipped), np.random.default_rng(0).normal(size=(5, 10))
    wanted = Agent(Rlsa(), shipped).network(torch.tensor(inputs))
    for ours, theirs in zip(SmallActor(shipped).evaluate(inputs, None), wanted, strict=True):
        np.testing.assert_allclose(ours, theirs.detach(), atol=1e-5)


def test_the_shipped_policy_beats_its_untrained_start_on_an_unseen_graph():
    graph = generate("torus", 2500, seed=5)
    rule, policy = (
        np.mean(qubo_rl.solve(graph, name, sweeps=300, seed=0).replica_energies)
        for name in ("sa", "rlsa")
    )
    assert policy < rule


def test_training_mends_a_schedule_that_is_too_hot_and_its_files_solve(cli):
    hot = "solver.sweeps=40", "solver.beta_start=0.5", "solver.beta_end=0.7"
    status, _, err = cli(*TRAIN, *hot, "solver.learning_rate=0.01", "steps=600", "output_dir=run")
    assert status == 0, err
    options = {"sweeps": 40, "beta_start": 0.5, "beta_end": 0.7, "seed": 0}
    results = [
        qubo_rl.solve(GRAPH, checkpoint=f"run/{name}", **options)
        for name in ("last.ckpt", "policy.json")
    ]
    assert results[0].solver == "rlsa"
    assert results[0].replica_energies == results[1].replica_energies
    assert results[0].energy < qubo_rl.solve(GRAPH, "sa", **options).energy - 15
    resumed = cli(*TRAIN, *hot, "steps=700", "resume=run/last.ckpt", "output_dir=run")
    assert resumed[0] == 0, resumed[2]


def test_fine_tuning_starts_from_the_shipped_weights(cli):
    small = "solver.sweeps=20", "solver.learning_rate=1e-4", "steps=50"
    assert cli(*TRAIN, *small, "init=shipped", "output_dir=run")[0] == 0
    tuned, shipped = map(Rlsa.json.read, (Path("run/policy.json"), Rlsa.shipped))
    assert 0 < max(np.abs(tuned[name] - shipped[name]).max() for name in shipped) < 0.01


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"version": 2}, "upgrade"), ({"weights": {}}, "it has no 'trunk.0.weight'")],
)
def test_a_damaged_policy_is_refused(tmp_path, change, cause):
    path = tmp_path / "policy.json"
    path.write_text(json.dumps(json.loads(Rlsa.shipped.read_text()) | change))
    with pytest.raises(qubo_rl.InputError, match=cause):
        qubo_rl.solve(GRAPH, checkpoint=path)


def test_the_mix_holds_every_kind():
    problems = [generate("mix", 60, seed) for seed in range(60)]
    assert {each.kind for each in problems} == {"maxcut", "qubo", "tsp", "qap", "maxsat"}
    assert {each.function.is_integer for each in problems} == {False, True}
