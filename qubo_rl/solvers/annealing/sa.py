"""Simulated annealing."""

from qubo_rl.job import Job, SolverSpec
from qubo_rl.learning.episodes.play import Constant
from qubo_rl.solvers.annealing.common import SaOptions, anneal


def run(job: Job) -> None:
    anneal(job, SaOptions.create(job.options), Constant([0.5]))  # which keeps the schedule


SPEC = SolverSpec("sa", __doc__, SaOptions, run)
