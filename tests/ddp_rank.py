"""`qubo-rl`, with each rank leaving its private state in the working folder for a test to read."""

import sys

import torch

from qubo_rl.cli import main
from qubo_rl.learning.ppo.module import PPO


def report(module):
    search = module.practice.search
    state = {
        "policy": module.policy.state_dict(),
        "learner": module.returns.state_dict()
        | module.chosen
        | {"score": torch.tensor(module.score)},
        "iteration": module.iteration,
        "stopped_by": search.stop.reason,
        "replica_energies": search.best.replica_energies(),
    }
    torch.save(state, f"rank{module.global_rank}.pt")


if __name__ == "__main__":
    PPO.on_train_end = report
    sys.exit(main())
