"""RL-driven annealing: train on this one instance as the search, or run a trained policy."""

import itertools

from qubo_rl.solvers.job import Job
from qubo_rl.training.options import RlaOptions


def run(job: Job) -> None:
    RlaOptions.require_known(job.options)  # before the seconds that importing torch takes

    from qubo_rl.engines.hardware import torch_threads
    from qubo_rl.training import checkpoint
    from qubo_rl.training.search import RlaSearch, stream, untrained_policy

    if job.checkpoint is None:
        options = RlaOptions.create(job.options).for_problem(job.problem)
        policy = untrained_policy(options, job.seed)
    else:
        saved = checkpoint.load(job.checkpoint)
        options = RlaOptions.create(saved.options_for_inference() | dict(job.options))
        policy = saved.policy_for(options)
    search = RlaSearch(lambda _: job.problem, options, job.hardware, job.monitor)
    search.prepare(stream(job.seed, 0, 0))

    if options.learn:
        from qubo_rl.training.fit import fit_on_one_device

        fit_on_one_device(search, policy, job.seed)
        return
    policy.to(job.hardware.device)
    with torch_threads(1), job.monitor.running():
        for iteration in itertools.count():
            if job.monitor.should_stop():
                break
            search.rollout(policy, stream(job.seed, 0, iteration))
