"""A folder for each family of algorithms, and `solve`, which runs any of them."""

import os
import secrets
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TextIO

from qubo_rl.cluster import team, together
from qubo_rl.engines.hardware import Hardware
from qubo_rl.errors import InputError
from qubo_rl.interop.inputs import as_problem
from qubo_rl.job import Job, SolverSpec
from qubo_rl.learning.policies.steering import Steering
from qubo_rl.models import states
from qubo_rl.result import Result
from qubo_rl.search import Budget, Search
from qubo_rl.search.clock import passing_on_sigterm
from qubo_rl.solvers import auto
from qubo_rl.solvers.alternatives import best_distinct
from qubo_rl.solvers.log import Log
from qubo_rl.solvers.progress import Progress, Reporter
from qubo_rl.solvers.registry import METHODS
from qubo_rl.system import limits
from qubo_rl.system.options import Options, option, unknown

SOLVERS = {auto.SPEC.name: auto.SPEC} | METHODS


@dataclass
class _Counts(Options):
    seed: int = option(0, "", low=0)
    solutions: int | None = option(None, "", low=1)


@passing_on_sigterm()
def solve(
    problem: Any,
    solver: str = "auto",
    *,
    time_limit: float | None = None,
    steps: int | None = None,
    target: float | None = None,
    gap: float | None = None,
    seed: int | None = None,
    threads: int | None = None,
    device: str = "cpu",
    backend: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    policy: Callable[[Any], Any] | None = None,
    network: Any = None,
    wrappers: Sequence[Any] | None = None,
    initial: Any = None,
    fixed: Mapping[Any, float] | None = None,
    change_cost: float | None = None,
    solutions: int | None = None,
    callback: Callable[[Progress], object] | None = None,
    log: bool = False,
    **options: Any,
) -> Result:
    """Solve a problem, a matrix or tensor Q, a dict {(a, b): weight}, a graph or a library's model.

    With neither `time_limit` nor `steps`, the search takes 10 seconds. It ends sooner within a
    relative `gap` of a bound. The same `seed` and `steps` give the same bits with any `threads`.
    `initial` is one or more states to start from. Each integer that leaves the first of them costs
    `change_cost`, and `fixed` holds variables at values. `solutions` is the number of distinct
    states to return. A `callback` that returns True stops the search. With `log`, each improvement
    is printed.

    A learned solver can be steered by a `checkpoint`, a `network` or both, or by a
    `policy`: any function from a batch of observations to a batch of actions. `auto` takes the
    `checkpoint` of its own training. Further keywords are the solver's options.
    """
    budget, hardware = Budget(time_limit, steps, target), Hardware(device, backend, threads)
    if not (callback is None or callable(callback)):
        raise InputError(f"callback must be a function, not {callback!r}")
    steering = Steering(checkpoint, policy, network, wrappers)
    try:
        problem = as_problem(problem)
        start = None if initial is None else states.start_of(problem, initial)
        search = Search.planned(problem, budget, gap, start, fixed, change_cost)
        reporter = None if callback is None else Reporter(search, callback)
        stream = sys.stdout if log else None
        result = run(search, solver, hardware, seed, steering, options, solutions, log=stream)
    except MemoryError as error:
        raise limits.out_of_memory() from error
    if reporter is not None:
        reporter.finish()
    return result


def chosen(solver: str, hardware: Hardware, steering: Steering) -> SolverSpec:
    """It refuses what no problem would make right."""
    if solver not in SOLVERS:
        raise unknown("solver", solver, SOLVERS)
    spec = SOLVERS[solver]
    if steering.given and not spec.takes_policy:
        raise InputError(f"the solver {solver} has no policy, so it takes no {steering.given[0]}")
    if not spec.takes_policy and hardware.device != "cpu" and not hardware.is_gpu:
        raise InputError(
            f"numba runs on cpu only, and {solver} has no network for {hardware.device}"
        )
    if spec is auto.SPEC and steering.given:
        auto.trained_for(steering)
    return spec


def run(
    search: Search,
    solver: str,
    hardware: Hardware,
    seed: int | None,
    steering: Steering,
    options: Mapping[str, Any],
    solutions: int | None = None,
    outputs: Sequence[str | None] = (),
    log: TextIO | None = None,
) -> Result:
    """Solve the search's problem within its budget.

    The ranks of a job share a solve only if they have the same problem, seed and `outputs`.
    """
    spec = chosen(solver, hardware, steering)
    counts = _Counts(secrets.randbits(32) if seed is None else seed, solutions)
    if search.problem.num_variables == 0:
        search.stop.request("finished")

    def on_this_rank(others: team.Team | None) -> Result:
        own_seed = counts.seed + (0 if others is None else others.rank << 64)
        job = Job(search, team.own_hardware(hardware), own_seed, options, steering, others)
        is_first = others is None or others.rank == 0
        lines = Log(search, solver, log) if log and is_first else None
        with limits.on_device("replicas"):
            search.stop.abortably(lambda: spec.solve(job))
        found = None if counts.solutions is None else best_distinct(search, counts.solutions)
        result = replace(search.result(solver, counts.seed), solutions=found)
        if lines is not None:
            lines.finish(result)
        return result

    if not team.has_others() or steering.given or not spec.spans_ranks(options):
        return on_this_rank(None)
    task = together.task_of(search.problem), seed, outputs
    with team.meeting(repr(task)) as others:
        return (
            on_this_rank(None) if others is None else together.solve(others, search, on_this_rank)
        )
