"""HiGHS's proofs and bounds on mixed models, beside their optima in exact fractions.

    .venv/bin/python -m benchmarks.mixed_proofs 3000

Each has one continuous variable, whose best value at each choice of the integers ends an interval.
The numbers are those of proofs.py.
"""

import argparse
import collections
import itertools
import math
import sys
import warnings
from fractions import Fraction
from typing import Any

import numpy as np

from benchmarks.proofs import numbers_of
from qubo_rl import InputError, Model
from qubo_rl.search import Budget, Search
from qubo_rl.solvers.auto import highs

_PROMISED = 2e-6  # of the objective, or of the largest cost if that is below 1


def case_of(seed: int) -> tuple[Model, Any]:
    """And its optimum, which is infinite if it is infeasible or unbounded."""
    rng = np.random.default_rng(seed)
    size, count = int(rng.integers(2, 8)), int(rng.integers(1, 4))
    top = float(rng.choice([math.inf, 10.0 ** rng.integers(-3, 8)]))
    order = rng.permutation(size + 1)
    cost, *rows = (
        [Fraction(float(x)) for x in np.array(numbers_of(rng, size + 1))[order]]
        for _ in range(count + 1)
    )
    planted = [min(top, 10.0 ** rng.integers(-3, 8)) * rng.random(), *rng.integers(2, size=size)]
    loads = np.array(rows, dtype=float) @ planted * rng.choice([1, 1, 0.5, -1], count)
    low, high = (np.where(rng.random(count) < 0.4, end, loads) for end in (-math.inf, math.inf))
    best: Any = math.inf
    for bits in itertools.product((0, 1), repeat=size):
        ends: list[Any] = [0, top if math.isinf(top) else Fraction(top)]
        for (own, *rest), *sides in zip(rows, low, high, strict=True):
            load = sum(itertools.compress(rest, bits))
            room = [each if math.isinf(each) else Fraction(each) - load for each in sides]
            if own:
                first, last = sorted(each / own for each in room)
                ends = [max(ends[0], first), min(ends[1], last)]
            elif not room[0] <= 0 <= room[1]:
                ends = [math.inf, -math.inf]
        if ends[0] <= ends[1]:
            least = min(cost[0] * each for each in ends) if cost[0] else 0
            best = min(best, least + sum(itertools.compress(cost[1:], bits)))
    kinds, upper = ["continuous"] + ["binary"] * size, [top] + [1] * size
    matrix = np.array(rows, dtype=float)
    return Model(np.array(cost, dtype=float), matrix, low, high, upper=upper, kinds=kinds), best


def verdict(model: Model, best: Any, process: highs.Process) -> str:
    """An answer may use the rows' tolerance, and so be better than the exact optimum."""
    search = Search.of(model, Budget(600))
    helper = highs.Helper(process, search, model.view, 0)
    helper.solve_whole()
    with warnings.catch_warnings(action="ignore"):
        while helper.task:
            helper.poll(1)
    proof, bound = search.best.proof, search.best.bound
    if proof is not None and proof.claim == "infeasible":
        return "infeasible" if best == math.inf else "FALSE"
    if proof is not None and proof.claim == "unbounded":
        return "unbounded" if math.isinf(best) else "FALSE"
    if bound is None:
        return "no claim"
    slack = _PROMISED * max(abs(bound), min(abs(model.linear).max(), 1)) if proof else 0
    return "FALSE" if best < bound - slack else "optimal" if proof else "a bound"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", type=int)
    parser.add_argument("--first", type=int, default=0, help="seed")
    args = parser.parse_args()
    counts: collections.Counter[str] = collections.Counter()
    with highs.Process() as process:
        for seed in range(args.first, args.first + args.models):
            try:
                found = verdict(*case_of(seed), process)
            except InputError:
                found = "refused"
            counts[found] += 1
            if found == "FALSE":
                print(seed, found, flush=True)
    print(dict(counts))
    sys.exit("FALSE" in counts)


if __name__ == "__main__":
    main()
