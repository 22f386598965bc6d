"""Samplers that take the place of dwave-samplers' annealing, and of Leap's hybrid CQM sampler."""

import inspect
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

try:
    import dimod
except ModuleNotFoundError as error:
    error.add_note("qubo_rl.dimod needs qubo-rl's extra `dimod`")
    raise

from qubo_rl import solvers
from qubo_rl.engines.hardware import Hardware
from qubo_rl.errors import InputError
from qubo_rl.options import Options, option
from qubo_rl.policies.steering import Steering
from qubo_rl.problems.arrays import Array
from qubo_rl.problems.inputs import as_problem
from qubo_rl.result import Result
from qubo_rl.search import Budget, Search

__all__ = ["QuboRLCQMSampler", "QuboRLSampler"]

_SWEEPS = 1000
_CQM_SECONDS = 5.0  # Leap's least
_REPORTED = "solver", "seed", "seconds", "stopped_by"  # of a Result, in `info`
_SCHEDULES = {"geometric": "geometric", "linear": "linear-beta"}
_LEAST_BETA = 1e-30  # stands for 0


@dataclass
class _Settings(Options):
    num_sweeps: int | None = option(None, "", low=0)
    beta_range: list[float] = option([], "", low=0)
    beta_schedule_type: str = option("geometric", "", choices=list(_SCHEDULES))
    seed: int | None = option(None, "", low=0)

    def schedule(self) -> dict[str, Any]:
        if len(self.beta_range) != 2:
            raise InputError(f"beta_range must be two numbers, not {self.beta_range}")
        start, end = (max(beta, _LEAST_BETA) for beta in self.beta_range)
        shape = _SCHEDULES[self.beta_schedule_type]
        return {"beta_start": start, "beta_end": end, "schedule": shape, "moves": "flips"}


class QuboRLSampler(dimod.Sampler, dimod.Initialized):  # type: ignore[misc]
    """docs/python.md says which solver each choice of parameters runs."""

    @property
    def parameters(self) -> dict[str, list[str]]:
        names = inspect.signature(self.sample).parameters
        return {name: [] for name in names if name not in ("bqm", "others")}

    @property
    def properties(self) -> dict[str, Any]:
        return {}

    def sample(
        self,
        bqm: Any,
        beta_range: Sequence[float] | None = None,
        num_reads: int | None = None,
        num_sweeps: int | None = None,
        *,
        beta_schedule_type: str = "geometric",
        seed: int | None = None,
        initial_states: Any = None,
        initial_states_generator: str = "random",
        randomize_order: bool = False,
        time_limit: float | None = None,
        threads: int | None = None,
        **others: Any,
    ) -> Any:
        """A SampleSet of `num_reads` rows. `time_limit` is in seconds."""
        self.remove_unknown_kwargs(**others)
        betas = [] if beta_range is None else list(beta_range)
        settings = _Settings(num_sweeps, betas, beta_schedule_type, seed)
        problem, sweeps = as_problem(bqm), settings.num_sweeps
        labels, first = list(bqm.variables), None if seed is None else seed % 2**32
        parsed = self.parse_initial_states(
            bqm, initial_states, initial_states_generator, num_reads, first
        )
        states, reads = parsed.initial_states, parsed.num_reads
        rows = states.record.sample[:, [states.variables.index(each) for each in labels]] > 0
        info: dict[str, Any] = {}
        if sweeps != 0:
            free = time_limit is not None and sweeps is None and beta_range is None
            sweeps = sweeps or (None if time_limit is not None else _SWEEPS)
            search = Search.of(problem, Budget(time_limit, sweeps))
            if initial_states is not None:
                search.best.warm_start(rows.astype(np.int8))
            solver, options = "rlsa", {"replicas": reads, "shuffle": randomize_order}
            if free:
                solver, options = "auto", {}
            elif beta_range is not None:
                solver, options = "sa", options | settings.schedule()
            run = search, solver, Hardware(threads=threads), settings.seed, Steering(), options
            result = solvers.run(*run, reads if free else None)
            rows = _rows(search, result, reads, final=beta_range is not None)
            info = {key: getattr(result, key) for key in _REPORTED}
        values = (2 * rows - 1 if problem.spins else rows).astype(np.int8)
        return dimod.SampleSet.from_samples_bqm((values, labels), bqm, info=info)


def _rows(search: Search, result: Result, reads: int, final: bool) -> Array:
    """Who sets the temperatures may be sampling, and wants the states in which the chains end."""
    if result.solutions is not None or search.best.replicas is None:
        found = [each.x for each in result.solutions or ()]
        return np.stack([*found, *[result.x] * (reads - len(found))])
    if final:
        return search.best.replicas.bits()
    rows = search.best.replica_states()
    rows[np.argmin(result.replica_energies)] = result.x  # single flips may have lowered it
    return rows


class QuboRLCQMSampler:
    """A local stand-in for `LeapHybridCQMSampler`. It takes no account, and ignores a `config`."""

    def __init__(self, **config: Any) -> None:
        del config

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """There is no connection to close."""

    @property
    def parameters(self) -> dict[str, list[str]]:
        names = inspect.signature(self.sample_cqm).parameters
        return {name: [] for name in names if name not in ("cqm", "options")}

    @property
    def properties(self) -> dict[str, Any]:
        return {"category": "hybrid", "supported_problem_types": ["cqm"], "minimum_time_limit_s": 0}

    def min_time_limit(self, cqm: Any) -> float:
        """What a call with no limit takes at most. A shorter limit works too."""
        return _CQM_SECONDS

    def sample_cqm(
        self,
        cqm: Any,
        time_limit: float | None = None,
        *,
        label: str | None = None,
        num_reads: int = 10,
        seed: int | None = None,
        threads: int | None = None,
        **options: Any,
    ) -> Any:
        """Up to `num_reads` distinct feasible samples, best first, or else the least broken one.

        Further keywords are those of `solve`.
        """
        if not isinstance(cqm, dimod.ConstrainedQuadraticModel):
            raise InputError(
                f"sample_cqm takes a ConstrainedQuadraticModel, not a {type(cqm).__name__}"
            )
        if time_limit is None and options.get("steps") is None:
            time_limit = _CQM_SECONDS
        limits: dict[str, Any] = {
            "time_limit": time_limit,
            "seed": seed,
            "threads": threads,
            "solutions": num_reads,
        }
        result = solvers.solve(cqm, **limits, **options)
        rows = np.array([list(each.sample.values()) for each in result.solutions or [result]])
        samples = dimod.SampleSet.from_samples_cqm((rows, list(cqm.variables)), cqm)
        micro = round(1e6 * result.seconds)  # as Leap counts time
        samples.info.update(run_time=micro, charge_time=micro, qpu_access_time=0, **result.details)
        samples.info.update({key: getattr(result, key) for key in _REPORTED})
        if label is not None:
            samples.info["problem_label"] = label
        return samples
