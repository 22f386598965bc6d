"""Small solves that between them make every kernel compile, for every type of weight."""

import contextlib
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from qubo_rl.errors import InputError
from qubo_rl.generators.families import generate
from qubo_rl.models import Model
from qubo_rl.problems import MaxCut, MaxSat, Problem, PSpin, Pubo, Qap, Qubo, Tsp
from qubo_rl.solvers import solve

_SIZE, _DENSE = 60, 200  # variables
_SCALES = 1, 300, 10**5, 10**12  # of whole weights: sums of 8, 16, 32 and 64 bits
_SECONDS = 0.15  # in which `auto` gets through its plan
# What `auto` may run, on a larger problem or with more time.
_OF_AUTO: dict[str, dict[str, Any]] = {
    "sa": {"recombine": True},
    "rlsa": {},
    "guided": {"stages": 2},
    "tabu": {},
}


def steps(solvers: Sequence[str]) -> list[Callable[[], None]]:
    runs = [
        (name, {"time_limit": _SECONDS} if name == "auto" else {"steps": 30}) for name in solvers
    ]
    if "auto" in solvers:
        runs += [(name, {"steps": 30, **options}) for name, options in _OF_AUTO.items()]
    return [partial(_run, problem, *run) for problem in _problems() for run in runs]


def _run(problem: Problem, solver: str, options: dict[str, Any]) -> None:
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(InputError):  # not for it
        if solve(problem, solver, seed=0, threads=1, **options).stopped_by == "interrupt":
            raise KeyboardInterrupt


def _weights(count: int, rng: np.random.Generator) -> Iterator[Any]:
    yield from (rng.integers(scale // 2, scale, count) + 1 for scale in _SCALES)
    yield rng.uniform(1, 2, count)
    yield 10 ** rng.uniform(-9, 9, count)  # which float32 cannot sum


def _problems() -> Iterator[Problem]:
    rng = np.random.default_rng(0)
    edges = np.array([(at, (at + step) % _SIZE) for at in range(_SIZE) for step in (1, 3, 8)])
    triples = np.c_[edges, (edges[:, 0] + 20) % _SIZE]
    clauses = (1 + triples.repeat(4, axis=0)) * rng.choice([-1, 1], (4 * len(triples), 3))
    for weights in _weights(len(clauses), rng):
        signed = weights * rng.choice([-1, 1], len(weights))
        terms = dict(zip(map(tuple, triples.tolist()), signed.tolist(), strict=False))
        yield from (MaxCut(_SIZE, edges, signed[: len(edges)]), PSpin(terms), Pubo(terms))
        yield MaxSat(clauses.tolist(), weights)
    for most in 1, 10**4:  # narrow couplings, whose sums are wider
        yield Qubo(np.triu(rng.integers(-most, most + 1, (2 * _DENSE, 2 * _DENSE))))
    for weights in _weights(_DENSE**2, rng):
        yield Qubo(square := (weights * rng.choice([-1, 1], len(weights))).reshape(_DENSE, _DENSE))
        few = abs(square[:12, :12])
        yield from (Tsp(few), Tsp(few + few.T), Qap(few, rng.integers(1, 9, few.shape)))
    for family in "tsp", "qap", "colouring", "knapsack", "set-cover":
        yield generate(family, 12 if family in ("tsp", "qap") else _SIZE).qubo
    yield from (generate("independent-set", _SIZE), generate("tsp", 100))
    yield generate("sat", _SIZE, ratio=20)  # no opening satisfies it, so a walk follows
    shop = [[1, -1, 0, 9], [-1, 1, 0, -9], [-1, 0, 1, 0], [0, -1, 1, 0]]
    yield Model([0, 0, 1, 0], shop, [2, -6, 3, 2], upper=[np.inf, np.inf, np.inf, 1])
