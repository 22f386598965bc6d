"""Simulated annealing."""

from qubo_rl.episodes.play import Constant
from qubo_rl.solvers.annealing.common import SaOptions, anneal
from qubo_rl.solvers.job import Job, SolverSpec


def run(job: Job) -> None:
    anneal(job, SaOptions.create(job.options), Constant([0.5]))  # which keeps the schedule


SPEC = SolverSpec("sa", __doc__, SaOptions, run)
