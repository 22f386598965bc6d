"""`qubo-rl`, with each rank leaving its private state in the working folder for a test to read."""

import sys

import torch

from qubo_rl.cli import main
from qubo_rl.training.module import Ppo


def report(module):
    monitor = module.source.__self__.monitor
    state = {
        "policy": module.policy.state_dict(),
        "returns": module.returns.state_dict(),
        "iteration": module.iteration,
        "stopped_by": monitor.stopped_by,
        "replica_energies": monitor.result("rla", 0).replica_energies,
    }
    torch.save(state, f"rank{module.global_rank}.pt")


if __name__ == "__main__":
    Ppo.on_train_end = report
    sys.exit(main())
