"""`qubo-rl`, with each rank leaving its private state in the working folder for a test to read."""

import sys

import torch

from qubo_rl.cli import main
from qubo_rl.training.learner import Learner


def report(module):
    monitor = (getattr(module, "search", None) or module.source.__self__).monitor
    state = {
        "policy": module.policy.state_dict(),
        "learner": module.extra_state(),
        "iteration": module.iteration,
        "stopped_by": monitor.stopped_by,
        "replica_energies": monitor.replica_energies(),
    }
    torch.save(state, f"rank{module.global_rank}.pt")


if __name__ == "__main__":
    Learner.on_train_end = report
    sys.exit(main())
