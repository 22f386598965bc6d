"""The default solver: describe a problem, plan its search, and follow the plan."""

from dataclasses import dataclass, replace
from pathlib import Path

from qubo_rl.errors import InputError
from qubo_rl.job import Job, SolverSpec
from qubo_rl.learning.policies import stored
from qubo_rl.learning.policies.steering import Steering
from qubo_rl.problems import Assignment
from qubo_rl.solvers.auto.describing import features
from qubo_rl.solvers.auto.forms import forms_of
from qubo_rl.solvers.auto.learned import FORMAT, Learned
from qubo_rl.solvers.auto.planning import plan
from qubo_rl.solvers.auto.portfolio import Portfolio
from qubo_rl.solvers.auto.with_rows import RowsPortfolio
from qubo_rl.solvers.registry import LEARNERS, METHODS
from qubo_rl.system.options import Options, option


@dataclass
class AutoOptions(Options):
    replicas: int | None = option(None, "independent searches; null suits the engine", low=1)
    exchange: bool = option(True, "under torchrun or SLURM, return the best of all ranks")


def run(job: Job) -> None:
    steering = job.steering
    if not steering.given:
        follow(job, None)
    elif (name := trained_for(steering)) != SPEC.name:
        job.search.best.credit(name)
        METHODS[name].solve(job)
    elif steering.checkpoint is None or steering.given[1:]:
        raise InputError(f"a checkpoint of auto takes no {steering.given[-1]}")
    else:
        follow(job, steering.read(Learned.read, steering.checkpoint))


def follow(job: Job, learned: Learned | None) -> None:
    search = job.search
    try:
        job = replace(job, options={"replicas": AutoOptions.create(job.options).replicas})
    except InputError as error:
        raise InputError(f"{error}; each named solver has its own options") from None
    search.best.stop_at_floor()
    if isinstance(job.problem, Assignment):
        search.best.start_from([job.problem.identity()])
    with search.stop.running():
        forms = forms_of(job.problem, search.stop, job.hardware)
        seen = features(job.problem, forms, job.hardware)
        chosen = plan(seen, search.stop.budget)
        if learned is not None and learned.suits(job.problem, forms, search.stop.timed_limit):
            job, chosen = learned.recalled(job), learned.applied(chosen)
        search.hooks.explain(seen, chosen)
        kind = Portfolio if seen.entries is None else RowsPortfolio
        kind(job, forms, SPEC).follow(chosen)
        search.stop.should_stop()


def trained_for(steering: Steering) -> str:
    if steering.trained is not None:
        return steering.trained.solver
    path = steering.checkpoint
    if path is None:
        choices = ", ".join(LEARNERS)
        raise InputError(f"name the solver that {steering.given[0]} is for: one of {choices}")
    return steering.read(_solver_of, path)


def _solver_of(path: Path) -> str:
    text = stored.text_in(path)
    if text is not None:
        if FORMAT in text:
            return SPEC.name
        # The RLNMC authors' layout names no format.
        return next((name for name in LEARNERS if f"qubo-rl {name} policy" in text), "rlnmc")
    from qubo_rl.learning.policies import checkpoint

    name = checkpoint.algorithm_of(path)
    if name not in LEARNERS:
        raise InputError(f"{path}: the checkpoint is for {name}, which is no solver here")
    return name


SPEC = SolverSpec("auto", __doc__, AutoOptions, run, keeps_rows=True, delegates=True)
