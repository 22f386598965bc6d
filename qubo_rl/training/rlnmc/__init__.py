"""Recurrent PPO for RLNMC: its options, rollouts, validation and Lightning module."""

from pathlib import Path

from qubo_rl.policies import weights


def load_weights(path: Path | None) -> weights.Weights:
    """From a checkpoint or a JSON file, or the shipped ones. Only a checkpoint imports torch."""
    if path is None or weights.is_json(path):
        return weights.read(path or weights.SHIPPED)
    from qubo_rl.training import checkpoint

    return checkpoint.load(path, checkpoint.RlnmcCheckpoint).weights()
