"""Gymnasium environments over the engines. Importing this package registers them."""

import gymnasium

from qubo_rl.envs.anneal import AnnealEnv, AnnealVectorEnv
from qubo_rl.envs.nmc import NmcEnv, NmcVectorEnv
from qubo_rl.envs.rla import RlaEnv, RlaVectorEnv

__all__ = ["AnnealEnv", "AnnealVectorEnv", "NmcEnv", "NmcVectorEnv", "RlaEnv", "RlaVectorEnv"]

for _name, _stem in (("RLA-v0", "Rla"), ("NMC-v0", "Nmc"), ("Anneal-v0", "Anneal")):
    gymnasium.register(
        f"qubo_rl/{_name}",
        entry_point=f"qubo_rl.envs:{_stem}Env",
        vector_entry_point=f"qubo_rl.envs:{_stem}VectorEnv",
    )
