"""RL-driven annealing: train on this one instance as the search, or run a trained policy."""

import itertools

from qubo_rl.solvers.job import Job
from qubo_rl.training.rla.options import RlaOptions

OPTIONS = RlaOptions


def run(job: Job) -> None:
    RlaOptions.require_known(job.options)  # before the seconds that importing torch takes

    from qubo_rl.engines.hardware import torch_threads
    from qubo_rl.training import checkpoint
    from qubo_rl.training.rla.search import RlaSearch, untrained_policy
    from qubo_rl.training.streams import stream

    if job.checkpoint is None:
        options = RlaOptions.create(job.options).for_problem(job.problem)
        policy = untrained_policy(options, job.seed)
    else:
        saved = checkpoint.load(job.checkpoint, checkpoint.RlaCheckpoint)
        options = RlaOptions.create(saved.options_for_inference() | dict(job.options))
        policy = saved.policy_for(options)
    search = RlaSearch(lambda _: job.problem, options, job.hardware, job.monitor)
    search.prepare(stream(job.seed, 0, 0))

    if options.learn:
        from qubo_rl.training.fit import fit_on_one_device
        from qubo_rl.training.rla.module import Ppo

        fit_on_one_device(Ppo.of(search, policy, job.seed), search)
        return
    policy.to(job.hardware.device)
    with torch_threads(1), job.monitor.running():
        for iteration in itertools.count():
            if job.monitor.should_stop():
                break
            search.rollout(policy, stream(job.seed, 0, iteration))
