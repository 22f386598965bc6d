"""Hydra config groups, installed as `qubo_rl.conf`."""
