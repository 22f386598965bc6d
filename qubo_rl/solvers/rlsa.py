"""Simulated annealing whose temperature a trained policy sets."""

from qubo_rl.solvers.annealing import SaOptions, anneal
from qubo_rl.solvers.job import Job
from qubo_rl.training.rlsa import load_policy

OPTIONS = SaOptions


def run(job: Job) -> None:
    anneal(job, SaOptions.create(job.options), load_policy(job.checkpoint).act)
