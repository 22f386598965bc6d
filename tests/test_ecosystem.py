"""Stable-Baselines3 on our environments."""

import gymnasium

import qubo_rl.envs
from qubo_rl.engines.hardware import torch_threads


def test_stable_baselines_learns_to_cool_on_the_unmodified_environment():
    from stable_baselines3 import PPO
    from stable_baselines3.common.evaluation import evaluate_policy
    from stable_baselines3.common.monitor import Monitor

    problem = qubo_rl.generate("spin-glass", 40)
    env = gymnasium.make("qubo_rl/RLA-v0", problem=problem, hold=8, episode_length=8)
    agent = PPO("MlpPolicy", env, n_steps=256, learning_rate=3e-3, seed=0, device="cpu")

    def reward():
        return evaluate_policy(agent, Monitor(env), 60, deterministic=False)[0]

    with torch_threads(1):
        before = reward()
        agent.learn(2048)
        assert reward() > 1.08 * before > 0
