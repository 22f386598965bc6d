"""Simulated annealing."""

import numpy as np

from qubo_rl.episodes.play import Policy
from qubo_rl.problems.arrays import Array
from qubo_rl.solvers.annealing import SaOptions, anneal
from qubo_rl.solvers.job import Job

OPTIONS = SaOptions


class _KeepTheSchedule(Policy):
    is_rule = is_blind = True

    def __call__(self, _: None) -> Array:
        return np.full((self.env.num_envs, 1), 0.5)


def run(job: Job) -> None:
    anneal(job, SaOptions.create(job.options), _KeepTheSchedule())
