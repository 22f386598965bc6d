"""Samplers that take the place of dwave-samplers' annealing, and of Leap's hybrid samplers."""

import inspect
import secrets
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

try:
    import dimod
except ModuleNotFoundError as error:
    error.add_note("qubo_rl.dimod needs qubo-rl's extra `dimod`")
    raise

from qubo_rl import solvers
from qubo_rl.engines.chains import LANES, Graph, Rules
from qubo_rl.engines.hardware import Hardware
from qubo_rl.errors import InputError
from qubo_rl.interop.inputs import as_problem
from qubo_rl.leap import REPORTED, QuboRLCQMSampler, QuboRLDQMSampler, QuboRLHybridSampler
from qubo_rl.learning.policies.steering import Steering
from qubo_rl.presolve.structure import structure_of
from qubo_rl.problems import Array
from qubo_rl.result import Result
from qubo_rl.search import Budget, Search
from qubo_rl.search.clock import passing_on_sigterm
from qubo_rl.solvers.annealing import sampling
from qubo_rl.solvers.annealing.sampling_options import SHAPES, USUAL_SWEEPS, Settings

__all__ = ["QuboRLCQMSampler", "QuboRLDQMSampler", "QuboRLHybridSampler", "QuboRLSampler"]

_TIMED = "preprocessing_ns", "sampling_ns", "postprocessing_ns"
_FEW_VARIABLES = 20  # up to which single flips need no help with constraints


class QuboRLSampler(dimod.Sampler, dimod.Initialized):  # type: ignore[misc]
    """docs/sampler.md says what each choice of parameters runs."""

    @property
    def parameters(self) -> dict[str, list[str]]:
        return dict(_PARAMETERS)

    @property
    def properties(self) -> dict[str, Any]:
        return {"beta_schedule_options": SHAPES}

    def sample(
        self,
        bqm: Any,
        beta_range: Sequence[float] | None = None,
        num_reads: int | None = None,
        num_sweeps: int | None = None,
        num_sweeps_per_beta: int = 1,
        beta_schedule_type: str = "geometric",
        seed: int | None = None,
        interrupt_function: Callable[[], object] | None = None,
        beta_schedule: Sequence[float] | None = None,
        initial_states: Any = None,
        initial_states_generator: str = "random",
        randomize_order: bool = False,
        proposal_acceptance_criteria: str = "Metropolis",
        *,
        time_limit: float | None = None,
        threads: int | None = None,
        **others: Any,
    ) -> Any:
        """A SampleSet of `num_reads` rows. `time_limit` is in seconds."""
        clock = [time.perf_counter_ns()]
        if others:
            self.remove_unknown_kwargs(**others)
        if not (interrupt_function is None or callable(interrupt_function)):
            raise TypeError(f"interrupt_function must be a function, not {interrupt_function!r}")
        settings = Settings(
            num_reads,
            num_sweeps,
            num_sweeps_per_beta,
            None if beta_range is None else list(beta_range),
            beta_schedule_type,
            secrets.randbits(32) if seed is None else seed,
            initial_states_generator,
            str(proposal_acceptance_criteria).lower(),
            time_limit,
        )
        hardware, labels = Hardware(threads=threads), list(bqm.variables)
        graph, starts = _graph(bqm, labels), self._starts(bqm, labels, initial_states, settings)
        reads = (settings.num_reads or 1) if starts is None else len(starts)
        schedule = settings.schedule(
            beta_schedule, lambda: sampling.usual_betas(graph, starts is not None)
        )
        rules = Rules(settings.proposal_acceptance_criteria == "gibbs", bool(randomize_order))
        optimises = beta_range is None and beta_schedule is None
        is_free = optimises and not (
            rules.is_gibbs or interrupt_function or settings.num_sweeps_per_beta > 1
        )

        clock.append(time.perf_counter_ns())
        solved = is_free and _solved(bqm, graph, settings, hardware, reads, starts)
        if solved:
            bits, info = solved
            values = np.where(bits, 1, graph.low).astype(np.int8)
        else:
            word = int(np.random.SeedSequence(settings.seed).generate_state(1, np.uint64)[0])
            run = sampling.Reads(
                graph, schedule, rules, optimises, word, hardware.thread_count, settings.time_limit
            )
            values = run.draw(reads, starts, interrupt_function)
            seconds = (time.perf_counter_ns() - clock[-1]) / 1e9
            info = dict(zip(REPORTED, ("sa", settings.seed, seconds, run.stopped_by), strict=True))
        clock.append(time.perf_counter_ns())

        stated = beta_range is not None or beta_schedule is not None
        info["beta_range"] = beta_range if stated else schedule.betas.tolist()
        info["beta_schedule_type"] = settings.beta_schedule_type
        found = dimod.SampleSet.from_samples_bqm((values, labels), bqm, info=info)
        spans = np.diff([*clock, time.perf_counter_ns()]).tolist()
        found.info["timing"] = dict(zip(_TIMED, spans, strict=True))
        return found

    def _starts(self, bqm: Any, labels: list[Any], given: Any, settings: Settings) -> Array | None:
        """[reads, variables], or None for random ones."""
        generator = settings.initial_states_generator
        if given is None and generator == "random":
            return None
        seed = (settings.seed or 0) % 2**32
        states = self.parse_initial_states(
            bqm, given, generator, settings.num_reads, seed
        ).initial_states
        return np.asarray(
            states.record.sample[:, [states.variables.index(each) for each in labels]]
        )


