"""Nonlocal Monte Carlo whose backbone a trained policy chooses."""

from dataclasses import dataclass

from qubo_rl.engines.sweeps.jumps import Jumps
from qubo_rl.errors import InputError
from qubo_rl.options import option
from qubo_rl.policies import weights
from qubo_rl.policies.actor import make_actor, sample
from qubo_rl.policies.neighbourhoods import Neighbourhoods
from qubo_rl.problems.arrays import Array
from qubo_rl.problems.factors import as_graph
from qubo_rl.solvers.annealing import engine_for
from qubo_rl.solvers.job import Job
from qubo_rl.solvers.nmc import NonlocalOptions, search
from qubo_rl.training.rlnmc import load_weights


@dataclass
class RlnmcOptions(NonlocalOptions):
    untrained: int | None = option(
        None, "run the weights that this training seed starts from", low=0
    )


OPTIONS = RlnmcOptions


def run(job: Job) -> None:
    options = RlnmcOptions.create(job.options)
    if options.untrained is None:
        policy = load_weights(job.checkpoint)
    elif job.checkpoint is None:
        policy = weights.untrained(options.untrained)
    else:
        raise InputError("give a checkpoint or untrained, not both")
    engine = engine_for(job, options)
    graph = Neighbourhoods.of(as_graph(job.problem.function))
    actor = make_actor(policy, graph, engine.replicas, job.hardware, job.monitor.should_stop)

    def backbone(jumps: Jumps) -> Array:
        chosen = sample(actor.act(jumps.observe(), jumps.made == 0)[0], jumps.rng)
        if not job.monitor.should_stop():
            job.monitor.policy_calls += engine.replicas
            job.monitor.actions = {"share in the backbone": float(chosen.mean())}
        return chosen

    search(job, engine, options, backbone)
