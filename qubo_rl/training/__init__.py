"""PPO, its Lightning module, and checkpoints. Only `module`, `fit` and `run` import Lightning."""
