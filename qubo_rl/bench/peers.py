"""Other projects' solvers, given the same instance, time and threads. Their answers are re-scored.

Only their search is on the clock: converting the problem, and the pilots that find how many
sweeps fill the time, are not.
"""

import logging
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qubo_rl.bench.answers import result_of
from qubo_rl.engines.hardware import Hardware, torch_threads
from qubo_rl.errors import InputError
from qubo_rl.models import Constrained
from qubo_rl.problems import Array, Qubo
from qubo_rl.result import Result
from qubo_rl.search import Search
from qubo_rl.system import limits
from qubo_rl.system.options import Options, option

# From an effort (sweeps, steps or milliseconds), a number of reads and a seed to rows of bits.
Sampler = Callable[[int, int, int], Array]
_PILOT = 0.04  # of the time limit
_FILLED = 0.85  # a run that ends before this share of the time is followed by another


@dataclass
class PeerOptions(Options):
    replicas: int | None = option(None, "reads; null is the peer's usual for each thread", low=1)
    sweeps: int | None = option(None, "in a read; null fills the time, or is `steps`", low=1)


def _model(qubo: Qubo) -> Any:
    import dimod

    pairs = sparse.triu(sparse.coo_array(qubo.couplings), k=1)
    quadratic = pairs.row, pairs.col, pairs.data.astype(np.float64)
    return dimod.BQM.from_numpy_vectors(qubo.linear.astype(np.float64), quadratic, 0, "BINARY")


def _bits(samples: Any) -> Array:
    return np.asarray(samples.record.sample[:, np.argsort(list(samples.variables))] > 0)


def _dwave_sa(qubo: Qubo, _: int) -> Sampler:
    from dwave.samplers import SimulatedAnnealingSampler
    from dwave.samplers.sa.sampler import default_beta_range

    model = _model(qubo).change_vartype("SPIN", inplace=False)
    betas = default_beta_range(model)
    return lambda sweeps, reads, seed: _bits(
        SimulatedAnnealingSampler().sample(
            model, num_sweeps=sweeps, num_reads=reads, seed=seed, beta_range=betas
        )
    )


def _dwave_tabu(qubo: Qubo, _: int) -> Sampler:
    from dwave.samplers import TabuSampler

    limits.require_entries(qubo.num_variables**2, "its dense matrix")
    model = _model(qubo)
    return lambda milliseconds, reads, seed: _bits(
        TabuSampler().sample(model, timeout=milliseconds, num_reads=reads, seed=seed)
    )


def _openjij(qubo: Qubo, _: int) -> Sampler:
    import openjij

    model = _model(qubo).change_vartype("SPIN", inplace=False)
    own = openjij.BinaryQuadraticModel(
        dict(model.linear), dict(model.quadratic), 0, "SPIN", sparse=True
    )
    # One call gives all its reads one seed, and so one answer.
    return lambda sweeps, reads, seed: np.concatenate(
        [
            _bits(openjij.SASampler().sample(own, num_sweeps=max(sweeps, 2), seed=seed + read))
            for read in range(reads)
        ]
    )


def _bifurcation(qubo: Qubo, threads: int) -> Sampler:
    import simulated_bifurcation
    import torch

    logging.getLogger("simulated_bifurcation_optimizer").setLevel(logging.WARNING)
    limits.require_entries(qubo.num_variables**2 // 2, "its dense matrix")
    matrix = torch.tensor(qubo.upper_triangle().astype(np.float32).toarray())

    def sample(steps: int, agents: int, seed: int) -> Array:
        with torch_threads(threads), torch.random.fork_rng([]):
            torch.manual_seed(seed)
            bits, _ = simulated_bifurcation.minimize(
                matrix,
                domain="binary",
                agents=agents,
                max_steps=steps,
                best_only=False,
                early_stopping=False,
                verbose=False,
            )
        return np.asarray(bits.numpy().reshape(agents, -1) > 0)

    return sample


class _Peer(NamedTuple):
    build: Callable[[Qubo, int], Sampler]
    reads: int  # for each thread
    threaded: bool = False  # by itself


PEERS = {
    "dwave-sa": _Peer(_dwave_sa, 4),
    "dwave-tabu": _Peer(_dwave_tabu, 1),
    "openjij": _Peer(_openjij, 1),
    "bifurcation": _Peer(_bifurcation, 16, threaded=True),
}


def run(
    search: Search, name: str, hardware: Hardware, seed: int, options: Mapping[str, Any]
) -> Result:
    settings, peer, problem = PeerOptions.create(options), PEERS[name], search.problem
    threads, limit = hardware.thread_count, search.stop.budget.time_limit or 0
    reads, effort = (
        settings.replicas or peer.reads * threads,
        settings.sweeps or search.stop.budget.steps,
    )
    if effort and name == "dwave-tabu":
        raise InputError("dwave-tabu takes a time limit, and no steps")
    shares = [len(each) for each in np.array_split(range(reads), 1 if peer.threaded else threads)]
    rng = np.random.default_rng(seed)

    def timed(amount: int) -> tuple[Array, float]:
        jobs = [(amount, share, int(rng.integers(2**30))) for share in shares if share]
        began = time.perf_counter()
        with ThreadPoolExecutor(len(jobs)) as pool:
            bits = np.concatenate(list(pool.map(lambda each: sample(*each), jobs)))
        return bits, time.perf_counter() - began

    try:
        sample = peer.build(problem.qubo, threads)
    except ImportError as error:
        raise InputError(
            f"{error.name} is not installed; install qubo-rl's extra `peers`"
        ) from None
    overhead = min(timed(2)[1] for _ in range(2))
    amount, seconds = 2, 0.0
    while not effort and seconds < max(_PILOT * limit, overhead / 2):
        amount *= 3
        seconds = timed(amount)[1] - overhead
    found: list[Array] = []
    while not found or (not effort and search.stop.seconds < _FILLED * limit):
        amount = effort or max(2, int(amount * (limit - search.stop.seconds) / seconds))
        bits, seconds = timed(amount)
        seconds = max(seconds - overhead, 1e-3)
        found.append(bits)
        search.stop.add_seconds(seconds)
        search.work.add(steps=amount)
    states = np.concatenate(found)
    if isinstance(problem, Constrained):
        states = np.array([problem.penalised.lift(x) for x in states])
    search.stop.request("steps" if effort else "time")
    return result_of(search, name, seed, states)
