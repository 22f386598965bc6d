"""Environments over many instances, and what a wrapper can read."""

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import VectorObservationWrapper
from gymnasium.vector.utils import batch_space

import qubo_rl
import qubo_rl.envs
from qubo_rl import InputError, generate

KINDS = {
    "RLA": ("maxcut", {}),
    "Anneal": ("maxcut", {"sweeps": 20}),
    "Guide": ("maxcut", {"sweeps": 12, "replicas": 2}),
    "NMC": ("sat", {"sweeps": 2000, "factors": True}),
    "Repair": ("knapsack", {"steps": 20}),
    "LNS": ("quadratic-knapsack", {"length": 2}),
}
every_kind = pytest.mark.parametrize("name", KINDS)
pytestmark = pytest.mark.filterwarnings("ignore:.*Box observation space")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def problems(name):
    return [generate(KINDS[name][0], size) for size in (12, 20, 16)]


@every_kind
def test_a_reset_draws_an_instance_and_all_fit_the_spaces(name):
    env = gymnasium.make(f"qubo_rl/{name}-v0", problem=problems(name), **KINDS[name][1])
    check_env(env.unwrapped, skip_render_check=True)
    sizes = set()
    for seed in range(12):
        assert env.reset(seed=seed)[0] in env.observation_space
        assert env.step(env.action_space.sample())[0] in env.observation_space
        sizes.add(env.unwrapped.problem.num_variables)
    assert sizes == {12, 16, 20}


def test_a_padded_action_is_the_action_of_the_instance_alone():
    (small, large, _), options = problems("Guide"), KINDS["Guide"][1]
    action, infos = np.random.default_rng(0).random(25), []
    padded = np.concatenate([action[:12], np.ones(8), action[12:24], np.ones(8), action[24:]])
    for given, own in (small, action), ([small, large], padded):
        env = gymnasium.make("qubo_rl/Guide-v0", problem=given, **options)
        env.reset(seed=0, options={"problem": small})
        infos.append([env.step(own)[4] for _ in range(12)])
    assert infos[0] == infos[1]


@pytest.mark.parametrize("mode", ["SameStep", "NextStep"])
def test_the_vector_form_moves_on_though_its_episodes_end_apart(mode):
    def draw(rng):
        return generate("spin-glass", 20, rng.integers(2**32))

    envs, seen = gymnasium.make_vec("qubo_rl/RLA-v0", 8, problem=draw, autoreset_mode=mode), []
    envs.reset(seed=0)
    for _ in range(300):
        before = envs.unwrapped.problem
        _, _, terminated, truncated, _ = envs.step(np.zeros((8, 1)))
        if envs.unwrapped.problem is not before:
            seen.append(before)
            assert mode == "NextStep" or (terminated | truncated).all()
    assert len(seen) > 5


@every_kind
def test_a_delta_is_what_that_flip_changes(name):
    problem = problems(name)[0]
    env = gymnasium.make(f"qubo_rl/{name}-v0", problem=problem, **KINDS[name][1]).unwrapped
    env.reset(seed=0)
    info = env.step(env.action_space.sample())[4]
    states, deltas = np.atleast_2d(env.bits()), np.atleast_2d(env.deltas())
    assert np.mean(list(map(problem.energy, states))) == pytest.approx(info["energy"]) or (
        name == "Repair"  # its energy is that of its best state
    )
    cost = (lambda x: problem.assess(x)[0]) if problem.kind == "model" else problem.energy
    flipped = [cost(abs(states[0] - each)) - cost(states[0]) for each in np.eye(12, dtype=int)]
    assert deltas[0] == pytest.approx(flipped)


class Gains(VectorObservationWrapper):
    """One more feature, in the last axis."""

    def __init__(self, env):
        super().__init__(env)
        space = env.single_observation_space
        if isinstance(space, gymnasium.spaces.Dict):
            own = gymnasium.spaces.Dict(dict(space) | {"variables": self.wider(space["variables"])})
        else:
            own = self.wider(space)
        self.single_observation_space, self.observation_space = own, batch_space(own, env.num_envs)

    @staticmethod
    def wider(box):
        return gymnasium.spaces.Box(-np.inf, np.inf, (*box.shape[:-1], box.shape[-1] + 1))

    def observations(self, seen):
        gains = self.unwrapped.deltas() < 0
        gains = (gains.mean(axis=1) if gains.ndim == 3 else gains).astype(np.float32)
        if isinstance(seen, dict):
            return seen | {"variables": np.dstack([seen["variables"], gains])}
        return np.hstack([seen, gains.mean(axis=1, keepdims=True)])


class Linear(torch.nn.Module):
    def __init__(self, inputs, outputs):
        super().__init__()
        self.layer = torch.nn.Linear(inputs, outputs)

    def forward(self, seen):
        outputs = self.layer(seen["variables"] if isinstance(seen, dict) else seen)
        if outputs.ndim == 3:
            outputs = outputs.mT.flatten(1)
            outputs = (
                torch.hstack([outputs, outputs[:, :1]]) if len(self.layer.bias) == 2 else outputs
            )
        return outputs, outputs[:, 0] * 0


@pytest.mark.parametrize(
    ("learner", "name", "shape", "options"),
    [
        ("rla", "RLA", (7, 2), {}),
        ("rlsa", "Anneal", (11, 1), {"sweeps": 20}),
        ("guided", "Guide", (10, 2), {"sweeps": 12}),
        ("rlnmc", "NMC", (3, 1), {"sweeps": 2000}),
        ("repair", "Repair", (16, 3), {"longest": 60}),
        ("lns", "LNS", (22, 1), {"length": 2}),
    ],
)
def test_every_learner_trains_and_solves_with_an_added_feature(learner, name, shape, options):
    network, given = Linear(*shape), [generate(KINDS[name][0], size) for size in (80, 90)]
    before = network.layer.weight.detach().clone()
    run = qubo_rl.train(given, learner, network=network, wrappers=[Gains], iterations=2, **options)
    assert learner == "lns" or not torch.equal(network.layer.weight[:, -1], before[:, -1])
    result = qubo_rl.solve(given[0], policy=run.policy, steps=2 if learner == "lns" else 2000)
    assert result.work["policy_calls"] > 0


def test_an_added_feature_needs_a_network_that_takes_it():
    with pytest.raises(InputError, match="give your own network"):
        qubo_rl.train(problems("Anneal"), "rlsa", wrappers=[Gains], iterations=1)