_PARAMETERS: dict[str, list[str]] = {
    name: ["beta_schedule_options"] if name == "beta_schedule_type" else []
    for name in inspect.signature(QuboRLSampler.sample).parameters
    if name not in ("self", "bqm", "others")
}


def _graph(bqm: Any, labels: list[Any]) -> Graph:
    if not isinstance(bqm, dimod.BinaryQuadraticModel):
        raise InputError(f"sample takes a BinaryQuadraticModel, not a {type(bqm).__name__}")
    linear, (rows, columns, weights), _ = bqm.to_numpy_vectors(variable_order=labels)
    linear, weights = linear.astype(np.float64), weights.astype(np.float64)
    if not (np.isfinite(linear).all() and np.isfinite(weights).all()):
        raise InputError("the model's biases must be finite, but hold NaN or infinity")
    return Graph.of(linear, rows, columns, weights, -1.0 if bqm.vartype is dimod.SPIN else 0.0)


def _may_have_groups(graph: Graph) -> bool:
    """A look that costs microseconds: most variables are rewarded, and most pairs penalised."""
    if (
        len(graph.linear) <= _FEW_VARIABLES
        or np.mean(graph.weights > 0 if len(graph.weights) else 0) <= 0.5
    ):
        return False
    sums = np.bincount(graph.neighbours // LANES, graph.weights, len(graph.linear))
    at_zeros, in_the_middle = (
        graph.linear + each * sums for each in (graph.low, (graph.low + 1) / 2)
    )
    return bool(np.mean(at_zeros < 0) >= 0.5 and in_the_middle.any())


@passing_on_sigterm()
def _solved(
    bqm: Any,
    graph: Graph,
    settings: Settings,
    hardware: Hardware,
    reads: int,
    starts: Array | None,
) -> tuple[Array, dict[str, Any]] | None:
    """Bits and `info`, where a solver does much better than chains of single flips."""
    limit, sweeps = settings.time_limit, settings.num_sweeps
    is_open = limit is not None and sweeps is None
    if sweeps == 0 or not (is_open or _may_have_groups(graph)):
        return None
    problem = as_problem(bqm)

    def solve(solver: str, budget: Budget, **options: Any) -> tuple[Search, Result]:
        search = Search.of(problem, budget)
        if starts is not None:
            search.best.warm_start((starts > 0).astype(np.int8))
        count = reads if solver == "auto" else None
        return search, solvers.run(
            search, solver, hardware, settings.seed, Steering(), options, count
        )

    if is_open:
        result = solve("auto", Budget(limit), exchange=False)[1]
        best = [each.x for each in result.solutions or ()]
        bits = np.stack([*best, *[result.x] * (reads - len(best))])
    elif (structure := structure_of(problem)) is not None and structure.firm:
        search, result = solve(
            "rlsa", Budget(limit and limit / 2, sweeps or USUAL_SWEEPS), replicas=reads
        )
        if limit and result.stopped_by == "time":  # it was cut off, so the clock paces another run
            search, result = solve("rlsa", Budget(limit / 2), replicas=reads)
        bits = np.resize(search.best.replica_states(), (reads, len(result.x)))
        bits[np.argmin(result.replica_energies)] = result.x  # single flips may have lowered it
    else:
        return None
    return bits, {key: getattr(result, key) for key in REPORTED}
