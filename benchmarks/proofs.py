"""Proofs beside enumeration in exact fractions, on models with numbers as users have them.

    .venv/bin/python -m benchmarks.proofs 10000

Each model goes to `solve`, which enumerates it, and to HiGHS's part of `auto` alone.
"""

import argparse
import collections
import itertools
import math
import sys
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from qubo_rl import InputError, Model, solve
from qubo_rl.exact.client import Shared
from qubo_rl.exact.forms import solver_for
from qubo_rl.exact.process import Process
from qubo_rl.exact.tree import Tree
from qubo_rl.presolve.propagation import tightened
from qubo_rl.search import Budget, Incumbent, Search


class Case(NamedTuple):
    model: Model
    costs: dict[tuple[int, ...], Fraction]  # minimised, of each feasible state
    near: set[tuple[int, ...]]  # the states that break a row, but within its tolerance


def numbers_of(rng: np.random.Generator, count: int) -> list[Fraction]:
    """Of one scale from 10⁻⁹ to 10¹²: short, long, nearly equal, or with one that dwarfs all."""
    scale, kind = Fraction(10) ** int(rng.integers(-9, 13) * (rng.random() < 0.7)), rng.integers(5)
    short = rng.integers(-99, 100, count).tolist()
    digits = 10 ** int(rng.integers(3, 13))
    if kind == 0:
        return [Fraction(each, 100) * scale for each in short]
    if kind == 1:
        long = rng.integers(-digits, digits, count).tolist()
        return [Fraction(each, digits) * scale for each in long]
    if kind == 2:
        return [Fraction(digits + each) for each in short]
    if kind == 3:
        return [Fraction(each) for each in (digits * short[0], *short[1:])]
    return [Fraction(each) * scale / 100 for each in rng.normal(0, 30, count).tolist()]


def _sums(states: Any, numbers: list[Fraction]) -> tuple[Any, int]:
    """Exact, as numerators and their denominator."""
    common = math.lcm(*(each.denominator for each in numbers))
    return states @ np.array([int(each * common) for each in numbers], dtype=object), common


def case_of(seed: int) -> Case:
    """Most have a planted state, so that equalities can hold. Raises where a model is refused."""
    rng = np.random.default_rng(seed)
    size, count = int(rng.integers(3, 11)), int(rng.integers(1, 4))
    upper = np.where(np.arange(size) < 2, rng.integers(1, 5, size), 1)
    states = np.array(list(itertools.product(*(range(each + 1) for each in upper))), dtype=object)
    planted, holds = rng.integers(len(states)), np.ones(len(states), dtype=bool)
    rows, low, high = [numbers_of(rng, size) for _ in range(count)], [], []
    for row in rows:
        loads, common = _sums(states, row)
        at = planted if rng.random() < 0.8 else rng.integers(len(states))
        side, relation = loads[at], rng.choice(["=", "<=", ">="])
        holds &= ((loads >= side) | (relation == "<=")) & ((loads <= side) | (relation == ">="))
        low.append(-math.inf if relation == "<=" else side / common)
        high.append(math.inf if relation == ">=" else side / common)
    linear = rows[0] if rng.random() < 0.15 else numbers_of(rng, size)
    sign, offset = int(rng.choice([1, -1])), rng.choice([0, 0, 0.1, -7e8, 1e12])
    model = Model(
        np.array(linear, dtype=float),
        np.array(rows, dtype=float),
        low,
        high,
        offset=offset,
        upper=upper,
        sense="min" if sign == 1 else "max",
    )
    sums, common = _sums(states[holds], linear)
    feasible = zip(map(tuple, states[holds]), sums, strict=True)
    costs = {x: Fraction(sign * each, common) for x, each in feasible}
    accepted = ~model.assess(states.astype(np.int64))[1].any(axis=1)
    if (holds & ~accepted).any():
        raise AssertionError(f"model {seed}: the final check refuses a feasible state")
    return Case(model, costs, set(map(tuple, states[accepted & ~holds])))


def verdict(case: Case, claim: str | None, x: Any) -> str:
    if claim is None:
        return "no claim"
    if claim == "infeasible":
        return "FALSE" if case.costs or case.near else claim
    if tuple(x) in case.near:  # which must then be as good as any that holds exactly
        states = np.array([x, *case.costs])
        costs = case.model.assess(states)[0]
        return claim if costs[0] <= costs.min() + case.model.noise else "FALSE"
    return claim if case.costs.get(tuple(x)) == min(case.costs.values(), default=0) else "FALSE"


def by_exact_solver(model: Model, process: Process, seconds: float) -> tuple[str, Incumbent]:
    """HiGHS's or SCIP's part of `auto`, alone: which of them it was, and what it found."""
    search = Search.of(model, Budget(seconds))
    name = solver_for(model.view.problem) or "highs"
    tree = Tree(Shared(search, model.view, name, 0), process)
    with search.stop.running():
        tree.advance(math.inf)
    if not tree.is_done or f"{name}_failed" in search.details:
        process.end()
    return name, search.best


def verdicts(case: Case, process: Process) -> dict[str, str]:
    """Of each prover."""
    result = solve(case.model, steps=1)
    found = {"exact": verdict(case, result.details.get("proved"), result.x)}
    is_empty = tightened(case.model) is None
    found["bounds"] = verdict(case, "infeasible" if is_empty else None, None)
    name, best = by_exact_solver(case.model, process, 600)
    return found | {name: verdict(case, best.proof and best.proof.claim, best.x)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", type=int)
    parser.add_argument("--first", type=int, default=0, help="seed")
    args = parser.parse_args()
    counts: collections.Counter[tuple[str, str]] = collections.Counter()
    with Process() as process:
        for seed in range(args.first, args.first + args.models):
            try:
                found = verdicts(case_of(seed), process)
            except InputError:
                found = {"model": "refused"}
            counts.update(found.items())
            if "FALSE" in found.values():
                print(seed, found, flush=True)
    for (prover, outcome), count in sorted(counts.items()):
        print(f"{prover:<8}{outcome:<12}{count:>7}")
    sys.exit(any(outcome == "FALSE" for _, outcome in counts))


if __name__ == "__main__":
    main()
