"""PPO, its Lightning module, and checkpoints.

Inference uses `options`, `search`, `rollout` and `checkpoint`, which never import Lightning.
"""
