"""Large-neighbourhood search: a policy frees some variables, and a solver finds their values."""

from dataclasses import dataclass

import numpy as np

from qubo_rl.errors import InputError
from qubo_rl.exact.client import Client
from qubo_rl.job import Job, SolverSpec
from qubo_rl.learning.episodes.lns import LnsEnvOptions, LnsEpisodes, PartOptions
from qubo_rl.learning.episodes.lns.parts import NAME, ExactParts, Parts, parts_for
from qubo_rl.learning.episodes.play import Policy, act, begin
from qubo_rl.models import Constrained
from qubo_rl.search import ENDLESS
from qubo_rl.solvers.lns.learner import Lns, LnsTraining
from qubo_rl.solvers.lns.rules import Doubts, Rules
from qubo_rl.system.options import option

_FIRST_SECONDS = 0.06  # for a part
_FREE_ENTRIES = 150_000  # of continuous variables, which every part has, for each second of that


@dataclass
class LnsOptions(PartOptions):
    control: str | None = option(
        None,
        "what frees the variables; null is your policy if any, and otherwise the rules",
        choices=("policy", "rules", "vote", "relaxation"),
    )
    noise: float = option(1.0, "the scale of Gumbel's noise on a policy's scores", above=0)
    untrained: bool = option(False, "run the network as training would start it")


def prepared(job: Job, parts: Parts) -> Policy:
    """With its environment, which is one endless episode."""
    options, steering = LnsOptions.create(job.options), job.steering
    control = options.control or ("policy" if steering.given or options.untrained else "rules")
    if control != "policy" and steering.given:
        raise InputError(f"control={control} runs no policy, so it takes no {steering.given[0]}")
    if control == "policy" and not (steering.given or options.untrained):
        raise InputError("lns has no packaged policy, so control=policy needs a checkpoint")
    settings = LnsEnvOptions(**options.subset(PartOptions), length=ENDLESS)
    if job.search.stop.is_timed and options.seconds is None:
        settings.seconds = max(_FIRST_SECONDS, lp_seconds(parts))
    # Beside an exact solver, our network is too small to gain from a device.
    hardware = job.hardware.on_host() if parts.is_exact else job.hardware
    env = LnsEpisodes(job.search, hardware, parts, 1, settings)
    env.seed(job.seed)
    if control != "relaxation":
        env.earlier, env.is_blind = job.earlier, job.is_blind
    if control == "policy":
        learner = Lns(LnsTraining(noise=options.noise))
        with job.search.stop.paused():
            policy = steering.policy(learner, steering.weights(Lns))
    else:
        policy = Rules(options.noise) if control == "rules" else Doubts(options.noise)
    policy.prepare(env)
    return policy


def lp_seconds(parts: Parts) -> float:
    """A first guess at one LP over the continuous variables."""
    if not isinstance(parts, ExactParts):
        return 0
    model = parts.shared.given
    return float(model.is_continuous[model.rows.indices].sum() / _FREE_ENTRIES)


def run(job: Job) -> None:
    search, stop = job.search, job.search.stop
    if not search.problem.num_variables:
        return
    parts = parts_for(search, job.hardware)
    if not isinstance(search.problem, Constrained):
        view = parts.view
        search.best.put_feasible_first(lambda x: view.problem.violation(view.project(x)))
    search.best.stop_at_floor()
    try:
        policy = prepared(job, parts)
        with stop.running():
            env = policy.env
            begin(policy, np.ones(1, dtype=bool))
            env.follow_best()
            while not (stop.should_stop() or parts.is_gone or env.trails[0].is_over):
                act(policy)
            stop.request("finished")
    finally:
        if isinstance(parts, Client):
            parts.process.end()


SPEC = SolverSpec(NAME, __doc__, LnsOptions, run, Lns, keeps_rows=True)
