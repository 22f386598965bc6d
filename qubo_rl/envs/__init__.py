"""Gymnasium environments over the engines. Importing this package registers them."""

import gymnasium

from qubo_rl.envs.rla import RlaEnv, RlaVectorEnv

__all__ = ["RlaEnv", "RlaVectorEnv"]

gymnasium.register(
    "qubo_rl/RLA-v0",
    entry_point="qubo_rl.envs:RlaEnv",
    vector_entry_point="qubo_rl.envs:RlaVectorEnv",
)
