"""Simulated annealing."""

from qubo_rl.solvers.annealing import SaOptions, anneal
from qubo_rl.solvers.job import Job

OPTIONS = SaOptions


def run(job: Job) -> None:
    anneal(job, SaOptions.create(job.options))
