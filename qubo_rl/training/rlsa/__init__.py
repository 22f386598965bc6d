"""RLSA's options and rollouts. RLA's Lightning module trains it."""

from pathlib import Path

from qubo_rl.policies import thermostat, weights


def load_policy(path: Path | None) -> thermostat.Thermostat:
    """From a checkpoint or a JSON file, or the shipped one. Only a checkpoint imports torch."""
    if path is None or weights.is_json(path):
        return thermostat.read(path or thermostat.SHIPPED)
    from qubo_rl.training import checkpoint

    return checkpoint.load(path, checkpoint.RlsaCheckpoint).thermostat()
