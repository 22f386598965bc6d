"""One module an algorithm, and `solve`, which runs any of them."""

import os
import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qubo_rl.engines.budget import Budget
from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.monitor import Monitor
from qubo_rl.errors import InputError
from qubo_rl.options import Options, option, unknown
from qubo_rl.problems.qubo import as_problem
from qubo_rl.result import Result
from qubo_rl.solvers.job import Job, run_solver

SOLVERS = (
    *("auto", "rla", "rlnmc", "rlsa", "sa", "nmc", "maxmin", "posmin", "greedy"),
    *("tabu", "cyclic-min", "rfmc", "abs", "bvf"),
)
_LEARNED = ("auto", "rla", "rlnmc", "rlsa")


@dataclass
class _Seed(Options):
    seed: int = option(0, "", low=0)


def solve(
    problem: Any,
    solver: str = "auto",
    *,
    time_limit: float | None = None,
    steps: int | None = None,
    target: float | None = None,
    seed: int | None = None,
    threads: int | None = None,
    device: str = "cpu",
    backend: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    **options: Any,
) -> Result:
    """Solve a problem, a matrix Q or a dict {(i, j): weight}.

    Further keywords are the solver's options. With neither `time_limit` nor `steps`, the search
    takes 10 seconds. The same `seed` and `steps` give the same bits with any `threads`.
    """
    budget, hardware = Budget(time_limit, steps, target), Hardware(device, backend, threads)
    return run(Monitor(as_problem(problem), budget), solver, hardware, seed, checkpoint, options)


def run(
    monitor: Monitor,
    solver: str,
    hardware: Hardware,
    seed: int | None,
    checkpoint: str | os.PathLike[str] | None,
    options: Mapping[str, Any],
) -> Result:
    """Solve the monitor's problem within its budget."""
    problem = monitor.problem
    assert problem is not None
    if solver not in SOLVERS:
        raise unknown("solver", solver, SOLVERS)
    if checkpoint is not None and solver not in _LEARNED:
        raise InputError(f"the solver {solver} has no policy, so it takes no checkpoint")
    seed = secrets.randbits(32) if seed is None else _Seed(seed).seed
    if problem.num_variables == 0:
        monitor.stop("finished")
    path = None if checkpoint is None else Path(checkpoint)
    run_solver(solver, Job(problem, monitor, hardware, seed, options, path))
    return monitor.result(solver, seed)
